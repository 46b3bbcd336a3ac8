"""An `[estimators.NAME]` table; docs/estimators.md explains each key."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, InstanceOf, PositiveFloat, StrictInt, model_validator

from parity import parse_expression, signal_names
from setmem.detectors.estimators.mathematics.boxes import UnstablePlantError
from setmem.detectors.estimators.mathematics.search import Method
from setmem.detectors.estimators.mathematics.system import Fault, Parameter, System, unknown
from setmem.detectors.estimators.stored import Window
from setmem.linear.enclosure import AffinePlant, affine_plant, affine_slopes
from setmem.linear.inline import BankMatrices
from setmem.linear.plant import LinearPlant, nominal, refuse_scheduling
from setmem.records.fields import Name
from setmem.records.schema import Record
from zonotopes.arrays import Floats, finite_array

_OTHER_KINDS = "Use [systems.NAME], [thresholds.NAME] or [observers.NAME]"


class FaultSection(Record):
    """A fault of a named sensor or actuator, or one with directions of its own."""

    sensor: str | None = None
    actuator: str | None = None
    states: tuple[float, ...] | None = None
    outputs: tuple[float, ...] | None = None
    size: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = self.sensor, self.actuator, self.states or self.outputs
        if sum(kind is not None for kind in kinds) != 1:
            raise ValueError("expected exactly one of: sensor, actuator, or states and outputs")
        return self


class BankSection(Record):
    """A plant, its faults, and how to design their estimators."""

    plant: InstanceOf[LinearPlant]
    inline: InstanceOf[BankMatrices] | None = None
    faults: dict[Name, FaultSection] = Field(default_factory=dict)
    input_bounds: dict[str, PositiveFloat] = Field(default_factory=dict)
    operating_point: dict[str, float] = Field(default_factory=dict)
    window: Window = 60
    robust: bool = True
    method: Method = "scipy"
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    drift_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    beta: Annotated[float, Field(gt=0, lt=1)] = 0.5

    _translated = BankMatrices.translator()

    @cached_property
    def _affine(self) -> AffinePlant:
        return affine_plant(self.plant if self.robust else nominal(self.plant), discretise=True)

    @model_validator(mode="after")
    def _valid(self) -> Self:
        plant = self.plant
        _require_among("input_bounds", self.input_bounds, plant.inputs)
        _require_among("operating_point", self.operating_point, plant.inputs + plant.outputs)
        try:
            self.system().matrices.slowest()
        except UnstablePlantError as error:
            names = [name for name in self.system().matrices.names if name in plant.parameters]
            cause = UnstablePlantError(names, error.parameters[: len(names)], error.radius)
            hint = "; or if A is in continuous time, say so in a [plants.NAME] table"
            raise ValueError(
                f"{cause}. A bank needs a stable plant, with no integrator. {_OTHER_KINDS}"
                + hint * (not plant.continuous)
            ) from None
        return self

    def system(self, input_bounds: Floats | None = None) -> System:
        """Return the system, with the declared input bounds unless others are given."""
        more, plant, affine = self._start_and_disturbance(), self.plant, self._affine
        matrix, order = affine.matrix, len(plant.A)
        if matrix.radius[order:, order:].any():
            raise ValueError(f"D: a bank needs it to be known. {_OTHER_KINDS}")
        B, D = np.split(matrix.middle[:, order:], [order])
        if input_bounds is None:
            input_bounds = by_name(self.input_bounds, plant.inputs, 1.0)
        ranges = zip(matrix.names, matrix.lower, matrix.upper, matrix.slopes, strict=True)
        system = System(
            matrix.base[:order, :order],
            B,
            matrix.base[order:, :order],
            D,
            faults=self._faults(B, D),
            parameters={
                name: Parameter(low, high, slopes[:order, :order], slopes[order:, :order])
                for name, low, high, slopes in ranges
                if slopes[:, :order].any() or not slopes.any()
            },
            noise=by_name(plant.noise, plant.outputs, 0.0) + affine.leak,
            input_bounds=input_bounds,
            **more,
        )
        self._add_unknown_pushes(system)
        return system

    def _add_unknown_pushes(self, system: System) -> None:
        """Add the shocks; and what a doubt in B does with each input, and with its faults."""
        matrix, order, none = self._affine.matrix, len(system.A), np.zeros((len(system.C), 1))
        shocks = list(self._affine.shocks.T)
        doubts = matrix.slopes[:, :order, order:] * (matrix.upper - matrix.lower)[:, None, None] / 2
        for parameter, column in np.argwhere(doubts.any(axis=1)).tolist():
            push, name = doubts[parameter, :, column], self.plant.inputs[column]
            system._doubts.append((column, push[:, None]))
            shocks += [f.size * push for f in self.faults.values() if f.actuator == name and f.size]
        system.disturbances += [unknown(shock[:, None], none) for shock in shocks]

    def _faults(self, B: Floats, D: Floats) -> dict[str, Fault]:
        faults, inputs, outputs = {}, self.plant.inputs, self.plant.outputs
        sections = self.faults or {name: FaultSection(sensor=name) for name in outputs}
        for name, fault in sections.items():
            if fault.sensor is not None:
                _require_among(f"faults.{name}.sensor", [fault.sensor], outputs)
                direction = by_name({fault.sensor: 1.0}, outputs, 0.0)
                faults[name] = Fault(None, direction, fault.size)
            elif fault.actuator is not None:
                _require_among(f"faults.{name}.actuator", [fault.actuator], inputs)
                column = inputs.index(fault.actuator)
                faults[name] = Fault(B[:, column], D[:, column], fault.size)
            else:
                faults[name] = Fault(fault.states, fault.outputs, fault.size)
        return faults

    def _start_and_disturbance(self) -> dict[str, Any]:
        """Check the plant, and return the arguments of `System` that depend on its dialect."""
        if inline := self.inline:
            self._require_plain(inline)
            return {
                "state_disturbance": inline.disturbance.states,
                "output_disturbance": inline.disturbance.outputs,
                "initial_state": inline.initial_state,
            }
        plant = self.plant
        refuse_scheduling(plant)
        if plant.unknown_inputs[0]:
            raise ValueError(
                "a bank needs a bound on all that moves the plant, and unknown_inputs have none. "
                "Give them as a disturbance, or use [observers.NAME] or [systems.NAME]"
            )
        for name in (name for name in plant.outputs if name not in plant.noise):
            raise ValueError(
                f"a bank needs a noise bound for every output, and {name!r} has none. "
                f"{_OTHER_KINDS}, which estimate it"
            )
        return {"initial_state": None if plant.initial is None else np.abs(plant.initial).max(1)}

    def _require_plain(self, inline: BankMatrices) -> None:
        """A table's own matrices are affine in the parameters, with B and D known."""
        outputs, disturbance = inline.outputs, inline.disturbance
        _require_among("noise", inline.noise, outputs)
        if disturbance.outputs is None:
            for name in (name for name in outputs if name not in inline.noise):
                raise ValueError(f"noise: expected a bound for every output, got none for {name!r}")
        for key, rows in (("states", len(inline.A)), ("outputs", len(outputs))):
            if (matrix := getattr(disturbance, key)) is not None:
                finite_array(f"disturbance.{key}", matrix, rows, None)
        for name in "ABCD":
            for text in (x for row in getattr(inline, name) or () for x in row):
                if isinstance(text, str):
                    self._require_affine(name, text)

    def _require_affine(self, matrix: str, text: str) -> None:
        plant, entry = self.plant if self.robust else nominal(self.plant), parse_expression(text)
        if set(signal_names(entry)) - set(plant.parameters):
            wanted = f"only the parameters {list(plant.parameters)}"
        elif (slopes := affine_slopes(plant, entry)) is None:
            wanted = "a finite value that is linear in the uncertain parameters"
        elif matrix in "BD" and any(slopes.values()):
            wanted = "no range, as only A and C may be uncertain"
        else:
            return
        raise ValueError(f"{matrix}: expected {wanted}, got {text}. [plants.NAME] allows more")


def _require_among(key: str, names: Iterable[str], allowed: Sequence[str]) -> None:
    for name in names:
        if name not in allowed:
            raise ValueError(f"{key}: expected one of {list(allowed)}, got {name!r}")


def by_name(values: Mapping[str, float], names: Sequence[str], otherwise: float) -> Floats:
    """Return the `values` in the order of `names`."""
    return np.array([values.get(name, otherwise) for name in names], dtype=np.float64)
