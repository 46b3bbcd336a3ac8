"""Matrix entries of a model file, expanded in the uncertain parameters and the signals."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from parity.duals import slopes
from parity.expressions import (
    CONDITIONS,
    FUNCTIONS,
    Call,
    Expression,
    Negation,
    Number,
    Operation,
    Signal,
)
from parity.parser import parse_expression

Polynomial = dict[tuple[int, tuple[str, ...]], float]
"""Coefficients by (parameter, factors). Parameter 0 is the number 1; factors are signals' texts."""

_ONE: tuple[int, tuple[str, ...]] = (0, ())
_MOST_PRODUCTS = 5_000
_MOST_FACTORS = 16


class Expander:
    """Expands entries to first order in the deviations of the parameters from nominal.

    Attributes
    ----------
    linearised
        Whether anything of higher order has been dropped.
    used
        The names of the parameters and definitions that an entry has mentioned.
    """

    def __init__(self, nominal: Mapping[str, float], uncertain: Sequence[str]) -> None:
        self.linearised = False
        self.used: set[str] = set()
        self._names: dict[str, Polynomial] = {
            name: _constant(value) for name, value in nominal.items()
        }
        for index, name in enumerate(uncertain, 1):
            self._names[name][index, ()] = 1.0

    def define(self, name: str, entry: str) -> None:
        """Let later entries use `name` for this one."""
        if name in self._names:
            raise ValueError("expected a new name, got that of a parameter")
        self._names[name] = self.expand(entry)

    def expand(self, entry: Expression | float | str) -> Polynomial:
        """Return a number, an expression or its text as a polynomial."""
        if isinstance(entry, int | float):
            return _constant(entry)
        with np.errstate(all="ignore"):
            return _finite(self._walk(parse_expression(entry) if isinstance(entry, str) else entry))

    def multiply(self, left: Polynomial, right: Polynomial) -> Polynomial:
        """Return the product, less the terms with two parameters."""
        if len(left) * len(right) > _MOST_PRODUCTS:
            raise ValueError(f"too long: it expands to over {_MOST_PRODUCTS} products")
        product: Polynomial = {}
        for (first, some), one in left.items():
            for (second, others), other in right.items():
                if first and second:
                    self.linearised = True
                    continue
                if len(some + others) > _MOST_FACTORS:
                    raise ValueError(f"too long: a product has over {_MOST_FACTORS} signals")
                key = first + second, tuple(sorted(some + others))
                product[key] = product.get(key, 0.0) + one * other
        return _finite(product)

    def _walk(self, expression: Expression) -> Polynomial:
        match expression:
            case Number(value):
                return _constant(value)
            case Signal(_, lag) if lag:
                raise ValueError(f"expected no lag, got {expression}; define it under [signals]")
            case Signal(name) if name in self._names:
                self.used.add(name)
                return self._names[name]
            case Signal():
                return {(0, (str(expression),)): 1.0}
            case Negation(operand):
                return add({}, self._walk(operand), -1.0)
            case Call(name, arguments):
                pattern = f"{name}({', '.join(['{}'] * len(arguments))})"
                if name in CONDITIONS:
                    pattern = "(not ({}))" if name == "not" else f"(({{}}) {name} ({{}}))"
                return self._apply(name, pattern, [*map(self._walk, arguments)])
            case Operation(operator, first, second):
                left, right = self._walk(first), self._walk(second)
        if operator in "+-":
            return add(left, right, 1.0 if operator == "+" else -1.0)
        if operator == "**":
            return self._apply("**", "(({})**({}))", [left, right])
        if operator == "/":
            right = self._apply("**", "(1/({}))", [right, _constant(-1.0)])
        return self.multiply(left, right)

    def _apply(self, name: str, pattern: str, arguments: list[Polynomial]) -> Polynomial:
        """Apply a function to signals, giving a new signal, or to parameters, to first order."""
        keys = [key for argument in arguments for key in argument]
        uncertain = any(parameter for parameter, _ in keys)
        if any(factors for _, factors in keys):
            if uncertain:
                raise ValueError(
                    "expected an uncertain parameter to multiply or add to signals, got both "
                    f"inside {pattern.format(*['...'] * len(arguments))}"
                )
            text = pattern.format(*map(_text, arguments))
            parse_expression(text)  # refuses what has grown too long
            return {(0, (text,)): 1.0}
        self.linearised |= uncertain
        point = np.array([argument.get(_ONE, 0.0) for argument in arguments], dtype=np.float64)
        result = _constant(float(np.power(*point) if name == "**" else FUNCTIONS[name][1](*point)))
        for slope, argument in zip(
            slopes(name, point) if uncertain else (), arguments, strict=False
        ):
            if deviation := {key: value for key, value in argument.items() if key != _ONE}:
                result = add(result, deviation, float(slope))
        return result


def add(left: Polynomial, right: Polynomial, factor: float = 1.0) -> Polynomial:
    """Return ``left + factor * right``."""
    return _finite({key: left.get(key, 0.0) + factor * right.get(key, 0.0) for key in left | right})


def number(polynomial: Polynomial) -> float:
    """Return the value of a polynomial that names no signal and no uncertain parameter."""
    if set(polynomial) - {_ONE}:
        raise ValueError("expected a number, got an entry with a signal or an uncertain parameter")
    return polynomial.get(_ONE, 0.0)


def _constant(value: float) -> Polynomial:
    return _finite({_ONE: value})


def _finite(polynomial: Polynomial) -> Polynomial:
    if not all(map(math.isfinite, polynomial.values())):
        raise ValueError("expected a finite value at the nominal parameters")
    return {key: value for key, value in polynomial.items() if value}


def _text(polynomial: Polynomial) -> str:
    terms = [
        "*".join(factors if factors and value == 1 else (str(Number(value)), *factors))
        for (_, factors), value in polynomial.items()
    ]
    return " + ".join(terms) or "0"
