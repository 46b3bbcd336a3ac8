"""Fit the frame to a set that has shrunk, and drop the strips that no longer shape it."""

import numpy as np

from setmem.sets.centring import cutoff
from setmem.sets.store import (
    CAPACITY,
    CAPPED,
    DIMENSION,
    HALF_WIDTH,
    INITIAL_STRIPS,
    MOVED,
    PARAMETERS,
    PRESENT,
    STRIPS,
    TARGET,
    Store,
    schedule_pruning,
    tabulate,
    tabulate_all,
    to_frame,
)
from zonotopes.arrays import Floats
from zonotopes.compiled import kernel_part, lean_kernel
from zonotopes.lp.simplex import GROWTH, OPTIMAL, first_stretch, maximize
from zonotopes.vectors import combine

_NEEDED = -1.0  # in `distance`: the strip holds up a face of the frame


@lean_kernel
def _diagonalize(matrix: Floats, rotation: Floats, size: int) -> None:
    """Jacobi's method: leave the eigenvectors of a symmetric matrix in the rows of `rotation`.

    LAPACK would do, but calling it from a kernel loads SciPy at every start.
    """
    for p in range(size):
        for q in range(size):
            rotation[p, q] = 1.0 * (p == q)
    for _ in range(12):
        turned = False
        for p in range(size):
            for q in range(p):
                if matrix[p, q] ** 2 <= 1e-6 * abs(matrix[p, p] * matrix[q, q]):
                    continue
                turned = True
                angle = 0.5 * np.arctan(2 * matrix[p, q] / (matrix[p, p] - matrix[q, q]))
                cos, sin = np.cos(angle), np.sin(angle)
                for k in range(size):
                    a, b = matrix[p, k], matrix[q, k]
                    matrix[p, k], matrix[q, k] = cos * a + sin * b, cos * b - sin * a
                    a, b = rotation[p, k], rotation[q, k]
                    rotation[p, k], rotation[q, k] = cos * a + sin * b, cos * b - sin * a
                for k in range(size):
                    a, b = matrix[k, p], matrix[k, q]
                    matrix[k, p], matrix[k, q] = cos * a + sin * b, cos * b - sin * a
        if not turned:
            break


@lean_kernel
def _nearest_first(store: Store, index: int) -> None:
    """Order the strips so that each stretch of the simplex is nearer the witness than the next."""
    dimension, count = store.counts[index, DIMENSION], store.counts[index, STRIPS]
    table, strips, distance = store.table[index], store.strips[index], store.distance
    combine(store.witness[index, PRESENT], table, dimension, 0, distance[:count])
    for i in range(count):
        slack = min(table[-1, i] - distance[i], distance[i] - table[-2, i])
        distance[i] = slack / min(table[-1, i] - table[-2, i], 2.0)
    placed, end = 0, first_stretch(dimension, count)
    while end < count:
        limit, end = cutoff(distance, count, end, 16), GROWTH * end
        for i in range(placed, count):
            if distance[i] < limit:
                distance[i], distance[placed] = distance[placed], distance[i]
                for j in range(len(table)):
                    table[j, i], table[j, placed] = table[j, placed], table[j, i]
                for j in range(strips.shape[1]):
                    strips[i, j], strips[placed, j] = strips[placed, j], strips[i, j]
                placed += 1


