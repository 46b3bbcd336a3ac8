"""Matrices that depend on parameters in a box, and bounds on them by subdivision."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count, product
from typing import Generic, TypeVar

import numpy as np

from setmem.detectors.estimators.mathematics.gains import STABLE
from setmem.errors import SetmemError
from zonotopes.arrays import Floats, Ints, spectral_radius
from zonotopes.errors import SolverError

Proof = TypeVar("Proof")

_ALL_CORNERS = 8  # parameters; a larger box gives as many corners as this one, drawn at random
_MOST_CELLS = 2000


class UnstablePlantError(SetmemError):
    """The box holds an unstable plant, so no finite peak gain exists.

    Attributes
    ----------
    parameters
        The parameter values of one such plant.
    radius
        Its spectral radius.
    """

    def __init__(self, names: Sequence[str], parameters: Floats, radius: float) -> None:
        self._names, self.parameters, self.radius = names, parameters, radius
        where = ", ".join(f"{n} = {v:.10g}" for n, v in zip(names, parameters, strict=True))
        plant = f"the box holds an unstable plant: at {where} its" if where else "unstable plant:"
        super().__init__(f"{plant} spectral radius is {radius:.6g}, expected less than 1")

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self._names, self.parameters, self.radius)


@dataclass(frozen=True)
class MatrixBox:
    """The matrices ``base + sum(value[i] * slopes[i])`` for ``lower <= value <= upper``.

    The top square of each is a state matrix.
    """

    base: Floats
    slopes: Floats
    lower: Floats
    upper: Floats
    names: tuple[str, ...]

    @property
    def middle(self) -> Floats:
        return (self.lower + self.upper) / 2

    @property
    def widths(self) -> Floats:
        """The width of each parameter's range; zero when the matrix does not depend on it."""
        return (self.upper - self.lower) * self.slopes.any(axis=(1, 2))

    def at(self, values: Floats) -> Floats:
        """Return the matrix for parameter values, or a stack for rows of values."""
        return self.base + np.tensordot(values, self.slopes, axes=1)

    def samples(self, inner: int = 0) -> Floats:
        """Return rows of parameter values: the middle, the corners, then `inner` other points."""
        random = np.random.default_rng(0)
        free = np.flatnonzero(self.widths)
        if not free.size:
            return self.middle[None]
        if free.size <= _ALL_CORNERS:
            corners = np.array(list(product((0.0, 1.0), repeat=free.size)))
        else:
            corners = random.integers(2, size=(2**_ALL_CORNERS, free.size)).astype(float)
            corners[0], corners[1] = 0, 1
        shares = np.vstack([corners, random.random((inner, free.size))])
        values = np.tile(self.middle, (1 + len(shares), 1))
        values[1:, free] = (1 - shares) * self.lower[free] + shares * self.upper[free]
        return values

    def channels(self) -> tuple[Floats, Floats, Ints]:
        """Return L and R such that each matrix is the middle one plus L F R, for a diagonal F
        between -1/2 and 1/2, and the parameter behind each entry of F."""
        left, values, right = np.linalg.svd(self.slopes * self.widths[:, None, None])
        owners, terms = np.nonzero(values > 1e-14 * values[:, :1])
        roots = np.sqrt(values[owners, terms])[:, None]
        return (left[owners, :, terms] * roots).T, right[owners, terms] * roots, owners

    def halves(self, parameter: int) -> tuple["MatrixBox", "MatrixBox"]:
        """Cut the box in the middle of one parameter's range."""
        cut = np.arange(len(self.lower)) == parameter
        return (
            replace(self, upper=np.where(cut, self.middle, self.upper)),
            replace(self, lower=np.where(cut, self.middle, self.lower)),
        )

    def slowest(self, inner: int = 32) -> tuple[Floats, float]:
        """Return the sampled parameters of largest spectral radius, and that radius.

        Raises UnstablePlantError when it is not below 1.
        """
        values = self.samples(inner)
        radii = spectral_radius(self.at(values)[:, : self.base.shape[1]])
        worst = int(radii.argmax())
        if radii[worst] >= STABLE:
            raise UnstablePlantError(self.names, values[worst], float(radii[worst]))
        return values[worst], float(radii[worst])


@dataclass(frozen=True)
class Attempt(Generic[Proof]):
    """A try at bounding a gain on one box.

    `bound` is infinite and `proof` None when it failed. A cut of `parameter` should help most,
    and no cut brings the bound below `floor`.
    """

    bound: float
    proof: Proof | None
    parameter: int
    floor: float = 0.0


def subdivide(
    box: MatrixBox,
    attempt: Callable[[MatrixBox, float], Attempt[Proof]],
    floor: float,
    splits: float,
) -> list[Proof]:
    """Return proofs for parts of the box that together cover it.

    `attempt` gets a part and the largest spectral radius seen in it. Parts without a proof are
    always cut, the least stable first, which leads to an unstable plant if there is one. Then
    the part with the largest bound is cut, until that is within a tenth of the highest floor or
    `splits` cuts are spent. A cut at over twice the floor counts as an eighth.
    """
    order = count()
    cells: list[tuple[float, float, int, MatrixBox, Attempt[Proof]]] = []

    def add(cell: MatrixBox, parent: Attempt[Proof] | None) -> None:
        nonlocal floor
        radius = cell.slowest()[1]
        found = attempt(cell, radius)
        floor = max(floor, found.floor)
        if parent is not None and parent.bound < found.bound:
            found = replace(parent, parameter=found.parameter)
        heapq.heappush(cells, (-found.bound, -radius, next(order), cell, found))

    add(box, None)
    while True:
        *_, cell, worst = cells[0]
        widths = cell.widths
        if worst.proof is not None:
            if splits <= 0 or not widths.any() or worst.bound <= 1.1 * floor:
                return [found.proof for *_, found in cells if found.proof is not None]
            splits -= 1 if worst.bound < 2 * floor else 1 / 8
        elif not widths.any() or len(cells) >= _MOST_CELLS:
            values, radius = cell.slowest()
            raise SolverError(
                "found neither a bound nor an unstable plant: the spectral radius is"
                f" {radius:.9g} at the parameters {values.tolist()}"
            )
        heapq.heappop(cells)
        parameter = worst.parameter if widths[worst.parameter] else int(widths.argmax())
        for half in cell.halves(parameter):
            add(half, worst)
