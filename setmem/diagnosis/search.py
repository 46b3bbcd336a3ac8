"""Branch and bound over size, onset and end, for the ranges of the first two."""

from collections.abc import Sequence

import numpy as np

from setmem.diagnosis.case import Case
from setmem.diagnosis.cells import Space
from setmem.diagnosis.forms import Suspect
from setmem.diagnosis.trial import Narrowed, Trial
from zonotopes.arrays import Floats

_CLOSE = 0.1  # of a range: an end that is this near to one that fits is not refined
_SHARP = 0.1  # of a bound: with less blur than this, what is left of a cell does fit
_NARROW = 0.1  # the width of a range of sizes, on a scale that is logarithmic

Goal = tuple[int, int]
"""A row of a cell, and 0 for its low end or 1 for its high one."""


class Search:
    """The cells that are left of one fault, or of a pair: of all, or of those `within` one.

    Notes
    -----
    The cells always cover all that explains the log, so the search may stop anywhere: it only costs
    sharpness. Each step divides the cell that sets one end of a range, and a range's end is left
    alone once a single onset and end have been found to fit close to it.
    """

    def __init__(
        self, case: Case, suspects: Sequence[Suspect], within: Floats | None = None
    ) -> None:
        self.space = Space(case, suspects)
        self.trial, self.work = Trial(self.space), 0.0
        self.fitting: list[Floats] = []
        self.cells = self._narrowed(self.space.roots() if within is None else [within])
        self._probed: set[tuple[float, ...]] = set()
        onsets = [self.space.onset(fault) for fault in range(len(suspects))]
        rows = [*range(sum(len(one.subjects) for one in suspects)), *onsets]
        self._goals: list[Goal] = [(row, side) for row in rows for side in (0, 1)]
        self._divisible = [row for row in rows if row >= self.space.count]
        if not self.space.holds:
            self._divisible += [row + 1 for row in onsets]

    @property
    def finished(self) -> bool:
        """Whether more work would change little."""
        return not (self.cells and self._goals)

    def hull(self) -> Floats:
        """Return the smallest cell round all that are left."""
        return _hull([one.cell for one in self.cells])

    def size(self, index: int) -> tuple[float, float]:
        """Return the range of one size, as a user reads it."""
        lows, highs = zip(
            *(self.space.stated(index, one.cell[index]) for one in self.cells), strict=True
        )
        return min(lows), max(highs)

    def step(self) -> None:
        """Refine one end of one range."""
        row, side = goal = self._goals.pop(0)
        sign, count = 1 - 2 * side, self.space.count

        def lead(index: int) -> tuple[float, float]:
            cell = self.cells[index].cell
            return sign * cell[goal], float(np.diff(cell[count:]).sum())

        place = min(range(len(self.cells)), key=lead)
        found = self.cells[place]
        if not self._is_close(found.cell, goal) and self._is_ripe(found, goal):
            times = found.cell[count:, 1].copy()
            if row >= count:
                times[row - count] = found.cell[goal]
            self.probe(found.cell[:count], times)
        if self._is_close(found.cell, goal) or (cut := self._cut(found, goal)) is None:
            return
        parts = self.space.divided(found.cell, *(found.seam or [cut]))
        self.cells[place : place + 1] = self._narrowed(parts)
        self._goals.append(goal)

    def probe(self, sizes: Floats, times: Floats) -> None:
        """Try single onsets and ends, and note the sizes that fit there."""
        cell = self.space.tidy(np.vstack([sizes, np.column_stack([times, times])]))
        if cell is None or (key := tuple(times.tolist())) in self._probed:
            return
        self._probed.add(key)
        before = set(self.trial.places)
        self._narrowed([cell])
        self.trial.places = before

    def _narrowed(self, cells: Sequence[Floats]) -> list[Narrowed]:
        before = self.space.case.work
        found = [one for cell in cells if (one := self.trial.narrow(cell))]
        self.work += self.space.case.work - before
        for cell, _, blur, _ in found:
            if blur < _SHARP and not np.diff(cell[self.space.count :]).any():
                self.fitting.append(cell)
        return found

    def _is_ripe(self, found: Narrowed, goal: Goal) -> bool:
        """Tell whether a cell is narrow enough for one of its points to be worth a try."""
        widths = np.diff(found.cell[self.space.count :]).ravel()
        return bool(0 < widths.max() <= self.space.clear(found.cell).min() and found.bend <= 1)

    def _is_close(self, cell: Floats, goal: Goal) -> bool:
        if not self.fitting:
            return False
        inner = _hull(self.fitting)
        short = (inner[goal] - cell[goal]) * (1 - 2 * goal[1])
        return bool(short <= _CLOSE * (inner[goal[0], 1] - inner[goal[0], 0]))

    def _cut(self, found: Narrowed, goal: Goal) -> int | None:
        """Choose the row along which to divide a cell; None if it is as good as a point."""
        cell, count = found.cell, self.space.count
        widths, clear = np.diff(cell).ravel(), self.space.clear(cell)
        time = max(self._divisible, key=lambda row: widths[row] * (3 if row == goal[0] else 1))
        shares = np.diff(np.arcsinh(cell[:count] / self.space.units[:, None])).ravel()
        shares[list(self.space.holds)] = 0.0
        size = int(np.argmax(shares * (4 * clear >= clear.max())))
        if widths[time]:
            bends = found.bend > 1 and shares[size] > _NARROW and widths[time] <= 4 * clear.max()
            return size if bends else time
        notable = widths[size] > _CLOSE / 3 * np.ptp(self.hull()[size]) or shares[size] > _NARROW
        return size if found.blur >= _SHARP and notable and shares[size] > 1e-12 else None


def refine(searches: Sequence[Search], work: float, sifting: bool = False) -> None:
    """Share this much more work evenly among the searches that can use it.

    When `sifting`, those are only the ones that may yet be excluded.
    """
    until = work + sum(one.work for one in searches)
    while waiting := [one for one in searches if not (one.finished or (sifting and one.fitting))]:
        if sum(one.work for one in searches) >= until:
            return
        min(waiting, key=lambda one: one.work).step()


def _hull(cells: Sequence[Floats]) -> Floats:
    stack = np.array(cells)
    return np.column_stack([stack[:, :, 0].min(axis=0), stack[:, :, 1].max(axis=0)])
