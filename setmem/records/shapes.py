"""The checks that stand between a file and the kernels, which check no index themselves."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from zonotopes.arrays import LARGEST

Arrays = Mapping[str, np.ndarray]

COUNT = 0, 2**62
FINITE = -LARGEST, LARGEST


def require_shape(name: str, array: np.ndarray, *shape: int) -> None:
    """Refuse any other shape. JSON cannot tell one empty shape from another, so readers reshape."""
    if array.shape != shape and not array.size == np.prod(shape) == 0:
        raise ValueError(f"{name}: expected shape {shape}, got {array.shape}")


def restore_arrays(
    own: Arrays, saved: Arrays, limits: Mapping[str, tuple[ArrayLike, ArrayLike]]
) -> None:
    """Copy a saved state into a run's `own` arrays; or raise, and leave them all as they were.

    `limits` gives the least and the most that the entries of some arrays may be.
    """
    for name, array in own.items():
        given = np.asarray(saved[name])
        require_shape(name, given, *array.shape)
        if given.size and not np.can_cast(given.dtype, array.dtype):
            raise ValueError(f"{name}: expected {array.dtype}, got {given.dtype}")
        if name in limits and not ((limits[name][0] <= given) & (given <= limits[name][1])).all():
            raise ValueError(
                f"{name}: expected numbers from {limits[name][0]} to {limits[name][1]}"
            )
    for name, array in own.items():
        array[...] = np.reshape(saved[name], array.shape)
