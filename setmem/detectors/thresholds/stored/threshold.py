"""One calibrated table: its observer, its bounds, and how it reads the log."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from parity.expressions import max_lag, signal_names
from parity.parser import parse_expression
from parity.stack_machine import evaluate_all
from setmem.detectors.thresholds.stored.observer import SampledObserver
from setmem.records.fields import Name
from setmem.records.schema import Record
from zonotopes.arrays import Floats


class StoredParameter(Record):
    """A parameter's bounds. Without a rate it may vary in any way."""

    name: Name
    nominal: float
    bound: NonNegativeFloat
    rate: NonNegativeFloat | None
    estimated: tuple[Literal["bound", "rate"], ...]


class StoredResidual(Record):
    """A residual: the signals that reach it, and its figures on the healthy logs.

    `offsets` gives, by output, the offset that must cross its threshold; None if none is sure to.
    """

    name: Name
    signals: tuple[Name, ...]
    largest: float
    median_threshold: float
    offsets: dict[Name, NonNegativeFloat | None] = Field(default_factory=dict)


class Estimation(Record):
    """How the estimated bounds were found, and how they did on samples left out."""

    norm: Literal[1, 2, "inf"]
    margin: float
    optimum: Literal["global", "local"]
    samples: int
    crossings: int


class StoredThreshold(Record):
    """One calibrated section. `expressions` compute the observer's signals from the log.

    The noise of the `inexact` inputs is among its parameters.
    """

    expressions: tuple[str, ...]
    outputs: tuple[Name, ...]
    observer: SampledObserver
    parameters: tuple[StoredParameter, ...]
    residuals: tuple[StoredResidual, ...]
    guarantee: Literal["proof", "evidence"]
    warm_up: int = Field(ge=0, le=2**60)
    memory: int = Field(ge=1, le=2**60)
    loop_gain: float = Field(ge=0, lt=1)
    fit: Estimation | None
    stated_period: bool = True
    discrete: bool = False
    inexact: tuple[Name, ...] = ()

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
        known = ObserverRows(self.expressions, self.outputs).signals
        for residual in self.residuals:
            if not set(residual.signals) <= set(known):
                raise ValueError(
                    f"residuals: expected signals among {known}, got {residual.signals}"
                )
        return self


class ObserverRows:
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
