"""Enclosures of functions and of their gradients over boxes of parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parity.expressions import Call, Expression, Negation, Number, Operation, Signal, operands
from parity.intervals import Interval
from zonotopes.arrays import EPSILON, Floats, Ints

_ONE = Interval.point(1.0)
_LOG10_E = Interval.point(math.log10(math.e)).widened(4 * EPSILON)
_PI = Interval.point(math.pi).widened(4 * EPSILON)
_TAYLOR_TERMS = 18
_MAX_SQUARINGS = 60


@dataclass(frozen=True, slots=True)
class Dual:
    """Intervals that hold a function's values, and its gradient along one more, leading axis."""

    value: Interval
    gradient: Interval

    def constant(self, value: Interval) -> "Dual":
        """Return a constant function of the same shape."""
        zero = Interval.point(np.zeros_like(self.value.lower))
        return Dual(zero + value, Interval.point(np.zeros_like(self.gradient.lower)))

    def take(self, index: ArrayLike) -> "Dual":
        """Index the last axis."""
        return Dual(self.value[..., index], self.gradient[..., index])

    def rows(self, index: Any) -> "Dual":
        """Index the axis of the boxes."""
        return Dual(self.value[index], self.gradient[:, index])

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.gradient)

    def __add__(self, other: "Dual") -> "Dual":
        return Dual(self.value + other.value, self.gradient + other.gradient)

    def __sub__(self, other: "Dual") -> "Dual":
        return self + -other

    def __mul__(self, other: "Dual") -> "Dual":
        gradient = self.gradient * other.value + self.value * other.gradient
        return Dual(self.value * other.value, gradient)

    def __matmul__(self, other: "Dual") -> "Dual":
        gradient = self.gradient @ other.value + self.value @ other.gradient
        return Dual(self.value @ other.value, gradient)

    def __truediv__(self, other: "Dual") -> "Dual":
        inverse = other.value.reciprocal()
        quotient = self.value * inverse
        return Dual(quotient, (self.gradient - quotient * other.gradient) * inverse)

    def scaled(self, factor: Interval) -> "Dual":
        """Return the product with a constant `factor`."""
        return Dual(self.value * factor, self.gradient * factor)

    def sum(self) -> "Dual":
        """Return the sum along the last axis."""
        return Dual(self.value.sum(-1), self.gradient.sum(-1))


def join(parts: Sequence[Dual], how: Callable[..., Floats] = np.stack) -> Dual:
    """Stack `parts` along a new last axis, or with ``how=np.concatenate`` along the present one."""

    def joined(items: list[Interval]) -> Interval:
        return Interval(how([x.lower for x in items], -1), how([x.upper for x in items], -1))

    return Dual(joined([x.value for x in parts]), joined([x.gradient for x in parts]))


def _sin(x: Interval) -> Interval:
    return x.wave(np.sin, 0.25)


def _cos(x: Interval) -> Interval:
    return x.wave(np.cos, 0.0)


def _abs(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.lower, -x.upper), 0.0), x.magnitude)


def _square(x: Interval) -> Interval:
    return _abs(x) * _abs(x)


def _arc_slope(x: Interval) -> Interval:
    return (_ONE - _square(x)).monotone(np.sqrt).reciprocal()


def _monotone(function: Callable[[Floats], Floats]) -> Callable[[Interval], Interval]:
    return lambda x: x.monotone(function)


def _cosh(x: Interval) -> Interval:
    return _abs(x).monotone(np.cosh)


