"""The `[thresholds.NAME]` table with matrices of its own, whose entries may hold signals."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from parity.limits import MAX_PARAMETERS, MAX_SIGNALS, MAX_STATES
from parity.matrices import identity_output, read_range, read_state_space
from setmem.detectors.thresholds.mathematics.system import BilinearSystem
from setmem.detectors.thresholds.stored.observer import Name
from setmem.detectors.thresholds.table.expansion import Expander, Polynomial, add
from setmem.detectors.thresholds.table.options import Formulation, Rate, ThresholdOptions, speed
from setmem.records.fields import MatrixText
from setmem.records.schema import Record
from setmem.records.validation import at


class ParameterTable(Record):
    """A parameter within `bound` of `nominal`. Without a bound, one is estimated."""

    nominal: float = 0.0
    bound: NonNegativeFloat | None = None
    rate: Rate | None = None

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, dict | ParameterTable):
            return value
        ends = read_range("its range", value)
        return {"nominal": (ends[0] + ends[1]) / 2, "bound": (ends[1] - ends[0]) / 2}


class MatrixThreshold(ThresholdOptions):
    """An uncertain plant in continuous time."""

    inputs: tuple[float | str, ...] = Field((), max_length=MAX_SIGNALS)
    outputs: tuple[Name, ...] = Field(min_length=1, max_length=MAX_STATES)
    A: MatrixText
    B: MatrixText | None = None
    C: MatrixText | None = None
    D: MatrixText | None = None
    parameters: dict[Name, ParameterTable] = Field(default_factory=dict, max_length=MAX_PARAMETERS)
    definitions: dict[Name, str] = Field(default_factory=dict)
    noise: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    rate: Rate = "any"
    initial: list[tuple[float, float]] | None = None
    period: PositiveFloat | None = None

    def _require_whole(self) -> None:
        if len(self.A) > MAX_STATES:
            raise ValueError(f"A: expected at most {MAX_STATES} states, got {len(self.A)}")
        if len(set(self.outputs)) < len(self.outputs):
            raise ValueError(f"outputs: expected each once, got {list(self.outputs)}")
        for name in set(self.noise) - set(self.outputs):
            raise ValueError(f"noise: expected one of {', '.join(self.outputs)}, got {name!r}")
        if self.inputs and self.B is None and self.D is None:
            raise ValueError("B: is missing, though there are inputs")

    @cached_property
    def formulation(self) -> Formulation:
        self._require_whole()
        uncertain = {name: one for name, one in self.parameters.items() if one.bound != 0}
        expander = Expander(
            {name: one.nominal for name, one in self.parameters.items()}, [*uncertain]
        )
        for name, text in self.definitions.items():
            with at(f"definitions.{name}"):
                expander.define(name, text)
        plant, expressions = self._plant(expander, tuple(uncertain))
        for name in uncertain.keys() - expander.used:
            raise ValueError(f"parameters.{name}: no entry uses it")
        observer = self._observer(plant, expander)
        sizes = [one.bound for one in uncertain.values()] + [*map(self.noise.get, self.outputs)]
        rates = [self.rate if one.rate is None else one.rate for one in uncertain.values()]
        quiet = np.zeros(len(self.outputs))
        return Formulation(
            plant=plant,
            observer=observer,
            expressions=expressions,
            outputs=self.outputs,
            parts=self._parts(plant, observer, self.outputs),
            nominal=np.append([one.nominal for one in uncertain.values()], quiet),
            bounds=np.array([sizes, [*map(speed, rates), *(quiet + math.inf)]], dtype=np.float64),
            initial=self.initial,
            period=self.period,
            linearised=expander.linearised,
        )

    def _plant(
        self, expander: Expander, uncertain: tuple[str, ...]
    ) -> tuple[BilinearSystem, tuple[str, ...]]:
        """Return the plant, with each output's noise a parameter, and the text of its signals."""
        states, outputs = len(self.A), len(self.outputs)
        inputs = []
        for index, entry in enumerate(self.inputs):
            with at(f"inputs[{index}]"):
                inputs.append(expander.expand(entry))
        given = (
            self.A,
            self.B or np.zeros((states, len(inputs))),
            self.C or identity_output(states, outputs),
            self.D,
        )
        A, B, C, D = read_state_space(given, len(inputs), outputs, expander.expand)

        def forcing(name: str, weights: Sequence[Polynomial]) -> Polynomial:
            with at(name):
                return reduce(add, map(expander.multiply, weights, inputs), {})

        parts = [
            [(*row, forcing(name, weights)) for row, weights in zip(left, right, strict=True)]
            for name, left, right in (("B", A, B), ("D", C, D))
        ]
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
