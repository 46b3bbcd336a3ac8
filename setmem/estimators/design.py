"""The `[estimators]` tables of a model file."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, StrictInt, model_validator

from setmem.detector import ALARM, Design, HealthyLog
from setmem.errors import ModelError, SetmemError
from setmem.estimators.bank import design_bank
from setmem.estimators.detector import EstimatorDetector
from setmem.estimators.entries import affine_matrix
from setmem.estimators.search import Method
from setmem.estimators.stored import Name, StoredBank, StoredEstimator, Window
from setmem.estimators.system import Fault, Parameter, System
from setmem.estimators.threshold import decays, output_bounds
from setmem.schema import Record
from zonotopes.arrays import Floats, finite_array
from zonotopes.errors import SolverError

Matrix = Annotated[list[list[float | str]], Field(min_length=1)]

_INPUT_MARGIN = 1.4  # an input bound that is not declared is the logs' peak times this


class Disturbance(Record):
    """The matrices D1 and D2 of a disturbance whose Euclidean norm is at most 1."""

    states: list[list[float]] | None = None
    outputs: list[list[float]] | None = None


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
    """One `[estimators.NAME]` table; docs/estimators.md explains each key."""

    inputs: tuple[Name, ...] = ()
    outputs: tuple[Name, ...] = Field(min_length=1)
    A: Matrix
    B: Matrix | None = None
    C: Matrix
    D: Matrix | None = None
    parameters: dict[str, float | tuple[float, float]] = Field(default_factory=dict)
    noise: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    disturbance: Disturbance = Field(default_factory=Disturbance)
    faults: dict[Name, FaultSection] = Field(default_factory=dict)
    input_bounds: dict[str, PositiveFloat] = Field(default_factory=dict)
    operating_point: dict[str, float] = Field(default_factory=dict)
    initial_state: tuple[NonNegativeFloat, ...] | None = None
    window: Window = 60
    robust: bool = True
    method: Method = "scipy"
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    drift_weight: Annotated[float, Field(ge=0, le=1)] = 0.5
    beta: Annotated[float, Field(gt=0, lt=1)] = 0.5

    @model_validator(mode="after")
    def _valid(self) -> Self:
        for name, count in Counter(self.inputs + self.outputs).items():
            if count > 1:
                raise ValueError(f"expected each input and output once, got {name!r} twice")
        _require_among("noise", self.noise, self.outputs)
        _require_among("input_bounds", self.input_bounds, self.inputs)
        _require_among("operating_point", self.operating_point, self.inputs + self.outputs)
        if self.disturbance.outputs is None:
            for name in (name for name in self.outputs if name not in self.noise):
                raise ValueError(f"noise: expected a bound for every output, got none for {name!r}")
        if self.inputs and self.B is None:
            raise ValueError("B: is missing, though there are inputs")
        for key, rows in (("states", len(self.A)), ("outputs", len(self.outputs))):
            if (matrix := getattr(self.disturbance, key)) is not None:
                finite_array(f"disturbance.{key}", matrix, rows, None)
        self.system().matrices.slowest()
        return self

    def system(self, input_bounds: Floats | None = None) -> System:
        """Return the system, with the declared input bounds unless others are given."""
        known, ranges = self._split_parameters()
        order, inputs, outputs = len(self.A), len(self.inputs), len(self.outputs)

        def read(name: str, *shape: int) -> Floats:
            entries = getattr(self, name) or np.zeros(shape).tolist()
            stack = affine_matrix(name, entries, (shape[0], shape[1]), known, list(ranges))
            for parameter, slope in zip(ranges, stack[1:], strict=True):
                if name in "BD" and slope.any():
                    raise ValueError(
                        f"{name}: only A and C may be uncertain, got the range of {parameter}"
                    )
            return stack

        A, C = read("A", order, order), read("C", outputs, order)
        B, D = read("B", order, inputs)[0], read("D", outputs, inputs)[0]
        if input_bounds is None:
            input_bounds = _by_name(self.input_bounds, self.inputs, 1.0)
        return System(
            A[0],
            B,
            C[0],
            D,
            faults=self._faults(B, D),
            parameters={
                name: Parameter(*ranges[name], A[place], C[place])
                for place, name in enumerate(ranges, 1)
            },
            state_disturbance=self.disturbance.states,
            output_disturbance=self.disturbance.outputs,
            noise=_by_name(self.noise, self.outputs, 0.0),
            input_bounds=input_bounds,
            initial_state=self.initial_state,
        )

    def _split_parameters(self) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
        known, ranges = {}, {}
        for name, given in self.parameters.items():
            low, high = given if isinstance(given, tuple) else (given, given)
            if low > high:
                raise ValueError(f"parameters.{name}: expected [low, high], got [{low}, {high}]")
            if self.robust and low < high:
                ranges[name] = low, high
            else:
                known[name] = (low + high) / 2
        return known, ranges

    def _faults(self, B: Floats, D: Floats) -> dict[str, Fault]:
        faults = {}
        sections = self.faults or {name: FaultSection(sensor=name) for name in self.outputs}
        for name, fault in sections.items():
            if fault.sensor is not None:
                _require_among(f"faults.{name}.sensor", [fault.sensor], self.outputs)
                direction = _by_name({fault.sensor: 1.0}, self.outputs, 0.0)
                faults[name] = Fault(None, direction, fault.size)
            elif fault.actuator is not None:
                _require_among(f"faults.{name}.actuator", [fault.actuator], self.inputs)
                column = self.inputs.index(fault.actuator)
                faults[name] = Fault(B[:, column], D[:, column], fault.size)
            else:
                faults[name] = Fault(fault.states, fault.outputs, fault.size)
        return faults

    def build(self, ranges: Mapping[str, tuple[float, float]]) -> StoredBank:
        """Design the bank. `ranges` holds the least and greatest healthy value of each signal."""
        bounds = dict(self.input_bounds)
        for name in (name for name in self.inputs if name not in self.input_bounds):
            peak = max(abs(end - self.operating_point.get(name, 0.0)) for end in ranges[name])
            bounds[name] = _INPUT_MARGIN * peak if peak > 0 else 1.0
        system = self.system(_by_name(bounds, self.inputs, 1.0))
        bank = design_bank(
            system,
            method=self.method,
            seed=self.seed,
            drift_weight=self.drift_weight,
            beta=self.beta,
        )
        ignores_ranges = not self.robust and any(np.ptp(v) for v in self.parameters.values())
        input_decay, initial_decay = decays(system)
        return StoredBank(
            inputs=self.inputs,
            outputs=self.outputs,
            B=system.B,
            C=system.C,
            D=system.D,
            operating_point=_by_name(self.operating_point, self.inputs + self.outputs, 0.0),
            input_bounds=system.input_bounds,
            output_bounds=output_bounds(system),
            input_decay=input_decay,
            initial_decay=initial_decay,
            window=self.window,
            noisy=tuple(y for y in self.outputs if self.noise.get(y) or self.disturbance.outputs),
            guarantee="evidence" if ignores_ranges or bounds != self.input_bounds else "proof",
            estimators={
                fault: StoredEstimator(
                    transition=found.estimator.transition,
                    gain=found.estimator.gain,
                    projection=found.estimator.projection[0],
                    fixed=found.threshold.fixed,
                    input_gains=found.threshold.input_gains,
                    initial=found.threshold.initial,
                    fault_gain_bound=found.fault_gain_bound,
                    fault_gain=found.fault_gain,
                    steady_gain=found.steady_gain,
                    sensor=self.faults[fault].sensor if self.faults else fault,
                )
                for fault, found in bank.items()
            },
        )


class EstimatorDesign(Design):
    """Banks of estimators, by name."""

    estimators: dict[Name, BankSection] = Field(min_length=1)

    def signals(self) -> tuple[str, ...]:
        names = (name for bank in self.estimators.values() for name in bank.inputs + bank.outputs)
        return tuple(dict.fromkeys(names))

    def calibrate(self, logs: Sequence[HealthyLog], period: float | None) -> EstimatorDetector:
        """Design each bank. The logs give the input bounds that are missing, and test the rest."""
        ranges = {}
        for place, name in enumerate(self.signals()):
            values = np.concatenate([log.block[place] for log in logs] or [np.zeros(0)])
            values = values[np.isfinite(values)]
            ranges[name] = (values.min(), values.max()) if values.size else (np.nan, np.nan)
        banks, warnings = {}, []
        for name, section in self.estimators.items():
            try:
                banks[name] = section.build(ranges)
            except (SetmemError, SolverError) as cause:
                raise ModelError(f"estimators.{name}: {cause}") from None
            for signal, bound in section.input_bounds.items():
                point = section.operating_point.get(signal, 0.0)
                if (peak := max(abs(end - point) for end in ranges[signal])) > bound * (1 + 1e-9):
                    warnings.append(
                        f"estimators.{name}: {signal} reaches {peak:.6g} in the healthy logs, above"
                        f" its bound {bound:g}; an alarm soon after a start or a gap is no proof"
                    )
        warnings += _healthy_alarms(EstimatorDetector(banks=banks), logs)
        return EstimatorDetector(banks=banks, warnings=tuple(warnings))


def _healthy_alarms(detector: EstimatorDetector, logs: Sequence[HealthyLog]) -> Iterable[str]:
    for log in logs:
        status = detector.start("inverse").feed(log.block, log.rows).status
        for residual, flags in zip(detector.residuals(), status, strict=True):
            if (rows := log.rows[flags == ALARM]).size:
                yield (
                    f"{residual.name} raises alarms at {rows.size:,} rows of {log.name}, first at"
                    f" row {rows[0]}: the healthy plant does not keep to the model and its bounds"
                )


def _require_among(key: str, names: Iterable[str], allowed: Sequence[str]) -> None:
    for name in names:
        if name not in allowed:
            raise ValueError(f"{key}: expected one of {list(allowed)}, got {name!r}")


def _by_name(values: Mapping[str, float], names: Sequence[str], otherwise: float) -> Floats:
    return np.array([values.get(name, otherwise) for name in names], dtype=np.float64)
