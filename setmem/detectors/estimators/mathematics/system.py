"""An uncertain system with faults, an estimator for it, and the dynamics of the two together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from setmem.detectors.estimators.mathematics.boxes import MatrixBox
from zonotopes.arrays import Bools, Floats, finite_array


@dataclass(frozen=True)
class Parameter:
    """An unknown constant from `lower` to `upper`, which adds its value times `A` and `C` to the
    system's matrices. A matrix that is left out does not depend on it."""

    lower: float
    upper: float
    A: ArrayLike | None = None
    C: ArrayLike | None = None


@dataclass(frozen=True)
class Fault:
    """A scalar signal that is added to the next state and to the outputs.

    Attributes
    ----------
    states, outputs
        Its directions, the paper's R1 and R2. One that is left out is zero.
    size
        The magnitude up to which the other estimators must stay silent. Without it they stay
        silent at any magnitude, by not reading the outputs that the fault touches. A fault that
        acts on the states needs a size, unless it is the only one.
    """

    states: ArrayLike | None = None
    outputs: ArrayLike | None = None
    size: float | None = None


class Source(NamedTuple):
    """A signal of Euclidean norm at most 1, by its effect on the next state, on the outputs
    and, for a known input, on the next estimate."""

    states: Floats
    outputs: Floats
    estimates: Floats


class Estimator(NamedTuple):
    """The paper's A_e, W and P in ``x+ = A_e x + B u + W v``, with the residual ``P v``.

    Here ``v = y - C x - D u``, with C at the middle of the box. `projection` has a row for each
    component of the residual; designed estimators have one.
    """

    transition: Floats
    gain: Floats
    projection: Floats


