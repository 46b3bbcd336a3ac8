"""Expressions on signals that depend on a few unknowns, enclosed by affine arithmetic.

Callers switch off NumPy's floating-point warnings. A value that is not finite means that nothing is
known of that sample.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from parity.duals import image_and_slope
from parity.expressions import (
    CONDITIONS,
    FUNCTIONS,
    Expression,
    Negation,
    Number,
    Operation,
    Signal,
    operands,
)
from parity.intervals import Interval
from zonotopes.arrays import EPSILON, Floats

ROUNDING = 64 * EPSILON
"""The share of a number's size that covers the rounding of a few dozen operations on it."""

_TINY = 1e-300
_DOMAINS = {
    "sqrt": (0.0, math.inf),
    "log": (_TINY, math.inf),
    "log10": (_TINY, math.inf),
    "asin": (-1.0, 1.0),
    "acos": (-1.0, 1.0),
}


@dataclass(frozen=True, slots=True)
class Affine:
    """Samples within `radius` of ``center + unknowns @ slopes``, for unknowns from -1 to 1.

    `rows` holds the centre, a row of slopes for each unknown, and the radius.
    """

    rows: Floats

    @property
    def center(self) -> Floats:
        return self.rows[0]

    @property
    def radius(self) -> Floats:
        return self.rows[-1]

    @property
    def width(self) -> Floats:
        """The furthest that a sample can be from the centre."""
        return np.abs(self.rows[1:]).sum(axis=0)

    def within(self, center: Floats, radius: Floats) -> "Affine":
        """Return intervals, which have no slopes, in the same unknowns."""
        rows = np.zeros_like(self.rows)
        rows[0], rows[-1] = center, radius
        return Affine(rows)


Value = Floats | Affine
"""Plain numbers depend on no unknown."""


def centred(value: Value) -> tuple[Floats, Floats]:
    """Return the middle of a value, and the furthest that it can be from there."""
    if isinstance(value, Affine):
        return value.center, value.width
    return value, np.zeros_like(value)


def add(a: Value, b: Value) -> Value:
    """Enclose a sum."""
    if not isinstance(a, Affine):
        return add(b, a) if isinstance(b, Affine) else a + b
    if isinstance(b, Affine):
        return Affine(a.rows + b.rows)
    rows = a.rows.copy()
    rows[0] += b
    return Affine(rows)


def multiply(a: Value, b: Value) -> Value:
    """Enclose a product."""
    if not isinstance(a, Affine):
        return multiply(b, a) if isinstance(b, Affine) else a * b
    rows = a.rows * (b.center if isinstance(b, Affine) else b)
    rows[-1] = np.abs(rows[-1])
    if isinstance(b, Affine):
        rows[1:-1] += a.center * b.rows[1:-1]
        rows[-1] += np.abs(a.center) * b.radius + a.width * b.width
    return Affine(rows)


def _minus(a: Value, b: Value) -> Value:
    return add(a, multiply(b, np.array(-1.0)))


def _unary(function: str | float, x: Value) -> Value:
    """Apply a function or a fixed power, by its mean-value form if that is well the tighter.

    Past the end of its domain a function keeps its value there, as noise may take a signal so far.
    """
    plain = FUNCTIONS[function][1] if isinstance(function, str) else lambda v: v**function
    if not isinstance(x, Affine):
        return np.asarray(plain(x))
    if isinstance(function, str):
        least, most = _DOMAINS.get(function, (-math.inf, math.inf))
    else:
        least, most = 0.0 if function % 1 else -math.inf, math.inf
    width = x.width
    low, high = x.center - width, x.center + width
    image, slope = image_and_slope(
        function, Interval(low.clip(least, most), high.clip(least, most))
    )
    (gradient, doubt), hull = slope.centred(), x.within(*image.centred())
    rows = x.rows * gradient
    rows[0] = plain(x.center)
    rows[-1] = np.abs(rows[-1]) + doubt * width + ROUNDING * np.abs(rows[0])
    better = rows[-1] <= hull.radius / 4 + 2 * ROUNDING * np.abs(rows[0])
    better &= (least <= low) & (high <= most)
    return Affine(np.where(better, rows, hull.rows))


