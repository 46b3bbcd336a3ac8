"""Expressions, matrices and filters as fields of model and monitor files."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, model_validator

from parity import Filter, parse_expression
from setmem.records.schema import Record


def _parses(text: str) -> str:
    parse_expression(text)
    return text


ExpressionText = Annotated[str, AfterValidator(_parses)]
MatrixText = Annotated[list[list[float | str]], Field(min_length=1)]
Name = Annotated[str, Field(min_length=1)]
Rate = NonNegativeFloat | Literal["estimate", "any"]
Range = float | tuple[float, float]


class Coefficients(Record):
    """A stable filter, by increasing lag."""

    numerator: tuple[float, ...] = (1.0,)
    denominator: tuple[float, ...] = (1.0,)

    @model_validator(mode="after")
    def _stable(self) -> Self:
        self.filter()
        return self

    def gains(self) -> tuple[float, float]:
        """Return the first and the final value of its response to a unit step."""
        top, bottom = self.numerator, self.denominator
        return top[0] / bottom[0], sum(top) / sum(bottom)

    def filter(self) -> Filter:
        return Filter(self.numerator, self.denominator)
