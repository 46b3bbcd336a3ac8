"""Whether this process is a fork of one that had polars, whose threads a fork loses.

The package imports this first of all, so that it is there before any fork that follows.
"""

import os
import sys


def _is_forked_worker() -> bool:
    """For a worker of multiprocessing that imports the package only once it has been forked."""
    processes = sys.modules.get("multiprocessing")
    return bool(
        processes and processes.parent_process() and processes.get_start_method(True) == "fork"
    )


_inherited = "polars" in sys.modules and _is_forked_worker()


def _note_fork() -> None:
    global _inherited
    _inherited = "polars" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def inherited_polars() -> bool:
    """Tell whether a call to polars could wait for ever."""
    return _inherited
