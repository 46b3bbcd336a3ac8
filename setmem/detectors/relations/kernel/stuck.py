"""Find an output that has frozen.

A sensor that sticks while the plant is near rest breaks no noise bound: no error at all is always
admissible. What gives it away is that it stops moving, which a healthy one never did for so long.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from setmem.detectors.interface import ALARM, UNCHECKED
from setmem.records.schema import GrownRecord, Record
from zonotopes.arrays import Bools, Floats, Ints, Records, record_type
from zonotopes.compiled import lean_kernel

_FACTOR = 4  # the longest hold grows with a log's length, and more so when the plant is at rest
_SHORTEST, _SHORTEST_HELD_OUT = 200, 100
_WITNESSED = 0.3  # of the rows away from rest, that a witness must vouch for
_REST = 5  # rows at one end of the range, from which a signal rests there

# `witness` is a row of the block, or -1. The other fields are those of the records below.
STUCK = record_type(
    "relation signal has_mode through_gaps witness", "samples low high rest edge side"
)


class Witness(Record):
    """The output stood at `rest` only while `signal` was not beyond `edge`, on `side` 1 or -1."""

    signal: str
    rest: float
    edge: float
    side: float


class StuckCheck(GrownRecord):
    """An alarm once `signal` has held one value, strictly between the limits, for over `samples`.

    A value at or beyond the ends of the healthy range is taken for saturation or a plant at rest,
    but for the rows at which a `witness` says otherwise. If it counts `through_gaps`, an empty cell
    or another mode interrupts no hold, and a value beyond those ends is no rest.
    """

    added = ("through_gaps", "witness")

    signal: str
    samples: int = Field(ge=1, le=10**12)
    low: float
    high: float
    through_gaps: bool = False
    witness: Witness | None = None

    def row(self, relation: int, signals: Sequence[str], has_mode: bool) -> tuple[float, ...]:
        """Return it as a record of `STUCK`."""
        own = relation, signals.index(self.signal), has_mode, self.through_gaps
        limits, one = (self.samples, self.low, self.high), self.witness
        if one is None:
            return *own, -1, *limits, 0.0, 0.0, 0.0
        return *own, signals.index(one.signal), *limits, one.rest, one.edge, one.side


def hold_lengths(values: Floats) -> Ints:
    """Return the length of each stretch of equal values."""
    return np.diff(np.flatnonzero(np.r_[True, values[1:] != values[:-1], True]))


def stuck_check(
    names: Sequence[str], block: Floats, samples: int | None, held_out: bool
) -> StuckCheck:
    """Calibrate on the healthy values of the output, and of the other signals of its relation.

    `samples` of None is estimated from them.
    """
    block = block[:, np.isfinite(block[0])]
    values, low, high = block[0], float(block[0].min()), float(block[0].max())
    lengths = hold_lengths(values)
    holds, inside = np.repeat(lengths, lengths), (low < values) & (values < high)
    longest = int(holds[inside].max(initial=1) if held_out else holds.max())
    samples = samples or max(_FACTOR * longest, _SHORTEST_HELD_OUT if held_out else _SHORTEST)
    resting = ~inside & (holds >= _REST)
    witness = _witness(names, block, resting) if held_out and resting.any() else None
    return StuckCheck(
        signal=names[0], samples=samples, low=low, high=high, through_gaps=True, witness=witness
    )


def _witness(names: Sequence[str], block: Floats, resting: Bools) -> Witness | None:
    """Return the signal that best tells when the output is not at rest, if any does so often."""
    rest = float(np.quantile(block[0, resting], 0.5, method="lower"))
    at_rest, best, share = block[0] == rest, None, _WITNESSED
    for name, values in zip(names[1:], block[1:], strict=True):
        for side in (1.0, -1.0):
            edge = np.fmax.reduce(side * values[resting & at_rest])
            if not at_rest.all() and (own := np.mean(side * values[~at_rest] > edge)) > share:
                best, share = Witness(signal=name, rest=rest, edge=side * edge, side=side), own
    return best


@lean_kernel
def check_stuck(
    checks: Records,
    held: Floats,
    block: Floats,
    status: NDArray[np.int8],
    value: Floats,
    bound: Floats,
    began: Bools,
) -> int:
    """Add these alarms to a trace, mark in `began` the first of each hold, and count those.

    A row of `held` is the last value and for how many samples it has stood.
    """
    found = 0
    for index in range(len(checks)):
        check, last, count = checks[index], held[index, 0], held[index, 1]
        relation, signal = check.relation, block[check.signal]
        for k in range(len(signal)):
            if check.through_gaps and signal[k] != signal[k]:
                continue
            before = count if signal[k] == last else 0.0
            last, suspect = signal[k], check.low < signal[k] < check.high
            suspect |= check.through_gaps > 0 and not check.low <= last <= check.high
            counts = not check.has_mode or status[relation, k] > UNCHECKED
            if check.witness >= 0 and last == check.rest:
                suspect = True
                counts &= check.side * (block[check.witness, k] - check.edge) > 0
            count = before + 1 if counts else before * check.through_gaps
            if count > check.samples and suspect and status[relation, k] != ALARM:
                limit = bound[relation, k] if bound[relation, k] > 0 else 1.0
                status[relation, k], bound[relation, k] = ALARM, limit
                value[relation, k] = limit * count / check.samples
                began[index, k] = before <= check.samples
                found += before <= check.samples
        held[index, 0], held[index, 1] = last, count
    return found
