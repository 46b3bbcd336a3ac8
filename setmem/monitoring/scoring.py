"""Alarms held against the faults that a log is known to have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from setmem.display.tables import Cell, Table
from zonotopes.arrays import Bools, Floats

_MOST_LISTED = 50


@dataclass(frozen=True)
class LabelledFault:
    """One stretch of a log with the same label, and how one test did on it.

    Attributes
    ----------
    label
        The value in the column of labels.
    row, end_row
        Its first and its last row.
    delay, delay_seconds
        From its first row to the first alarm, in rows and in time; None if it was missed.
    """

    label: float
    row: int
    end_row: int
    delay: int | None
    delay_seconds: float | None

    @property
    def found(self) -> bool:
        """Whether it raised an alarm."""
        return self.delay is not None


def scored(
    alarms: Bools, labels: Floats | None, memory: int, time: Floats | None
) -> dict[str, Any]:
    """Return the fields of a score. An alarm up to `memory` rows after a fault is that fault's."""
    fields: dict[str, Any] = dict.fromkeys(("onset", "false_alarms", "delay", "delay_seconds"))
    fields |= {"alarms": int(np.count_nonzero(alarms)), "first_alarm": _first(alarms)}
    if labels is None:
        return fields
    edges = np.flatnonzero(np.diff(labels, prepend=np.nan, append=np.nan) != 0).tolist()
    stretches = [(start, stop) for start, stop in pairwise(edges) if labels[start]]
    faulty, faults = np.zeros(len(alarms), dtype=bool), []
    for (start, stop), (following, _) in pairwise([*stretches, (len(alarms), 0)]):
        faulty[rows := slice(start, min(stop + memory, following))] = True
        delays = _delays(start, _first(alarms[rows]), time)
        faults.append(LabelledFault(float(labels[start]), start, stop - 1, *delays))
    if (onset := _first(faulty)) is not None:
        delay, seconds = _delays(onset, _first((alarms & faulty)[onset:]), time)
        fields |= {"onset": onset, "delay": delay, "delay_seconds": seconds}
    return fields | {
        "false_alarms": int(np.count_nonzero(alarms & ~faulty)),
        "faults": tuple(faults),
        "missed": sum(not one.found for one in faults),
    }


def _first(flags: Bools) -> int | None:
    return int(flags.argmax()) if flags.any() else None


def _delays(row: int, delay: int | None, time: Floats | None) -> tuple[int | None, float | None]:
    seconds = np.nan if time is None or delay is None else time[row + delay] - time[row]
    return delay, float(seconds) if np.isfinite(seconds) else None


def _cell(fault: LabelledFault) -> Cell:
    return fault.delay if fault.found else "missed"


def fault_table(log: str, tests: Mapping[str, Sequence[LabelledFault]]) -> list[Table]:
    """Return each fault's delay under each test, for a log that has several."""
    rows: list[list[Cell]] = [
        [f"{own[0].label:g}", f"{own[0].row:,} to {own[0].end_row:,}", *map(_cell, own)]
        for own in zip(*tests.values(), strict=True)
    ]
    notes = [f"Shown: {_MOST_LISTED} of {len(rows):,}."] if len(rows) > _MOST_LISTED else []
    title = f"{log}: each labelled fault, with its delay in rows"
    return [Table(title, ("label", "rows", *tests), rows[:_MOST_LISTED], notes)] if rows[1:] else []
