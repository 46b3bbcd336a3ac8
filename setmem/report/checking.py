"""Checking a log for a report, in memory that does not grow with the log."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from setmem.detectors.interface import Trace
from setmem.logs import Piece, Source
from setmem.monitoring.checking.expected import Predictor
from setmem.monitoring.checking.jobs import Job, check_pieces, for_each_machine
from setmem.monitoring.checking.results import CheckResult
from setmem.traces.rows import Band, CheckedPiece
from setmem.traces.thinning import ThinBand, Thinner, thinned_band


def check_thinned(job: Job, log: Source, name: str) -> CheckResult:
    """Check a log, and keep what a report shows: thinned traces and columns, and parameter sets."""
    return for_each_machine(job, log, name, _thinned)


def _thinned(job: Job, log: Source, name: str) -> CheckResult:
    residuals, signals = Thinner(job.calibrated.names), Thinner(job.calibrated.signals.columns)

    def pieces() -> Iterator[Piece]:
        start = 0
        for piece in job.read(log, name):
            values, rows = piece.values, start + np.arange(piece.values.shape[1])
            known, ones = np.isfinite(values).astype(np.int8), np.broadcast_to(1.0, values.shape)
            signals(CheckedPiece(rows, piece.time, Trace(known, values, ones, {})))
            start += len(rows)
            yield piece

    def observe(piece: CheckedPiece) -> None:
        residuals(piece)
        for column, series in predictor.feed(piece).items():
            bands[column] = thinned_band(Band(piece.time, *series), bands.get(column))

    predictor, bands = Predictor(job.calibrated), dict[str, ThinBand]()
    job = job._replace(traces=False, parameter_sets=True, narrowing=True)
    result = check_pieces(job, pieces(), name, observe)
    result = replace(result, traces=residuals.traces, states=residuals.states)
    return replace(result, signals=signals.traces, expected=bands)
