"""The resolution of a signal: the step of the last decimal digit that its values use."""

import math

import numpy as np

from zonotopes.arrays import EPSILON, Floats
from zonotopes.compiled import inline_kernel, lean_kernel

_MOST_STEPS = 1e6


@inline_kernel
def _is_multiple(value: float, step: float) -> bool:
    """Numbers that have passed through single precision count as round."""
    count = value / step
    return not (abs(count) > _MOST_STEPS or abs(count - np.rint(count)) > 1.2e-7 * abs(count))


@lean_kernel
def first_finer(values: Floats, step: float) -> int:
    """Return the place of the first value that is no multiple of `step`, or their number."""
    for k in range(len(values)):
        if not _is_multiple(values[k], step):
            return k
    return len(values)


def resolution(values: Floats, coarsest: float = 1.0) -> float:
    """Return the largest power of ten, up to `coarsest`, that divides every value.

    A signal of more than six digits has a resolution of 0. NaN is skipped.
    """
    exponent = math.floor(math.log10(coarsest)) if coarsest > 0 else -400
    largest = float(np.fmax.reduce(np.abs(values), initial=0.0))
    while (step := 10.0**exponent) > 1e-300 and largest <= _MOST_STEPS * step:
        values = values[first_finer(values, step) :]
        if not len(values):
            return step
        exponent -= 1
    return 0.0


def least_error(values: Floats) -> float:
    """Return the smallest error of a fit to some values that can be told from its rounding.

    That is a billionth of their spread, but no less than 500 of their own last bits. So a signal
    that moves little about a large offset is watched as closely as its digits allow.
    """
    return max(1e-9 * float(np.ptp(values)), 500 * EPSILON * float(np.abs(values).max()), 1e-100)
