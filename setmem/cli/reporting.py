"""Checking log files for a report: each is thinned by the process that checks it."""

import os
import signal
from collections.abc import Generator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import AbstractContextManager
from multiprocessing import get_context

from setmem.errors import SetmemError
from setmem.monitoring.checking import Job, _failure
from setmem.monitoring.fleet import _cluster
from setmem.report.pages import Outcome
from setmem.report.thinning import check_thinned


def check_files_thinned(
    job: Job, paths: Sequence[str], jobs: int, scheduler: str | None
) -> Generator[Outcome, None, None]:
    """Yield what `check_files` would, with thinned traces and parameter sets."""
    workers = min(jobs or os.cpu_count() or 1, len(paths))
    place: AbstractContextManager[Executor]
    if scheduler is not None:
        if jobs != 1:
            raise SetmemError("expected --jobs or --scheduler, got both")
        place = _cluster(scheduler)
    elif workers > 1:
        interrupt = signal.SIGINT, signal.SIG_DFL
        place = ProcessPoolExecutor(workers, get_context("spawn"), signal.signal, interrupt)
    else:
        yield from (_outcome(job, path, path) for path in paths)
        return
    with place as executor:
        files = [os.path.abspath(path) if scheduler else path for path in paths]
        waiting = [executor.submit(_outcome, job, *pair) for pair in zip(files, paths, strict=True)]
        try:
            for path in paths:
                try:
                    yield waiting.pop(0).result()
                except Exception as cause:  # a worker died
                    yield _failure(path, cause)
        finally:
            for future in waiting:
                future.cancel()


def _outcome(job: Job, path: str, name: str) -> Outcome:
    try:
        return check_thinned(job, path, name)
    except SetmemError as error:
        return error.with_traceback(None)
    except Exception as cause:
        return _failure(name, cause)
