"""The relations of angles that wrap round, such as the direction of the wind."""

from collections.abc import Iterator, Sequence

import numpy as np

from parity import Number, Signal
from setmem.suggestion.discovery import FoundRelation
from setmem.suggestion.history import FEWEST_ROWS, History
from zonotopes.arrays import Floats


def direction_relations(
    history: History, targets: Sequence[int], drivers: Sequence[int]
) -> Iterator[FoundRelation]:
    """Hold each angle to its range, its last value and its closest fellow, round the circle.

    Every such difference is wrapped opposite its own mean, so that the seam is where it never goes.
    """
    paired = set()
    for target in targets:
        name, own = history.names[target], history.with_gaps(target)
        signal = Signal(name)
        spread, formula = _wrapped(f"{signal}", own)
        yield FoundRelation(name, "envelope", formula, error=spread, stuck=True)
        error, formula = _wrapped(f"{signal} - {Signal(name, 1)}", np.diff(own))
        if error < spread:
            yield FoundRelation(name, "dynamic", formula, error=error)
        fellows = [
            (*_wrapped(f"{signal} - {Signal(history.names[s])}", own - history.with_gaps(s)), s)
            for s in drivers
            if s != target
        ]
        error, formula, fellow = min(fellows, default=(np.inf, "", target))
        if error < spread / 2 and (fellow, target) not in paired:
            paired.add((target, fellow))
            yield FoundRelation(name, "static", formula, error=error)


def _wrapped(text: str, degrees: Floats) -> tuple[float, str]:
    """Return the spread of some angles about their mean, and the formula that holds them there."""
    degrees = degrees[np.isfinite(degrees)]
    if len(degrees) < FEWEST_ROWS:
        return np.inf, ""
    shift = round(180 - np.angle(np.exp(1j * np.radians(degrees)).mean(), deg=True)) % 360
    return float(np.mod(degrees + shift, 360).std()), f"mod({text} + {Number(shift)}, 360) ~ 1"
