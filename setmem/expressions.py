"""Expressions and filters as fields of model and monitor files."""

from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from parity import Filter, parse_expression
from setmem.schema import Record


def _parses(text: str) -> str:
    parse_expression(text)
    return text


ExpressionText = Annotated[str, AfterValidator(_parses)]


class Coefficients(Record):
    """A stable filter, by increasing lag."""

    numerator: tuple[float, ...] = (1.0,)
    denominator: tuple[float, ...] = (1.0,)

    @model_validator(mode="after")
    def _stable(self) -> Self:
        self.filter()
        return self

    def filter(self) -> Filter:
        return Filter(self.numerator, self.denominator)
