"""The map from physical parameters to regressor coefficients, and its range."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from parity.algebra import Atom, Held, Polynomial, terms_of
from parity.duals import Dual, enclose, enclose_matrix, exponential, join, variables
from parity.expressions import Number
from parity.intervals import Interval
from parity.matrices import Matrix
from parity.ranges import enclose_ranges
from zonotopes.arrays import Floats, Ints

_SEARCH_WORK = 4_000_000  # interval products that tightening the ranges may take


class Terms(NamedTuple):
    """A polynomial as arrays: each row of `factors` lists a term's atoms, padded with -1."""

    weights: Interval
    factors: Ints

    @staticmethod
    def of(polynomial: Polynomial) -> "Terms":
        """Return the arrays of a nonzero `polynomial`."""
        weights, factors = zip(*terms_of(polynomial), strict=True)
        degree = max(1, *map(len, factors))
        padded = [atoms + [-1] * (degree - len(atoms)) for atoms in factors]
        return Terms(Interval.around(list(weights)), np.array(padded))

    def enclose(self, atoms: Dual) -> Dual:
        """Enclose the polynomial; the last of the `atoms` is the constant 1."""
        product = atoms.take(self.factors[:, 0]).scaled(self.weights)
        for column in self.factors.T[1:]:
            product = product * atoms.take(column)
        return product.sum()


@dataclass(frozen=True, eq=False)
class CoefficientMap:
    """Quotients of polynomials in `atoms`, which are functions of the named `parameters`."""

    parameters: tuple[str, ...]
    atoms: tuple[Atom, ...]
    generator: Matrix
    quotients: tuple[tuple[Terms, Terms], ...]

    def at(self, values: Floats) -> Floats:
        """Return the coefficients for one value of each parameter, NaN where undefined."""
        with np.errstate(all="ignore"):
            atoms = self._atoms(Interval.point(values[None]), np.arange(0))
            quotients = [
                top.enclose(atoms) / bottom.enclose(atoms) for top, bottom in self.quotients
            ]
            return join(quotients).value.middle[0]

    def over(self, box: Interval) -> Interval:
        """Enclose each coefficient's range over a `box` of the parameters."""
        sizes = [terms.factors.size for pair in self.quotients for terms in pair]
        work = sum(sizes) / len(self.quotients) + len(self.atoms) + 20 * len(self.generator) ** 2
        budget = _SEARCH_WORK / (work * (1 + np.count_nonzero(box.upper > box.lower)))
        with np.errstate(all="ignore"):
            return enclose_ranges(self._evaluate, len(self.quotients), box, int(budget))

    def tangent(self, box: Interval) -> tuple[Floats, Floats, Floats]:
        """Enclose the coefficients on a `box` by ``center + slopes @ z``, give or take a rest.

        z runs over the unit box, with one entry for each parameter. NaN stands for no bound.
        """
        middle, radius = box.centred()
        free = np.flatnonzero(box.upper > box.lower)
        with np.errstate(all="ignore"):
            boxes = Interval(np.array([middle, box.lower]), np.array([middle, box.upper]))
            atoms = self._atoms(boxes, free)
            found = join([top.enclose(atoms) / low.enclose(atoms) for top, low in self.quotients])
            center, rest = found.value[0].centred()
            gradient, doubt = found.gradient[:, 1].centred()
            slopes = np.zeros((len(center), len(middle)))
            slopes[:, free] = gradient.T * radius[free]
            return center, slopes, (rest + radius[free] @ doubt) * (1 + 1e-9)

    def _evaluate(self, boxes: Interval, wanted: Ints, free: Ints) -> Dual:
        # The two ends of every range start from one box, and often reach the same corners.
        ends, place = np.unique(np.hstack([boxes.lower, boxes.upper]), axis=0, return_inverse=True)
        atoms = self._atoms(Interval(*np.hsplit(ends, 2)), free)
        place = place.reshape(-1)
        groups = [(self.quotients[j], atoms.rows(place[wanted == j])) for j in np.unique(wanted)]
        sides = [
            join([pair[i].enclose(own) for pair, own in groups], np.concatenate) for i in (0, 1)
        ]
        return join(sides).rows(np.argsort(np.argsort(wanted, kind="stable")))

    def _atoms(self, boxes: Interval, free: Ints) -> Dual:
        """Enclose every atom, and then the constant 1, on each box."""
        parameters, zero = variables(self.parameters, boxes, free)
        if self.generator:
            held = exponential(enclose_matrix(self.generator, parameters, zero))
        return join(
            [
                held.take(atom.column).take(atom.row)
                if isinstance(atom, Held)
                else enclose(atom, parameters, zero)
                for atom in (*self.atoms, Number(1.0))
            ]
        )
