"""Intersections of half-spaces."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from zonotopes import hulls
from zonotopes.arrays import Bools, Floats, Ints, finite_array
from zonotopes.convex import ROUNDING, ConvexSet, check_limit, read_only
from zonotopes.frames import Frame, frame_of
from zonotopes.strip import Strip
from zonotopes.zonotope import Box, Zonotope


class Polytope(ConvexSet):
    """The points with ``normals @ x <= offsets``. It may be empty, flat or unbounded.

    ``M @ P`` is a linear map, ``P + v`` a translation, ``P + S`` the Minkowski sum with any bounded
    set, and ``2 * P`` a scaling about the origin.

    Parameters
    ----------
    normals
        One row for each half-space.
    offsets
        One number for each half-space.

    Notes
    -----
    Supports are linear programs, accurate to about 1e-9 of the set's extent: infinite where the
    set is unbounded, and minus infinity when it is empty. The first one also finds the extent.
    """

    __slots__ = ("_frames", "_normals", "_offsets")

    def __init__(self, normals: ArrayLike, offsets: ArrayLike):
        self._normals = finite_array("normals", normals, None, None)
        if not self._normals.shape[1]:
            raise ValueError("normals: expected at least one coordinate, got none")
        self._offsets = finite_array("offsets", offsets, len(self._normals))
        self._frames: list[Frame | None] = []

    @classmethod
    def from_set(cls, shape: "Zonotope | Box | Strip | Polytope") -> "Polytope":
        """Return any of the four sets as half-spaces.

        Parameters
        ----------
        shape
            The set. A zonotope with too many facets raises LimitError.
        """
        if isinstance(shape, Polytope):
            return shape
        if isinstance(shape, Zonotope):
            return cls(*shape.facets())
        if isinstance(shape, Box):
            axes = np.eye(shape.dimension)
            return cls(np.vstack([axes, -axes]), np.append(shape.upper, -shape.lower))
        if isinstance(shape, Strip):
            offsets = [shape.half_width + shape.center, shape.half_width - shape.center]
            return cls([shape.normal, -shape.normal], offsets)
        raise TypeError(f"shape: expected a set, got {type(shape).__name__}")

    @classmethod
    def from_vertices(cls, points: ArrayLike, backend: str = "auto") -> "Polytope":
        """Return the convex hull of points.

        Parameters
        ----------
        points
            At least one, as rows.
        backend
            As in `vertices`.
        """
        rows = finite_array("points", points, None, None)
        if not rows.size:
            raise ValueError(f"points: expected at least one point, got shape {rows.shape}")
        normals = hulls.facets_of(rows, backend)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return cls(normals, [(rows @ normal).max() for normal in normals])

    @property
    def normals(self) -> Floats:
        """The outward normals, as rows."""
        return read_only(self._normals)

    @property
    def offsets(self) -> Floats:
        """The limit along each normal."""
        return read_only(self._offsets)

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self._normals.shape[1]

    def is_empty(self) -> bool:
        """Tell whether the half-spaces have no point in common."""
        return self._frame() is None

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the corners of the interval hull, infinite where the set is unbounded."""
        frame = self._frame()
        if frame is None:
            return np.full(self.dimension, np.inf), np.full(self.dimension, -np.inf)
        return frame.bounds()

    def interval_hull(self) -> Box:
        """Return the smallest box that holds a polytope that is bounded and not empty."""
        corners = self._finite_bounds()
        return Box(corners.min(axis=0), corners.max(axis=0))

    def intersect(self, other: "Zonotope | Box | Strip | Polytope") -> "Polytope":
        """Return the exact intersection.

        Parameters
        ----------
        other
            Any set of the same dimension.
        """
        self._match("other", other, Zonotope, Box, Strip, Polytope)
        other = Polytope.from_set(other)
        return Polytope(
            np.vstack([self._normals, other._normals]), np.append(self._offsets, other._offsets)
        )

    def vertices(self, backend: str = "auto") -> Floats:
        """Return each vertex of a bounded polytope once, as rows; LimitError if too many.

        Parameters
        ----------
        backend
            "qhull", or "cdd" for pycddlib. "auto" takes pycddlib for a flat set if it is installed.
        """
        frame = self._frame()
        if frame is None:
            return np.empty((0, self.dimension))
        self._finite_bounds()
        found = hulls.vertices_of(frame.normals, frame.offsets, backend)
        noise = 16 * ROUNDING * np.abs(frame.origin / frame.scales).max()
        return frame.origin + frame.scales * hulls.distinct(found, noise)

    def volume(self) -> float:
        """Return the volume of a bounded polytope, from its vertices; 0 if it is flat or empty."""
        return 0.0 if self.is_empty() else hulls.volume_of(self.vertices("qhull"))

    def project(self, indices: Sequence[int] | Ints) -> "Polytope":
        """Return the shadow of a bounded polytope on some coordinates.

        Parameters
        ----------
        indices
            The coordinates to keep. For one or two, the cost does not depend on the number of
            vertices that the shadow hides.
        """
        chosen, frame = self._coordinates(indices), self._frame()
        if frame is None:
            return _empty(len(chosen))
        if len(chosen) > 2:
            return Polytope.from_vertices(self.vertices()[:, chosen])
        return Polytope.from_vertices(frame.outline(chosen[[0, -1]])[:, : len(chosen)], "qhull")

    def affine_map(self, matrix: ArrayLike, offset: ArrayLike | None = None) -> "Polytope":
        """Return the image under ``matrix @ x + offset``.

        Parameters
        ----------
        matrix
            Any number of rows, and a column for each coordinate. An invertible one maps the
            half-spaces. Any other maps the vertices, so the polytope must be bounded.
        offset
            Added after the product.
        """
        linear = finite_array("matrix", matrix, None, self.dimension)
        if not len(linear):
            raise ValueError("matrix: expected at least one row, got none")
        if _invertible(linear):
            image = Polytope(np.linalg.solve(linear.T, self._normals.T).T, self._offsets)
        elif self.is_empty():
            image = _empty(len(linear))
        else:
            image = Polytope.from_vertices(self.vertices() @ linear.T)
        return image if offset is None else image + finite_array("offset", offset, len(linear))

    def minkowski_difference(self, other: "Zonotope | Box | Strip | Polytope") -> "Polytope":
        """Return the points x for which all of ``x + other`` is in this polytope.

        Parameters
        ----------
        other
            Any set of the same dimension.

        Notes
        -----
        This is also called the Pontryagin difference. Each half-space moves in by the other set's
        support, so it is exact and needs no vertices.
        """
        self._match("other", other, Zonotope, Box, Strip, Polytope)
        offsets = self._offsets - other._supports(self._normals)
        if (offsets == -np.inf).any():
            return _empty(self.dimension)
        return Polytope(self._normals[offsets < np.inf], offsets[offsets < np.inf])

    def __add__(self, other: "Zonotope | Box | Strip | Polytope | ArrayLike") -> "Polytope":
        if not isinstance(other, ConvexSet):
            shift = finite_array("translation", other, self.dimension)
            return Polytope(self._normals, self._offsets + self._normals @ shift)
        self._match("addend", other, Zonotope, Box, Strip, Polytope)
        second = Polytope.from_set(other) if isinstance(other, Strip) else other
        if self.is_empty() or (isinstance(second, Polytope) and second.is_empty()):
            return _empty(self.dimension)
        own, others = self.vertices(), second.vertices()
        job = f"the sum of sets with {len(own)} and {len(others)} vertices"
        check_limit(job, len(own) * len(others), hulls.MAX_FACES, "add their supports instead")
        return Polytope.from_vertices((own[:, None] + others).reshape(-1, self.dimension))

    def __mul__(self, factor: float) -> "Polytope":
        return self.affine_map(finite_array("factor", factor) * np.eye(self.dimension))

    def __rmatmul__(self, matrix: ArrayLike) -> "Polytope":
        return self.affine_map(matrix)

    __radd__ = __add__

    def _finite_bounds(self) -> Floats:
        corners = np.array(self.bounds())
        if not np.isfinite(corners).all():
            kind = "empty" if self.is_empty() else "unbounded"
            raise ValueError(f"expected a bounded polytope with a point in it, got an {kind} one")
        return corners

    def _frame(self) -> Frame | None:
        if not self._frames:
            self._frames.append(frame_of(self._normals, self._offsets))
        return self._frames[0]

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        sizes = np.abs(self._normals).T
        excess = points @ self._normals.T - self._offsets - ROUNDING * (np.abs(points) @ sizes)
        if (excess > 0.0).any() and tolerance > 0.0 and (frame := self._frame()) is not None:
            excess -= tolerance * (frame.radii @ sizes)
        return np.all(excess <= 0.0, axis=1)

    def _supports(self, directions: Floats) -> Floats:
        frame = self._frame()
        return np.full(len(directions), -np.inf) if frame is None else frame.supports(directions)

    def __repr__(self) -> str:
        return f"Polytope({self._normals.tolist()}, {self._offsets.tolist()})"


def _empty(dimension: int) -> Polytope:
    return Polytope(np.zeros((1, dimension)), [-1.0])


def _invertible(matrix: Floats) -> bool:
    """Judge the condition with the units of rows and columns taken out."""
    for axis in (1, 0):
        matrix = matrix / np.maximum(np.abs(matrix).max(axis=axis, keepdims=True), 1e-300)
    return matrix.shape[0] == matrix.shape[1] and bool(np.linalg.cond(matrix) < 1e6)
