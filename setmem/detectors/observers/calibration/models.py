"""From a plant to the model of one observer, which may have to ignore some of its faults."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from parity import Number
from setmem.detectors.observers.mathematics.conditions import (
    decoupling,
    independent_columns,
    require_detectable,
    require_rank,
    scaled_dynamics,
    small_gain,
    state_scales,
    unit_columns,
)
from setmem.detectors.observers.stored import StoredObserver
from setmem.detectors.observers.table import ObserverSection
from setmem.errors import ModelError
from setmem.linear.enclosure import affine_plant
from setmem.linear.paths import shown_states
from setmem.linear.plant import acting_inputs, altered, with_inputs
from zonotopes.arrays import Bools, Floats, Ints


class PlantModels:
    """A plant from sample to sample, enclosed once for all of its observers.

    Its matrix has a column for each state, input, unknown input and fault with a direction. `sizes`
    holds each signal's usual size, and `presence` the share of rows at which it is logged.
    """

    def __init__(
        self, section: ObserverSection, sizes: Mapping[str, float], presence: Mapping[str, float]
    ) -> None:
        self._section, plant = section, section.plant
        self._presence = np.array([presence[name] for name in plant.outputs])
        self._order, self._width = order, width = len(plant.A), len(plant.A) + len(plant.inputs)
        directions = {name: one.states for name, one in section.faults.items() if one.states}
        self._unknown = list(range(width, width + len(plant.unknown_inputs[0])))
        self._columns = {name: width + len(self._unknown) + i for i, name in enumerate(directions)}
        more = tuple(
            (*plant.unknown_inputs[i], *(Number(one[i]) for one in directions.values()))
            for i in range(order)
        )
        wider = altered(
            with_inputs(plant, more), parameters={**plant.scheduling, **plant.parameters}
        )
        affine = affine_plant(wider, discretise=True)
        matrix = affine.matrix
        self._base, self.shocks, self.leak = matrix.middle, affine.shocks, affine.leak
        self._slopes = matrix.slopes * (matrix.upper - matrix.lower)[:, None, None] / 2
        self._reach = np.abs(self._base) + matrix.radius
        inputs, outputs = ([sizes[n] for n in own] for own in (acting_inputs(plant), plant.outputs))
        pushes = np.hstack([self._base[:order, order:width] * inputs, self.shocks])
        least = np.zeros(order) if plant.initial is None else np.abs(plant.initial).max(axis=1)
        seen = self._base[order:, :order] / np.array(outputs)[:, None]
        self.scales = np.r_[
            state_scales(self._base[:order, :order], pushes, seen, least), inputs, outputs
        ]

    def observer(
        self, noise: Floats, pushes: Floats, ignored: Collection[str] = ()
    ) -> StoredObserver:
        """Return an observer that is blind to the `ignored` faults, with its tuning still to do.

        `noise` bounds each sensor, and `pushes` a disturbance of each state beside the plant's own.
        """
        plant, order, width = self._section.plant, self._order, self._width
        faults = [self._section.faults[name] for name in ignored]
        spoiled = {fault.sensor for fault in faults}
        free = [order + plant.inputs.index(one.actuator) for one in faults if one.actuator]
        free += self._unknown + [self._columns[name] for name in ignored if name in self._columns]
        trusted = np.array([name not in spoiled for name in plant.outputs])
        trusted &= ~self._reach[order:, free].any(axis=1)
        if not trusted.any():
            raise ModelError("no sensor is left to trust")
        states = np.flatnonzero(self._shown(trusted) | (not ignored))
        unknown, unknown_radius = self._unknown_inputs(states, free)
        sensors = self._spent_first(np.flatnonzero(trusted), states, unknown, noise + self.leak)
        rows, columns = np.r_[states, order + sensors], np.r_[states, order:width]
        slopes, scheduled = self._slopes[:, rows][:, :, columns], len(plant.scheduling)
        single = np.count_nonzero(slopes, axis=(1, 2)) <= 1
        single[:scheduled] = False
        shocks = np.hstack([self.shocks, np.diag(pushes)])[states]
        one = StoredObserver(
            states=tuple(plant.states[i] for i in states),
            inputs=acting_inputs(plant),
            outputs=tuple(plant.outputs[j] for j in sensors),
            scheduling=tuple(None if name in spoiled else name for name in plant.scheduling),
            ranges=np.array(
                [(*ends, self._noise_of(name, noise)) for name, ends in plant.scheduling.items()]
            ),
            base=self._base[np.ix_(rows, columns)],
            slopes=slopes[~single],
            radius=np.abs(slopes[single]).sum(axis=0),
            shocks=shocks[:, shocks.any(axis=0)],
            noise=(noise + self.leak)[sensors],
            unknown=unknown,
            unknown_radius=unknown_radius,
            initial=None if plant.initial is None else np.array(plant.initial)[states],
            scales=self.scales[np.r_[columns, width + sensors]],
            method=self._section.method,
            generators=len(states),
            basis=np.diag(self.scales[states]),
            memory=1,
            bounds=np.full(len(sensors), -1.0),
            widths=np.full(len(states), -1.0),
        )
        _require_detectable(one)
        return one

    def _noise_of(self, name: str, noise: Floats) -> float:
        plant = self._section.plant
        own = dict(zip(plant.outputs, noise.tolist(), strict=True))
        return own.get(name, plant.noise.get(name, 0.0))

    def _shown(self, sensors: Bools) -> Bools:
        """Flag the states from which any path leads to these sensors."""
        A, C = np.split(self._reach[:, : self._order], [self._order])
        shown = shown_states(A, C[sensors])
        return shown if shown.any() else ~shown

    def _unknown_inputs(self, states: Ints, free: Sequence[int]) -> tuple[Floats, Floats]:
        """Return independent directions, and the doubt in each.

        A doubt along the directions themselves only renames the unknown inputs, so it is left out.
        """
        scales = self.scales[states, None]
        base, slopes = (
            self._base[states][:, free] / scales,
            self._slopes[:, states][..., free] / scales,
        )
        live = base.any(axis=0) | slopes.any(axis=(0, 1))
        base, slopes = base[:, live], slopes[..., live]
        norms = np.linalg.norm(base, axis=0)
        kept = np.sort(independent_columns(unit_columns(base)))
        if not base.size:
            return base, base
        if len(kept) < len(norms) and slopes.any():
            raise ModelError(
                "the rank condition fails: the unknown inputs and the ignored faults act along "
                "directions that depend on each other, and are not known exactly"
            )
        base, slopes = base[:, kept] / norms[kept], slopes[..., kept] / norms[kept]
        shares = np.linalg.pinv(base) @ slopes
        aside = np.abs(slopes - base @ shares).sum(axis=0) + 1e-12 * np.abs(base)
        return base * scales, aside @ small_gain(np.abs(shares).sum(axis=0)) * scales

    def _spent_first(self, sensors: Ints, states: Ints, unknown: Floats, noise: Floats) -> Ints:
        """Put first the sensors that show the unknown inputs best, and are seldom missing."""
        C, scales = self._base[self._order + sensors][:, states], self.scales[states]
        require_rank(C * scales, unknown / scales[:, None])
        doubt = noise[sensors] + 1e-6 * self.scales[self._width + sensors]
        steady = self._presence[sensors] >= 0.9 * self._presence[sensors].max()
        effects = unit_columns(C @ unknown / doubt[:, None]) * np.where(steady, 1, 1e-4)[:, None]
        spent = independent_columns(effects.T)
        if len(spent) < unknown.shape[1]:
            spent = independent_columns(unit_columns((C @ unknown).T))
        return np.r_[sensors[spent], np.delete(sensors, spent)]


def _require_detectable(one: StoredObserver) -> None:
    """With scheduling signals, one value of theirs is enough."""
    scales, errors = one.scales[: len(one.states)], []
    when = " without the sensors that the unknown inputs take" * bool(one.unknown.size)
    for A, C in scaled_dynamics(one):
        if one.unknown.size:
            A = A - decoupling(C, one.unknown / scales[:, None]) @ C @ A
        try:
            return require_detectable(A, C, one.states, when)
        except ModelError as error:
            errors.append(error)
    raise errors[0]
