"""The cells that hold every size, onset and end of some faults, and how they are divided."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from parity import max_lag
from setmem.diagnosis.case import Case
from setmem.diagnosis.effects import REACH, Part, parts_of, spans_of
from setmem.diagnosis.forms import RELATIVE_FORMS, Suspect
from zonotopes.arrays import Floats, Ints

_MODERATE = 2.5  # the inverse sinh of a size in units

Range = tuple[float, float]


class Holds:
    """The stretches in which a column keeps one value. A gap interrupts none.

    Values within the `dead_band` count as 0.
    """

    def __init__(self, values: Floats, dead_band: float = 0.0) -> None:
        self._values = values = np.where(np.abs(values) <= dead_band, 0.0, values)
        known = np.flatnonzero(np.isfinite(values))
        changes = np.flatnonzero(np.diff(values[known]))
        self._starts: Ints = np.r_[0, known[changes] + 1]
        self._ends: Ints = np.r_[known[changes + 1], len(values)]

    def around(self, place: int) -> tuple[int, int]:
        """Return the first sample of the hold that can begin at `place`, and its end."""
        index = int(np.searchsorted(self._starts, place, side="right")) - 1
        return int(self._starts[index]), int(self._ends[index])

    def values(self, first: int, last: int) -> Range:
        """Return the range of the values that are held from an onset between these samples."""
        held = self._values[first : self.around(last)[1]]
        held = held[np.isfinite(held)]
        return (float(held.min()), float(held.max())) if len(held) else (-math.inf, math.inf)

    def longest(self) -> int:
        """Return the length of the longest."""
        return int((self._ends - self._starts).max())

    def is_unusual(self, place: int, moves: bool) -> bool:
        """Tell whether a hold is far longer than all before it.

        Unless the column is one that always `moves`, there must have been many of those.
        """
        lengths = self._ends - self._starts
        index = int(np.searchsorted(self._starts, place, side="right")) - 1
        return (moves or index >= 10) and bool(lengths[index] > 3 * lengths[:index].max(initial=3))


class Space:
    """Where the faults `suspects` can be, together. Cells are as in `effects`.

    `focus` holds each fault's likeliest onset.
    """

    def __init__(self, case: Case, suspects: Sequence[Suspect]) -> None:
        self.case, self.suspects, self.parts = case, suspects, parts_of(suspects)
        self.count, self.focus = len(self.parts), [float(case.anchor)] * len(suspects)
        self.holds = {
            index: Holds(case.window.signals[part.subject], part.suspect.dead_band)
            for index, part in enumerate(self.parts)
            if part.suspect.form == "stuck"
        }

    @cached_property
    def limits(self) -> Floats:
        """The range of each size."""
        return np.array([self._limits(part) for part in self.parts], dtype=float)

    @cached_property
    def units(self) -> Floats:
        """For each size, one that is small but not negligible."""
        return np.array([self._unit(part) for part in self.parts])

    @cached_property
    def delay(self) -> int:
        """The most samples by which derived signals keep the faults from their equations."""
        names = {name for one in self.suspects for name in one.equations}
        read = [signal for name in names for signal in self.case.equations[name].signals]
        way = self.case.window.on_the_way([part.subject for part in self.parts], read)
        return sum(max_lag(one.expression) for one in way)

    def onset(self, fault: int) -> int:
        """Return the row of a cell that holds a fault's onset. That of its end follows."""
        return self.count + 2 * fault

    def roots(self) -> list[Floats]:
        """Return cells that cover one fault whenever it ends, or a pair of faults that last."""
        anchor, length = self.case.anchor, len(self.case.window)
        recent, last = max(anchor - self.case.memory - self.delay, 0), (length, length)
        if len(self.suspects) == 2:
            times = [
                [(0, anchor), last, (0, length - 1), last],
                [(anchor + 1, length - 1), last, (0, anchor), last],
            ]
        elif self.holds:
            times = [[(self.holds[0].around(recent)[0], anchor), (0, length)]]
        else:
            times = [[(0, anchor), (anchor + 1, length)], [(recent, anchor), (recent + 1, anchor)]]
        cells = (self.tidy(np.vstack([self.limits, one])) for one in times)
        return [cell for cell in cells if cell is not None]

    def lasting(self) -> Floats | None:
        """Return the cell of faults that begin anywhere and last."""
        length = len(self.case.window)
        times = [(0, length - 1), (length, length)] * len(self.suspects)
        return self.tidy(np.vstack([self.limits, times]))

    def clear(self, cell: Floats) -> Floats:
        """Return, for each size, at how many samples its fault must act and none is in doubt."""
        spans = spans_of(self.case.window, self.parts, cell)
        known = np.all([span.certain | ~span.possible for span in spans], axis=0)
        return np.array([np.sum(spans[part.fault].certain & known) for part in self.parts], float)

    def has_frozen(self, place: int) -> bool:
        """Tell whether the one sensor that may be stuck has plainly frozen at a sample."""
        column, equations = self.parts[0].subject, self.case.equations.values()
        predicted = any(column in one.names[-1] for one in equations)
        return self.holds[0].is_unusual(place, predicted and column in self.case.restless)

    def tidy(self, cell: Floats) -> Floats | None:
        """Drop what contradicts itself, in place; return None if that is all."""
        for fault, suspect in enumerate(self.suspects):
            onset, end = cell[self.onset(fault) :][:2]
            if suspect.under_way:
                onset[1] = 0
                _same_sign(*np.split(cell[: self.count], 2))
            onset[1], end[0] = min(onset[1], end[1] - 1), max(end[0], onset[0] + 1)
        for index, holds in self.holds.items():
            onset, end = cell[self.onset(self.parts[index].fault) :][:2]
            if end[0] == len(self.case.window):
                onset[0] = max(onset[0], holds.around(len(self.case.window) - 1)[0])
            if onset[0] > onset[1]:
                return None
            first, last = onset.astype(int).tolist()
            end[:] = holds.around(first)[1], holds.around(last)[1]
            low, high = holds.values(first, last)
            cell[index] = max(low, self.limits[index, 0]), min(high, self.limits[index, 1])
        return cell if (cell[:, 0] <= cell[:, 1]).all() else None

    def divided(self, cell: Floats, row: int, last: float | None = None) -> list[Floats]:
        """Divide a cell along one row; after the sample `last`, if that is given.

        Most faults begin near their `focus`, last, and are far smaller than `REACH`, so the
        parts are smallest there.
        """
        low, high = cell[row].tolist()
        if row < self.count:
            ranges = list(pairwise([low, *_size_cuts(low, high, self.units[row]), high]))
        else:
            fault, is_end = divmod(row - self.count, 2)
            focus = len(self.case.window) if is_end else self.focus[fault]
            last = _time_cut(low, high, focus) if last is None else last
            ranges = [(low, last), (last + 1, high)]
        parts = np.repeat(cell[None], len(ranges), axis=0)
        parts[:, row] = ranges[::-1]
        return [part for part in map(self.tidy, parts) if part is not None]

    def stated(self, index: int, ends: Sequence[float]) -> Range:
        """Return a cell's range of a size as a user reads it; infinite where it is at `REACH`."""
        suspect, (low, high) = self.parts[index].suspect, map(float, ends)
        if suspect.form == "gain" or not (suspect.limits or suspect.form in ("stuck", "parameter")):
            reach = self._reach(self.parts[index])
            low, high = -math.inf if low <= -reach else low, math.inf if high >= reach else high
        if suspect.form == "gain":
            low, high = _inverted(low, high)
        least, most = suspect.limits or (-math.inf, math.inf)
        return min(max(low, least), most), max(min(high, most), least)

    def _limits(self, part: Part) -> Range:
        form, given = part.suspect.form, part.suspect.limits
        if form == "parameter":
            plant, name = self.case.plants[part.subject]
            return given or plant.usual(name)
        if form == "stuck":
            return given or (-math.inf, math.inf)
        if form == "gain" and given:
            low, high = np.clip(_inverted(*given), -REACH, REACH).tolist()
            return low, high
        return given or (-self._reach(part), self._reach(part))

    def _reach(self, part: Part) -> float:
        relative = part.suspect.form in RELATIVE_FORMS
        return REACH * (1.0 if relative else self.case.size_of(part.subject))

    def _unit(self, part: Part) -> float:
        form = part.suspect.form
        if form == "parameter":
            return max(map(abs, self._limits(part))) / 100
        if form in RELATIVE_FORMS:
            return 0.03
        return self.case.size_of(part.subject) * 0.03 / (100 if form == "drift" else 1)