def _larger(a: Value, b: Value) -> Value:
    lead = _minus(a, b)
    if not isinstance(lead, Affine):
        return np.maximum(centred(a)[0], centred(b)[0])
    low, high = lead.center - lead.width, lead.center + lead.width
    own = [x.rows if isinstance(x, Affine) else lead.within(x, 0 * x).rows for x in (a, b)]
    (first, reach), (second, spread) = centred(a), centred(b)
    ends = (np.maximum(first + side * reach, second + side * spread) for side in (-1, 1))
    hull = lead.within(*Interval(*ends).centred())
    return Affine(np.where(low >= 0, own[0], np.where(high <= 0, own[1], hull.rows)))


def _smaller(a: Value, b: Value) -> Value:
    zero = np.array(0.0)
    return _minus(zero, _larger(_minus(zero, a), _minus(zero, b)))


def _stepped(function: str, x: list[Value], like: Affine) -> Affine:
    """Enclose a condition, or the sign: each is constant while its arguments keep their signs."""
    if function in ("<", "<=", ">", ">=", "==", "!="):
        x = [_minus(*x), np.array(0.0)]
    choices = []
    for middle, width in map(centred, x):
        low, high = middle - width, middle + width
        choices.append((low, high, np.clip(0.0, low, high)))
    apply = FUNCTIONS[function][1]
    if len(x) == 1:
        values = np.array([apply(a) for a in choices[0]])
    else:
        values = np.array([apply(a, b) for a in choices[0] for b in choices[1]])
    low, high = values.min(axis=0), values.max(axis=0)
    return like.within((low + high) / 2, (high - low) / 2)


def _wrapped(function: str, a: Value, b: Value, like: Affine) -> Affine:
    """Enclose `mod` or `atan2`: each is smooth between its jumps."""
    (top, reach), (bottom, spread) = centred(a), centred(b)
    ratio = multiply(a, _unary(-1.0, b))
    if function == "mod":
        middle, width = centred(ratio)
        width = width + ROUNDING * np.abs(middle)
        smooth = np.floor(middle - width) == np.floor(middle + width)
        value = _minus(a, multiply(b, np.floor(middle)))
        hull = like.within(bottom / 2, np.abs(bottom) / 2 + spread)
    else:
        smooth = (bottom > spread) | ((-bottom > spread) & (np.abs(top) > reach))
        value = add(_unary("atan", ratio), np.where(bottom < 0, np.sign(top) * math.pi, 0.0))
        hull = like.within(0 * top, np.array(math.pi + ROUNDING))
    assert isinstance(value, Affine)
    return Affine(np.where(smooth, value.rows, hull.rows))


def _power(base: Value, exponent: Value) -> Value:
    if isinstance(exponent, Affine) or np.ndim(exponent):
        if not (isinstance(base, Affine) or isinstance(exponent, Affine)):
            return base**exponent
        middle, width = centred(base)
        positive = add(_unary("log", base), np.where(middle > width, 0.0, np.nan))
        return _unary("exp", multiply(exponent, positive))
    return _unary(float(exponent), base)


def enclose(expression: Expression, read: Callable[[Signal], Value]) -> Value:
    """Enclose an expression, where `read` gives each lagged signal. A constant has no axis.

    Notes
    -----
    Affine arithmetic, after Comba and Stolfi, but with all new error in one radius. That shrinks
    with the square of the slopes. Sums are not rounded outward: give each signal a radius of
    `ROUNDING` times its size.
    """
    if isinstance(expression, Number):
        return np.array(expression.value)
    if isinstance(expression, Signal):
        return read(expression)
    x = [enclose(operand, read) for operand in operands(expression)]
    like = next((value for value in x if isinstance(value, Affine)), None)
    match expression:
        case Negation():
            return multiply(x[0], np.array(-1.0))
        case Operation("+" | "-" as operator):
            return add(*x) if operator == "+" else _minus(*x)
        case Operation("*"):
            return multiply(*x)
        case Operation("/"):
            top, bottom = x
            if isinstance(top, Affine) or isinstance(bottom, Affine):
                return multiply(top, _unary(-1.0, bottom))
            return top / bottom
        case Operation():
            return _power(*x)
    function = expression.function
    if like is None:
        return np.asarray(FUNCTIONS[function][1](*x), dtype=np.float64)
    if function in CONDITIONS or function == "sign":
        return _stepped(function, x, like)
    if function in ("mod", "atan2"):
        return _wrapped(function, x[0], x[1], like)
    if function == "clip":
        return _smaller(_larger(x[0], x[1]), x[2])
    if function in ("min", "max"):
        return reduce(_larger if function == "max" else _smaller, x)
    return _unary(function, x[0])
