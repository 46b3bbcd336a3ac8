"""Checked regression samples: one strip for each output at each instant."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from setmem.errors import SetmemError
from zonotopes.arrays import Floats


class Samples(NamedTuple):
    """Arrays of shape (instants, outputs, parameters), (instants, outputs), and for the noise
    (instants, outputs) or, when it does not change with time, (1, outputs)."""

    regressors: Floats
    outputs: Floats
    noise: Floats

    def flat(self) -> tuple[Floats, Floats, Floats]:
        """Return the three arrays with one row per strip."""
        regressors = self.regressors.reshape(self.outputs.size, self.regressors.shape[2])
        return (
            regressors,
            self.outputs.ravel(),
            np.broadcast_to(self.noise, self.outputs.shape).ravel(),
        )


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.require(values, np.float64, ["C", "W", "A", "E"])  # no copy of a long log
    except (TypeError, ValueError) as error:
        raise SetmemError(f"{name}: expected an array of numbers ({error})") from None
    if not np.isfinite(array).all():
        rows = np.atleast_1d(array)
        place = tuple(np.argwhere(~np.isfinite(rows))[0])
        raise SetmemError(f"{name}: expected finite numbers, got {rows[place]} in row {place[0]}")
    return array


def checked_samples(
    regressors: ArrayLike, outputs: ArrayLike, noise: ArrayLike, parameters: int | None = None
) -> Samples:
    """Bring a caller's arrays to the shapes of `Samples`, or say what is wrong with them."""
    normals, targets = _numbers("regressors", regressors), _numbers("outputs", outputs)
    widths = _numbers("noise", noise)
    if normals.ndim == 1 and parameters in (1, None):
        normals = normals[:, None]
    if normals.ndim not in (2, 3) or parameters not in (normals.shape[-1], None):
        raise SetmemError(
            f"regressors: expected one row per sample and {parameters or 'some'} columns, one per "
            f"parameter, got shape {normals.shape}"
        )
    shape = normals.shape[:-1]
    if targets.shape != shape:
        raise SetmemError(f"outputs: expected shape {shape}, got {targets.shape}")
    if widths.shape not in ((), shape, shape[1:]):
        raise SetmemError(f"noise: expected one number or shape {shape}, got {widths.shape}")
    if (widths < 0).any():
        raise SetmemError(f"noise: expected a bound of 0 or more, got {widths.min()}")
    count = shape[1] if len(shape) == 2 else 1
    return Samples(
        normals.reshape(len(normals), count, normals.shape[-1]),
        targets.reshape(len(normals), count),
        widths.reshape(len(normals), count)
        if widths.shape == shape
        else np.full((1, count), widths),
    )
