"""The set between two parallel hyperplanes."""

import numpy as np
from numpy.typing import ArrayLike

from zonotopes.arrays import Bools, Floats, finite_array
from zonotopes.convex import ROUNDING, ConvexSet, nonnegative, read_only, vector


class Strip(ConvexSet):
    """The points with ``|normal @ x - center| <= half_width``.

    Parameters
    ----------
    normal
        A vector of any length. With a zero normal the strip is everything or nothing.
    center
        The value of ``normal @ x`` in the middle of the strip.
    half_width
        At least 0, which gives a hyperplane.
    """

    __slots__ = ("_center", "_half_width", "_normal")

    def __init__(self, normal: ArrayLike, center: float, half_width: float):
        self._normal = vector("normal", normal)
        self._center = float(finite_array("center", center))
        self._half_width = nonnegative("half_width", half_width)

    @property
    def normal(self) -> Floats:
        """The vector across the strip."""
        return read_only(self._normal)

    @property
    def center(self) -> float:
        """The value of ``normal @ x`` in the middle."""
        return self._center

    @property
    def half_width(self) -> float:
        """How far ``normal @ x`` may be from `center`."""
        return self._half_width

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return len(self._normal)

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        rounding = ROUNDING * (np.abs(points) @ np.abs(self._normal))
        distances = np.abs(points @ self._normal - self._center)
        return distances <= self._half_width * (1.0 + tolerance) + rounding

    def _supports(self, directions: Floats) -> Floats:
        if not self._normal.any():
            if abs(self._center) > self._half_width:
                return np.full(len(directions), -np.inf)
            return np.where(directions.any(axis=1), np.inf, 0.0)
        lead = np.abs(self._normal).argmax()
        multiples = directions[:, lead] / self._normal[lead]
        aside = np.abs(directions - np.outer(multiples, self._normal))
        parallel = (aside <= ROUNDING * np.abs(directions)).all(axis=1)
        values = multiples * self._center + np.abs(multiples) * self._half_width
        return np.where(parallel, values, np.inf)

    def __repr__(self) -> str:
        return f"Strip({self._normal.tolist()}, {self._center}, {self._half_width})"
