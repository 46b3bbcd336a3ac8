"""Wider bounds where a relation's terms leave the range that the healthy logs show."""

from collections.abc import Sequence

import numpy as np

from parity import Number, Signal
from parity.expressions import lagged_signals
from setmem.detectors.interface import HealthyLog
from setmem.detectors.relations.calibration.samples import rows_in_mode
from setmem.detectors.relations.stored.views import Reading


def widening(reading: Reading, signals: Sequence[str], logs: Sequence[HealthyLog]) -> str | None:
    """Return the factor on a relation's bounds, as an expression; None if it has no such signal.

    Notes
    -----
    Let z be a signal of its terms, scaled so that the healthy logs span -1 to 1. A bend that stayed
    hidden within the bound there grows as z squared beyond. So the factor is the largest z squared,
    and at least 1.
    """
    nearest: dict[str, int] = {}
    for signal in (one for term in reading.sides[:-1] for one in lagged_signals(term)):
        nearest[signal.name] = min(signal.lag, nearest.get(signal.name, signal.lag))
    block, squares = rows_in_mode(reading, list(nearest), signals, logs), []
    for (name, lag), values in zip(nearest.items(), block, strict=True):
        low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        if 1e-150 < high - low < 1e150:
            middle, half = Number((low + high) / 2), Number((high - low) / 2)
            squares.append(f"(({Signal(name, lag)} - ({middle}))/{half})**2")
    return f"max(1, {', '.join(squares)})" if squares else None
