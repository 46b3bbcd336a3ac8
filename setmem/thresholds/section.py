"""One ``[thresholds.NAME]`` table of a model file; docs/thresholds.md explains each key."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from parity.limits import MAX_PARAMETERS, MAX_SIGNALS, MAX_STATES
from setmem.schema import Record
from setmem.thresholds.entries import Expander, Polynomial, add, number
from setmem.thresholds.generator import require_span
from setmem.thresholds.impulse import Form, Method
from setmem.thresholds.observer import Observer, close_loop, place_observer
from setmem.thresholds.program import Norm
from setmem.thresholds.stored import Between, Evaluation, Name
from setmem.thresholds.system import BilinearSystem
from zonotopes.arrays import Floats

Entry = float | str
Matrix = Annotated[list[list[Entry]], Field(min_length=1, max_length=MAX_STATES)]
Rate = NonNegativeFloat | Literal["estimate", "any"]


class Parameter(Record):
    """A parameter within `bound` of `nominal`. Without a bound, one is estimated."""

    nominal: float = 0.0
    bound: NonNegativeFloat | None = None
    rate: Rate | None = None

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, dict | Parameter):
            return value
        ends = value if isinstance(value, list | tuple) else (value, value)
        numbers = all(isinstance(end, int | float) and abs(end) < 1e300 for end in ends)
        if len(ends) != 2 or not numbers or ends[0] > ends[1]:
            raise ValueError(f"expected a number, [lowest, highest] or a table, got {value!r}")
        return {"nominal": (ends[0] + ends[1]) / 2, "bound": (ends[1] - ends[0]) / 2}


class Filter(Record):
    """A transfer function, in falling powers of s."""

    numerator: tuple[float, ...] = Field(max_length=9)
    denominator: tuple[float, ...] = Field(max_length=9)


@dataclass(frozen=True)
class Formulation:
    """A section as mathematics. `bounds` has a row of sizes and one of rates, NaN to estimate."""

    plant: BilinearSystem
    observer: Observer
    expressions: tuple[str, ...]
    parts: tuple[str, ...]
    nominal: Floats
    bounds: Floats
    linearised: bool


class Section(Record):
    """An uncertain plant in continuous time, its observer, and how to design the threshold."""

    inputs: tuple[Entry, ...] = Field((), max_length=MAX_SIGNALS)
    outputs: tuple[Name, ...] = Field(min_length=1, max_length=MAX_STATES)
    A: Matrix
    B: Matrix | None = None
    C: Matrix | None = None
    D: Matrix | None = None
    parameters: dict[Name, Parameter] = Field(default_factory=dict, max_length=MAX_PARAMETERS)
    definitions: dict[Name, str] = Field(default_factory=dict)
    noise: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    rate: Rate = "any"
    initial: list[tuple[float, float]] | None = None
    between: Between = "held"
    period: PositiveFloat | None = None

    gain: float | list[list[float]] | None = None
    integral_gain: float | list[list[float]] | None = None
    integral_input: Matrix | None = None
    poles: tuple[float, ...] | None = Field(None, max_length=2 * MAX_STATES)
    residual: Literal["output", "integral"] = "output"
    names: tuple[Name, ...] | None = None
    filter: Filter | None = None
    substitute: bool = True

    evaluation: Evaluation = "modulus"
    span: PositiveFloat | None = None
    warm_up: Annotated[float, Field(ge=0, le=1e12)] | None = None
    impulse: Method = "delay"
    form: Form | None = None
    norm: Norm = 1
    margin: Annotated[float, Field(ge=1, le=1e6)] = 1.5

    @model_validator(mode="after")
    def _valid(self) -> Self:
        if len(set(self.outputs)) < len(self.outputs):
            raise ValueError(f"outputs: expected each once, got {list(self.outputs)}")
        for name in set(self.noise) - set(self.outputs):
            raise ValueError(f"noise: expected one of {', '.join(self.outputs)}, got {name!r}")
        if self.inputs and self.B is None and self.D is None:
            raise ValueError("B: is missing, though there are inputs")
        require_span(self.evaluation, self.span)
        _ = self.formulation
        return self

    @cached_property
    def formulation(self) -> Formulation:
        """The plant and the observer that the table describes."""
        uncertain = {name: one for name, one in self.parameters.items() if one.bound != 0}
        expander = Expander(
            {name: one.nominal for name, one in self.parameters.items()}, [*uncertain]
        )
        for name, text in self.definitions.items():
            with _at(f"definitions.{name}"):
                expander.define(name, text)
        plant, expressions = self._plant(expander, tuple(uncertain))
        for name in uncertain.keys() - expander.used:
            raise ValueError(f"parameters.{name}: no entry uses it")
        observer = self._observer(plant, expander)
        count = len(close_loop(plant, observer).readout)
        numbered = tuple(f"integral{index + 1}" for index in range(count))
        parts = self.names or (self.outputs if self.residual == "output" else numbered)
        if not len(parts) == len(set(parts)) == count:
            raise ValueError(f"names: expected {count} different names, got {list(parts)}")
        sizes = [one.bound for one in uncertain.values()] + [*map(self.noise.get, self.outputs)]
        rates = [self.rate if one.rate is None else one.rate for one in uncertain.values()]
        speeds = [{"any": math.inf, "estimate": math.nan}.get(str(rate), rate) for rate in rates]
        quiet = np.zeros(len(self.outputs))
        return Formulation(
            plant,
            observer,
            expressions,
            parts,
            np.append([one.nominal for one in uncertain.values()], quiet),
            np.array([sizes, [*speeds, *(quiet + math.inf)]], dtype=np.float64),
            expander.linearised,
        )

    def _plant(
        self, expander: Expander, uncertain: tuple[str, ...]
    ) -> tuple[BilinearSystem, tuple[str, ...]]:
        """Return the plant, with each output's noise a parameter, and the text of its signals."""
        states, outputs = len(self.A), len(self.outputs)
        if self.C is None and states != outputs:
            raise ValueError(
                f"C: is missing, though there are {states} states and {outputs} outputs"
            )
        inputs = []
        for index, entry in enumerate(self.inputs):
            with _at(f"inputs[{index}]"):
                inputs.append(expander.expand(entry))

        def rows(
            names: str, left: Sequence[Sequence[Entry]], right: Matrix | None, count: int
        ) -> list[list[Polynomial]]:
            found = _expand(expander, names[0], left, count, states)
            factors = _expand(
                expander, names[1], right or [[0] * len(inputs)] * count, count, len(inputs)
            )
            for row, weights in zip(found, factors, strict=True):
                row.append({})
                for weight, signal in zip(weights, inputs, strict=True):
                    with _at(names[1]):
                        row[-1] = add(row[-1], expander.multiply(weight, signal))
            return found

        parts = (
            rows("AB", self.A, self.B, states),
            rows("CD", self.C or np.eye(states).tolist(), self.D, outputs),
        )
        signals = {(): 0} | dict.fromkeys(
            (key[1] for part in parts for row in part for entry in row for key in entry), 0
        )
        if len(signals) > 2 * MAX_SIGNALS:
            raise ValueError(
                f"expected up to {2 * MAX_SIGNALS} products of signals, got {len(signals)}"
            )
        places = {factors: place for place, factors in enumerate(signals)}
        names = uncertain + tuple(f"noise of {name}" for name in self.outputs)
        arrays = [np.zeros((len(names) + 1, len(places), len(part), states + 1)) for part in parts]
        for array, part in zip(arrays, parts, strict=True):
            for row, column in np.ndindex(*array.shape[2:]):
                for (parameter, factors), value in part[row][column].items():
                    array[parameter, places[factors], row, column] = value
        arrays[1][-outputs:, 0, :, -1] = np.eye(outputs)
        return BilinearSystem(names, *arrays), tuple("*".join(key) for key in places)[1:]

    def _observer(self, plant: BilinearSystem, expander: Expander) -> Observer:
        inverse, entry = np.linalg.pinv(plant.C), None
        if self.integral_input is not None:
            shape = len(self.A), len(self.integral_input[0])
            found = _expand(expander, "integral_input", self.integral_input, *shape)
            with _at("integral_input"):
                entry = np.array([[number(one) for one in row] for row in found])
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


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _expand(
    expander: Expander, name: str, entries: Sequence[Sequence[Entry]], rows: int, columns: int
) -> list[list[Polynomial]]:
    if [len(row) for row in entries] != [columns] * rows:
        got = ", ".join(str(len(row)) for row in entries)
        raise ValueError(f"{name}: expected {rows} rows of {columns}, got rows of {got}")
    found: list[list[Polynomial]] = [[] for _ in entries]
    for row, column in np.ndindex(rows, columns):
        with _at(f"{name}[{row}][{column}]"):
            found[row].append(expander.expand(entries[row][column]))
    return found
