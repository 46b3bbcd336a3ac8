"""Expressions in lagged signals, as immutable trees."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from parity.errors import ParityError
from parity.limits import MAX_LAG, MAX_NESTING

OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(9)
PRECEDENCE = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "**": POWER}
CONDITIONS = {"or": OR, "and": AND, "not": NOT} | dict.fromkeys(
    ("<", "<=", ">", ">=", "==", "!="), COMPARISON
)
"""The functions that give 1 for true and 0 for false, and are written as operators."""


def _truth(test: Callable[..., Any]) -> Callable[..., float]:
    return lambda *values: test(*values) + 0.0 * sum(map(np.sign, values))  # NaN passes through


# name: (number of arguments, or None for two or more; value on constants)
FUNCTIONS: dict[str, tuple[int | None, Callable[..., float]]] = {
    "abs": (1, np.abs),
    "acos": (1, np.arccos),
    "asin": (1, np.arcsin),
    "atan": (1, np.arctan),
    "atan2": (2, np.arctan2),
    "clip": (3, np.clip),
    "cos": (1, np.cos),
    "cosh": (1, np.cosh),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "log10": (1, np.log10),
    "max": (None, lambda *values: reduce(np.maximum, values)),
    "min": (None, lambda *values: reduce(np.minimum, values)),
    "mod": (2, np.mod),
    "pi": (0, lambda: math.pi),
    "sign": (1, np.sign),
    "sin": (1, np.sin),
    "sinh": (1, np.sinh),
    "sqrt": (1, np.sqrt),
    "tan": (1, np.tan),
    "tanh": (1, np.tanh),
    "or": (2, _truth(np.logical_or)),
    "and": (2, _truth(np.logical_and)),
    "not": (1, _truth(np.logical_not)),
    "<": (2, _truth(np.less)),
    "<=": (2, _truth(np.less_equal)),
    ">": (2, _truth(np.greater)),
    ">=": (2, _truth(np.greater_equal)),
    "==": (2, _truth(np.equal)),
    "!=": (2, _truth(np.not_equal)),
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}


@dataclass(frozen=True, slots=True)
class Number:
    """A finite constant `value`."""

    value: float

    def __str__(self) -> str:
        return repr(float(self.value)).removesuffix(".0")


@dataclass(frozen=True, slots=True)
class Signal:
    """The signal called `name`, `lag` samples ago."""

    name: str
    lag: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.lag <= MAX_LAG:
            raise ParityError(f"{self.name}: expected a lag from 0 to {MAX_LAG}, got {self.lag}")

    def __str__(self) -> str:
        plain = is_plain_name(self.name) and self.name != "not"
        name = self.name if plain else f"`{self.name.replace('`', '``')}`"
        return f"{name}[-{self.lag}]" if self.lag else name


@dataclass(frozen=True, slots=True)
class Negation:
    """Minus `operand`."""

    operand: "Expression"

    def __str__(self) -> str:
        return "-" + _bracket(self.operand, SIGN)


@dataclass(frozen=True, slots=True)
class Operation:
    """`left` and `right` joined by `operator`, which is one of ``+ - * / **``."""

    operator: str
    left: "Expression"
    right: "Expression"

    def __str__(self) -> str:
        level = PRECEDENCE[self.operator]
        left, right = (ATOM, SIGN) if level == POWER else (level, level + 1)
        joint = f" {self.operator} " if level == SUM else self.operator
        return _bracket(self.left, left) + joint + _bracket(self.right, right)


@dataclass(frozen=True, slots=True)
class Call:
    """The built-in `function` applied to `arguments`."""

    function: str
    arguments: tuple["Expression", ...]

    def __str__(self) -> str:
        level, first = CONDITIONS.get(self.function), self.arguments[:1]
        if level is None:
            return f"{self.function}({', '.join(map(str, self.arguments))})"
        if level == NOT:
            return f"not ({first[0]})"
        left = _bracket(first[0], level + (level == COMPARISON))
        return f"{left} {self.function} {_bracket(self.arguments[1], level + 1)}"


Expression = Number | Signal | Negation | Operation | Call


def is_plain_name(name: str) -> bool:
    """Tell whether `name` can be written without back quotes."""
    return not name.startswith(".") and name.replace(".", "_").isidentifier()


def precedence(expression: Expression) -> int:
    """Return how tightly the text of `expression` binds."""
    match expression:
        case Operation(operator):
            return PRECEDENCE[operator]
        case Call(function):
            return CONDITIONS.get(function, ATOM)
        case Number():
            return SIGN if str(expression).startswith("-") else ATOM
    return SIGN if isinstance(expression, Negation) else ATOM


def _bracket(expression: Expression, least: int) -> str:
    return str(expression) if precedence(expression) >= least else f"({expression})"


def negate(expression: Expression) -> Expression:
    """Return minus `expression`, in the form that the parser gives it."""
    return Number(-expression.value) if isinstance(expression, Number) else Negation(expression)


def weighted_sum(terms: Sequence[tuple[float, Expression]]) -> Expression:
    """Return the sum of (weight, expression) `terms`, shallow enough to be read back from text."""
    if len(terms) > MAX_NESTING // 2:
        half = len(terms) // 2
        return Operation("+", weighted_sum(terms[:half]), weighted_sum(terms[half:]))

    def scaled(weight: float, term: Expression) -> Expression:
        if abs(weight) == 1:
            return term if weight > 0 else negate(term)
        return Operation("*", Number(float(weight)), term)

    total = scaled(*terms[0]) if terms else Number(0.0)
    for weight, term in terms[1:]:
        total = Operation("-" if weight < 0 else "+", total, scaled(abs(weight), term))
    return total


def operands(expression: Expression) -> tuple[Expression, ...]:
    """Return the expressions directly below `expression`."""
    match expression:
        case Negation(operand):
            return (operand,)
        case Operation(_, left, right):
            return left, right
        case Call(_, arguments):
            return arguments
    return ()


def lagged_signals(expression: Expression) -> Iterator[Signal]:
    """Yield every signal of `expression` from left to right, repeats included."""
    if isinstance(expression, Signal):
        yield expression
    for operand in operands(expression):
        yield from lagged_signals(operand)


def has_condition(expression: Expression) -> bool:
    """Tell whether a comparison, `and`, `or` or `not` occurs in `expression`."""
    return precedence(expression) < SUM or any(map(has_condition, operands(expression)))


def signal_names(expression: Expression) -> tuple[str, ...]:
    """Return the names of the signals that an expression reads, in order of appearance.

    Parameters
    ----------
    expression : Expression
        Any expression.
    """
    return tuple(dict.fromkeys(signal.name for signal in lagged_signals(expression)))


def max_lag(expression: Expression) -> int:
    """Return the largest lag in an expression, or 0 when it has none.

    Parameters
    ----------
    expression : Expression
        Any expression.
    """
    return max((signal.lag for signal in lagged_signals(expression)), default=0)


def substitute(expression: Expression, replace: Callable[[Signal], Expression]) -> Expression:
    """Return `expression` with `replace(signal)` in the place of each signal."""
    match expression:
        case Signal():
            return replace(expression)
        case Negation(operand):
            return negate(substitute(operand, replace))
        case Operation(operator, left, right):
            return Operation(operator, substitute(left, replace), substitute(right, replace))
        case Call(function, arguments):
            return Call(function, tuple(substitute(item, replace) for item in arguments))
    return expression


def stretch(expression: Expression, factor: int) -> Expression:
    """Return an expression with every lag multiplied.

    Parameters
    ----------
    expression : Expression
        Any expression.
    factor : int
        The multiplier, at least 1.
    """
    if factor < 1 or factor != int(factor):
        raise ParityError(f"factor: expected a whole number of at least 1, got {factor}")
    return substitute(expression, lambda signal: Signal(signal.name, signal.lag * int(factor)))


def linear_form(expression: Expression) -> dict[Signal, float] | None:
    """Return the slope in each lagged signal of an affine expression, and None for any other.

    Parameters
    ----------
    expression : Expression
        Any expression. A constant has no slopes: it gives an empty dictionary.
    """
    form = affine_form(expression)
    return None if form is None else form[0]


_Affine = tuple[dict[Signal, float], float]


def affine_form(expression: Expression) -> _Affine | None:
    """Return the slopes and the offset of an affine expression, if all are finite."""
    with np.errstate(all="ignore"):
        form = _affine(expression)
    if form is None or not all(map(math.isfinite, (form[1], *form[0].values()))):
        return None
    return {signal: float(slope) for signal, slope in form[0].items()}, float(form[1])


def _affine(expression: Expression) -> _Affine | None:
    if isinstance(expression, Number):
        return {}, expression.value
    if isinstance(expression, Signal):
        return {expression: 1.0}, 0.0
    parts = []
    for operand in operands(expression):
        if (part := _affine(operand)) is None:
            return None
        parts.append(part)
    if isinstance(expression, Negation):
        return _combine("*", ({}, -1.0), parts[0])
    if isinstance(expression, Operation):
        return _combine(expression.operator, *parts)
    if any(slopes for slopes, _ in parts):
        return None
    return {}, FUNCTIONS[expression.function][1](*(offset for _, offset in parts))


def _combine(operator: str, left: _Affine, right: _Affine) -> _Affine | None:
    apply = _OPERATORS[operator]
    offset = apply(left[1], right[1], dtype=float)
    if operator in "+-":
        signals = left[0] | right[0]
        return {s: apply(left[0].get(s, 0.0), right[0].get(s, 0.0)) for s in signals}, offset
    if operator == "*" and not left[0]:
        left, right = right, left
    if right[0] or (operator == "**" and left[0] and right[1] != 1):
        return None
    return {signal: apply(slope, right[1]) for signal, slope in left[0].items()}, offset
