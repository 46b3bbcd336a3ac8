"""The keys of a `[thresholds.NAME]` table that design the observer and its threshold."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from parity.limits import MAX_STATES
from parity.matrices import read_matrix
from setmem.detectors.thresholds.mathematics.generator import require_span
from setmem.detectors.thresholds.mathematics.impulse import Form, Method
from setmem.detectors.thresholds.mathematics.observer import Observer, close_loop, place_observer
from setmem.detectors.thresholds.mathematics.system import BilinearSystem
from setmem.detectors.thresholds.mathematics.tightest_bounds import Norm
from setmem.detectors.thresholds.stored.observer import Between, Evaluation
from setmem.detectors.thresholds.table.expansion import Expander, number
from setmem.records.fields import MatrixText, Name, Rate
from setmem.records.schema import Record
from zonotopes.arrays import Floats


class ResidualFilter(Record):
    """A transfer function, in falling powers of s."""

    numerator: tuple[float, ...] = Field(max_length=9)
    denominator: tuple[float, ...] = Field(max_length=9)


@dataclass(frozen=True, kw_only=True)
class Formulation:
    """A table as mathematics.

    Attributes
    ----------
    observer
        None if it is to be chosen.
    expressions, outputs, parts
        The text of the plant's signals, and the names of its outputs and of the residuals.
    bounds
        A row of sizes and one of rates, with NaN for those to estimate.
    inexact
        The inputs whose noise is among the parameters.
    """

    plant: BilinearSystem
    observer: Observer | None
    expressions: tuple[str, ...]
    outputs: tuple[str, ...]
    parts: tuple[str, ...]
    nominal: Floats
    bounds: Floats
    initial: Sequence[tuple[float, float]] | None
    period: float | None
    linearised: bool = False
    inexact: tuple[str, ...] = ()


class ThresholdOptions(Record):
    """An observer, and how to design its threshold; docs/thresholds.md explains each key."""

    between: Between = "held"
    gain: float | list[list[float]] | None = None
    integral_gain: float | list[list[float]] | None = None
    integral_input: MatrixText | None = None
    poles: tuple[float, ...] | None = Field(None, max_length=2 * MAX_STATES)
    residual: Literal["output", "integral"] = "output"
    names: tuple[Name, ...] | None = None
    filter: ResidualFilter | None = None
    substitute: bool = True

    evaluation: Evaluation = "modulus"
    span: PositiveFloat | None = None
    warm_up: Annotated[float, Field(ge=0, le=1e12)] | None = None
    impulse: Method = "delay"
    form: Form | None = None
    norm: Norm = 1
    margin: Annotated[float, Field(ge=1, le=1e6)] = 1.5

    @property
    @abstractmethod
    def formulation(self) -> Formulation:
        """The plant and the observer that the table describes."""

    @model_validator(mode="after")
    def _valid(self) -> Self:
        require_span(self.evaluation, self.span)
        _ = self.formulation
        return self

    def _parts(
        self, plant: BilinearSystem, observer: Observer | None, outputs: tuple[str, ...]
    ) -> tuple[str, ...]:
        count = len(close_loop(plant, observer).readout) if observer else len(outputs)
        numbered = tuple(f"integral{index + 1}" for index in range(count))
        parts = self.names or (outputs if self.residual == "output" else numbered)
        if not len(parts) == len(set(parts)) == count:
            raise ValueError(f"names: expected {count} different names, got {list(parts)}")
        return parts

    def _observer(self, plant: BilinearSystem, expander: Expander) -> Observer:
        inverse, entry = np.linalg.pinv(plant.C), None
        if self.integral_input is not None:
            shape = ("state", len(plant.A)), ("integrator", len(self.integral_input[0]))
            entry = np.array(
                read_matrix(
                    "integral_input",
                    self.integral_input,
                    *shape,
                    lambda x: number(expander.expand(x)),
                )
            )
        gain: Any = self.gain
        integral_gain: Any = self.integral_gain
        if self.poles is not None and gain is None and integral_gain is None:
            gain, integral_gain = place_observer(plant, self.poles, entry)
        elif self.poles is not None or gain is None:
            raise ValueError("expected either poles, or gain and perhaps integral_gain")
        if isinstance(gain, float):
            gain = gain * inverse
        if isinstance(integral_gain, float):
            integral_gain *= np.linalg.pinv(plant.C @ (inverse if entry is None else entry))
        if entry is not None and integral_gain is None:
            raise ValueError(
                "integral_input: expected integral_gain too, or a pole for each column"
            )
        shaping = None if self.filter is None else (self.filter.numerator, self.filter.denominator)
        return Observer(gain, integral_gain, entry, self.residual, shaping, self.substitute)


def speed(rate: Rate) -> float:
    """Return a rate as a number: infinite for any, and NaN to estimate it."""
    return {"any": math.inf, "estimate": math.nan}[rate] if isinstance(rate, str) else rate
