"""The per-sample recursion of a linear filter."""

import numpy as np

from zonotopes.arrays import Floats
from zonotopes.compiled import inline_kernel, lean_kernel

_PLAIN_CONDITIONING = 1e3
_SPLITTER = 2.0**27 + 1


@lean_kernel
def filter_block(
    numerator: Floats, denominator: Floats, state: Floats, values: Floats, count: int
) -> None:
    """Filter ``values[:count]`` in place, and advance `state`.

    Parameters
    ----------
    numerator, denominator
        Coefficients in powers of the unit delay, of equal length, with ``denominator[0] == 1``.
    state
        The delays of the transposed direct form II, as in `scipy.signal.lfilter`. Only the first
        ``len(numerator) - 1`` entries are used.
    values
        The input, overwritten by the output.
    count
        How many values to filter.
    """
    order = len(numerator) - 1
    if order == 0:
        for k in range(count):
            values[k] *= numerator[0]
        return
    head = state[0]  # held in a register, as every output waits for it
    for k in range(count):
        given = values[k]
        output = numerator[0] * given + head
        head = numerator[1] * given + (state[1] if order > 1 else 0.0) - denominator[1] * output
        for i in range(1, order):
            later = state[i + 1] if i + 1 < order else 0.0
            state[i] = numerator[i + 1] * given + later - denominator[i + 1] * output
        values[k] = output
    state[0] = head


def needs_precision(denominator: Floats) -> bool:
    """Tell whether `filter_block` could lose over three digits, as it does with slow poles."""
    margins = np.maximum(1 - np.abs(np.roots(denominator)), 1e-9)
    return bool(np.abs(denominator / denominator[0]).sum() > _PLAIN_CONDITIONING * margins.prod())


@inline_kernel
def _add_product(high: float, low: float, a: float, b: float) -> tuple[float, float]:
    """Add ``a * b`` to a number held as two floats, by the exact sum and product of Dekker."""
    product, big_a, big_b = a * b, _SPLITTER * a, _SPLITTER * b
    a_high, b_high = big_a - (big_a - a), big_b - (big_b - b)
    a_low, b_low = a - a_high, b - b_high
    low += ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
    total = high + product
    part = total - high
    low += (high - (total - part)) + (product - part)
    high = total + low
    return high, low - (high - total)


@lean_kernel
def precise_filter_block(
    numerator: Floats, denominator: Floats, state: Floats, tails: Floats, values: Floats, count: int
) -> None:
    """Do what `filter_block` does in twice the precision. `tails` holds the rest of each delay."""
    order = len(numerator) - 1
    for k in range(count):
        given = values[k]
        output, rest = _add_product(state[0], tails[0], numerator[0], given)
        for i in range(order):
            high, low = (state[i + 1], tails[i + 1]) if i + 1 < order else (0.0, 0.0)
            high, low = _add_product(high, low - denominator[i + 1] * rest, numerator[i + 1], given)
            state[i], tails[i] = _add_product(high, low, -denominator[i + 1], output)
        values[k] = output
