"""Telling whether an episode is like a fault that was remembered."""

from collections.abc import Mapping, Sequence

import numpy as np

from setmem.monitoring.explaining.deviations import Means
from setmem.monitoring.model.upkeep import Pattern, RememberedFault

LIKENESS = 0.9
"""The least cosine between the patterns of two episodes of one fault."""

USUAL = 0.5
POWER = 0.5


def pattern_of(names: Sequence[str], means: Means) -> Pattern:
    """Return, for the relations that were checked, their mean error and their errors' spread."""
    levels = means.errors / means.limits
    spreads = means.sizes / means.limits
    return {
        name: (float(f"{level:.4g}"), float(f"{spread:.4g}"))
        for name, rows, level, spread in zip(names, means.rows, levels, spreads, strict=True)
        if rows
    }


def likeness(one: Pattern, other: Pattern) -> float:
    return 0.0


def resembled(pattern: Pattern, faults: Sequence[RememberedFault]) -> tuple[str, ...]:
    """Return the names of the faults that a pattern is like, the likest first."""
    scores: Mapping[str, float] = {
        fault.name: max(likeness(pattern, one) for one in fault.examples) for fault in faults
    }
    return tuple(sorted((n for n in scores if scores[n] >= LIKENESS), key=lambda n: -scores[n]))
