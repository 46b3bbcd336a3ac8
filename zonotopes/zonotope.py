"""Zonotopes, and the boxes that are both their simplest case and their hulls."""

from collections.abc import Sequence
from functools import lru_cache
from threading import get_ident
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zonotopes import containment, extents, faces, reduction, sampling
from zonotopes.alamo import alamo_update
from zonotopes.arrays import Bools, Floats, Ints, finite_array
from zonotopes.bravo import EMPTY, bravo_update, work_size
from zonotopes.convex import (
    ROUNDING,
    TOLERANCE,
    ConvexSet,
    check_choice,
    count_of,
    is_plain_vector,
    nonnegative,
    read_only,
    vector,
)
from zonotopes.strip import Strip


class Zonotope(ConvexSet):
    """The points ``center + generators @ e`` with every entry of e in [-1, 1].

    ``M @ Z`` is a linear map, ``Z + v`` a translation, ``Z1 + Z2`` the Minkowski sum (also with a
    Box), and ``2 * Z`` a scaling about the origin.

    Parameters
    ----------
    center
        A vector of n coordinates.
    generators
        An n x r matrix whose columns are the generators. It may have any rank, or no columns.
    """

    __slots__ = ("_center", "_generators")

    def __init__(self, center: ArrayLike, generators: ArrayLike):
        self._center = vector("center", center)
        self._generators = finite_array("generators", generators, len(self._center), None)

    @property
    def center(self) -> Floats:
        """The centre of symmetry."""
        return read_only(self._center)

    @property
    def generators(self) -> Floats:
        """The generators, as columns."""
        return read_only(self._generators)

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return len(self._center)

    def support(self, direction: ArrayLike) -> Any:
        if is_plain_vector(direction, len(self._center)):
            return extents.support(self._center, self._generators, direction.copy())
        return super().support(direction)

    support.__doc__ = ConvexSet.support.__doc__

    def _supports(self, directions: Floats) -> Floats:
        return extents.supports(self._center, self._generators, directions)

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        return containment.contains_points(self._center, self._generators, points, tolerance)

    def encloses(
        self, other: "Zonotope | Box", method: str = "auto", tolerance: float = TOLERANCE
    ) -> bool:
        """Tell whether another set lies within this one.

        Parameters
        ----------
        other
            The inner set.
        method
            "exact" checks every facet. "lp" is the linear program of Sadraddini and Tedrake: its
            True is a proof, its False is not. "auto" is exact when the facets are few enough.
        tolerance
            As in `contains`.
        """
        self._match("other", other, Zonotope, Box)
        check_choice("method", method, ("auto", "exact", "lp"))
        inner, tolerance = other.to_zonotope(), nonnegative("tolerance", tolerance)
        return containment.encloses(
            self._center, self._generators, inner._center, inner._generators, tolerance, method
        )

    def affine_map(self, matrix: ArrayLike, offset: ArrayLike | None = None) -> "Zonotope":
        """Return the image under ``matrix @ x + offset``.

        Parameters
        ----------
        matrix
            Any number of rows, and a column for each coordinate.
        offset
            Added after the product.
        """
        linear = finite_array("matrix", matrix, None, self.dimension)
        shift = 0.0 if offset is None else finite_array("offset", offset, len(linear))
        return Zonotope(linear @ self._center + shift, linear @ self._generators)

    def cartesian_product(self, other: "Zonotope | Box") -> "Zonotope":
        """Return the set of all pairs, with this set's coordinates first.

        Parameters
        ----------
        other
            The set of the later coordinates.
        """
        if not isinstance(other, Zonotope | Box):
            raise TypeError(f"other: expected a Zonotope or Box, got {type(other).__name__}")
        second, (n, r) = other.to_zonotope(), self._generators.shape
        generators = np.pad(second._generators, ((n, 0), (r, 0)))
        generators[:n, :r] = self._generators
        return Zonotope(np.append(self._center, second._center), generators)

    def project(self, indices: Sequence[int] | Ints) -> "Zonotope":
        """Return the shadow on some coordinates.

        Parameters
        ----------
        indices
            The coordinates to keep, in their new order.
        """
        chosen = self._coordinates(indices)
        return Zonotope(self._center[chosen], self._generators[chosen])

    def interval_hull(self) -> "Box":
        """Return the smallest box that holds the set, rounded outward."""
        box = object.__new__(Box)
        box._bounds = np.empty((2, len(self._center)))
        extents.hull_bounds(self._center, self._generators, box._bounds)
        return box

    def volume(self) -> float:
        """Return the exact volume, 0 for a flat set; LimitError if it takes too many terms."""
        return faces.volume(self._generators)

    def vertices(self) -> Floats:
        """Return each vertex once, as rows, anticlockwise in the plane; LimitError if too many."""
        return self._center + faces.vertices(self._generators)

    def facets(self) -> tuple[Floats, Floats]:
        """Return unit normals and offsets, ``normals @ x <= offsets``; LimitError if too many."""
        normals = faces.facet_normals(self._generators)
        normals = np.vstack([normals, -normals])
        return normals, self._supports(normals)

    def sample(
        self,
        count: int,
        seed: int | np.random.Generator | None = None,
        method: str = "coefficients",
    ) -> Floats:
        """Return random points of the set, as rows.

        Parameters
        ----------
        count
            How many.
        seed
            A seed or a NumPy generator.
        method
            "coefficients" draws each coefficient uniformly, which favours the middle unless the
            set is a parallelotope. "uniform" is exactly uniform, by rejection, up to about 8
            dimensions. "vertices" gives the vertices furthest along random directions.
        """
        check_choice("method", method, sampling.METHODS)
        count, random = count_of("count", count), np.random.default_rng(seed)
        return self._center + sampling.sample_points(self._generators, count, random, method)

    def reduce(self, n_generators: int, method: str = "girard") -> "Zonotope":
        """Return an enclosing zonotope with at most this many generators.

        Parameters
        ----------
        n_generators
            At least the number of coordinates that vary, unless the set already has no more.
        method
            "girard" boxes the generators that lie nearest an axis, "combastel" the shortest.
            "pca" boxes those of "girard" along their own principal axes.
        """
        check_choice("method", method, reduction.METHODS)
        count = count_of("n_generators", n_generators)
        if self._generators.shape[1] <= count:
            return self
        return _trusted(self._center, reduction.reduce_generators(self._generators, count, method))

    def intersect(self, strip: Strip, method: str = "bravo") -> "Zonotope | None":
        """Return a zonotope that encloses the part within a strip, or None if there is none.

        Parameters
        ----------
        strip
            The strip.
        method
            "bravo" keeps the number of generators. "segment" and "volume" are Alamo's gains: they
            add a generator, and minimise the generators' sum of squares or the volume.

        Notes
        -----
        Rounding goes outward, so sets that only touch are never called empty. "bravo" and
        "segment" cost O(n^2 (n + r)); "volume" solves a program with a variable for each facet.
        """
        if type(strip) is not Strip or len(strip._normal) != len(self._center):
            self._match("strip", strip, Strip)
        normal, target, half_width = strip._normal, strip._center, strip._half_width
        if method == "bravo":
            center, generators = self._center.copy(), self._generators.copy()
            work = _work(generators.shape, get_ident())
            if bravo_update(center, generators, normal, target, half_width, work) == EMPTY:
                return None
            return _trusted(center, generators)
        check_choice("method", method, ("bravo", "segment", "volume"))
        result = alamo_update(self._center, self._generators, normal, target, half_width, method)
        return None if result is None else Zonotope(*result)

    def to_zonotope(self) -> "Zonotope":
        """Return the set itself, so that a zonotope serves wherever a box does."""
        return self

    def __add__(self, other: "Zonotope | Box | ArrayLike") -> "Zonotope":
        if not isinstance(other, ConvexSet):
            shift = finite_array("translation", other, self.dimension)
            return Zonotope(self._center + shift, self._generators)
        if not isinstance(other, Zonotope | Box):
            return NotImplemented
        self._match("addend", other, Zonotope, Box)
        second = other.to_zonotope()
        generators = np.hstack([self._generators, second._generators])
        return Zonotope(self._center + second._center, generators)

    def __mul__(self, factor: float) -> "Zonotope":
        scale = finite_array("factor", factor)
        return Zonotope(scale * self._center, scale * self._generators)

    def __rmatmul__(self, matrix: ArrayLike) -> "Zonotope":
        return self.affine_map(matrix)

    __radd__ = __add__

    def __repr__(self) -> str:
        return f"Zonotope({self._center.tolist()}, {self._generators.tolist()})"