def _same_sign(first: Floats, second: Floats) -> None:
    """Cut ranges, in place, to where each has the sign of its partner."""
    for own, other in ((first, second), (second, first)):
        own[:, 0] = np.where(other[:, 0] > 0, np.maximum(own[:, 0], 0.0), own[:, 0])
        own[:, 1] = np.where(other[:, 1] < 0, np.minimum(own[:, 1], 0.0), own[:, 1])


def _inverted(low: float, high: float) -> Range:
    """Return the relative changes that undo these, rounded outward."""
    if low <= -1 <= high:
        return -math.inf, math.inf
    low, high = 1 / (1 + high) - 1, 1 / (1 + low) - 1
    return low - 1e-15 * (1 + abs(low)), high + 1e-15 * (1 + abs(high))


def _size_cuts(low: float, high: float, unit: float) -> list[float]:
    """Cut off what is far larger than the rest, or else halve on a scale that is logarithmic."""
    first, last = math.asinh(low / unit), math.asinh(high / unit)
    near = max(1.5 * max(first, -last), _MODERATE)
    levels = [level for level in (-near, near) if first + 1 < level < last - 1]
    cuts = [unit * math.sinh(level) for level in levels or [(first + last) / 2]]
    return cuts if low < cuts[0] and cuts[-1] < high else [(low + high) / 2]


def _time_cut(low: float, high: float, focus: float) -> float:
    """Return the last sample of the first part: at the focus, or geometrically towards it."""
    if low < focus < high:
        return focus
    nearest, furthest = sorted([abs(low - focus) + 3, abs(high - focus) + 3])
    distance = math.sqrt(nearest * furthest) - 3
    return min(
        max(math.floor(focus + math.copysign(distance, low + high - 2 * focus)), low), high - 1
    )
