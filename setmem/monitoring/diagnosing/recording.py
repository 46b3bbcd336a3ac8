"""Keeping the rows round the start of each episode, in memory that does not grow with the log."""

from collections import deque
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from setmem.monitoring.calibrated import Calibrated
from zonotopes.arrays import Floats, Ints

_FEWEST_BEFORE, _FEWEST_AFTER, _MOST_ROWS = 1000, 2000, 20_000
_MOST_VALUES = 2**20  # on each side of an episode's start


class Stretch(NamedTuple):
    """Consecutive samples from the row `first` up to `stop`, after at most `lost` lost ones."""

    block: Floats
    rows: Ints
    first: int
    stop: int
    lost: int

    def cut(self, first: int, stop: int) -> "Stretch":
        """Return the part between two rows, as a view. A jump goes with the row after it."""
        first, stop = max(first, self.first), min(stop, self.stop)
        start, end = first - self.first, max(stop - self.first, 0)
        if len(self.rows) == self.stop - self.first:
            return Stretch(self.block[:, start:end], self.rows[start:end], first, stop, self.lost)
        ends = np.r_[0, np.flatnonzero(self.rows >= 0) + 1]
        start, end = ends[min(start, len(ends) - 1)], ends[end]
        lost = self.lost + _lost(self.rows[:start])
        return Stretch(self.block[:, start:end], self.rows[start:end], first, stop, lost)


def _lost(rows: Ints) -> int:
    return min(int(-rows[rows < 0].sum()), 2**50)


def _joined(stretches: Iterable[Stretch], first: int, stop: int) -> Stretch | None:
    """Return a copy of the last unbroken stretch that they hold between two rows."""
    parts: list[Stretch] = []
    for one in stretches:
        if one.stop > first and one.first < stop:
            parts = parts if parts and parts[-1].stop == one.first else []
            parts.append(one.cut(first, stop))
    if not parts:
        return None
    block, rows = np.hstack([p.block for p in parts]), np.concatenate([p.rows for p in parts])
    return Stretch(block, rows, parts[0].first, parts[-1].stop, parts[0].lost)


class Recorder:
    """Holds the last `before` rows of a log, and those round each row that it is told to keep."""

    def __init__(self, calibrated: Calibrated) -> None:
        memory = max(residual.memory for residual in calibrated.residuals)
        needed = 2 * memory + max(calibrated.signals.restarts, default=0)
        self._columns = len(calibrated.signals.columns)
        most = max(min(_MOST_VALUES // self._columns, _MOST_ROWS), 200)
        self.before = min(max(needed, _FEWEST_BEFORE), most)
        self.after = min(max(needed, _FEWEST_AFTER), most)
        self._recent: deque[Stretch] = deque()
        self._kept: list[Stretch] = []
        self.until = self.lost = 0

    def feed(self, block: Floats, rows: Ints) -> None:
        """Take the next samples. Call `trim` before their arrays are changed."""
        if len(rows):
            first = int(rows[0] if rows[0] >= 0 else rows[1])
            self._recent.append(Stretch(block, rows, first, int(rows[-1]) + 1, self.lost))
            if len(rows) > self._recent[-1].stop - first:
                self.lost = min(self.lost + _lost(rows), 2**50)
            if first < self.until:
                self._copy(first, [self._recent[-1]])

    def keep(self, row: int) -> None:
        """Keep the rows round one of those that were fed last."""
        self.until = max(self.until, row + self.after)
        self._copy(max(row - self.before, self._kept[-1].stop if self._kept else 0), self._recent)

    def release(self, row: int) -> None:
        """Let go of the kept rows that no episode from this row on can need."""
        first = row - self.before
        self._kept = [one.cut(first, one.stop) for one in self._kept if one.stop > first]

    def trim(self) -> None:
        """Let go of all but the recent rows, and of the arrays that were fed."""
        if self._recent:
            last = self._recent.pop()
            first = last.stop - self.before
            while self._recent and self._recent[0].stop <= first:
                self._recent.popleft()
            last = last.cut(first, last.stop)
            self._recent.append(last._replace(block=last.block.copy(), rows=last.rows.copy()))

    def around(self, row: int, first: int, stop: int) -> Stretch | None:
        """Return the kept rows round one, within two others; None if it was not kept."""
        before = _joined(self._kept, max(first, row - self.before), row + 1)
        if before is None or before.stop <= row:
            return None
        stop = min(stop, row + self.after)
        for one, following in pairwise(self._kept):
            if row < one.stop < min(following.first, stop):
                stop = one.stop
        return _joined(self._kept, before.first, stop)

    def state(self) -> dict[str, np.ndarray]:
        """Return the recent rows and the kept ones, as arrays."""
        arrays: dict[str, np.ndarray] = {
            "counts": np.array([self.until, self.lost], dtype=np.int64)
        }
        for name, stretches in (("recent", self._recent), ("kept", self._kept)):
            if found := _joined(stretches, 0, 2**62):
                arrays[name], arrays[f"{name} rows"] = found.block, np.r_[found.lost, found.rows]
        return arrays

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from `state()`. Raises ValueError or KeyError when it does not fit."""
        self.until, self.lost = map(int, state["counts"])
        for name, stretches in (("recent", self._recent), ("kept", self._kept)):
            if name in state:
                block, numbers = (
                    state[name].astype(np.float64),
                    state[f"{name} rows"].astype(np.int64),
                )
                rows, real = numbers[1:], numbers[1:][numbers[1:] >= 0]
                if (
                    block.shape != (self._columns, len(rows))
                    or not len(real)
                    or any(np.diff(real) != 1)
                ):
                    raise ValueError("the rows of the episode do not match the columns")
                stretches.append(
                    Stretch(block, rows, int(real[0]), int(real[-1]) + 1, int(numbers[0]))
                )

    def _copy(self, first: int, stretches: Iterable[Stretch]) -> None:
        if first < self.until and (found := _joined(stretches, first, self.until)):
            self._kept.append(found)
