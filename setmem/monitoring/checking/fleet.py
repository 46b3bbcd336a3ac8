"""Spreading log files over local cores or a Dask cluster."""

import os
import signal
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from setmem.errors import SetmemError
from setmem.logs.sources import Joined
from setmem.monitoring.checking.jobs import Check, Job, Outcome, check_fleet, check_log

_CONNECT_SECONDS = 10
_MOST_ON_WINDOWS = 61  # workers of one pool


def check_files(
    job: Job,
    paths: Sequence[str],
    jobs: int = 1,
    scheduler: str | None = None,
    check: Check = check_log,
) -> Generator[Outcome, None, None]:
    """Yield each file's result or error, in order. `jobs` of 0 stands for every core."""
    if scheduler is not None:
        if jobs != 1:
            raise SetmemError("expected --jobs or --scheduler, got both")
        with _cluster(scheduler) as executor:  # its workers have working folders of their own
            yield from check_fleet(job, [(str(p), _absolute(p)) for p in paths], executor, check)
        return
    logs = [(str(path), path) for path in paths]
    workers = min(jobs or os.cpu_count() or 1, len(paths))
    workers = min(workers, _MOST_ON_WINDOWS) if os.name == "nt" else workers
    if workers <= 1:
        yield from check_fleet(job, logs, None, check)
        return
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    # Polars cannot be forked; and Ctrl-C should end a worker at once, without a traceback.
    interrupt = signal.SIGINT, signal.SIG_DFL
    with ProcessPoolExecutor(workers, get_context("spawn"), signal.signal, interrupt) as pool:
        yield from check_fleet(job, logs, pool, check)


def _absolute(path: Any) -> str:
    if isinstance(path, Joined):
        return Joined([_absolute(source) for source in path.sources])
    return os.path.abspath(path)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise SetmemError("--scheduler needs Dask: install setmem-fdi[cluster]") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as cause:
        raise SetmemError(
            f"--scheduler: cannot reach a Dask cluster at {address}: {cause}"
        ) from None
    with client:
        yield client.get_executor(pure=False)