@lru_cache(maxsize=16)
def _work(shape: tuple[int, int], thread: int) -> Floats:
    """Keep a work vector for each thread, which saves an allocation in every intersection."""
    return np.empty(work_size(*shape))


def _trusted(center: Floats, generators: Floats) -> Zonotope:
    """Wrap a kernel's own arrays without the copies and checks of the constructor."""
    zonotope = object.__new__(Zonotope)
    zonotope._center, zonotope._generators = center, generators
    return zonotope


class Box(ConvexSet):
    """The points with ``lower <= x <= upper``. ``M @ B`` and ``B1 + B2`` give a Zonotope.

    Parameters
    ----------
    lower, upper
        Finite corners. They may be equal in any coordinate.
    """

    __slots__ = ("_bounds",)

    def __init__(self, lower: ArrayLike, upper: ArrayLike):
        low = vector("lower", lower)
        high = finite_array("upper", upper, len(low))
        if (low > high).any():
            i = (low > high).argmax()
            raise ValueError(f"upper[{i}]: expected at least {low[i]}, got {high[i]}")
        self._bounds = np.array([low, high])

    @property
    def lower(self) -> Floats:
        """The least value of each coordinate."""
        return read_only(self._bounds[0])

    @property
    def upper(self) -> Floats:
        """The greatest value of each coordinate."""
        return read_only(self._bounds[1])

    @property
    def center(self) -> Floats:
        """The middle."""
        return 0.5 * self._bounds[0] + 0.5 * self._bounds[1]

    @property
    def radius(self) -> Floats:
        """The half-widths, rounded up so that they reach both corners from `center`."""
        radius = np.empty(self.dimension)
        extents.covering_radius(self._bounds, self.center, radius)
        return radius

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self._bounds.shape[1]

    def project(self, indices: Sequence[int] | Ints) -> "Box":
        """Return the box of some coordinates.

        Parameters
        ----------
        indices
            The coordinates to keep, in their new order.
        """
        return Box(*self._bounds[:, self._coordinates(indices)])

    def volume(self) -> float:
        """Return the product of the widths."""
        return float(np.prod(self._bounds[1] - self._bounds[0]))

    def vertices(self) -> Floats:
        """Return each corner once, as rows; LimitError if too many."""
        return np.where(faces.vertices(np.diag(self.radius)) > 0.0, self.upper, self.lower)

    def to_zonotope(self) -> Zonotope:
        """Return the same set with one generator for each coordinate."""
        return Zonotope(self.center, np.diag(self.radius))

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        slack = tolerance * self.radius + ROUNDING * np.abs(self._bounds).max(axis=0)
        return np.all((points >= self.lower - slack) & (points <= self.upper + slack), axis=1)

    def _supports(self, directions: Floats) -> Floats:
        return np.maximum(directions * self.lower, directions * self.upper).sum(axis=1)

    def __add__(self, other: "Zonotope | Box | ArrayLike") -> Zonotope:
        return self.to_zonotope().__add__(other)

    def __mul__(self, factor: float) -> "Box":
        return Box(*np.sort(finite_array("factor", factor) * self._bounds, axis=0))

    def __rmatmul__(self, matrix: ArrayLike) -> Zonotope:
        return self.to_zonotope().affine_map(matrix)

    __radd__ = __add__

    def __repr__(self) -> str:
        return f"Box({self._bounds[0].tolist()}, {self._bounds[1].tolist()})"