# name: (image of x, image of the derivative given x and the image y)
_UNARY: dict[str, tuple[Callable[..., Interval], Callable[..., Interval]]] = {
    "abs": (_abs, lambda x, y: Interval(2.0 * (x.lower > 0) - 1, 1 - 2.0 * (x.upper < 0))),
    "acos": (_monotone(np.arccos), lambda x, y: -_arc_slope(x)),
    "asin": (_monotone(np.arcsin), lambda x, y: _arc_slope(x)),
    "atan": (_monotone(np.arctan), lambda x, y: (_ONE + _square(x)).reciprocal()),
    "cos": (_cos, lambda x, y: -_sin(x)),
    "cosh": (_cosh, lambda x, y: x.monotone(np.sinh)),
    "exp": (_monotone(np.exp), lambda x, y: y),
    "log": (_monotone(np.log), lambda x, y: x.reciprocal()),
    "log10": (_monotone(np.log10), lambda x, y: x.reciprocal() * _LOG10_E),
    "sin": (_sin, lambda x, y: _cos(x)),
    "sinh": (_monotone(np.sinh), lambda x, y: _cosh(x)),
    "sqrt": (_monotone(np.sqrt), lambda x, y: (y + y).reciprocal()),
    "tan": (lambda x: _sin(x) * _cos(x).reciprocal(), lambda x, y: _ONE + _square(y)),
    "tanh": (_monotone(np.tanh), lambda x, y: _square(_cosh(x)).reciprocal()),
}
CONTINUOUS_FUNCTIONS = (*_UNARY, "clip", "max", "min", "pi")


def image_and_slope(function: str | float, x: Interval) -> tuple[Interval, Interval]:
    """Enclose a function of one argument, or a fixed power, and its derivative."""
    if isinstance(function, str):
        image, slope = _UNARY[function]
        return (value := image(x)), slope(x, value)
    power = _fixed_power(x, function)
    if function % 1 == 0 and abs(function) < 2**53:
        lesser = _fixed_power(x, function - 1)
    else:
        lesser = power * x.reciprocal()
    return power, lesser * Interval.point(function)


def _apply(function: str | float, x: Dual) -> Dual:
    value, slope = image_and_slope(function, x.value)
    return Dual(value, x.gradient * slope)


def _larger(a: Dual, b: Dual) -> Dual:
    x, y = a.value, b.value

    def either(hull: np.ufunc, p: Floats, q: Floats) -> Floats:
        return np.where(x.lower > y.upper, p, np.where(y.lower > x.upper, q, hull(p, q)))

    return Dual(
        Interval(np.maximum(x.lower, y.lower), np.maximum(x.upper, y.upper)),
        Interval(
            either(np.minimum, a.gradient.lower, b.gradient.lower),
            either(np.maximum, a.gradient.upper, b.gradient.upper),
        ),
    )


def _smaller(a: Dual, b: Dual) -> Dual:
    return -_larger(-a, -b)


def _fixed_power(x: Interval, exponent: float) -> Interval:
    if exponent < 0:
        return _fixed_power(x, -exponent).reciprocal()
    return (_abs(x) if exponent % 2 == 0 else x).monotone(lambda base: np.power(base, exponent))


def enclose(expression: Expression, parameters: Mapping[str, Dual], zero: Dual) -> Dual:
    """Enclose an `expression` in the named `parameters`; `zero` gives the shape of a constant."""
    x = [enclose(operand, parameters, zero) for operand in operands(expression)]
    match expression:
        case Number(value):
            return zero.constant(Interval.point(value))
        case Signal(name):
            return parameters[name]
        case Negation():
            return -x[0]
        case Operation("**", _, Number(exponent)):
            return _apply(exponent, x[0])
        case Operation("**"):
            return _apply("exp", x[1] * _apply("log", x[0]))
        case Operation("+" | "-" as operator):
            return x[0] + x[1] if operator == "+" else x[0] - x[1]
        case Operation(operator):
            return x[0] * x[1] if operator == "*" else x[0] / x[1]
        case Call("pi"):
            return zero.constant(_PI)
        case Call("clip"):
            return _smaller(_larger(x[0], x[1]), x[2])
        case Call("min" | "max" as function):
            return reduce(_larger if function == "max" else _smaller, x)
    return _apply(expression.function, x[0])


