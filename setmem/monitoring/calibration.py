"""Calibrating a model on healthy logs."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from setmem.detectors.interface import ALARM, Detector, HealthyLog
from setmem.display.tables import some
from setmem.errors import CalibrationError, LogError, ModelError, SetmemError
from setmem.linear.plant import delayed_inputs
from setmem.logs import Piece, ReadOptions, Source, column_names, read_log
from setmem.logs.clock import PeriodError, UnevenError, is_uneven, sampling_period
from setmem.logs.formats.opening import is_file
from setmem.logs.joining import grouped, unpacked
from setmem.logs.machines import advising_on_machines, by_machine, machine_of
from setmem.logs.options import over
from setmem.logs.pieces import CUT, DISJOINT, Time, notes_of, time_names
from setmem.logs.timeline.pivot import APART
from setmem.monitoring.calibrated import Calibrated, HealthySummary
from setmem.monitoring.model.history import HistorySection
from setmem.monitoring.model.reading import ModelFile, dropout_places, read_model
from setmem.monitoring.model.signals import Deriver, Signals
from setmem.monitoring.monitor import Monitor
from setmem.monitoring.screening.blocks import healthy_log, named_logs, without_zeros
from setmem.monitoring.screening.caveats import reading_caveat
from setmem.monitoring.screening.excerpt import excerpt_of
from setmem.monitoring.screening.exclusion import (
    Remainder,
    Stamps,
    stamps_of,
    suspects_warning,
    without_excluded,
)
from setmem.monitoring.screening.outages import healthy_gaps
from setmem.monitoring.screening.timing import judge_healthy
from setmem.monitoring.screening.wild import Wild, find_wild, wild_warnings
from setmem.notices import Notice, texts
from setmem.records.files import FilePath
from setmem.records.validation import blaming
from zonotopes.arrays import Floats

_TRACE_ROWS = 8192
_PERIOD_TOLERANCE = 0.05
_FAINT = 1e-10  # of a signal's level: a fit loses a range that is much smaller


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
        from one into the next. Logs that have the model's columns only together are joined on
        their time.
    options
        How to read the logs, where that cannot be detected. They override the model's ``[log]``,
        and the monitor keeps them.

    Raises
    ------
    ModelError, LogError, CalibrationError
        With the file, the place and the cause.
    """
    sources, given = [source for _, source in named_logs(logs)], options or ReadOptions()
    design = read_model(model, lambda: _names_in(unpacked(sources[:1], given)[0], given))
    options = over(given, design.settings.log or {})
    columns = list(dict.fromkeys([*design.signals.columns, *design.history.columns()]))
    time = design.settings.time
    sources = grouped(sources, options, [name for name in columns if name not in time_names(time)])
    try:
        read = read_healthy(sources, columns, time, options)
    except LogError as error:
        raise LogError("; ".join([str(error), *design.warnings])) from None
    return calibrate_read(design.read_with(options), read, [*design.warnings, *texts(read.notices)])


def _names_in(log: Source, options: ReadOptions) -> Sequence[str]:
    """Return the names of a log's columns, unless it is a pipe, which can be read only once."""
    is_pipe = isinstance(log, str | os.PathLike) and not is_file(log)
    return () if is_pipe else column_names(log, options)


class HealthyLogs(NamedTuple):
    """Whole logs as blocks of `columns`, with a gap where their time jumps.

    They are `held` if they were put on a grid, and `uneven` says why they have no one period.
    `stamps` are their times as read, and `notices` what the reader had to remark on.
    """

    columns: Sequence[str]
    logs: Sequence[HealthyLog]
    period: float | None
    held: bool = False
    uneven: PeriodError | None = None
    stamps: Sequence[Stamps] = ()
    notices: Sequence[Notice] = ()

    @property
    def times(self) -> list[Floats]:
        """The times of the logs that have them."""
        return [one.time for one in self.stamps if one.time is not None]

    def without(self, table: HistorySection) -> Remainder:
        """Return what a table ``[history]`` leaves of them."""
        return without_excluded(table, self.columns, self.logs, self.stamps)


