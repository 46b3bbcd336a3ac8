"""Telling whether an episode is like a fault that was remembered."""

from collections.abc import Sequence

import numpy as np

from setmem.monitoring.explaining.deviations import Means
from setmem.monitoring.model.upkeep import Pattern, RememberedFault

LIKENESS = 0.9
"""The least cosine between the patterns of two episodes of one fault."""

_USUAL = 0.5  # of the mean error that alarms: healthy errors reach that, and so it does not count


def pattern_of(names: Sequence[str], means: Means) -> Pattern:
    """Return what an episode did to each of the relations `names` that was checked in it."""
    shares = np.array([means.errors, means.sizes]) / means.limits
    beyond = np.sign(shares) * (np.abs(shares) - _USUAL).clip(0, 1e100)
    return {
        name: (float(f"{error:.4g}"), float(f"{size:.4g}"))
        for name, rows, (error, size) in zip(names, means.rows, beyond.T, strict=True)
        if rows
    }


def likeness(one: Pattern, other: Pattern) -> float:
    """Return the cosine between two patterns. A relation that one of them lacks counts as quiet."""
    products = (np.dot(one[name], other[name]) for name in one if name in other)
    lengths = [np.linalg.norm(list(own.values())) for own in (one, other)]
    return float(sum(products) / np.prod(lengths)) if all(lengths) else 0.0


def resembled(pattern: Pattern, faults: Sequence[RememberedFault]) -> tuple[str, ...]:
    """Return the names of the faults that a pattern is like, the likest first."""
    scores = {one.name: max(likeness(pattern, own) for own in one.examples) for one in faults}
    return tuple(sorted((n for n in scores if scores[n] >= LIKENESS), key=lambda n: -scores[n]))
