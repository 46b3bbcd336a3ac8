"""Array types, and the checks that turn a caller's values into them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]

EPSILON = float(np.finfo(np.float64).eps)
LARGEST = float(np.finfo(np.float64).max)


def record_type(integers: str, floats: str = "") -> np.dtype:
    """Return the type of `Records` with these fields, which a kernel reads as ``array[i].name``."""
    groups = (integers, np.int64), (floats, np.float64)
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)


def spectral_radius(matrices: Floats) -> Any:
    """Return the largest modulus of an eigenvalue, for a matrix or each of a stack.

    It is infinite for all if any entry is not finite.
    """
    if not np.isfinite(matrices).all():
        return np.full(matrices.shape[:-2], np.inf)[()]
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def sum_rounded_up(first: Any, second: Any) -> Any:
    """Add numbers or arrays, and round up where Knuth's two-sum finds the result too low."""
    total = first + second
    part = total - first
    error = (first - (total - part)) + (second - part)
    return total + EPSILON * np.minimum(np.abs(total), LARGEST) * (error > 0.0)


def finite_array(name: str, values: ArrayLike, *shape: int | None) -> Floats:
    """Return a C-ordered float copy of `values` with the given shape; None allows any length."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: expected an array of numbers ({error})") from None
    if array.ndim != len(shape) or any(
        want is not None and want != got for want, got in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise ValueError(f"{name}: expected shape ({wanted}), got {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name}: expected finite numbers, got {array[~np.isfinite(array)][0]}")
    return array
