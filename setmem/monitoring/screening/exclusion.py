"""Leaving parts of the healthy logs out, as the table ``[history]`` says."""

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from parity import Expression, max_lag
from parity.stack_machine import evaluate_all
from setmem.detectors.interface import HealthyLog
from setmem.errors import CalibrationError
from setmem.logs.pieces import Piece, notes_of
from setmem.logs.zones import LogZone, spell_span
from setmem.monitoring.model.history import (
    HistorySection,
    Moment,
    SuspectEntry,
    condition_of,
    span_of,
)
from setmem.records.schema import Record
from zonotopes.arrays import Bools, Floats


class SuspectStretch(Record):
    """A stretch of a healthy log that looks faulty.

    Attributes
    ----------
    log
        The name of the log.
    row, end_row
        Its first and its last row.
    time, end_time
        Their times in seconds, since 1970 if the log has dates; None if it has no time.
    signals
        The signals that stand out in it, the most unusual first.
    set_aside
        Whether calibration left it out.
    when
        Its times as text, in the log's own zone.
    """

    log: str
    row: int
    end_row: int
    time: float | None
    end_time: float | None
    signals: tuple[str, ...]
    set_aside: bool
    when: str | None


class Stamps(NamedTuple):
    """The time of each row of a log, if it has one, and its zone if those are dates."""

    time: Floats | None
    zone: LogZone | None


def stamps_of(piece: Piece) -> Stamps:
    """Return those of a log as it was read."""
    return Stamps(piece.time, notes_of(piece).zone if piece.dated else None)


class Remainder(NamedTuple):
    """The logs with gaps for what is left out, how many `rows` that is, and the suspects."""

    logs: list[HealthyLog]
    rows: int
    suspects: list[SuspectStretch]
    warnings: list[str]


def without_excluded(
    table: HistorySection,
    columns: Sequence[str],
    logs: Sequence[HealthyLog],
    stamps: Sequence[Stamps],
) -> Remainder:
    """Apply a table to logs that hold the `columns` of its conditions."""
    gone = [np.zeros(len(log.rows), dtype=bool) for log in logs]
    suspects: list[SuspectStretch] = []
    warnings: list[str] = []
    for text in table.exclude:
        condition, count = condition_of(text), 0
        for log, own, mask in zip(logs, stamps, gone, strict=True):
            if condition is None:
                inside = during(text, log, own)
            else:
                inside = _holds(condition, columns, log.block)
            mask |= inside
            count += int(inside.sum())
        warnings += [f"no row is excluded by {text!r}"] * (not count)
    for entry in table.suspects:
        before = len(suspects)
        for index in _meant(entry, logs):
            log, own = logs[index], stamps[index]
            first, last = entry.rows or (0, 0)
            inside = (first <= log.rows) & (log.rows <= last)
            inside = during(entry.dates, log, own) if entry.dates else inside
            if inside.any():
                gone[index] |= inside & entry.set_aside
                first, last = log.rows[inside][[0, -1]].tolist()
                suspects.append(_stretch(entry, log.name, first, last, own))
        if entry.set_aside and len(suspects) == before:
            place = entry.dates or f"rows {list(entry.rows or ())} of {entry.log}"
            warnings.append(f"the suspect stretch {place} is in none of these logs")
    if all(mask[log.rows >= 0].all() for log, mask in zip(logs, gone, strict=True)):
        raise CalibrationError("every row of the healthy logs is excluded")
    pairs = list(zip(logs, gone, strict=True))
    kept = [replace(x, block=np.where(m, np.nan, x.block)) if m.any() else x for x, m in pairs]
    rows = sum(int(np.count_nonzero(mask & (log.rows >= 0))) for log, mask in pairs)
    return Remainder(kept, rows, suspects, warnings)


def suspects_warning(suspects: Sequence[SuspectStretch]) -> list[str]:
    """Say so if stretches that look faulty were learned from."""
    if not (count := sum(not one.set_aside for one in suspects)):
        return []
    return [
        f"{count:,} stretch{'es' * (count > 1)} of the healthy logs look{'s' * (count == 1)} "
        "faulty, and a fault that is learned as healthy goes unseen: learn --history "
        "sets such stretches aside, and so does set_aside = true in the model file"
    ]


def _holds(condition: Expression, columns: Sequence[str], block: Floats) -> Bools:
    inside, lag = np.zeros(block.shape[1], dtype=bool), max_lag(condition)
    if lag < len(inside):
        inside[lag:] = np.abs(evaluate_all([condition], columns, block)[0]) > 0
    return inside


def _meant(entry: SuspectEntry, logs: Sequence[HealthyLog]) -> list[int]:
    """Return the logs of an entry's name, in any folder; failing that, all if it has dates."""
    names, wanted = [log.name for log in logs], entry.log or ""
    if wanted not in names:
        names, wanted = [os.path.basename(name) for name in names], os.path.basename(wanted)
    found = [index for index, name in enumerate(names) if name == wanted]
    return found or (list(range(len(logs))) if entry.dates or not wanted else [])


def during(text: str, log: HealthyLog, stamps: Stamps) -> Bools:
    """Return the samples in a span. Numbers are times, or rows of a log that has no time."""

    def seconds(moment: Moment, default: float) -> float:
        if not isinstance(moment, datetime):
            return default if moment is None else moment
        if stamps.zone is None:
            raise CalibrationError(f"{log.name}: expected a time column of dates, for {text!r}")
        if moment.tzinfo is None:
            near = moment.replace(tzinfo=stamps.zone.at(0.0)).timestamp()
            moment = moment.replace(tzinfo=stamps.zone.at(near))
        return moment.timestamp()

    first, last = span_of(text)
    clock = log.rows if stamps.time is None else stamps.time[log.rows.clip(0)]
    return (log.rows >= 0) & (seconds(first, -np.inf) <= clock) & (clock <= seconds(last, np.inf))


def _stretch(entry: SuspectEntry, log: str, row: int, last: int, stamps: Stamps) -> SuspectStretch:
    known = np.empty(0) if stamps.time is None else stamps.time[row : last + 1]
    known = known[np.isfinite(known)]
    time, end_time = known[[0, -1]].tolist() if len(known) else (None, None)
    return SuspectStretch(
        log=log,
        row=row,
        end_row=last,
        time=time,
        end_time=end_time,
        signals=entry.signals,
        set_aside=entry.set_aside,
        when=spell_span(known[0], known[-1], stamps.zone) if len(known) else None,
    )


def entry_for(
    log: str, first: int, last: int, signals: Sequence[str], set_aside: bool, stamps: Stamps
) -> SuspectEntry:
    """Return the entry for some rows: by their dates, where those name the same rows."""
    entry = SuspectEntry(log=log, rows=(first, last), signals=tuple(signals), set_aside=set_aside)
    if stamps.time is None or stamps.zone is None:
        return entry
    ends = stamps.time[[first, last]]
    if not np.isfinite(ends).all() or (ends % 1).any():
        return entry
    moments = [stamps.zone.moment(end) for end in ends.tolist()]
    dates = "..".join(one.isoformat(" ").removesuffix("+00:00") for one in moments if one)
    same = np.count_nonzero((ends[0] <= stamps.time) & (stamps.time <= ends[1])) == last - first + 1
    return entry.model_copy(update={"rows": None, "dates": dates}) if same and dates else entry
