"""A relation as the monitor reads it: its expressions, and the views it is tested at."""

from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from parity import Expression, Number, Signal, max_lag, parse_expression, signal_names
from parity.limits import MAX_LAG, MAX_PARAMETERS
from setmem.records.fields import Coefficients, ExpressionText, Name
from setmem.records.schema import GrownRecord, Record

MAX_SCALE = 65_536
MAX_VIEWS = 200

_ONE = Number(1.0)

Scale = Annotated[int, Field(ge=1, le=MAX_SCALE)]
Pole = Annotated[float, Field(ge=0, le=0.99999)]
Calibration = Literal["constant", "drifting", "varying"]
Count = Annotated[int, Field(ge=0, le=10**9)]


class View(Record):
    """One way to smooth both sides of a relation, which keeps it linear in its parameters.

    Lags are stretched by `scale`, and every term is prefiltered, averaged over `scale` samples,
    multiplied by `correlate` and low-passed with the pole `lowpass`, in that order. The first
    `warmup` computable samples after a start or a gap are not checked.

    A view of `roughness` is the exception: it low-passes the size of the error's steps, under the
    model at the centre of the set.
    """

    scale: Scale = 1
    lowpass: Pole = 0.0
    correlate: ExpressionText | None = None
    warmup: Count = 0
    roughness: bool = False

    @property
    def label(self) -> str:
        parts = [f"scale {self.scale}"] if self.scale > 1 or not self.lowpass else []
        parts += [f"times {self.correlate}"] if self.correlate else []
        parts += [f"low-pass {self.lowpass:g}"] if self.lowpass else []
        return ", ".join(parts)


class Span(Record):
    """The healthy range of a signal that a relation's terms read, at its nearest lag."""

    signal: Name
    lag: Annotated[int, Field(ge=0, le=MAX_LAG)]
    low: float
    high: float

    def scaled(self) -> str:
        """Return the signal as an expression that runs from -1 to 1 over that range."""
        middle, half = Number((self.low + self.high) / 2), Number((self.high - self.low) / 2)
        return f"(({Signal(self.signal, self.lag)} - ({middle}))/{half})"


class Reading(GrownRecord):
    """The expressions of one relation. `parameters` names the coefficient of each term.

    It holds only where `when` is true, and has been for more than `settle` samples. Its bounds are
    multiplied by `noise_follows`, or else widened where its terms leave their `spans`.
    """

    added: ClassVar[tuple[str, ...]] = ("spans",)

    name: str
    output: ExpressionText
    terms: Annotated[tuple[ExpressionText, ...], Field(max_length=MAX_PARAMETERS)]
    parameters: tuple[str, ...]
    prefilter: Coefficients | None = None
    precise: bool = False  # whether the prefilter runs in twice the precision
    noise_follows: ExpressionText | None = None
    when: ExpressionText | None = None
    settle: Count = 0
    spans: tuple[Span, ...] = ()

    @model_validator(mode="after")
    def _named(self) -> Self:
        if len(self.parameters) != len(self.terms):
            raise ValueError(f"expected {len(self.terms)} parameters, got {len(self.parameters)}")
        return self

    @property
    def widening(self) -> str | None:
        """The factor on its bounds, as an expression.

        Notes
        -----
        Let z be a signal of its terms, scaled so that its span is -1 to 1. A bend that stayed
        hidden within the bound there grows as z squared beyond. So the factor is the largest z
        squared, and at least 1.
        """
        squares = [f"{span.scaled()}**2" for span in self.spans]
        return f"max(1, {', '.join(squares)})" if squares else None

    @property
    def constant(self) -> int | None:
        """The place of the term 1, if there is one."""
        return self.terms.index("1") if "1" in self.terms else None

    @cached_property
    def sides(self) -> tuple[Expression, ...]:
        """The terms, then the output."""
        return tuple(map(parse_expression, (*self.terms, self.output)))

    @cached_property
    def read(self) -> tuple[str, ...]:
        """The signals of the formula, those of the output first."""
        parts = (self.sides[-1], *self.sides)
        return tuple(dict.fromkeys(name for part in parts for name in signal_names(part)))

    @cached_property
    def order(self) -> int:
        """The largest lag of the formula."""
        return max(map(max_lag, self.sides))

    @cached_property
    def conditions(self) -> tuple[Expression, ...]:
        """The expression `when`, if there is one."""
        return () if self.when is None else (parse_expression(self.when),)

    def extras(self, view: View) -> tuple[Expression, Expression]:
        """The signal that the noise follows and the one to correlate with; 1 if there is none."""
        return self._follows, parse_expression(view.correlate) if view.correlate else _ONE

    @cached_property
    def _follows(self) -> Expression:
        text = self.noise_follows or self.widening
        return parse_expression(text) if text else _ONE

    @cached_property
    def _shared_signals(self) -> tuple[str, ...]:
        return (*self.read, *signal_names(self._follows))

    def signals(self, view: View) -> tuple[str, ...]:
        """The signals that a view reads."""
        others = (
            name for one in (self.extras(view)[1], *self.conditions) for name in signal_names(one)
        )
        return tuple(dict.fromkeys([*self._shared_signals, *others]))

    def reach(self, view: View) -> int:
        """How many samples back a view's expressions read."""
        lags = self.order * view.scale, *map(max_lag, (*self.extras(view), *self.conditions))
        if max(lags) > MAX_LAG:
            raise ValueError(f"at scale {view.scale} a lag is {max(lags)}; the limit is {MAX_LAG}")
        return max(lags)