def read_healthy(
    logs: Source | Iterable[Source], columns: Sequence[str], time: Time, options: ReadOptions
) -> HealthyLogs:
    """Read logs whole, and hold them to one sampling period if they have one."""
    named, read = by_machine(named_logs(logs), options), []
    for name, log in named:
        with advising_on_machines(log, options, name):
            read.append((name, read_log(log, columns, time, options, name)))
    notices = []
    for name, piece in read:
        own = list((notes := notes_of(piece)).values())
        if notes.has(CUT):
            piece.values[:, -1] = np.nan
        if _is_staggered(piece) and not notes.has(APART.kind):
            own.append(APART)
        notices += [replace(notice, text=f"{name}: {notice}") for notice in own]
    try:
        blocks, period, uneven = _paced(read)
    except LogError as error:
        raise type(error)("; ".join([str(error), *texts(notices)])) from None
    blocks = [
        replace(x, machine=machine_of(log)) for x, (_, log) in zip(blocks, named, strict=True)
    ]
    stamps = [stamps_of(one) for _, one in read]
    return HealthyLogs(columns, blocks, period, read[0][1].held, uneven, stamps, notices)


def _paced(
    logs: Sequence[tuple[str, Piece]],
) -> tuple[list[HealthyLog], float | None, PeriodError | None]:
    """Return the blocks and their period, or else why they have none."""
    try:
        period = None if logs[0][1].time is None else _common_period(logs)
        return [healthy_log(name, piece, period, False) for name, piece in logs], period, None
    except PeriodError as error:
        return [healthy_log(name, piece, None, False) for name, piece in logs], None, error


def _is_staggered(log: Piece) -> bool:
    """Tell whether the signals take turns in the rows."""
    known = np.isfinite(log.values)
    counts = np.count_nonzero(known, axis=1)
    turns = np.count_nonzero(counts) > 1 and counts.max() < 0.7 * known.shape[1]
    return bool(turns and log.time is not None and known[counts > 0].all(axis=0).mean() < 0.1)


def calibrate_read(design: ModelFile, read: HealthyLogs, remarks: Sequence[str] = ()) -> Monitor:
    """Calibrate on logs that hold the model's columns. `remarks` join the monitor's warnings."""
    try:
        calibrated = _calibrated(design, read, remarks)
    except SetmemError as error:
        causes = filter(None, [read.uneven, error, *read.notices])
        raise (LogError if read.uneven else type(error))("; ".join(map(str, causes))) from None
    if read.uneven and not calibrated.is_static():
        advice = "a model with lags or filters needs one sampling period"
        if not isinstance(read.uneven, UnevenError):
            advice += ", which --resample SECONDS gives it"
        raise LogError("; ".join(map(str, [read.uneven, advice, *read.notices])))
    return Monitor(calibrated)


