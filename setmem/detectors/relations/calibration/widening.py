"""The ranges of a relation's terms in the healthy logs, beyond which its bounds widen."""

from collections.abc import Sequence

import numpy as np

from parity.expressions import lagged_signals
from setmem.detectors.interface import HealthyLog
from setmem.detectors.relations.calibration.samples import rows_in_mode
from setmem.detectors.relations.stored.views import Reading, Span


def spans(reading: Reading, signals: Sequence[str], logs: Sequence[HealthyLog]) -> tuple[Span, ...]:
    """Return the ranges that the signals of a relation's terms have in its mode."""
    nearest: dict[str, int] = {}
    for signal in (one for term in reading.sides[:-1] for one in lagged_signals(term)):
        nearest[signal.name] = min(signal.lag, nearest.get(signal.name, signal.lag))
    block, found = rows_in_mode(reading, list(nearest), signals, logs), []
    for (name, lag), values in zip(nearest.items(), block, strict=True):
        low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        if 1e-150 < high - low < 1e150:
            found.append(Span(signal=name, lag=lag, low=low, high=high))
    return tuple(found)
