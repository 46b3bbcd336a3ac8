"""Choosing a few of many terms, by their errors on held-out blocks of time."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from setmem.series.statistics import block_edges, persistence
from setmem.suggestion.history import FEWEST_ROWS, standardised
from zonotopes.arrays import Bools, Floats

MAX_TERMS = 6
GAIN = 0.07
"""Each term must lower the held-out error by this share."""

CLEAR_GAIN = 0.25
"""The same for a term that could be had in too many ways to trust a small gain."""

CURVE_GAIN = 0.1
"""And for a bend in a curve."""

_ROWS_PER_TERM, _ROWS_KEPT = 15, 100
_EXACT = 1e-11  # of the variance: sums of squares resolve no less


class Choice(NamedTuple):
    """Columns, and the root mean square of the held-out error that they leave."""

    columns: tuple[int, ...]
    error: float


class Search:
    """Least squares among `columns` (one row each, in order of time), from their sums of products.

    A sample is left out of a fit where any of its columns is `missing`. A column that is only being
    tried counts with the value that it holds there.
    """

    def __init__(self, columns: Floats, missing: Bools) -> None:
        self._columns, self._spreads = standardised(np.vstack([columns, columns[:1]]))
        self._columns[-1] = 1.0
        self._missing = np.vstack([missing, np.zeros(columns.shape[1], dtype=bool)])
        self._gappy = np.asarray(self._missing.any(axis=1))
        self._edges = block_edges(columns.shape[1])
        # By pair of columns and by block. Each pair stands once, which halves the memory.
        self._all = np.arange(len(self._columns))
        self._firsts = self._all * (self._all + 1) // 2
        lower = np.tri(len(self._all), dtype=bool)
        self._products = np.empty((self._firsts[-1] + len(self._all), len(self._edges) - 1))
        for index, (start, end) in enumerate(pairwise(self._edges)):
            block = self._columns[:, start:end]
            self._products[:, index] = (block @ block.T)[lower]
        self._squares = self._products[self._firsts + self._all].T.copy()
        self._rows: dict[int, Floats] = {}
        self._one = len(columns)

    def select(
        self,
        target: int,
        candidates: Sequence[int],
        start: Sequence[int] = (),
        gains: Mapping[int, float] | None = None,
        most: int = MAX_TERMS,
    ) -> Choice | None:
        """Add the best of `candidates` to a constant and `start` for as long as that clearly pays.

        Returns None if the target has too few samples.

        Notes
        -----
        A term must lower the error by GAIN, or by its entry in `gains`, and by more than
        the best of so many candidates does by chance on as few independent samples. It must leave
        half the samples complete. Terms that later ones have made needless go again.
        """
        chosen, left = list(start), np.array([c for c in candidates if c not in start], np.int64)
        if (rows := self._count([target, *start])) < FEWEST_ROWS:
            return None
        price = 2 * np.log(len(candidates) + 1) + 2
        allowed = np.full(self._one + 1, (1 - GAIN) ** 2)
        for column, gain in (gains or {}).items():
            allowed[column] = (1 - gain) ** 2
        while len(chosen) < most and len(left):
            errors = self._errors(target, chosen)
            if not errors[target] > _EXACT:
                break
            ratios = np.maximum(errors, _EXACT) / errors[target]
            best = int(left[(ratios / allowed)[left].argmin()])
            left, ratio = left[left != best], ratios[best]
            if ratio > allowed[best]:
                break
            count = self._count([target, *chosen, best])
            if count < max(rows / 2, _ROWS_PER_TERM * (len(chosen) + 2)):
                continue
            span = persistence(self._residual(target, [*chosen, best]))
            if -count / span * np.log(ratio) < price:
                break
            chosen.append(best)
        error = max(self._errors(target, chosen)[target], _EXACT)
        for column in chosen[len(start) : -1]:
            rest = [other for other in chosen if other != column]
            if (without := max(self._errors(target, rest)[target], _EXACT)) < error / allowed[
                column
            ] ** 0.5:
                chosen, error = rest, without
        return Choice(tuple(chosen), float(np.sqrt(error) * self._spreads[target]))

    def _residual(self, target: int, chosen: Sequence[int]) -> Floats:
        """Return the errors of a fit, in standard deviations."""
        kept = ~self._missing[[target, *chosen]].any(axis=0)
        rows = self._columns[[self._one, *chosen, target]]
        rows = rows if kept.all() else rows[:, kept]
        gram = rows @ rows.T
        fit = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=_EXACT)[0]
        return np.asarray(rows[-1] - fit @ rows[:-1])

    def _row(self, column: int) -> Floats:
        """Return, by block, the sums of products of one column with all. The latest are kept."""
        if column not in self._rows:
            if len(self._rows) > _ROWS_KEPT:
                self._rows.clear()
            places = self._firsts[np.maximum(self._all, column)] + np.minimum(self._all, column)
            self._rows[column] = self._products[places].T.copy()
        return self._rows[column]

    def _count(self, columns: Sequence[int]) -> int:
        return int(np.count_nonzero(~self._missing[list(columns)].any(axis=0)))

    def _errors(self, target: int, chosen: Sequence[int]) -> Floats:
        """Return the mean square held-out error with each column added; at `target`, with none."""
        used = [self._one, *chosen, target]
        test, squares = np.stack([self._row(c) for c in used], axis=1), self._squares.copy()
        if self._gappy[used].any():
            lost = np.flatnonzero(self._missing[used].any(axis=0))
            for block, places in enumerate(
                np.split(lost, np.searchsorted(lost, self._edges[1:-1]))
            ):
                part = self._columns[:, places]
                test[block] -= part[used] @ part.T
                squares[block] -= np.einsum("ij,ij->i", part, part)
        count, given = test[:, 0, self._one].sum(), used[:-1]
        train, floor = test.sum(axis=0) - test, _EXACT * count
        # Take the chosen terms out of every column, with the fit that did not see the block.
        square = train[:, :-1, given] + floor / 10 * np.eye(len(given))
        fits = np.linalg.solve(square, train[:, :-1])
        own = fits[:, :, target, None]
        power = squares.sum(axis=0) - squares - (fits * train[:, :-1]).sum(axis=1)
        slope = (train[:, -1] - (own * train[:, :-1]).sum(axis=1)) / np.maximum(power, 100 * floor)
        slope[:, target] = 0.0
        excess = test[:, :-1, given] @ fits - test[:, :-1]
        held = squares + (fits * (excess - test[:, :-1])).sum(axis=1)
        cross = test[:, -1] + (own * excess - fits * test[:, :-1, target, None]).sum(axis=1)
        return (held[:, target, None] - 2 * slope * cross + slope**2 * held).sum(axis=0) / count
