"""What every set has in common: membership and support, for one argument or many."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from zonotopes.arrays import EPSILON, Bools, Floats, Ints, finite_array
from zonotopes.errors import LimitError

TOLERANCE = 1e-9
"""The default slack of a membership test, as a fraction of the set's own size."""

ROUNDING = 64 * EPSILON
"""The error allowed to any coordinate, as a fraction of its magnitude."""

_CONVERSIONS = {
    ("Box", "Zonotope"): "it.to_zonotope()",
    ("Polytope", "Zonotope"): "it.interval_hull().to_zonotope(), which encloses it,",
}


class ConvexSet(ABC):
    """An immutable closed convex set."""

    __slots__ = ()
    __array_ufunc__ = None  # makes ``array @ set`` and ``array + set`` come to the set

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of coordinates."""

    @abstractmethod
    def _contains(self, points: Floats, tolerance: float) -> Bools: ...

    @abstractmethod
    def _supports(self, directions: Floats) -> Floats: ...

    def contains(self, point: ArrayLike, tolerance: float = TOLERANCE) -> Any:
        """Tell whether a point is in the set: a bool, or an array of them for many points.

        Parameters
        ----------
        point
            One point, or many as rows.
        tolerance
            Slack as a fraction of the set's extent along each coordinate. Rounding errors of the
            coordinates themselves are allowed on top of it.
        """
        points, single = self._rows("point", point)
        inside = self._contains(points, nonnegative("tolerance", tolerance))
        return bool(inside[0]) if single else inside

    def support(self, direction: ArrayLike) -> Any:
        """Return the largest ``direction @ x`` in the set: a float, or an array for many.

        Parameters
        ----------
        direction
            One direction, or many as rows; of any length.
        """
        directions, single = self._rows("direction", direction)
        values = self._supports(directions)
        return float(values[0]) if single else values

    def __contains__(self, point: ArrayLike) -> bool:
        return bool(self.contains(finite_array("point", point, self.dimension)))

    if not TYPE_CHECKING:  # which would take any name for valid

        def __getattr__(self, name):
            if name.startswith("_") or not (advice := self._advice(name)):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            raise AttributeError(f"a {type(self).__name__} has no {name}: {advice}")

    def _advice(self, name: str) -> str:
        """Say which other sets have an operation, and how to get one of them."""
        ways = {
            kind.__name__: _CONVERSIONS.get((type(self).__name__, kind.__name__))
            for kind in ConvexSet.__subclasses__()
            if callable(getattr(kind, name, None))
        }
        ways |= {"Polytope": "Polytope.from_set(it)"} if "Polytope" in ways else {}
        return "; ".join(
            f"a {kind} has" + (f", and {way} gives one" if way else "")
            for kind, way in ways.items()
        )

    def __add__(self, other: Any) -> Any:
        self._lacks("+")

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        if isinstance(other, ConvexSet):
            raise TypeError(
                "A - B is ambiguous for sets: Polytope.from_set(A).minkowski_difference(B) gives "
                "the x with all of x + B in A, and A + -B all differences of their points"
            )
        return self + -finite_array("translation", other, self.dimension)

    def __mul__(self, factor: Any) -> Any:
        self._lacks("*")

    def __rmul__(self, factor: Any) -> Any:
        return self * factor

    def __neg__(self) -> Any:
        return self * -1.0

    def __rmatmul__(self, matrix: Any) -> Any:
        self._lacks("@")

    def _lacks(self, symbol: str) -> NoReturn:
        raise TypeError(
            f"a {type(self).__name__} has no {symbol}: a Polytope has, and Polytope.from_set(it) "
            "gives one"
        )

    def _rows(self, name: str, values: Any) -> tuple[Floats, bool]:
        if is_plain_vector(values, self.dimension):
            return values[None].copy(), True
        try:
            single = np.ndim(values) < 2
        except ValueError:  # ragged, which the check below reports by name
            single = False
        if single:
            return finite_array(name, values, self.dimension)[None], True
        return finite_array(name, values, None, self.dimension), False

    def _coordinates(self, indices: Sequence[int] | Ints, name: str = "indices") -> Ints:
        chosen, n = np.asarray(indices), self.dimension
        valid = chosen.ndim == 1 and chosen.size and chosen.dtype.kind in "iu"
        if not valid or chosen.min() < -n or chosen.max() >= n:
            raise ValueError(f"{name}: expected a list of integers below {n}, got {indices!r}")
        return chosen.astype(np.int64) % n

    def _match(self, name: str, other: object, *kinds: type["ConvexSet"]) -> None:
        if not isinstance(other, kinds):
            expected = " or ".join(kind.__name__ for kind in kinds)
            raise TypeError(f"{name}: expected a {expected}, got {type(other).__name__}")
        if other.dimension != self.dimension:
            raise ValueError(f"{name}: expected dimension {self.dimension}, got {other.dimension}")


def is_plain_vector(values: object, length: int) -> TypeGuard[Floats]:
    """Recognise a finite float vector in much less time than `finite_array` takes."""
    return (
        type(values) is np.ndarray
        and values.shape == (length,)
        and values.dtype.char == "d"
        and values.dtype.isnative
        and math.isfinite(sum(values.tolist()))
    )


def read_only(array: Floats) -> Floats:
    """Return a view that refuses writes. Sets keep writable arrays, which kernels take faster."""
    view = array.view()
    view.setflags(write=False)
    return view


def vector(name: str, values: ArrayLike) -> Floats:
    """Return a finite vector with at least one coordinate."""
    array = finite_array(name, values, None)
    if not len(array):
        raise ValueError(f"{name}: expected at least one coordinate, got none")
    return array


def nonnegative(name: str, value: float) -> float:
    """Return a finite number that is not negative."""
    number = value if isinstance(value, float) else float(finite_array(name, value))
    if not 0.0 <= number < math.inf:
        raise ValueError(f"{name}: expected a finite number of at least 0, got {value}")
    return float(number)


def count_of(name: str, value: int) -> int:
    """Return a whole number that is not negative."""
    if not isinstance(value, int | np.integer) or value < 0:
        raise ValueError(f"{name}: expected a whole number of at least 0, got {value!r}")
    return int(value)


def check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise ValueError(f"{name}: expected one of {', '.join(choices)}, got {value!r}")


def check_limit(job: str, needed: int, limit: int, advice: str) -> None:
    """Refuse a job that is above its limit, before any of it is done."""
    if needed > limit:
        raise LimitError(
            f"{job} takes about 10^{math.log10(needed):.1f} steps, and the limit is "
            f"10^{math.log10(limit):.1f}: {advice}"
        )
