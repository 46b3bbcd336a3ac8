"""One sample of each consistency test. Batch and sample-by-sample use both run these kernels."""

import numpy as np

from setmem.sets.centring import recentre
from setmem.sets.pruning import prune
from setmem.sets.store import (
    CONFLICTING,
    CUTS,
    DIMENSION,
    HALF_WIDTH,
    NEXT_PRUNING,
    PARAMETERS,
    PEAK,
    PRESENT,
    STRIPS,
    TAG,
    TARGET,
    Store,
    tabulate,
    to_frame,
)
from zonotopes.arrays import EPSILON, Floats
from zonotopes.compiled import inline_kernel, kernel_part, lean_kernel
from zonotopes.lp.simplex import MANY, OPTIMAL, maximize

HOLDS, EMPTY, FAILED, _UNCLEAR = range(4)

_CLEARANCE = 1e-8  # a strip that overlaps the set by less than this part of the frame only touches
_LOOSE = 1e-5  # a strip that is thinner than this part of the frame calls for a better frame


@inline_kernel
def zonotope_error(
    center: Floats, generators: Floats, normal: Floats, target: float, noise: float
) -> tuple[float, float]:
    """The direct test: return the centre's error, and the most that the set and noise explain."""
    parameters, count = generators.shape
    error, radius, size = target, noise, abs(target)
    for i in range(parameters):
        error -= normal[i] * center[i]
        size += abs(normal[i] * center[i])
    for j in range(count):
        along = 0.0
        for i in range(parameters):
            along += normal[i] * generators[i, j]
            size += abs(normal[i] * generators[i, j])
        radius += abs(along)
    return error, radius + 8 * (parameters + count + 2) * EPSILON * size


@inline_kernel
def _witness_error(store: Store, index: int, offset: float) -> float:
    for j in range(store.counts[index, DIMENSION]):
        offset -= store.slope[j] * store.witness[index, PRESENT, j]
    return offset


@lean_kernel
def _remember(
    store: Store, index: int, normal: Floats, target: float, half_width: float, tag: int
) -> bool:
    """Store a strip, and return whether it is time to prune."""
    counts = store.counts[index]
    strip = store.strips[index, counts[STRIPS]]
    for i in range(counts[PARAMETERS]):
        strip[i] = normal[i]
    strip[TARGET], strip[HALF_WIDTH], strip[TAG] = target, half_width, tag
    tabulate(store, index, counts[STRIPS])
    counts[STRIPS] += 1
    counts[PEAK] = max(counts[PEAK], counts[STRIPS])
    return counts[STRIPS] >= counts[NEXT_PRUNING] or counts[CUTS] > 2 * counts[DIMENSION]


@lean_kernel
def _record_conflict(store: Store, index: int, tag: int, explained: bool) -> None:
    """Note the tags of the new strip and of the stored strips that keep the set away from it."""
    store.conflict[index, 0], found = tag, 1
    for k in range(store.counts[index, DIMENSION] if explained else 0):
        place = store.basis[k]
        if place >= 0 and store.multipliers[k] > 0:
            store.conflict[index, found] = int(store.strips[index, place, TAG])
            found += 1
    store.counts[index, CONFLICTING] = found


@lean_kernel
def _search(
    store: Store,
    index: int,
    offset: float,
    length: float,
    half_width: float,
    tag: int,
    learn: bool,
    explain: bool,
    last_try: bool,
) -> tuple[int, float, float]:
    """Look for a point of the set in the strip in `slope`, which misses the witness.

    With `learn` the witness moves into the strip. A strip that only touches the set is _UNCLEAR,
    or on the last try is widened until it clearly meets it.
    """
    dimension, witness = store.counts[index, DIMENSION], store.witness[index, PRESENT]
    error = _witness_error(store, index, offset)
    sign = 1.0 if error > 0 else -1.0
    status, bound, edge = OPTIMAL, -np.inf, 0.0
    if length > 0:  # along `direction` the strip begins at `edge`
        for j in range(dimension):
            store.direction[j] = sign * store.slope[j] / length
        edge, count = (sign * offset - half_width) / length, store.counts[index, STRIPS]
        if learn and dimension >= MANY and edge < 1 and half_width > _LOOSE * length:
            for j in range(dimension):
                store.table[index, j, count] = store.direction[j]
            store.table[index, -1, count] = edge + 2 * half_width / length
            if recentre(store, index, edge):
                return HOLDS, _witness_error(store, index, offset), half_width
        goal = -np.inf if explain else edge
        status, bound = maximize(store, store.table[index], dimension, count, store.direction, goal)
    if bound < edge:
        _record_conflict(store, index, tag, explain and length > 0)
        return EMPTY, error, half_width

    start, end = sign * (offset - error) / length, 0.0
    for j in range(dimension):
        end += store.direction[j] * store.point[j]
    touches = end < edge + _CLEARANCE
    if status != OPTIMAL or (touches and not last_try):
        return FAILED if last_try else _UNCLEAR, error, half_width
    if not learn:
        return HOLDS, sign * half_width, half_width
    if touches:
        half_width += (edge + _CLEARANCE - end) * length
        edge = end - _CLEARANCE
    stop = edge + min(0.3 * (end - edge), half_width / length)
    for j in range(dimension if stop > start else 0):
        witness[j] += (stop - start) / (end - start) * (store.point[j] - witness[j])
    store.counts[index, CUTS] += 1
    return (
        HOLDS,
        min(max(_witness_error(store, index, offset), -half_width), half_width),
        half_width,
    )


@kernel_part
def exact_step(
    store: Store,
    index: int,
    normal: Floats,
    target: float,
    noise: float,
    tag: int,
    learn: bool,
    explain: bool,
) -> tuple[int, float, float]:
    """Test one strip against a polytope: HOLDS, EMPTY or FAILED, the witness's error, its bound.

    With `learn` the set is cut by a strip that it meets, which makes this the inverse test; without
    it, the direct test. With `explain`, EMPTY leaves the conflicting tags in `store.conflict`.

    Notes
    -----
    A strip that holds the witness is consistent, and one that holds the frame is not even stored.
    Only the others reach a linear program. EMPTY is returned only on a dual bound that allows for
    rounding.
    """
    verdict, error, half_width, last_try = _UNCLEAR, 0.0, 0.0, not learn
    while verdict == _UNCLEAR:
        offset, length, rounding = to_frame(store, index, normal, target)
        error, half_width = _witness_error(store, index, offset), noise + rounding
        verdict = HOLDS
        if abs(error) > half_width:
            verdict, error, half_width = _search(
                store, index, offset, length, half_width, tag, learn, explain, last_try
            )
        elif (
            abs(offset) + length <= half_width
            or half_width - abs(error) >= store.admission[index] * length
        ):
            break
        due = verdict == _UNCLEAR  # too close to call, until the frame fits better
        if learn and verdict == HOLDS:
            due = _remember(store, index, normal, target, half_width, tag)
        if due and not prune(store, index):
            verdict = FAILED
        last_try = True
    return verdict, error, half_width
