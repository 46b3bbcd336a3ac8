"""Calibrating a model on healthy logs."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from setmem.detector import HealthyLog
from setmem.errors import CalibrationError, LogError, ModelError
from setmem.linear.plant import delayed_inputs
from setmem.logs import Piece, ReadOptions, Source, column_names, read_log
from setmem.logs.clock import sampling_period
from setmem.monitoring.calibrated import Calibrated, Experience
from setmem.monitoring.model.reading import ModelFile, read_model
from setmem.monitoring.model.signals import Deriver
from setmem.monitoring.monitor import Monitor
from setmem.monitoring.screening.blocks import healthy_log, named_logs
from setmem.monitoring.screening.excerpt import excerpt_of
from setmem.monitoring.screening.timing import judge_healthy
from setmem.monitoring.screening.wild import find_wild, wild_warnings
from setmem.records.files import FilePath
from setmem.records.validation import blaming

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
    sources, options = [source for _, source in named_logs(logs)], options or ReadOptions()
    design = read_model(model, lambda: _names_in(sources[0], options))
    try:
        read = read_healthy(sources, design.signals.columns, design.settings.time, options)
    except LogError as error:
        raise LogError("; ".join([str(error), *design.warnings])) from None
    return calibrate_read(design, read, design.warnings)


def _names_in(log: Source, options: ReadOptions) -> Sequence[str]:
    """Return the names of a log's columns, unless it is a pipe, which can be read only once."""
    is_pipe = isinstance(log, str | os.PathLike) and not os.path.isfile(log)
    return () if is_pipe else column_names(log, options)


class HealthyLogs(NamedTuple):
    """Whole logs as blocks of `columns`, with a gap where their time jumps."""

    columns: Sequence[str]
    logs: Sequence[HealthyLog]
    period: float | None


def read_healthy(
    logs: Source | Iterable[Source], columns: Sequence[str], time: str | None, options: ReadOptions
) -> HealthyLogs:
    """Read logs whole, and hold them to one sampling period."""
    read = [(name, read_log(log, columns, time, options, name)) for name, log in named_logs(logs)]
    period = None if time is None else _common_period(read)
    blocks = [healthy_log(name, piece, period) for name, piece in read]
    return HealthyLogs(columns, blocks, period)


def calibrate_read(design: ModelFile, read: HealthyLogs, remarks: Sequence[str] = ()) -> Monitor:
    """Calibrate on logs that hold the model's columns. `remarks` join the monitor's warnings."""
    signals, logs = design.signals, read.logs
    if tuple(read.columns) != signals.columns:
        places = [read.columns.index(column) for column in signals.columns]
        logs = [replace(log, block=log.block[places]) for log in logs]
    blank = any(part.sets_aside() for part in design.designs.values())
    wild = find_wild(signals.columns, logs, blank)
    ranges = _ranges(signals.columns, logs)
    healthy = [replace(log, block=Deriver(signals).derive(log.block, log.rows)) for log in logs]
    for name, column in delayed_inputs(design.settings.signals).items():
        rows = (log.block[signals.outputs.index(name)] for log in healthy)
        if name in signals.outputs and not any(np.isfinite(row).any() for row in rows):
            raise CalibrationError(
                f"{design.source}: the delay of {column} is longer than any healthy log runs "
                "without a jump"
            )

    detectors = {}
    with blaming(design.source, CalibrationError):
        for kind, part in design.designs.items():
            pick = signals.picker(part.signals())
            own = [replace(log, block=pick(log.block)) for log in healthy]
            detectors[kind] = part.calibrate(own, read.period)
    residuals = [residual for detector in detectors.values() for residual in detector.residuals()]
    paces, caveats = judge_healthy(residuals, logs, read.period) if read.period else ({}, {})
    estimated = signals.sources(n for r in residuals if r.guarantee != "proof" for n in r.signals)
    warnings = [
        *remarks,
        *wild_warnings([w for w in wild if blank or w.column in estimated], blank),
    ]
    if unused := [name for name in design.settings.signals if name not in signals.names]:
        warnings.append(f"no relation uses the derived signals {', '.join(unused)}")
    experience = Experience(
        logs=tuple((log.name, int(np.count_nonzero(log.rows >= 0))) for log in logs),
        period=read.period,
        ranges=ranges,
        warnings=tuple(warnings),
        set_aside=tuple(wild) if blank else (),
        restarts=design.restarts,
        paces=paces,
        caveats=caveats,
        excerpt=excerpt_of(signals.columns, logs),
    )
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


def _ranges(columns: Sequence[str], logs: Sequence[HealthyLog]) -> dict[str, tuple[float, float]]:
    lows = np.fmin.reduce([np.fmin.reduce(log.block, axis=1) for log in logs])
    highs = np.fmax.reduce([np.fmax.reduce(log.block, axis=1) for log in logs])
    for column, low in zip(columns, lows, strict=True):
        if np.isnan(low):
            names = ", ".join(log.name for log in logs)
            raise LogError(f"{names}: expected numbers in column {column!r}, got only empty cells")
    return dict(zip(columns, zip(lows.tolist(), highs.tolist(), strict=True), strict=True))
