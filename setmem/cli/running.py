"""The process around a command: exit status, errors and signals."""

import gc
import io
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from typing import NoReturn

from setmem.cli.commands import app
from setmem.cli.output import BAD_INPUT, say
from setmem.cli.shell import Outlet, expanded
from setmem.errors import SetmemError


def main() -> NoReturn:
    """Run the command line and exit with its status."""
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if sys.stdout and sys.stderr:
        sys.stdout, sys.stderr = Outlet(sys.stdout), Outlet(sys.stderr)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    status = run(expanded(sys.argv[1:]))
    try:
        sys.stdout.flush()
    except OSError:  # or the interpreter would complain of it again as it ends
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()  # spares the final collection of numba's many objects
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status. Only a fault in the plant gives 1."""
    import typer

    command = typer.main.get_command(app)
    try:
        return int(command.main(list(arguments), "setmem", standalone_mode=False) or 0)
    except SystemExit as stop:  # typer answers a closed pipe with status 1
        return BAD_INPUT if stop.code == 1 else int(stop.code or 0)
    except SetmemError as error:
        say(f"error: {error}")
    except MemoryError:
        say("error: out of memory")
    except OSError as error:
        say(f"error: {error}")
    except Exception as error:
        if hasattr(error, "show") and hasattr(error, "exit_code"):  # a mistake in the arguments
            error.show()
        else:
            if os.environ.get("SETMEM_TRACEBACK"):
                traceback.print_exc()
            say(
                f"error: unexpected {type(error).__name__}: {error}\n"
                "This is a defect of setmem; set SETMEM_TRACEBACK=1 to see where."
            )
    return BAD_INPUT