def variables(names: Sequence[str], boxes: Interval, free: Ints) -> tuple[dict[str, Dual], Dual]:
    """Return the parameters and the constant 0 on rows of `boxes`, with gradients in the `free`."""
    count = len(boxes.lower)
    zero = Dual(Interval.point(np.zeros(count)), Interval.point(np.zeros((len(free), count))))
    return {
        name: Dual(boxes[:, j], Interval.point(zero.gradient.lower + (free == j)[:, None]))
        for j, name in enumerate(names)
    }, zero


def enclose_matrix(
    matrix: Sequence[Sequence[Expression]], parameters: Mapping[str, Dual], zero: Dual
) -> Dual:
    """Enclose each entry, as `enclose` does; the rows and the columns are the last two axes."""
    return join(
        [
            join([zero if x == Number(0.0) else enclose(x, parameters, zero) for x in column])
            for column in zip(*matrix, strict=True)
        ]
    )


def slopes(function: str, point: Floats) -> Floats:
    """Return the derivative of a function, or of "**", in each of its arguments at a `point`."""
    names = [str(index) for index in range(len(point))]
    x: list[Expression] = [Signal(name) for name in names]
    if function == "atan2":
        return np.array([point[1], -point[0]]) / (point @ point)
    if function == "mod":
        return np.array([1.0, -np.floor(point[0] / point[1])])
    if function == "**":  # the base may be negative where only it varies
        base, exponent = point
        return np.array([exponent * base ** (exponent - 1), np.log(base) * base**exponent])
    if function not in CONTINUOUS_FUNCTIONS:  # a step
        return np.zeros(len(point))
    parameters, zero = variables(names, Interval.point(point[None]), np.arange(len(point)))
    return enclose(Call(function, tuple(x)), parameters, zero).gradient.middle[:, 0]


def exponential(matrix: Dual) -> Dual:
    """Enclose the matrix exponential over the last two axes.

    Notes
    -----
    Scaling and squaring of a Taylor polynomial, with its remainder and that of its derivative.
    Norms are weighted by v = (I - P/c)^-1 1, where P bounds |matrix| and c is about twice the
    spectral radius of P. Then P v < c v, so the number of squarings follows the speed of the
    dynamics and not the units of the states.
    """
    size = matrix.value.lower.shape[-1]
    bound = matrix.value.magnitude
    usable = (bound < 1e100).all(axis=(-2, -1), keepdims=True)
    peak = np.where(usable, bound, 0.0).reshape(-1, size, size).max(axis=0)
    rate = max(2 * np.abs(np.linalg.eigvals(peak)).max(), 0.25)
    weights = np.ones(size)
    for _ in range(4 * size):
        weights = 1 + peak @ weights / rate
    ratios = weights[:, None] / weights

    def norm(magnitude: Floats) -> Floats:
        return (magnitude / ratios).sum(axis=-1, keepdims=True).max(axis=-2, keepdims=True)

    squarings = math.log2(max(2.02 * norm(peak).item(), 1.0))
    if not squarings <= _MAX_SQUARINGS:
        return matrix.scaled(Interval.point(np.nan))
    squarings = math.ceil(squarings)
    small = matrix.scaled(Interval.point(np.where(usable, 2.0**-squarings, np.nan)))
    series = matrix.constant(Interval.point(np.eye(size)))
    weight = 1.0  # grows to 18!, which is still exact
    for k in range(_TAYLOR_TERMS, 0, -1):
        series, weight = small @ series, weight * k
        series = Dual(series.value + Interval.point(weight * np.eye(size)), series.gradient)
    series = series.scaled(Interval.point(weight).reciprocal())
    # With a norm below 1/2, this exceeds the sum of the terms from the last one kept onwards.
    tail = 2 * 0.5**_TAYLOR_TERMS / weight * ratios
    series = Dual(
        series.value.widened(tail), series.gradient.widened(tail * norm(small.gradient.magnitude))
    )
    for _ in range(squarings):
        series = series @ series
    return series
