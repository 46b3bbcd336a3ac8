"""Calibrated observers with their thresholds, as a monitor stores and runs them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from parity.expressions import max_lag, signal_names
from parity.parser import parse_expression
from parity.program import evaluate_all
from setmem.detector import ALARM, CONSISTENT, UNCHECKED, Detector, Residual, Run, Test, Trace
from setmem.schema import Record
from setmem.tables import Table
from setmem.thresholds.recursion import Recursion
from setmem.thresholds.stored import Name, SampledObserver
from zonotopes.arrays import Floats, Ints


class StoredParameter(Record):
    """A parameter's bounds. Without a rate it may vary in any way."""

    name: Name
    nominal: float
    bound: NonNegativeFloat
    rate: NonNegativeFloat | None
    estimated: tuple[Literal["bound", "rate"], ...]


class StoredResidual(Record):
    """A residual: the signals that reach it, and its figures on the healthy logs."""

    name: Name
    signals: tuple[Name, ...]
    largest: float
    median_threshold: float


class Fit(Record):
    """How the estimated bounds were found, and how they did on samples left out."""

    norm: Literal[1, 2, "inf"]
    margin: float
    optimum: Literal["global", "local"]
    samples: int
    crossings: int


class StoredThreshold(Record):
    """One calibrated section. `expressions` compute the observer's signals from the log."""

    expressions: tuple[str, ...]
    outputs: tuple[Name, ...]
    observer: SampledObserver
    parameters: tuple[StoredParameter, ...]
    residuals: tuple[StoredResidual, ...]
    guarantee: Literal["proof", "evidence"]
    warm_up: int = Field(ge=0, le=2**60)
    memory: int = Field(ge=1, le=2**60)
    loop_gain: float = Field(ge=0, lt=1)
    fit: Fit | None
    stated_period: bool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        observer = self.observer
        counts = {
            "expressions": observer.signals,
            "outputs": len(observer.C),
            "parameters": observer.parameters,
            "residuals": len(observer.readout),
        }
        for name, count in counts.items():
            if (got := len(getattr(self, name))) != count:
                raise ValueError(f"{name}: expected {count}, got {got}")
        known = Reader(self.expressions, self.outputs).signals
        for residual in self.residuals:
            if not set(residual.signals) <= set(known):
                raise ValueError(
                    f"residuals: expected signals among {known}, got {residual.signals}"
                )
        return self


class Reader:
    """Turns a block of named signals into the rows that an observer takes."""

    def __init__(self, expressions: Sequence[str], outputs: Sequence[str]) -> None:
        self._expressions = [parse_expression(text) for text in expressions]
        if any(map(max_lag, self._expressions)):
            raise ValueError("expressions: expected no lags")
        self._outputs = outputs
        self.sources = [*map(signal_names, self._expressions), *((name,) for name in outputs)]
        self.signals = tuple(dict.fromkeys(name for names in self.sources for name in names))

    def __call__(self, block: Floats, names: Sequence[str]) -> Floats:
        readings = block[[names.index(name) for name in self._outputs]]
        if not self._expressions:
            return readings
        return np.vstack([evaluate_all(self._expressions, names, block), readings])


class ThresholdDetector(Detector):
    """The calibrated ``[thresholds]`` tables of a model file."""

    thresholds: dict[Name, StoredThreshold] = Field(min_length=1)

    def signals(self) -> tuple[str, ...]:
        readers = (Reader(one.expressions, one.outputs) for one in self.thresholds.values())
        return tuple(dict.fromkeys(name for reader in readers for name in reader.signals))

    def residuals(self) -> tuple[Residual, ...]:
        return tuple(
            each for name, one in self.thresholds.items() for each in _residuals(name, one)
        )

    def start(self, test: Test) -> Run:
        return _ThresholdRun(self)

    def describe(self) -> Sequence[Table]:
        return [table for name, one in self.thresholds.items() for table in _describe(name, one)]


