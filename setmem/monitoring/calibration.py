"""Calibrating a model on healthy logs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from setmem.detector import HealthyLog
from setmem.errors import CalibrationError, LogError, ModelError
from setmem.files import FilePath
from setmem.logs import Piece, ReadOptions, Source, read_log
from setmem.logs.clock import sampling_period
from setmem.monitoring.calibrated import Calibrated, Experience
from setmem.monitoring.inputs import named_logs, whole_block
from setmem.monitoring.model import read_model
from setmem.monitoring.monitor import Monitor
from setmem.monitoring.signals import Deriver
from setmem.monitoring.validation import blaming

_PERIOD_TOLERANCE = 0.05


def calibrate(
    model: FilePath | Mapping[str, Any],
    logs: Source | Iterable[Source],
    *,
    options: ReadOptions | None = None,
) -> Monitor:
    """Learn every model that healthy logs allow, and return the monitor for new ones.

    Parameters
    ----------
    model
        The path of a model file, or its tables as a dictionary.
    logs
        One healthy log or several: paths, data frames or dictionaries of arrays. No lag reaches
        from one into the next.
    options
        How to read the logs, where that cannot be detected.

    Raises
    ------
    ModelError, LogError, CalibrationError
        With the file, the place and the cause.
    """
    design = read_model(model)
    signals, time = design.signals, design.settings.time
    read = [
        (name, read_log(log, signals.columns, time, options or ReadOptions(), name))
        for name, log in named_logs(logs)
    ]
    period = None if time is None else _common_period(read)
    ranges = _ranges(signals.columns, read)
    healthy = []
    for name, piece in read:
        block, rows = whole_block(name, piece, period)
        healthy.append(HealthyLog(name, Deriver(signals).derive(block, rows), rows))
    sizes = tuple((name, piece.values.shape[1]) for name, piece in read)
    del read

    detectors = {}
    with blaming(design.source, CalibrationError):
        for kind, part in design.designs.items():
            pick = signals.picker(part.signals())
            own = [replace(log, block=pick(log.block)) for log in healthy]
            detectors[kind] = part.calibrate(own, period)
    unused = [name for name in design.settings.signals if name not in signals.names]
    warnings = (f"no relation uses the derived signals {', '.join(unused)}",) if unused else ()
    experience = Experience(logs=sizes, period=period, ranges=ranges, warnings=warnings)
    with blaming(design.source, ModelError):
        return Monitor(Calibrated(design.settings, experience, detectors))


def _common_period(logs: Sequence[tuple[str, Piece]]) -> float:
    timed = [(name, piece.time) for name, piece in logs if piece.time is not None]
    periods = []
    for name, time in timed:
        with blaming(name, LogError):
            periods.append((sampling_period([time]), name))
    (shortest, first), (longest, second) = min(periods), max(periods)
    if longest > shortest * (1 + _PERIOD_TOLERANCE):
        raise LogError(
            f"expected one sampling period in all healthy logs, got {shortest:.4g} s in {first} "
            f"and {longest:.4g} s in {second}"
        )
    return sampling_period([time for _, time in timed])


def _ranges(
    columns: Sequence[str], logs: Sequence[tuple[str, Piece]]
) -> dict[str, tuple[float, float]]:
    lows = np.fmin.reduce([np.fmin.reduce(piece.values, axis=1) for _, piece in logs])
    highs = np.fmax.reduce([np.fmax.reduce(piece.values, axis=1) for _, piece in logs])
    for column, low in zip(columns, lows, strict=True):
        if np.isnan(low):
            names = ", ".join(name for name, _ in logs)
            raise LogError(f"{names}: expected numbers in column {column!r}, got only empty cells")
    return dict(zip(columns, zip(lows.tolist(), highs.tolist(), strict=True), strict=True))
