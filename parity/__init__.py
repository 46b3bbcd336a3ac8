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
from parity.filters import Filter, observer_filter
from parity.formula import Relation, parse_formula
from parity.parser import parse_expression
from parity.regressor import RegressorForm, regressor_form
from parity.space import ParitySpace, optimal_parity_space, parity_space
from parity.system import UncertainSystem

__all__ = [
    "Expression",
    "Filter",
    "FormulaError",
    "Number",
    "ParityError",
    "ParitySpace",
    "RegressorForm",
    "Relation",
    "Signal",
    "UncertainSystem",
    "linear_form",
    "max_lag",
    "observer_filter",
    "optimal_parity_space",
    "parity_space",
    "parse_expression",
    "parse_formula",
    "regressor_form",
    "signal_names",
    "stretch",
]
