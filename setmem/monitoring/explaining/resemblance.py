"""Telling whether an episode is like a fault that was remembered."""

from collections.abc import Sequence

import numpy as np

from setmem.monitoring.explaining.deviations import Means
from setmem.monitoring.model.upkeep import Pattern, RememberedFault
from zonotopes.arrays import Floats

LIKENESS = 0.9
"""The least cosine between the patterns of two episodes of one fault."""

_USUAL = 0.5  # of the mean error that alarms: healthy errors reach that, and so it does not count


def pattern_of(names: Sequence[str], means: Means, onset: Floats | None) -> Pattern:
    """Return what an episode did to each of the relations `names` that was checked in it.

    Their errors at its `onset`, as shares of their bounds, tell a jump from a slow change. A fault
    that was there when the log began has none.
    """
    parts = [_beyond(own / means.limits, _USUAL) for own in (means.errors, means.sizes)]
    parts += [] if onset is None else [_beyond(onset, 1.0)]
    return {
        name: tuple(float(f"{number:.4g}") for number in numbers)
        for name, rows, *numbers in zip(names, means.rows, *parts, strict=True)
        if rows
    }


def _beyond(shares: Floats, usual: float) -> Floats:
    return np.sign(shares) * (np.abs(shares) - usual).clip(0, 1e100)


def likeness(one: Pattern, other: Pattern) -> float:
    """Return the cosine between two patterns. A relation that one of them lacks counts as quiet."""
    parts = min(map(len, [*one.values(), *other.values()]), default=0)
    products = (np.dot(one[name][:parts], other[name][:parts]) for name in one if name in other)
    lengths = [np.linalg.norm([x[:parts] for x in own.values()]) for own in (one, other)]
    return float(sum(products) / np.prod(lengths)) if all(lengths) else 0.0


def resembled(pattern: Pattern, faults: Sequence[RememberedFault]) -> tuple[str, ...]:
    """Return the names of the faults that a pattern is like, the likest first."""
    scores = {one.name: max(likeness(pattern, own) for own in one.examples) for one in faults}
    return tuple(sorted((n for n in scores if scores[n] >= LIKENESS), key=lambda n: -scores[n]))
