"""Find an output that has frozen.

A sensor that sticks while the plant is near rest breaks no noise bound: no error at all is always
admissible. What gives it away is that it stops moving, which a healthy one never did for so long.
"""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from setmem.detectors.interface import ALARM, UNCHECKED
from setmem.records.schema import Record
from zonotopes.arrays import Bools, Floats
from zonotopes.compiled import lean_kernel

_FACTOR = 4  # the longest hold grows with a log's length, and more so when the plant is at rest
_SHORTEST = 200


class StuckCheck(Record):
    """An alarm once `signal` has held one value, strictly between the limits, for over `samples`.

    A value at or beyond the ends of the healthy range is taken for saturation or a plant at rest.
    """

    signal: str
    samples: int = Field(ge=1, le=10**12)
    low: float
    high: float


def stuck_check(signal: str, values: Floats, samples: int | None) -> StuckCheck:
    """Calibrate on the signal's healthy values; `samples` of None is estimated from them."""
    changes = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    samples = samples or max(_FACTOR * int(np.diff(changes).max()), _SHORTEST)
    return StuckCheck(signal=signal, samples=samples, low=np.nanmin(values), high=np.nanmax(values))


@lean_kernel
def check_stuck(
    checks: Floats,
    held: Floats,
    block: Floats,
    status: NDArray[np.int8],
    value: Floats,
    bound: Floats,
    began: Bools,
) -> int:
    """Add these alarms to a trace, mark in `began` the first of each hold, and count those.

    A row of `checks` is a relation, a signal, and its samples, low and high, and whether the
    relation has a mode, outside which no hold counts. A row of `held` is the last value and for
    how many samples it has stood.
    """
    found = 0
    for index in range(len(checks)):
        relation, signal = int(checks[index, 0]), block[int(checks[index, 1])]
        samples, low, high = checks[index, 2], checks[index, 3], checks[index, 4]
        last, count = held[index, 0], held[index, 1]
        for k in range(len(signal)):
            last, count = signal[k], count + 1 if signal[k] == last else 1.0
            if checks[index, 5] and status[relation, k] <= UNCHECKED:
                count = 0.0
            if count > samples and low < last < high and status[relation, k] != ALARM:
                limit = bound[relation, k] if bound[relation, k] > 0 else 1.0
                status[relation, k], bound[relation, k] = ALARM, limit
                value[relation, k] = limit * count / samples
                began[index, k] = count == samples + 1
                found += count == samples + 1
        held[index, 0], held[index, 1] = last, count
    return found
