"""Keeping the rows round the start of each episode, in memory that does not grow with the log."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Mapping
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


def _unbroken(stretches: Iterable[Stretch], first: int = 0, stop: int = 2**62) -> list[Stretch]:
    """Return copies of the unbroken stretches that some, in order, make between two rows."""
    runs: list[list[Stretch]] = []
    for one in stretches:
        if one.stop > first and one.first < stop:
            if not runs or runs[-1][-1].stop != one.first:
                runs.append([])
            runs[-1].append(one.cut(first, stop))
    return [
        Stretch(
            np.hstack([part.block for part in run]),
            np.concatenate([part.rows for part in run]),
            run[0].first,
            run[-1].stop,
            run[0].lost,
        )
        for run in runs
    ]


class Recorder:
    """Holds the last `before` rows of a log, and those round each row that it is told to keep."""

    def __init__(self, calibrated: Calibrated) -> None:
        memory = max(residual.memory for residual in calibrated.residuals)
        needed = 2 * memory + max(calibrated.signals.restarts, default=0)
        self._columns = len(calibrated.signals.columns)
        most = max(min(_MOST_VALUES // self._columns, _MOST_ROWS), 200)
        self.before = min(max(needed, _FEWEST_BEFORE), most)
        self.after = min(max(needed, _FEWEST_AFTER), most)
        self._older: list[Stretch] = []
        self._recent: deque[Stretch] = deque()
        self._kept: list[int] = []
        self._lost = 0

    def feed(self, block: Floats, rows: Ints, kept: list[int]) -> None:
        """Take the next samples. From now on only the rows round those in `kept` are needed."""
        if kept != self._kept:
            self._kept = kept
            self._older = [one for one in self._older if self._needing(one)]
        if not len(rows):
            return
        new = Stretch(block, rows, int(rows[int(rows[0] < 0)]), int(rows[-1]) + 1, self._lost)
        if len(rows) > new.stop - new.first:
            self._lost = min(self._lost + _lost(rows), 2**50)
        first = new.stop - self.before
        while self._recent and self._recent[0].stop <= first:
            if self._needing(old := self._recent.popleft()):
                self._older.append(old)
        done = 0
        for row in self._needing(new) if new.first < first else ():
            start, done = max(row - self.before, done), min(row + self.after, first)
            self._older += _unbroken([new], start, done) if start < done else []
        self._recent += _unbroken([new], first)

    def around(self, row: int, first: int, stop: int) -> Stretch | None:
        """Return the kept rows round one, within two others; None if it was not kept."""
        first, stop = max(first, row - self.before), min(stop, row + self.after)
        found = _unbroken([*self._older, *self._recent], first, stop)
        return next((one for one in found if one.first <= row < one.stop), None)

    def state(self) -> dict[str, np.ndarray]:
        """Return the rows that it holds, as arrays."""
        arrays: dict[str, np.ndarray] = {"lost": np.array([self._lost], dtype=np.int64)}
        for number, one in enumerate(_unbroken([*self._older, *self._recent])):
            arrays[f"{number}"], arrays[f"{number} rows"] = one.block, np.r_[one.lost, one.rows]
        return arrays

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from `state()`. Raises ValueError or KeyError when it does not fit."""
        (self._lost,), stop = map(int, state["lost"]), 0
        for number in map(str, range(len(state) // 2)):
            block, numbers = state[number].astype(float), state[f"{number} rows"].astype(np.int64)
            rows, real = numbers[1:], numbers[1:][numbers[1:] >= 0]
            if (
                block.shape != (self._columns, len(rows))
                or not len(real)
                or any(np.diff(real) != 1)
            ):
                raise ValueError("the rows of the episode do not match the columns")
            one = Stretch(block, rows, int(real[0]), int(real[-1]) + 1, int(numbers[0]))
            if one.stop > stop:
                self._recent.append(one.cut(stop, stop := one.stop))

    def _needing(self, stretch: Stretch) -> list[int]:
        """Return the kept rows that need a part of a stretch."""
        start = bisect_right(self._kept, stretch.first - self.after)
        return self._kept[start : bisect_left(self._kept, stretch.stop + self.before)]
