"""Checking a log for a report, in memory that does not grow with the log."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from setmem.detectors.interface import Trace
from setmem.logs import Piece, Source
from setmem.monitoring.checking.jobs import Job, check_pieces
from setmem.monitoring.checking.results import CheckResult
from setmem.traces.rows import CheckedPiece
from setmem.traces.thinning import Thinner


def check_thinned(job: Job, log: Source, name: str) -> CheckResult:
    """Check a log, and keep what a report shows: thinned traces and columns, and parameter sets."""
    residuals, signals = Thinner(job.calibrated.names), Thinner(job.calibrated.signals.columns)

    def pieces() -> Iterator[Piece]:
        start = 0
        for piece in job.read(log, name):
            values, rows = piece.values, start + np.arange(piece.values.shape[1])
            known, ones = np.isfinite(values).astype(np.int8), np.broadcast_to(1.0, values.shape)
            signals(CheckedPiece(rows, piece.time, Trace(known, values, ones, {})))
            start += len(rows)
            yield piece

    job = job._replace(traces=False, parameter_sets=True, narrowing=True)
    result = check_pieces(job, pieces(), name, residuals)
    return replace(result, traces=residuals.traces, signals=signals.traces, states=residuals.states)
