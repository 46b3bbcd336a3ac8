"""Allowances for the rounding of a view with a declared bound.

In calibration the allowance is fixed by the healthy signals. In a check it also follows the size of
the checked ones, which may be far larger.
"""

from collections.abc import Iterable

import numpy as np

from parity import Expression, linear_form
from parity.expressions import Call, weighted_sum
from parity.filters import Filter
from setmem.detectors.relations.stored.views import Reading, View
from zonotopes.arrays import EPSILON, Floats


def magnitude(reading: Reading, largest: Floats) -> Expression:
    """Return the size of the numbers that make up the error, with coefficients up to `largest`."""
    parts: list[tuple[float, Expression]] = []
    for side, weight in zip(reading.sides, [*largest.tolist(), 1.0], strict=True):
        form = linear_form(side)
        pieces: Iterable[tuple[Expression, float]] = form.items() if form else [(side, 1.0)]
        parts += [(min(weight * abs(slope), 1e200), Call("abs", (x,))) for x, slope in pieces]
    return weighted_sum(parts)


def _conditioning(reading: Reading, view: View) -> float:
    """Return by how much a view's filters can multiply the rounding of what they put out."""
    gain = view.scale / (1 - view.lowpass)
    if reading.prefilter and not reading.precise:
        denominator = np.array(reading.prefilter.filter().denominator)
        gain *= Filter([np.abs(denominator).sum()], denominator).gain()
    return gain


def healthy_allowance(reading: Reading, view: View, outputs: Floats) -> float:
    """Return the allowance for healthy samples with these filtered `outputs`."""
    return 256 * EPSILON * _conditioning(reading, view) * float(np.abs(outputs).max())


def allowance_share(reading: Reading, view: View) -> float:
    """Return the allowance in a check, as a share of the recent peak of `magnitude`."""
    gain = reading.prefilter.filter().gain() if reading.prefilter else 1.0
    return 8 * EPSILON * gain * _conditioning(reading, view)
