"""What an episode's rows add up to, in memory that does not grow with its length."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from setmem.detectors.interface import ALARM
from setmem.records.shapes import COUNT, restore_arrays
from zonotopes.arrays import Floats, Ints
from zonotopes.compiled import lean_kernel

ROWS, SUM, SIZE, BOUND = range(4)
"""What is added up for a residual: its rows, its errors, their sizes and their bounds.

For a column they are its rows, its values, and as `SIZE` the number of times that it changed.
"""

_BINS = 12  # of time; once they are full, each two become one
_FIRST, _WIDTH, _LAST, _WAITING = range(4)
_LARGEST = 1e150


class Samples(NamedTuple):
    """A block: the residuals' flags, errors and bounds, the columns, and each sample's row."""

    status: NDArray[np.int8]
    errors: Floats
    bounds: Floats
    columns: Floats
    rows: Ints


@lean_kernel
def _add(
    status: NDArray[np.int8], errors: Floats, bounds: Floats, columns: Floats, rows: Ints,
    start: int, stop: int, owners: Ints, number: int, sums: Floats, alarms: Ints, marks: Ints,
    last: Floats,
) -> None:  # fmt: skip
    """Rows after the episode's last alarm wait in one more bin, until another alarm follows."""
    residuals, series = len(status), sums.shape[1]
    for k in range(start, stop):
        if rows[k] < 0:
            continue
        place = _BINS
        for i in range(residuals):
            if owners[i] == number and status[i, k] == ALARM:
                alarms[i] += 1
                place = 0
        if place == 0:
            while rows[k] - marks[_FIRST] >= _BINS * marks[_WIDTH]:
                marks[_WIDTH] *= 2
                for b in range(_BINS):
                    for i in range(series):
                        for j in range(4):
                            pair = 2 * b < _BINS
                            sums[b, i, j] = sums[2 * b, i, j] + sums[2 * b + 1, i, j] if pair else 0
            place, marks[_LAST] = (rows[k] - marks[_FIRST]) // marks[_WIDTH], rows[k]
            for i in range(series if marks[_WAITING] else 0):
                for j in range(4):
                    sums[place, i, j] += sums[_BINS, i, j]
                    sums[_BINS, i, j] = 0.0
        marks[_WAITING] = place == _BINS
        for i in range(residuals):
            if abs(errors[i, k]) < _LARGEST and bounds[i, k] < _LARGEST:
                sums[place, i, ROWS] += 1.0
                sums[place, i, SUM] += errors[i, k]
                sums[place, i, SIZE] += abs(errors[i, k])
                sums[place, i, BOUND] += bounds[i, k]
        for i in range(len(columns)):
            if abs(columns[i, k]) < _LARGEST:
                sums[place, residuals + i, ROWS] += 1.0
                sums[place, residuals + i, SUM] += columns[i, k]
                sums[place, residuals + i, SIZE] += columns[i, k] != last[i]
                last[i] = columns[i, k]


class EpisodeSums:
    """Sums from an episode's first `row` to its last alarm. They do not depend on any cuts.

    `alarms` counts those of each residual, and `onset` is for its error in the first row.
    """

    def __init__(self, residuals: int, columns: int, row: int) -> None:
        self._sums = np.zeros((_BINS + 1, residuals + columns, 4))
        self.alarms = np.zeros(residuals, dtype=np.int64)
        self._marks = np.array([row, 1, row, 0], dtype=np.int64)
        self._last, self.onset = np.zeros(columns), np.zeros(residuals)

    @property
    def last_alarm(self) -> int:
        """Its row."""
        return int(self._marks[_LAST])

    def add(self, samples: Samples, start: int, stop: int, owners: Ints, number: int) -> None:
        """Take some samples. An alarm counts if the residual's owner is this episode's `number`."""
        own = self._sums, self.alarms, self._marks, self._last
        _add(*samples, start, stop, owners, number, *own)

    def totals(self) -> Floats:
        """Return a row of sums for each residual, and then for each column."""
        return self._sums[:_BINS].sum(axis=0)

    def bins(self) -> Floats:
        """Return the same for each of a few equal stretches of time, less an unfinished one."""
        first, width, last, _ = self._marks.tolist()
        return self._sums[: (last - first + 1) // width]

    def state(self) -> dict[str, np.ndarray]:
        """Return all that it remembers."""
        own = {"sums": self._sums, "marks": self._marks, "last": self._last}
        return own | {"alarms": self.alarms, "onset": self.onset}

    def restore(self, state: Mapping[str, np.ndarray], rows: int) -> None:
        """Continue from `state()`, after so many `rows`. Raises ValueError when it does not fit."""
        marks = (0, 1, 0, 0), (rows, max(rows, 1), rows, 1)
        restore_arrays(self.state(), state, {"alarms": COUNT, "marks": marks})
