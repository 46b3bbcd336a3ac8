"""A `[thresholds.NAME]` table: its plant, as the mathematics takes it."""

import math
from functools import cached_property

import numpy as np
from pydantic import InstanceOf

from parity import Signal
from parity.limits import MAX_STATES
from setmem.detectors.thresholds.mathematics.system import (
    BilinearSystem,
    DiscreteSystem,
    bilinear_system,
)
from setmem.detectors.thresholds.table.expansion import Expander
from setmem.detectors.thresholds.table.first_order import FirstOrder, first_order
from setmem.detectors.thresholds.table.options import Formulation, ThresholdOptions, speed
from setmem.linear.enclosure import AffinePlant, affine_plant
from setmem.linear.inline import ThresholdMatrices
from setmem.linear.plant import LinearPlant, acting_inputs, exact_and_noisy, refuse_scheduling
from setmem.records.fields import Rate
from zonotopes.arrays import Floats

_OBSERVER_KEYS = {"gain", "integral_gain", "integral_input", "poles", "residual"}


class ThresholdSection(ThresholdOptions):
    """Its parameters are constant unless it gives a `rate`, and its observer may be left open."""

    plant: InstanceOf[LinearPlant]
    inline: InstanceOf[ThresholdMatrices] | None = None
    rate: Rate = 0.0

    _translated = ThresholdMatrices.translator()

    @cached_property
    def formulation(self) -> Formulation:
        plant = self.plant
        refuse_scheduling(plant)
        if plant.unknown_inputs[0]:
            raise ValueError(
                "a threshold needs a bound on all that moves the plant, and unknown_inputs have "
                "none. Give them as a disturbance, or use [observers.NAME] or [systems.NAME]"
            )
        if len(plant.A) > MAX_STATES:
            raise ValueError(f"A: expected at most {MAX_STATES} states, got {len(plant.A)}")
        if self.inline:
            return self._to_first_order(first_order(plant, self.inline))
        if not plant.continuous and (self.filter or self.between != "held"):
            raise ValueError("filter and between are for a continuous plant")
        affine = affine_plant(plant, discretise=False)
        matrix, shocks = affine.matrix, affine.shocks.shape[1]
        system = _bilinear(plant, affine)
        observer = None
        if _OBSERVER_KEYS & self.model_fields_set or self.filter:
            known = {name: low for name, (low, high) in plant.parameters.items() if low == high}
            observer = self._observer(system, Expander(known, []))
        noise = np.array([plant.noise.get(name, math.nan) for name in plant.outputs]) + affine.leak
        # What the tangent leaves out moves with the parameters, at a rate that is not known.
        rates = [
            speed(self.rate) if name in plant.parameters or self.rate == 0 else math.inf
            for name in matrix.names
        ]
        free, acting = shocks + len(noise), acting_inputs(plant)
        return Formulation(
            plant=system,
            observer=observer,
            expressions=tuple(str(Signal(name)) for name in acting),
            outputs=plant.outputs,
            parts=self._parts(system, observer, plant.outputs),
            nominal=np.r_[(matrix.lower + matrix.upper) / 2, np.zeros(free)],
            bounds=np.array(
                [
                    np.r_[(matrix.upper - matrix.lower) / 2, np.ones(shocks), noise],
                    rates + [math.inf] * free,
                ]
            ),
            initial=plant.initial,
            period=plant.period,
            inexact=tuple(name for name in acting if name not in exact_and_noisy(plant)[0]),
        )

    def _to_first_order(self, expanded: FirstOrder) -> Formulation:
        system, expressions, uncertain, expander = expanded
        observer, outputs = self._observer(system, expander), self.plant.outputs
        sizes = [one.bound for one in uncertain] + [*map(self.plant.noise.get, outputs)]
        rates = [speed(self.rate if one.rate is None else one.rate) for one in uncertain]
        return Formulation(
            plant=system,
            observer=observer,
            expressions=expressions,
            outputs=outputs,
            parts=self._parts(system, observer, outputs),
            nominal=np.append([one.nominal for one in uncertain], np.zeros(len(outputs))),
            bounds=np.array([sizes, rates + [math.inf] * len(outputs)], dtype=np.float64),
            initial=self.plant.initial,
            period=self.plant.period,
            linearised=expander.linearised,
        )


def _bilinear(plant: LinearPlant, affine: AffinePlant) -> BilinearSystem:
    """Return the system with a parameter for each range, each shock and each output's noise."""
    states = len(plant.A)

    def parts(matrix: Floats) -> dict[str, Floats]:
        blocks = (
            block for rows in np.vsplit(matrix, [states]) for block in np.hsplit(rows, [states])
        )
        return dict(zip("ABCD", blocks, strict=True))

    parameters = dict(zip(affine.matrix.names, map(parts, affine.matrix.slopes), strict=True))
    parameters |= {f"shock {i}": {"E": push} for i, push in enumerate(affine.shocks.T, 1)}
    sensors = zip(plant.outputs, np.eye(len(plant.outputs)), strict=True)
    parameters |= {f"noise of {name}": {"F": unit} for name, unit in sensors}
    found = bilinear_system(**parts(affine.matrix.middle), parameters=parameters)
    return found if plant.continuous else DiscreteSystem(*vars(found).values())
