"""Relations that are linear in their unknown coefficients, and the formulas that spell them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parity.errors import ParityError
from parity.expressions import (
    PRODUCT,
    Expression,
    Negation,
    Number,
    Operation,
    max_lag,
    precedence,
    signal_names,
)
from parity.limits import MAX_PARAMETERS
from parity.parser import Parser
from parity.stack_machine import evaluate_all
from zonotopes.arrays import Floats


@dataclass(frozen=True)
class Relation:
    """The claim ``output = sum(parameter * term) + error`` at every sample.

    Parameters
    ----------
    output : Expression
        The left-hand side.
    terms : tuple of Expression
        The regressors. A static residual has none.
    parameters : tuple of str
        The name of each term's unknown coefficient.
    """

    output: Expression
    terms: tuple[Expression, ...]
    parameters: tuple[str, ...]

    def __post_init__(self) -> None:
        if not len(self.terms) == len(self.parameters) == len(set(self.parameters)):
            raise ParityError(
                f"parameters: expected {len(self.terms)} different names, one for each term, "
                f"got {list(self.parameters)}"
            )

    def __str__(self) -> str:
        text = ""
        for term in self.terms:
            word = str(term)
            if precedence(term) < PRODUCT:
                word = f"({word})"
            if text:
                word = f" - {word[1:]}" if word.startswith("-") else f" + {word}"
            text += word
        return f"{self.output} ~ {text or 0}"

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the signals that the relation reads, in order of appearance."""
        parts = (self.output, *self.terms)
        return tuple(dict.fromkeys(name for part in parts for name in signal_names(part)))

    @property
    def order(self) -> int:
        """The largest lag, which is also the index of the first computable sample."""
        return max(map(max_lag, (self.output, *self.terms)))

    def regressors(self, signals: Mapping[str, ArrayLike]) -> tuple[Floats, Floats]:
        """Evaluate both sides on a log.

        Parameters
        ----------
        signals : mapping of str to array_like
            Columns of equal length n: a dictionary or a data frame.

        Returns
        -------
        regressors : ndarray, shape (n - order, len(terms))
        outputs : ndarray, shape (n - order,)
            Row i belongs to sample ``order + i``. A NaN spreads to the entries that read it.
        """
        columns = [_column(signals, name) for name in self.signals]
        lengths = {name: len(column) for name, column in zip(self.signals, columns, strict=True)}
        if len(set(lengths.values())) != 1:
            raise ParityError(f"expected signals of one length, got {lengths}")
        if len(columns[0]) <= self.order:
            raise ParityError(f"expected more than {self.order} samples, got {len(columns[0])}")
        values = evaluate_all((self.output, *self.terms), self.signals, np.array(columns))
        return np.ascontiguousarray(values[1:].T), values[0].copy()


def _column(signals: Mapping[str, ArrayLike], name: str) -> Floats:
    if name not in signals:
        raise ParityError(f"the signal {name!r} is missing")
    try:
        column = np.asarray(signals[name], dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ParityError(f"signal {name!r}: expected numbers ({error})") from None
    if column.ndim != 1:
        raise ParityError(f"signal {name!r}: expected one dimension, got shape {column.shape}")
    return column


def _unscaled(expression: Expression) -> Expression:
    """Strip the signs and constant factors, which an unknown coefficient absorbs."""
    if not signal_names(expression):
        return Number(1.0)
    match expression:
        case Negation(operand):
            return _unscaled(operand)
        case Operation("*", left, right) if not signal_names(left):
            return _unscaled(right)
        case Operation("*" | "/", left, right) if not signal_names(right):
            return _unscaled(left)
        case Operation("*" | "/" as operator, left, right):
            return Operation(operator, _unscaled(left), _unscaled(right))
    return expression


def parse_formula(text: str) -> Relation:
    """Read a formula such as ``T1 ~ T1[-1] + Q1[-1] + 1``.

    Parameters
    ----------
    text : str
        An expression, ``~``, and a sum of terms or 0. Each term gets one unknown coefficient,
        which is named by the term's text. Brackets make one term of a sum.

    Raises
    ------
    FormulaError
        With the position and the cause.
    """
    parser = Parser(text)
    start = parser.token
    output = parser.expression()
    parser.expect("~", "an operator or '~'")
    if not signal_names(output):
        raise parser.error(f"expected a signal on the left of '~', got only {output}", start)
    explained = _unscaled(output)
    terms: dict[Expression, Expression] = {}
    while not terms or parser.accept("+") or parser.token.kind == "-":
        start = parser.token
        term = parser.expression(PRODUCT)
        if term == Number(0.0):
            if terms or parser.token.kind != "end":
                raise parser.error("0 means no terms, so it must stand alone after '~'", start)
            break
        shape = _unscaled(term)
        if shape == explained:
            raise parser.error(f"the term {term} is the output, which would explain itself", start)
        if shape in terms:
            raise parser.error(f"the term {term} repeats {terms[shape]}", start)
        if len(terms) == MAX_PARAMETERS:
            raise parser.error(f"too many terms: the limit is {MAX_PARAMETERS}", start)
        terms[shape] = term
    parser.expect("end", "an operator or the end")
    return Relation(output, tuple(terms.values()), tuple(map(str, terms.values())))
