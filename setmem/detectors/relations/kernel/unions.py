"""A view with several healthy sets of one shape: which of them a sample is held to."""

from zonotopes.arrays import Floats
from zonotopes.compiled import kernel_part

MAX_SETS = 6
"""The most sets that a view takes for healthy."""

# A view's state: the samples that it has been between its sets, the set that the plant has kept
# to lately, and then for each set the smoothed error.
_BETWEEN, _KEPT_TO, _SMOOTHED = range(3)
AMONG_SETS = _SMOOTHED + MAX_SETS

_POLE = 0.9
_CLOSER = 3.0  # times, that another set must be before the plant counts as keeping to that


@kernel_part
def to_nearest_set(
    sample: Floats, terms: int, center: Floats, shifts: Floats, others: int, passage: int,
    state: Floats,
) -> float:  # fmt: skip
    """Take from a sample's output what the nearest set adds to the foremost one's prediction.

    A filter takes time to follow the plant from one set to another, so for `passage` samples one
    between them passes. Returns what turns the sample's error into that from the set kept to.
    """
    error = sample[terms]
    for i in range(terms):
        error -= center[i] * sample[i]
    nearest = lowest = highest = kept = 0.0
    kept_to = best = min(max(int(state[_KEPT_TO]), 0), others)
    for other in range(others + 1):
        added = 0.0
        for i in range(terms if other else 0):
            added += shifts[(other - 1) * terms + i] * sample[i]
        nearest = added if abs(error - added) < abs(error - nearest) else nearest
        lowest, highest = min(lowest, added), max(highest, added)
        kept = added if other == kept_to else kept
        state[_SMOOTHED + other] += (1 - _POLE) * (error - added - state[_SMOOTHED + other])
    for other in range(others + 1):
        best = other if abs(state[_SMOOTHED + other]) < abs(state[_SMOOTHED + best]) else best
    if _CLOSER * abs(state[_SMOOTHED + best]) < abs(state[_SMOOTHED + kept_to]):
        state[_KEPT_TO] = best
    between = lowest < error < highest and abs(error - nearest) > sample[terms + 1]
    state[_BETWEEN] = state[_BETWEEN] + 1 if between else 0
    taken = error if between and state[_BETWEEN] <= passage else nearest
    sample[terms] -= taken
    return taken - kept