@kernel_part
def _refit_frame(store: Store, index: int) -> float:
    """Turn the frame to the strips' principal axes and close it on the set.

    Returns the smallest factor by which an axis shrank, or 0 if a program stalled, in which case
    the frame stands as it was. The new witness is the mean of the extreme points.
    """
    dimension, count = store.counts[index, DIMENSION], store.counts[index, STRIPS]
    table = store.table[index]
    gram, rotation = store.squares[0], store.squares[1]
    middle, radius, mean = store.vectors[0], store.vectors[1], store.vectors[2]

    for i in range(count):
        store.distance[i] = 1 / max(table[-1, i] - table[-2, i], 1e-30) ** 2
    for p in range(dimension):
        mean[p] = 0.0
        for q in range(p + 1):
            total = 0.0
            for i in range(count):
                total += table[p, i] * table[q, i] * store.distance[i]
            gram[p, q] = gram[q, p] = total
    _diagonalize(gram, rotation, dimension)

    shrinkage = 1.0
    for p in range(dimension):
        middle[p] = radius[p] = 0.0
        for sign in (1.0, -1.0):
            for j in range(dimension):
                store.direction[j] = sign * rotation[p, j]
            status, bound = maximize(store, table, dimension, count, store.direction, -np.inf)
            if status != OPTIMAL:
                return 0.0
            middle[p] += sign * bound / 2
            radius[p] += bound / 2
            for j in range(dimension):
                mean[j] += store.point[j] / (2 * dimension)
                if store.basis[j] >= 0:
                    store.distance[store.basis[j]] = _NEEDED
        radius[p] = max(radius[p], 0.0) * (1 + 1e-9) + 1e-11
        shrinkage = min(shrinkage, radius[p])

    axes, turned = store.axes[index, PRESENT], gram
    for p in range(dimension):
        along = -middle[p]
        for j in range(dimension):
            along += rotation[p, j] * mean[j]
        store.witness[index, PRESENT, p] = along / radius[p]
    for i in range(store.counts[index, PARAMETERS]):
        shift = 0.0
        for p in range(dimension):
            turned[p, i] = 0.0
            for j in range(dimension):
                turned[p, i] += rotation[p, j] * axes[j, i]
            shift += middle[p] * turned[p, i]
        store.center[index, PRESENT, i] += shift
        for p in range(dimension):
            axes[p, i] = radius[p] * turned[p, i]
    tabulate_all(store, index)
    return shrinkage


@lean_kernel
def _widen_to_witness(store: Store, index: int, margin: float) -> None:
    """Widen strips until the witness has a `margin`, a part of the frame. The set only grows."""
    for place in range(store.counts[index, STRIPS]):
        strip = store.strips[index, place]
        error, length, _ = to_frame(store, index, strip, strip[TARGET])
        for j in range(store.counts[index, DIMENSION]):
            error -= store.slope[j] * store.witness[index, PRESENT, j]
        strip[HALF_WIDTH] = max(strip[HALF_WIDTH], abs(error) + margin * length)
        tabulate(store, index, place)


@lean_kernel
def prune(store: Store, index: int) -> bool:
    """Refit the frame and drop every strip that holds it whole. False if the solver failed.

    Notes
    -----
    If more than three quarters of the room is still taken, the strips furthest from the witness
    go too, and none so far away is admitted again. The set then encloses the exact one: an alarm
    is still a proof, but may come later. CAPPED records that this happened.
    """
    counts, table = store.counts[index], store.table[index]
    counts[MOVED] = 1
    shrinkage, margin = 0.0, 1e-8
    _nearest_first(store, index)
    for _ in range(8):  # one pass resolves about eleven orders of magnitude
        shrinkage = _refit_frame(store, index)
        if shrinkage == 0:
            _widen_to_witness(store, index, margin)  # rounding may have left them short of it
            margin *= 4  # or the same program would stall again
        elif shrinkage > 1e-3:
            break
    if shrinkage == 0:
        return False

    distance, left = store.distance, 0
    for i in range(counts[STRIPS]):
        if distance[i] != _NEEDED:
            height = length = 0.0
            for j in range(counts[DIMENSION]):
                height += table[j, i] * store.witness[index, PRESENT, j]
                length += abs(table[j, i])
            holds_frame = table[-2, i] <= -length and table[-1, i] >= length
            slack = max(min(table[-1, i] - height, height - table[-2, i]), 0.0)
            distance[i] = np.inf if holds_frame else slack
        left += distance[i] < np.inf

    limit, room = np.inf, counts[CAPACITY] - counts[INITIAL_STRIPS]
    if left > counts[CAPACITY] - room // 4:
        limit = cutoff(distance, counts[STRIPS], counts[CAPACITY] - room // 2, 40)
        store.admission[index], counts[CAPPED] = limit, 1

    kept = 0
    for i in range(counts[STRIPS]):
        if distance[i] < limit:
            for j in range(store.strips.shape[2]):
                store.strips[index, kept, j] = store.strips[index, i, j]
            for j in range(table.shape[0]):
                table[j, kept] = table[j, i]
            kept += 1
    counts[STRIPS] = kept
    schedule_pruning(store, index)
    return True
