"""Matrices that stand in a detector's own table, translated into a plant as the table is read.

Each kind has a dialect for them: see docs/plants.md. After the translation a table always has a
`plant`, and keeps as `inline` the few keys that only its dialect knows.
"""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    model_validator,
)

from parity.limits import MAX_PARAMETERS, MAX_SIGNALS, MAX_STATES
from parity.matrices import identity_output, read_range, read_state_space
from setmem.linear.plant import LinearPlant, altered
from setmem.records.fields import MatrixText, Name, Range, Rate
from setmem.records.schema import Record


class _Matrices(Record):
    """The keys that all dialects have."""

    inputs: tuple[Any, ...] = ()
    outputs: Annotated[tuple[str, ...], Field(min_length=1)]
    A: MatrixText
    B: MatrixText | None = None
    C: MatrixText | None
    D: MatrixText | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    noise: dict[str, NonNegativeFloat] = Field(default_factory=dict)

    @classmethod
    def translator(cls) -> Any:
        """Return the validator that gives a table a plant for its matrices, if it names none."""

        def translated(table: Any) -> Any:
            if not isinstance(table, Mapping) or "plant" in table:
                return table
            own = {key: table[key] for key in table if key in cls.model_fields}
            inline, rest = cls.model_validate(own), {k: table[k] for k in table if k not in own}
            return {"plant": inline._plant(), "inline": inline, **inline._defaults(), **rest}

        return model_validator(mode="before")(staticmethod(translated))

    def _plant(self, **time: Any) -> LinearPlant:
        return LinearPlant(**{key: getattr(self, key) for key in _Matrices.model_fields}, **time)

    def _defaults(self) -> dict[str, Any]:
        """Return the detector's options that have another default in this dialect."""
        return {}


class SystemMatrices(_Matrices):
    """In ``[systems.NAME]`` they are continuous if there is a period."""

    inputs: tuple[str, ...] = ()
    parameters: dict[str, Range] = Field(default_factory=dict)
    noise: dict[str, NonNegativeFloat] | None = None  # type: ignore[assignment]
    period: PositiveFloat | None = None

    def _plant(self, **time: Any) -> LinearPlant:
        return super()._plant(continuous=self.period is not None, period=self.period)

    def _defaults(self) -> dict[str, Any]:
        return {"form": "characteristic"}


class Disturbance(Record):
    """The matrices D1 and D2 of a disturbance whose Euclidean norm is at most 1."""

    states: list[list[float]] | None = None
    outputs: list[list[float]] | None = None


class BankMatrices(_Matrices):
    """In ``[estimators.NAME]`` they are discrete, and the disturbance is bounded as a vector."""

    inputs: tuple[Name, ...] = ()
    parameters: dict[str, Range] = Field(default_factory=dict)
    disturbance: Disturbance = Field(default_factory=Disturbance)
    initial_state: tuple[NonNegativeFloat, ...] | None = None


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


class ThresholdMatrices(_Matrices):
    """In ``[thresholds.NAME]`` they are continuous, and entries and inputs may be expressions.

    A name in them that is no parameter is a definition or a signal. The plant has the matrices,
    the noise, the start and the period; what its names stand for is kept here.
    """

    inputs: tuple[float | str, ...] = Field((), max_length=MAX_SIGNALS)
    outputs: tuple[Name, ...] = Field(min_length=1, max_length=MAX_STATES)
    C: MatrixText | None = None
    parameters: dict[Name, ParameterTable] = Field(default_factory=dict, max_length=MAX_PARAMETERS)
    definitions: dict[Name, str] = Field(default_factory=dict)
    initial: list[tuple[float, float]] | None = None
    period: PositiveFloat | None = None

    def _plant(self, **time: Any) -> LinearPlant:
        states, inputs, outputs = len(self.A), len(self.inputs), len(self.outputs)
        if len(set(self.outputs)) < outputs:
            raise ValueError(f"outputs: expected each once, got {list(self.outputs)}")
        for name in set(self.noise) - set(self.outputs):
            raise ValueError(f"noise: expected one of {', '.join(self.outputs)}, got {name!r}")
        if inputs and self.B is None and self.D is None:
            raise ValueError("B: is missing, though there are inputs")
        zeros = [[0.0] * inputs] * states
        given = self.A, self.B or zeros, self.C or identity_output(states, outputs), self.D
        matrices = read_state_space(given, inputs, outputs, lambda entry: entry)
        blank = [[0.0] * states]
        return altered(  # a plant of its own could not hold signals without a range
            LinearPlant(blank * states, C=blank * outputs, outputs=self.outputs, noise=self.noise),
            **dict(zip("ABCD", matrices, strict=True)),
            inputs=tuple(map(str, self.inputs)),
            continuous=True,
            period=self.period,
            initial=self.initial,
        )

    def _defaults(self) -> dict[str, Any]:
        return {"rate": "any"}
