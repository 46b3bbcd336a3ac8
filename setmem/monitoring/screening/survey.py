"""Watching a log's columns for empty cells and for values that calibration never saw."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from setmem.display.tables import counted, some
from setmem.notices import Notice
from setmem.records.shapes import Arrays, restore_arrays
from zonotopes.arrays import Bools, Floats, Ints
from zonotopes.compiled import lean_kernel

_SLACK = 0.05
"""The share of a column's range by which it may be exceeded unremarked, as noise alone does."""

_LATELY = 16  # rows: lags and filters carry a departure on for a while
_MAX_DEPARTURES = 5
_EMPTY, _OUTSIDE, _FIRST_OUTSIDE = range(3)
_FRESH, _GAPS = 1, 2


@lean_kernel
def _count(block: Floats, rows: Ints, limits: Floats, counts: Ints, last: Ints) -> int:
    """Add to `counts`; return _FRESH if a column first leaves its limits, plus _GAPS for any NaN.

    `last` holds each column's last row outside them: before this block, and then with it.
    """
    found = 0
    for i in range(len(limits)):
        values, low, high = block[i], limits[i, 0], limits[i, 1]
        empty = outside = 0
        for k in range(len(values)):
            empty += values[k] != values[k]
            outside += (values[k] < low) | (values[k] > high)
        if outside and not counts[i, _OUTSIDE]:
            found |= _FRESH
            k = 0
            while not (values[k] < low or values[k] > high):
                k += 1
            counts[i, _FIRST_OUTSIDE] = rows[k]
        last[0, i] = last[1, i]
        if outside:
            k = len(values) - 1
            while not (values[k] < low or values[k] > high):
                k -= 1
            last[1, i] = rows[k]
        found |= _GAPS if empty else 0
        counts[i, _EMPTY] += empty
        counts[i, _OUTSIDE] += outside
    return found


class Survey:
    """Counts, for each of `columns`, the samples that are NaN or outside its calibrated range."""

    def __init__(self, columns: Sequence[str], ranges: Mapping[str, tuple[float, float]]) -> None:
        self._columns = columns
        self._ranges = [ranges.get(column, (-math.inf, math.inf)) for column in columns]
        self._limits = np.array(
            [
                (low - _SLACK * (high - low), high + _SLACK * (high - low))
                for low, high in self._ranges
            ]
        )
        self.counts = np.zeros((len(columns), 3), dtype=np.int64)
        self._last = np.full((2, len(columns)), -1, dtype=np.int64)
        self.last_outside = self._last[1]
        self.has_gaps = False  # in the latest block
        self._latest = np.zeros((len(columns), 0)), np.zeros(0, dtype=np.int64)

    def feed(self, block: Floats, rows: Ints) -> list[Notice]:
        """Count a block; return a notice for each column that first leaves its range in it."""
        self._latest = block, rows
        found = _count(block, rows, self._limits, self.counts, self._last)
        self.has_gaps = found >= _GAPS
        if not found & _FRESH:
            return []
        start = rows[rows >= 0][0]
        return [
            self._departure(index, f"at row {first}")
            for index, (_, outside, first) in enumerate(self.counts.tolist())
            if outside and first >= start
        ]

    def lately_outside(self) -> tuple[Ints, Bools]:
        """Return the columns that were out of their range in or just before the latest block.

        Each comes with a flag for every sample that is, or just follows, such a one.
        """
        block, rows = self._latest
        first = rows[0] if rows[0] >= 0 else 0
        columns = np.flatnonzero(self.last_outside >= max(first - _LATELY, 0))
        flags = np.ones((len(columns), len(rows)), dtype=bool)
        for own, column in zip(flags, columns, strict=True) if len(rows) > 1 else ():
            outside = (block[column] < self._limits[column, 0]) | (
                block[column] > self._limits[column, 1]
            )
            last = np.maximum.accumulate(np.where(outside, rows, self._last[0, column]))
            own[:] = (last >= 0) & (rows - last <= _LATELY)
        return columns, flags

    def notices(self) -> list[Notice]:
        """Return one for each column that has left its range, or one for many."""
        left = np.flatnonzero(self.counts[:, _OUTSIDE]).tolist()
        if len(left) > _MAX_DEPARTURES:
            firsts = sorted((int(self.counts[i, _FIRST_OUTSIDE]), self._columns[i]) for i in left)
            listed = some([f"{column} at row {row}" for row, column in firsts], 12)
            text = f"{len(left)} columns leave the range seen in calibration: {listed}"
            return [Notice("range", text, tuple(column for _, column in firsts), firsts[0][0])]
        return [
            self._departure(index, f"in {counted(outside, 'row')}, first at row {first}")
            for index, (_, outside, first) in enumerate(self.counts.tolist())
            if outside
        ]

    def state(self) -> dict[str, np.ndarray]:
        """Return all that it remembers."""
        return {"counts": self.counts, "last_outside": self.last_outside}

    def restore(self, state: Arrays) -> None:
        """Continue from `state()`. Raises ValueError when it does not fit."""
        restore_arrays(self.state(), {**self.state(), **state}, {})

    def empty_cells(self, jumps: int) -> dict[str, int]:
        """Return the columns' numbers of empty cells, leaving out the gaps inserted at jumps."""
        counts = zip(self._columns, self.counts[:, _EMPTY].tolist(), strict=True)
        return {column: count - jumps for column, count in counts if count > jumps}

    def _departure(self, index: int, where: str) -> Notice:
        column, (low, high) = self._columns[index], self._ranges[index]
        text = f"{column} leaves the range seen in calibration ({low:.5g} to {high:.5g}) {where}"
        return Notice("range", text, (column,), int(self.counts[index, _FIRST_OUTSIDE]))
