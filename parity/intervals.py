"""Outward-rounded interval arithmetic on arrays.

A NaN end means that nothing is known, as after a division by an interval that holds zero. Callers
switch off NumPy's floating-point warnings.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zonotopes.arrays import EPSILON, Floats, sum_rounded_up

_LIBRARY_ERROR = 16 * EPSILON  # allowed to exp, log, sin and the rest; NumPy documents 4 ulp
_TINY = 1e-150  # covers underflow, yet its square is not a slow subnormal number


@dataclass(frozen=True, slots=True)
class Interval:
    """An array of closed intervals, which broadcasts as NumPy arrays do."""

    lower: Floats
    upper: Floats

    @staticmethod
    def point(values: ArrayLike) -> "Interval":
        """Return the intervals that hold just `values`."""
        array = np.asarray(values, dtype=np.float64)
        return Interval(array, array)

    @staticmethod
    def around(values: list[Fraction]) -> "Interval":
        """Return the narrowest intervals that hold the exact `values`."""
        largest = Fraction(np.finfo(np.float64).max)
        nearest = [float(value) if abs(value) <= largest else math.nan for value in values]
        pairs = list(zip(nearest, values, strict=True))
        return Interval(
            np.array([x if x <= exact else math.nextafter(x, -math.inf) for x, exact in pairs]),
            np.array([x if x >= exact else math.nextafter(x, math.inf) for x, exact in pairs]),
        )

    @property
    def middle(self) -> Floats:
        """A point inside, exact for a flat interval."""
        return np.clip(self.lower / 2 + self.upper / 2, self.lower, self.upper)

    def centred(self) -> tuple[Floats, Floats]:
        """Return a centre, and a bound on its distance from either end."""
        centre = 0.5 * (self.lower + self.upper)
        return centre, np.maximum(self.upper - centre, centre - self.lower) * (1 + 2 * EPSILON)

    @property
    def magnitude(self) -> Floats:
        """The largest absolute value."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    def _ends(self) -> tuple[Floats, ...]:
        return (self.lower,) if self.lower is self.upper else (self.lower, self.upper)

    def __getitem__(self, index: Any) -> "Interval":
        return Interval(self.lower[index], self.upper[index])

    def __neg__(self) -> "Interval":
        return Interval(-self.upper, -self.lower)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(
            -sum_rounded_up(-self.lower, -other.lower), sum_rounded_up(self.upper, other.upper)
        )

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        lower, upper = np.array(np.inf), np.array(-np.inf)
        others = [(b, (b == 0) | (np.abs(b) == 1)) for b in other._ends()]
        for a in self._ends():
            trivial = (a == 0) | (np.abs(a) == 1)
            for b, also_trivial in others:
                product = a * b
                slack = (np.abs(product) * EPSILON + _TINY**2) * ~(trivial | also_trivial)
                lower = np.minimum(lower, product - slack)
                upper = np.maximum(upper, product + slack)
        return Interval(lower, upper)

    def __matmul__(self, other: "Interval") -> "Interval":
        """Multiply in midpoint-radius form (Rump, "Fast and parallel interval arithmetic")."""
        (a, reach), (b, spread) = self.centred(), other.centred()
        rounding = (a.shape[-1] + 4) * EPSILON
        radius = np.abs(a) @ (spread + rounding * np.abs(b)) + reach @ (np.abs(b) + spread)
        radius = radius * (1 + rounding) + _TINY
        product = a @ b
        return Interval(product - radius, product + radius)

    def reciprocal(self) -> "Interval":
        """Return 1/x."""
        apart = np.where((self.lower > 0) | (self.upper < 0), 1.0, np.nan)
        lower, upper = apart / self.upper, apart / self.lower
        return Interval(
            np.where(self.upper == 1, lower, np.nextafter(lower, -np.inf)),
            np.where(self.lower == 1, upper, np.nextafter(upper, np.inf)),
        )

    def sum(self, axis: int) -> "Interval":
        """Return the sum along `axis`."""
        additions = np.maximum(np.count_nonzero(self.magnitude, axis=axis) - 1, 0)
        lower, upper = (
            end.sum(axis) + side * 2 * EPSILON * additions * np.abs(end).sum(axis)
            for side, end in ((-1, self.lower), (1, self.upper))
        )
        return Interval(lower, upper)

    def widened(self, radius: Floats | float) -> "Interval":
        """Return the intervals grown by `radius` on both sides."""
        return self + Interval(-np.asarray(radius), np.asarray(radius))

    def monotone(self, function: Callable[[Floats], Floats]) -> "Interval":
        """Return the image under a library `function` that is monotone wherever it is defined."""
        a, b = function(self.lower), function(self.upper)
        lower, upper = np.minimum(a, b), np.maximum(a, b)
        return Interval(
            lower - _LIBRARY_ERROR * np.abs(lower) - _TINY**2 * (lower != 0),
            upper + _LIBRARY_ERROR * np.abs(upper) + _TINY**2,
        )

    def wave(self, function: Callable[[Floats], Floats], crest: float) -> "Interval":
        """Return the image under sine or cosine: the `function` that peaks at `crest` turns."""
        ends = self.monotone(function)
        turns = Interval(self.lower / math.tau, self.upper / math.tau)
        turns = turns.widened(_LIBRARY_ERROR * (1 + turns.magnitude))

        def passes(phase: float) -> Any:
            return np.floor(turns.upper - phase) >= turns.lower - phase

        return Interval(
            np.where(passes(crest + 0.5), -1.0, ends.lower),
            np.where(passes(crest), 1.0, ends.upper),
        )