def _residuals(name: str, one: StoredThreshold) -> Iterator[Residual]:
    sources = Reader(one.expressions, one.outputs).sources[: len(one.expressions)]
    inputs = tuple(dict.fromkeys(signal for names in sources for signal in names))
    noises = zip(one.outputs, one.parameters[-len(one.outputs) :], strict=False)
    noisy = tuple(output for output, noise in noises if noise.bound)
    caveat = None
    if one.guarantee != "proof" and one.fit is None:
        caveat = "its model was linearised, or a state is neither measured nor given in initial"
    for residual in one.residuals:
        yield Residual(
            f"{name}.{residual.name}",
            residual.signals,
            one.guarantee,
            one.memory,
            drivers=tuple(signal for signal in inputs if signal in residual.signals),
            outputs=tuple(signal for signal in one.outputs if signal == residual.name),
            caveat=caveat,
            timing="stated" if one.stated_period else "logged",
            period=one.observer.period if one.stated_period else None,
            exact=inputs,
            noisy=noisy,
        )


class _ThresholdRun(Run):
    def __init__(self, detector: ThresholdDetector) -> None:
        self._signals = detector.signals()
        self._parts = []
        for one in detector.thresholds.values():
            sizes = np.array([parameter.bound for parameter in one.parameters])
            rates = np.array(
                [math.inf if each.rate is None else each.rate for each in one.parameters]
            )
            reader = Reader(one.expressions, one.outputs)
            recursion = Recursion(one.observer, sizes, rates, wary=one.guarantee == "proof")
            self._parts.append((reader, recursion, one.warm_up))

    def feed(self, block: Floats, rows: Ints) -> Trace:
        found = []
        for reader, recursion, warm_up in self._parts:
            values, thresholds, ages = recursion.feed(reader(block, self._signals))
            values[:, ages < warm_up] = thresholds[:, ages < warm_up] = np.nan
            found.append((values, thresholds))
        value, bound = (np.concatenate(side) for side in zip(*found, strict=True))
        status = np.full(value.shape, CONSISTENT, np.int8)
        status[np.abs(value) > bound] = ALARM
        status[np.isnan(value)] = UNCHECKED
        return Trace(status, value, bound, {})

    def state(self) -> dict[str, np.ndarray]:
        return {
            f"{index}.{name}": array
            for index, (_, recursion, _) in enumerate(self._parts)
            for name, array in recursion.state().items()
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for index, (_, recursion, _) in enumerate(self._parts):
            own = {key.partition(".")[::2]: array for key, array in state.items()}
            recursion.restore(
                {name: array for (at, name), array in own.items() if at == str(index)}
            )


def _describe(name: str, one: StoredThreshold) -> list[Table]:
    observer, fit = one.observer, one.fit
    notes = [f"Signals are taken as {observer.between} between samples {observer.period:g} apart."]
    if one.warm_up:
        notes.append(f"The first {one.warm_up} samples, and as many after a gap, are not checked.")
    if one.loop_gain:
        notes.append(
            f"The loop gain is {one.loop_gain:.3g}; the small-gain condition needs below 1."
        )
    residuals = Table(
        f"Observer {name}",
        ("residual", "an alarm is", "largest when healthy", "median threshold"),
        [(f"{name}.{r.name}", one.guarantee, r.largest, r.median_threshold) for r in one.residuals],
        notes,
    )
    rows = [
        (
            parameter.name,
            parameter.nominal,
            parameter.bound,
            "any" if parameter.rate is None else parameter.rate,
            " and ".join(parameter.estimated) or "nothing",
        )
        for parameter in one.parameters
    ]
    notes = []
    if fit is not None:
        kind = "the global optimum" if fit.optimum == "global" else "only a local optimum"
        notes = [
            f"Estimates are {kind} in the {fit.norm}-norm, times a margin of {fit.margin:g}. They "
            "cover the residuals; they do not measure the parameters.",
            f"Designed without each fifth of the healthy logs in turn, the threshold was crossed "
            f"at {fit.crossings} of {fit.samples} samples.",
        ]
    columns = ("parameter", "nominal", "bound", "rate", "estimated")
    return [residuals, Table(f"Uncertainty of {name}", columns, rows, notes)]
