"""The lags of one relation, and the search for a short list of them by least squares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zonotopes.arrays import Floats

_EXACT = 1e-9  # of the output's spread: a smaller error is rounding
_PENALTY = 3  # times that of Schwarz's criterion, as each term is the best of many delays
_SWEEPS = 3


@dataclass(frozen=True)
class Structure:
    """The output's own lags 1 to `order`, and for each input a run of consecutive lags."""

    order: int
    lags: tuple[range, ...]

    @property
    def size(self) -> int:
        """The number of terms besides the constant."""
        return self.order + sum(map(len, self.lags))

    def with_lags(self, index: int, lags: range) -> "Structure":
        """Return a copy with other lags of one input."""
        return replace(self, lags=(*self.lags[:index], lags, *self.lags[index + 1 :]))


@dataclass(frozen=True)
class Space:
    """All structures up to an order, with the first lag of each input among `delays`."""

    order: int
    inputs: int
    delays: range

    @property
    def widest(self) -> Structure:
        """Every term that any structure has."""
        lags = range(self.delays.start, self.delays[-1] + self.order)
        return Structure(self.order, (lags,) * self.inputs)

    def columns(self, structure: Structure) -> list[int]:
        """Return the places of a structure's terms among those of the widest."""
        span, places = len(self.delays) + self.order - 1, list(range(structure.order))
        for index, lags in enumerate(structure.lags):
            places += [self.order + index * span + lag - self.delays.start for lag in lags]
        return places


def shortlist(space: Space, regressors: Floats, outputs: Floats) -> list[Structure]:
    """Return the best structure found of each size that the data support, smallest first.

    From the largest structure, the term that matters least is removed, again and again. Schwarz's
    criterion says where on that path the terms begin to matter, and so which inputs do. These stay
    in every structure: on a slow plant an input hardly shows in one step, yet longer time scales
    need it.
    """
    search = _Search(space, regressors, outputs)
    path = list(search.descent(search.largest(), keep_inputs=False))
    count = len(outputs)
    best = min(
        path,
        key=lambda one: 2 * count * np.log(search.error(one)) + _PENALTY * np.log(count) * one.size,
    )
    return list(search.descent(best, keep_inputs=True))[::-1]


def _triangle(columns: Floats) -> Floats:
    return np.asarray(np.linalg.qr(columns, mode="r"))


class _Search:
    """Least squares on any of the columns, from one QR factorisation of all."""

    def __init__(self, space: Space, regressors: Floats, outputs: Floats) -> None:
        columns = np.column_stack([regressors, outputs])
        columns -= columns.mean(axis=0)
        for power in (np.inf, 2):  # in two steps, so that no square overflows
            sizes = np.linalg.norm(columns, power, axis=0)
            columns /= np.where(sizes > 0, sizes, 1.0)
        # The rows below keep the columns independent, and add no more than rounding to an error.
        ridge = 1e-3 * _EXACT * np.eye(columns.shape[1])
        self._triangle = _triangle(np.vstack([columns, ridge]))
        self._space = space
        self._errors: dict[Structure, float] = {}

    def error(self, structure: Structure) -> float:
        if structure not in self._errors:
            chosen = self._triangle[:, [*self._space.columns(structure), -1]]
            self._errors[structure] = max(abs(_triangle(chosen)[-1, -1]), _EXACT)
        return self._errors[structure]

    def largest(self) -> Structure:
        space = self._space
        first = range(space.delays.start, space.delays.start + space.order)
        structure = Structure(space.order, (first,) * space.inputs)
        for index in list(range(space.inputs)) * _SWEEPS:
            structure = self._shifted(structure, index)
        return structure

    def descent(self, structure: Structure, keep_inputs: bool) -> Iterator[Structure]:
        while True:
            yield structure
            smaller = []
            for index, lags in enumerate(structure.lags):
                if len(lags) > keep_inputs:
                    ends = (structure.with_lags(index, rest) for rest in (lags[:-1], lags[1:]))
                    smaller += [(self._within(each, index), index) for each in ends]
            if structure.order:
                smaller.append((replace(structure, order=structure.order - 1), -1))
            if not smaller:
                return
            structure, changed = min(smaller, key=lambda pair: self.error(pair[0]))
            for index in range(self._space.inputs) if changed < 0 else [changed]:
                structure = self._shifted(structure, index)

    def _shifted(self, structure: Structure, index: int) -> Structure:
        """Give one input the delay that fits best."""
        count = len(structure.lags[index])
        moved = (structure.with_lags(index, range(d, d + count)) for d in self._space.delays)
        return min([structure, *moved], key=self.error)

    def _within(self, structure: Structure, index: int) -> Structure:
        """Move an input that has lost its first lag back to the longest delay, if it is beyond."""
        lags = structure.lags[index]
        start = min(lags.start, self._space.delays[-1])
        return structure.with_lags(index, range(start, start + len(lags)))