class System:
    """``x+ = A x + B u + D1 w + R1 f`` and ``y = C x + D u + D2 w + v + R2 f``.

    Parameters
    ----------
    A, B, C, D
        The matrices when every parameter is zero. B and D are zero when left out.
    faults
        The faults f by name. Each gets an estimator.
    parameters
        The uncertainty in A and C, by name.
    state_disturbance, output_disturbance
        D1 and D2, with one column for each component of w. The Euclidean norm of w is at most 1.
    noise
        A bound on the magnitude of each component of v.
    input_bounds
        The usual peak magnitude of each input, 1 when left out. It weighs the inputs in the
        design and bounds them wherever they were not logged.
    initial_state
        A bound on each state's distance, at the start of a log, from the states that the healthy
        system reaches from rest.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        faults: Mapping[str, Fault],
        parameters: Mapping[str, Parameter] | None = None,
        state_disturbance: ArrayLike | None = None,
        output_disturbance: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        input_bounds: ArrayLike | None = None,
        initial_state: ArrayLike | None = None,
    ) -> None:
        order = len(finite_array("A", A, None, None))
        base = np.vstack([finite_array("A", A, order, order), finite_array("C", C, None, order)])
        outputs = len(base) - order
        if not order or not outputs:
            raise ValueError("expected at least one state and one output")
        self.B, self.D = _pair(("B", "D"), B, D, order, outputs)
        self.matrices = _box(base, parameters or {})
        """A above C."""
        self.A, self.C = np.split(self.matrices.at(self.matrices.middle), [order])
        """At the middle of the box."""
        inputs = self.B.shape[1]
        self.input_bounds = _sizes(
            "input_bounds", np.ones(inputs) if input_bounds is None else input_bounds, inputs
        )
        if not self.input_bounds.all():
            raise ValueError("input_bounds: expected positive numbers, got 0")
        self._doubts: list[tuple[int, Floats]] = []  # an input, and a column that B may be off by
        self.initial_state = _sizes("initial_state", initial_state, order)
        names = "state_disturbance", "output_disturbance"
        shared = unknown(*_pair(names, state_disturbance, output_disturbance, order, outputs))
        sensors = np.diag(_sizes("noise", noise, outputs))[:, :, None]
        sources = [shared, *(unknown(np.zeros((order, 1)), column) for column in sensors)]
        self.disturbances = [s for s in sources if s.states.any() or s.outputs.any()]
        if not self.disturbances:
            raise ValueError("expected a noise bound or a disturbance, got neither")
        if not faults:
            raise ValueError("faults: expected at least one")
        self.faults = {name: _direction(name, f, order, outputs) for name, f in faults.items()}
        self.sizes = {name: fault.size for name, fault in faults.items()}
        for name, size in self.sizes.items():
            if size is None and len(faults) > 1 and self.faults[name].states.any():
                raise ValueError(f"faults.{name}: a fault that acts on the states needs a size")

    @property
    def uncertain(self) -> bool:
        """Whether A or C depends on a parameter whose range has a width."""
        return bool(self.matrices.widths.any())

    @cached_property
    def pole_limit(self) -> float:
        """The largest spectral radius allowed to an estimator: a little above the plant's.

        Raises UnstablePlantError when it meets an unstable plant in the box.
        """
        return float(max(self.matrices.slowest(inner=512)[1], 0.9) ** 0.75)

    def inputs(self) -> list[Source]:
        """Return each input at its bound. The estimator subtracts D u, so that is left out.

        Where B is in doubt, a source follows for each way in which it may be off.
        """
        columns, none = (self.B * self.input_bounds).T[:, :, None], np.zeros((len(self.C), 1))
        doubts = [unknown(self.input_bounds[j] * push, none) for j, push in self._doubts]
        return [Source(column, none, column) for column in columns] + doubts

    def _by_input(self, gains: Floats) -> Floats:
        """Add up, for each input, the gains of its sources among `inputs`."""
        owners = [*range(len(self.input_bounds)), *(j for j, _ in self._doubts)]
        return np.bincount(np.array(owners, dtype=np.int64), gains).astype(np.float64)

    def nuisances(self, target: str | None) -> list[Source]:
        """Return the disturbances, and each fault but `target` that has a size, at that size."""
        return self.disturbances + [
            unknown(size * self.faults[name].states, size * self.faults[name].outputs)
            for name, size in self.sizes.items()
            if name != target and size is not None
        ]

    def readable(self, target: str) -> Bools:
        """Tell which outputs the estimator of `target` may read."""
        free = np.ones(len(self.C), dtype=bool)
        for name, size in self.sizes.items():
            if name != target and size is None:
                free &= self.faults[name].outputs[:, 0] == 0
        return free

    def joined(self, plant: Floats, estimator: Estimator) -> tuple[Floats, Floats]:
        """Return the state and output matrices of (x, x - x_e) for a plant given as A above C.

        These are the paper's equations (13) and (16), with the residual as the output. Stacks of
        plants and of estimators broadcast.
        """
        order = len(self.A)
        transition, gain, projection = estimator
        actual, error = plant[..., :order, :], plant[..., order:, :] - self.C
        leak = actual - transition - gain @ error
        step = np.zeros((*leak.shape[:-2], 2 * order, 2 * order))
        step[..., :order, :order] = actual
        step[..., order:, :order] = leak
        step[..., order:, order:] = transition - gain @ self.C
        return step, projection @ np.concatenate(np.broadcast_arrays(error, self.C), axis=-1)


def entry(source: Source, estimator: Estimator) -> tuple[Floats, Floats]:
    """Return how a source drives (x, x - x_e), and its direct effect on the residual."""
    error = source.states - source.estimates - estimator.gain @ source.outputs
    drive = np.concatenate(np.broadcast_arrays(source.states, error), axis=-2)
    return drive, estimator.projection @ source.outputs


def unknown(states: Floats, outputs: Floats) -> Source:
    """Return a source that the estimator does not see."""
    return Source(states, outputs, np.zeros_like(states))


def stacked(sources: list[Source]) -> tuple[Source, Floats]:
    """Return sources side by side, and a matrix that sums their columns source by source."""
    owners = np.repeat(np.eye(len(sources)), [s.states.shape[1] for s in sources], axis=0)
    return Source(*map(np.hstack, zip(*sources, strict=True))), owners


def _optional(name: str, values: ArrayLike | None, *shape: int) -> Floats:
    return np.zeros(shape) if values is None else finite_array(name, values, *shape)


def _sizes(name: str, values: ArrayLike | None, count: int) -> Floats:
    sizes = _optional(name, values, count)
    if (sizes < 0).any():
        raise ValueError(f"{name}: expected no negative number, got {sizes.min()}")
    return sizes


def _pair(
    names: tuple[str, str], top: ArrayLike | None, bottom: ArrayLike | None, order: int, rows: int
) -> tuple[Floats, Floats]:
    """Check two matrices with as many columns, of which any may be left out."""
    columns = 0
    if top is not None:
        columns = finite_array(names[0], top, order, None).shape[1]
    elif bottom is not None:
        columns = finite_array(names[1], bottom, rows, None).shape[1]
    return _optional(names[0], top, order, columns), _optional(names[1], bottom, rows, columns)


def _box(base: Floats, parameters: Mapping[str, Parameter]) -> MatrixBox:
    rows, order = base.shape
    slopes, ranges = np.zeros((len(parameters), rows, order)), np.zeros((2, len(parameters)))
    for index, (name, parameter) in enumerate(parameters.items()):
        place = f"parameters.{name}"
        lower, upper = ranges[:, index] = finite_array(place, [parameter.lower, parameter.upper], 2)
        if lower > upper:
            raise ValueError(f"{place}: expected lower <= upper, got {lower} and {upper}")
        slopes[index, :order] = _optional(f"{place}.A", parameter.A, order, order)
        slopes[index, order:] = _optional(f"{place}.C", parameter.C, rows - order, order)
    return MatrixBox(base, slopes, ranges[0], ranges[1], tuple(parameters))


def _direction(name: str, fault: Fault, order: int, outputs: int) -> Source:
    place = f"faults.{name}"
    source = unknown(
        _optional(f"{place}.states", fault.states, order)[:, None],
        _optional(f"{place}.outputs", fault.outputs, outputs)[:, None],
    )
    if not (source.states.any() or source.outputs.any()):
        raise ValueError(f"{place}: expected an effect on a state or an output, got none")
    if fault.size is not None and not 0 < fault.size < np.inf:
        raise ValueError(f"{place}.size: expected a positive number, got {fault.size}")
    return source
