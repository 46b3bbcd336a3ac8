"""Outages: signals that have no value for much longer than in the healthy logs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from pydantic import NonNegativeInt

from setmem.detectors.interface import HealthyLog
from setmem.display.tables import some
from setmem.logs.clock import UNKNOWN_LOSS
from setmem.notices import Notice
from setmem.records.schema import Record
from setmem.records.shapes import COUNT, Arrays, restore_arrays
from setmem.series.smoothing import streaks
from zonotopes.arrays import Floats, Ints
from zonotopes.compiled import lean_kernel

_FACTOR, _SHORTEST = 4, 15
"""A gap is an outage once it is over this many times the longest healthy one, and so many rows."""

# After a time for each column, `times` has the last row's, and those on both sides of a jump.
_LAST, _BEFORE_JUMP, _AFTER_JUMP = -3, -2, -1
# `jump` is the row after a long jump that is still in doubt, or else one of these: the last sample
# was a long jump; nothing is in doubt; it was the row after time ran back; or that step itself.
_JUMPED, _NO_JUMP, _AFTER_TURN, _TURNED = 0, -1, -2, -3


@dataclass(frozen=True)
class Outage:
    """A signal with no value for much longer than in the healthy logs.

    Attributes
    ----------
    signal
        Its column.
    row, end_row
        The first and the last row without a value. Where the rows themselves are missing, both are
        the first row after the jump in time.
    time, end_time
        The times of those rows, or those on both sides of the jump; None without a time column.
    """

    signal: str
    row: int
    end_row: int
    time: float | None
    end_time: float | None


class HealthyGaps(Record):
    """The longest run of empty `cells` in each column that had any, and `jump` in time, in rows."""

    cells: dict[str, NonNegativeInt]
    jump: NonNegativeInt


def healthy_gaps(columns: Sequence[str], logs: Sequence[HealthyLog]) -> HealthyGaps:
    """Measure the gaps of some logs."""
    cells: dict[str, int] = {}
    for log in logs:
        for index in np.flatnonzero(np.isnan(log.block).any(axis=1)).tolist():
            if longest := int(streaks(np.isnan(log.block[index, log.rows >= 0])).max(initial=0)):
                cells[columns[index]] = max(cells.get(columns[index], 0), longest)
    return HealthyGaps(cells=cells, jump=max(-int(log.rows.min(initial=0)) for log in logs))


@lean_kernel
def _advance(
    block: Floats, rows: Ints, stamps: Floats, limits: Ints, runs: Ints, times: Floats, start: int
) -> int:
    """Count empty cells from `start`, up to a jump or a sample that makes or ends an outage."""
    for k in range(start, len(rows)):
        stops = rows[k] < 0
        for i in range(len(runs)):
            empty = block[i, k] != block[i, k]
            stops |= runs[i] == limits[i] if empty else runs[i] > limits[i]
        if stops:
            return k
        for i in range(len(runs)):
            runs[i] = runs[i] + 1 if block[i, k] != block[i, k] else 0
            times[i] = stamps[k] if runs[i] == 1 else times[i]
        times[_LAST] = stamps[k]
    return len(rows)


class OutageWatch:
    """Follows the gaps of one log's `columns`. Its answers do not depend on where blocks are cut.

    Attributes
    ----------
    ended
        The outages that are over. The caller may empty the list.
    is_counting, last_time
        Whether a gap is open. While none is, samples without one need not be fed, as long as the
        caller sets the time of the last.
    """

    def __init__(self, columns: Sequence[str], healthy: HealthyGaps) -> None:
        self._columns = columns
        longest = [healthy.cells.get(column, 0) for column in columns] + [healthy.jump]
        limits = [min(max(_FACTOR * rows, _SHORTEST), UNKNOWN_LOSS) for rows in longest]
        self._limits, self._jump_limit = np.array(limits[:-1], dtype=np.int64), limits[-1]
        self._runs = np.zeros(len(columns), dtype=np.int64)
        self._times = np.full(len(columns) + 3, np.nan)
        self._jump = np.full(1, _NO_JUMP, dtype=np.int64)
        self.is_counting, self.last_time = False, math.nan
        self.ended: list[Outage] = []

    def feed(self, block: Floats, rows: Ints, times: Floats) -> list[Notice]:
        """Take the next samples, and say which signals were lost and which are back.

        One wild stamp is no outage. So a long jump counts only if time runs back neither just
        before it nor just after it, which the second row after it shows.
        """
        self._times[_LAST] = self.last_time
        notices: list[Notice] = []
        k = 0
        while k < len(rows):
            if self._jump[0] == _NO_JUMP:
                k = _advance(block, rows, times, self._limits, self._runs, self._times, k)
            if k < len(rows):
                notices += self._take(block[:, k], int(rows[k]), float(times[k]))
                k += 1
        self.last_time = self._times[_LAST]
        self.is_counting = bool(self._jump[0] != _NO_JUMP or self._runs.any())
        return notices

    def ongoing(self, rows: int) -> list[Outage]:
        """Return the outages that last until the end of a log of so many rows."""
        lost = np.flatnonzero(self._runs > self._limits).tolist()
        return [self._outage(index, rows) for index in lost]

    def finish(self, rows: int) -> None:
        """End a log of so many rows, and with it every outage."""
        self.ended += self.ongoing(rows)
        self._runs[:] = 0

    def state(self) -> dict[str, np.ndarray]:
        """Return all that it remembers."""
        self._times[_LAST] = self.last_time
        return {"runs": self._runs, "times": self._times, "jump": self._jump}

    def restore(self, state: Arrays) -> None:
        """Continue from `state()`. Raises ValueError when it does not fit."""
        restore_arrays(self.state(), {**self.state(), **state}, {"runs": COUNT})
        self.is_counting, self.last_time = True, self._times[_LAST]

    def _take(self, values: Floats, row: int, time: float) -> Iterator[Notice]:
        """Take one sample at which something may happen."""
        jump, times = self._jump, self._times
        if jump[0] > 0 and row != -UNKNOWN_LOSS:
            yield from self._jumped(int(jump[0]))
        if row < 0:
            is_long = -row > self._jump_limit and jump[0] != _AFTER_TURN
            jump[0] = _TURNED if row == -UNKNOWN_LOSS else _JUMPED if is_long else _NO_JUMP
            times[_BEFORE_JUMP] = times[_LAST]
            return
        jump[0] = {_JUMPED: row, _TURNED: _AFTER_TURN}.get(int(jump[0]), _NO_JUMP)
        times[_AFTER_JUMP] = time
        empty, lost = np.isnan(values), self._runs > self._limits
        if back := [self._outage(index, row) for index in np.flatnonzero(lost & ~empty).tolist()]:
            self.ended += back
            names = tuple(outage.signal for outage in back)
            yield Notice(
                "back", f"values of {some(names)} are back at row {row}", names, row, _known(time)
            )
        self._runs[:] = (self._runs + 1) * empty
        times[:_LAST][self._runs == 1], times[_LAST] = time, time
        fresh = np.flatnonzero(~lost & (self._runs > self._limits)).tolist()
        for first, group in by_rows([self._outage(index, row + 1) for index in fresh]):
            text = (
                f"outage: no value of {some(group)} since row {first.row}, so the relations that "
                "need one see no fault"
            )
            yield Notice("lost", text, group, first.row, first.time)

    def _jumped(self, row: int) -> Iterator[Notice]:
        before, after = map(_known, self._times[_BEFORE_JUMP:].tolist())
        names = tuple(np.compress(self._runs <= self._limits, self._columns).tolist())
        self.ended += [Outage(name, row, row, before, after) for name in names]
        if names:
            span = "" if before is None or after is None else f" for {after - before:,.0f} s"
            yield Notice(
                "lost", f"outage: no row was logged{span} before row {row}", names, row, before
            )
            yield Notice("back", f"rows are back at row {row}", names, row, after)

    def _outage(self, index: int, stop: int) -> Outage:
        times = map(_known, self._times[[index, _LAST]].tolist())
        return Outage(self._columns[index], stop - int(self._runs[index]), stop - 1, *times)


def by_rows(outages: Sequence[Outage]) -> Iterator[tuple[Outage, tuple[str, ...]]]:
    """Yield one outage for each stretch of rows, in order, with all signals that share it."""
    ordered = sorted(outages, key=lambda one: (one.row, one.end_row))
    for _, group in groupby(ordered, lambda one: (one.row, one.end_row)):
        own = list(group)
        yield own[0], tuple(one.signal for one in own)


def _known(time: float) -> float | None:
    return time if math.isfinite(time) else None