def _calibrated(design: ModelFile, read: HealthyLogs, remarks: Sequence[str]) -> Calibrated:
    signals, remainder = design.signals, read.without(design.history)
    places = [read.columns.index(column) for column in signals.columns]
    dropouts = dropout_places(design.settings, signals.columns)

    def picked(logs: Sequence[HealthyLog]) -> list[HealthyLog]:
        return [replace(log, block=without_zeros(log.block[places], dropouts)) for log in logs]

    gaps, logs = healthy_gaps(signals.columns, picked(read.logs)), picked(remainder.logs)
    every = any(part.sets_aside() for part in design.designs.values())

    def blank(wild: Wild) -> bool:
        return every or bool(wild.code and not design.keeps_codes)

    wild = find_wild(signals.columns, logs, blank)
    ranges = column_ranges(signals.columns, logs)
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
    disjoint = any(notice.kind == DISJOINT for notice in read.notices)
    for one in residuals:
        if one.guarantee == "proof" and (caveat := reading_caveat(one, read.held, disjoint)):
            caveats[one.name] = caveat
    estimated = signals.sources(n for r in residuals if r.guarantee != "proof" for n in r.signals)
    warnings = [
        *remarks,
        *(text for text in remainder.warnings if text not in remarks),
        *suspects_warning(remainder.suspects),
        *wild_warnings([w for w in wild if blank(w) or w.column in estimated], blank),
    ]
    if (
        read.period
        and any(map(is_uneven, read.times))
        and any(r.timing != "none" for r in residuals)
    ):
        warnings.append(
            "many rows are not one sampling period apart, which blurs every lag; "
            "--resample SECONDS puts them on a grid"
        )
    if faint := [c for c, (low, high) in ranges.items() if 0 < high - low < _FAINT * abs(high)]:
        warnings.append(
            f"{some(faint)}: only the last few digits of a large offset move, so rounding may hide "
            "a fault. Subtract the offset, in the log or under [signals]"
        )
    if unused := [name for name in design.settings.signals if name not in signals.names]:
        warnings.append(f"no relation uses the derived signals {', '.join(unused)}")
    summary = HealthySummary(
        logs=tuple((log.name, int(np.count_nonzero(log.rows >= 0))) for log in logs),
        period=read.period,
        ranges=ranges,
        warnings=tuple(warnings),
        set_aside=tuple(filter(blank, wild)),
        restarts=design.restarts,
        paces=paces,
        caveats=caveats,
        excerpt=excerpt_of(signals.columns, logs),
        gaps=gaps,
        suspects=tuple(remainder.suspects),
        excluded=remainder.rows,
        in_alarm=None,
    )
    if machines := dict.fromkeys(log.machine for log in logs if log.machine is not None):
        summary = summary.changed(machines=tuple(machines))
    if any(part.aims_at_a_share() for part in design.designs.values()):
        del healthy, logs
        alarms = sum(_alarms(detectors.values(), signals, *picked([x])) for x in remainder.logs)
        share = alarms / (sum(rows for _, rows in summary.logs) - remainder.rows)
        summary = summary.model_copy(update={"in_alarm": share})
    with blaming(design.source, ModelError):
        return Calibrated(design.settings, summary, detectors)


def _alarms(detectors: Iterable[Detector], signals: Signals, log: HealthyLog) -> int:
    """Count the rows of a healthy log, wild values and all, at which `check` raises an alarm."""
    block, alarms = Deriver(signals).derive(log.block, log.rows), np.zeros(len(log.rows), bool)
    for part in (
        part for detector in detectors for part in detector.for_machine(log.machine).parts()
    ):
        run, pick = part.start("inverse"), signals.picker(part.signals())
        for start in range(0, len(alarms), _TRACE_ROWS):
            rows = slice(start, start + _TRACE_ROWS)
            trace = run.feed(pick(np.ascontiguousarray(block[:, rows])), log.rows[rows])
            alarms[rows] |= (trace.status == ALARM).any(axis=0)
    return int(np.count_nonzero(alarms))


def _common_period(logs: Sequence[tuple[str, Piece]]) -> float:
    timed = [(name, piece.time) for name, piece in logs if piece.time is not None]
    periods = []
    for name, time in timed:
        with blaming(name, LogError):
            periods.append((sampling_period([time]), name))
    (shortest, first), (longest, second) = min(periods), max(periods)
    if longest > shortest * (1 + _PERIOD_TOLERANCE):
        raise PeriodError(
            f"expected one sampling period in all healthy logs, got {shortest:.4g} s in {first} "
            f"and {longest:.4g} s in {second}"
        )
    return sampling_period([time for _, time in timed])


def column_ranges(
    columns: Sequence[str], logs: Sequence[HealthyLog]
) -> dict[str, tuple[float, float]]:
    """Return the lowest and the highest value of each column."""
    lows = np.fmin.reduce([np.fmin.reduce(log.block, axis=1) for log in logs])
    highs = np.fmax.reduce([np.fmax.reduce(log.block, axis=1) for log in logs])
    for column, low in zip(columns, lows, strict=True):
        if np.isnan(low):
            names = ", ".join(log.name for log in logs)
            raise LogError(f"{names}: expected numbers in column {column!r}, got only empty cells")
    return dict(zip(columns, zip(lows.tolist(), highs.tolist(), strict=True), strict=True))
