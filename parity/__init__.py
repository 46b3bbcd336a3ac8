"""Parity relations in regressor form."""

from parity.errors import FormulaError, ParityError
from parity.expressions import (
    Expression,
    Number,
    Signal,
    linear_form,
    max_lag,
    signal_names,
    stretch,
)
from parity.formula import Relation, parse_formula
from parity.parser import parse_expression

__all__ = [
    "Expression",
    "FormulaError",
    "Number",
    "ParityError",
    "Relation",
    "Signal",
    "linear_form",
    "max_lag",
    "parse_expression",
    "parse_formula",
    "signal_names",
    "stretch",
]
