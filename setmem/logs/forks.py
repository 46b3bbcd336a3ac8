"""Reading logs in a forked process, such as a worker of `ProcessPoolExecutor` on Linux.

A fork copies polars without its threads, and it then waits for them for ever. So such a process
has a fresh one read for it. What is pickled here passes only between those two.
"""

import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from subprocess import PIPE, Popen
from typing import Any, TypeVar

import numpy as np

from setmem.errors import LogError
from setmem.forking import inherited_polars
from setmem.logs.pieces import library_errors

Item = TypeVar("Item")


def could_hang(source: object) -> bool:
    """Tell whether reading `source` in this process might call on polars' lost threads."""
    return inherited_polars() and not (
        isinstance(source, Mapping)
        and all(isinstance(v, np.ndarray) and v.dtype.kind in "biufmM" for v in source.values())
    )


def relayed(name: str, read: Callable[..., Iterable[Item]], *arguments: Any) -> Iterator[Item]:
    """Yield what ``read(*arguments)`` gives in a fresh process, for the log called `name`."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with (
        library_errors(name, "read it from a forked process"),
        Popen(command, stdin=PIPE, stdout=PIPE, env=environment) as fresh,
    ):
        assert fresh.stdin and fresh.stdout
        try:
            with fresh.stdin:
                pickle.dump((read, arguments), fresh.stdin)
            while (item := pickle.load(fresh.stdout)) is not None:
                if isinstance(item, LogError):
                    raise item
                yield item
        finally:
            fresh.kill()


def _serve() -> None:
    read, arguments = pickle.load(sys.stdin.buffer)
    try:
        items = iter(read(*arguments))
        waiting = next(items, None)
        while waiting is not None:  # the last piece waits for the reader's last remarks
            item, waiting = waiting, next(items, None)
            pickle.dump(item, sys.stdout.buffer)
    except LogError as error:
        pickle.dump(error, sys.stdout.buffer)
    pickle.dump(None, sys.stdout.buffer)
    sys.stdout.flush()
