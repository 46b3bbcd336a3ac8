"""Move the witness into a new strip and away from all faces, with no linear program.

With many parameters that is far cheaper than a simplex, and a deep witness is seldom missed again.
It takes Newton steps on the logarithmic barrier of the strips nearest to the witness, while the new
strip closes in on it. It decides nothing: it finds a point that is in every strip, or gives up.
"""

import numpy as np

from setmem.sets.store import DIMENSION, PRESENT, STRIPS, Store
from zonotopes.arrays import Floats
from zonotopes.compiled import lean_kernel
from zonotopes.vectors import combine, dot, subtract

_STEPS = 12
_CAUTION = 0.7  # of the way to the first face
_INSIDE = 1e-9  # of the frame


@lean_kernel
def cutoff(distance: Floats, count: int, keep: int, rounds: int) -> float:
    """Return a distance below which there are at most `keep` strips, found by bisection."""
    low, high = 0.0, 2.0  # a strip that meets the unit box is no further than this
    for _ in range(rounds):
        middle, nearer = (low + high) / 2, 0
        for i in range(count):
            nearer += distance[i] < middle
        if nearer <= keep:
            low = middle
        else:
            high = middle
    return low


@lean_kernel
def _newton(store: Store, dimension: int, near: int, step: Floats) -> float:
    """Solve ``(I + N N') d = step`` in place, for the columns N of `near`; return ``step @ d``."""
    factor, rows, gain = store.squares[0], store.near, 0.0
    for p in range(dimension):
        for q in range(p + 1):
            total = dot(rows[p, :near], rows[q]) - dot(factor[p, :q], factor[q])
            factor[p, q] = total / factor[q, q] if q < p else np.sqrt(max(total, 0.0) + 1)
        step[p] = (step[p] - dot(factor[p, :p], step)) / factor[p, p]
        gain += step[p] ** 2
    for p in range(dimension - 1, -1, -1):
        step[p] /= factor[p, p]
        subtract(step[:p], step[p], factor[p])
    return gain


@lean_kernel
def recentre(store: Store, index: int, edge: float) -> bool:
    """Seek a point with ``direction @ z > edge`` in all strips; if found, it becomes the witness.

    The new strip must be in the table's first free column too, for the sake of its other side.
    """
    dimension, count = store.counts[index, DIMENSION], store.counts[index, STRIPS] + 1
    table, distance = store.table[index], store.distance
    lower, upper = table[-2], table[-1]
    point, step = store.vectors[0], store.vectors[1]
    heights, moves = store.heights[0, :count], store.heights[1, :count]
    for j in range(dimension):
        point[j] = store.witness[index, PRESENT, j]
    combine(point, table, dimension, 0, heights)
    shift = 2 * (edge - heights[-1])
    for _ in range(_STEPS):
        lower[count - 1], closest = edge - shift, 1.0
        for i in range(count):
            slack = min(upper[i] - heights[i], heights[i] - lower[i])
            distance[i], closest = slack / min(upper[i] - lower[i], 2.0), min(closest, slack)
        if not closest > _INSIDE:
            return False
        distance[count - 1], near = -1.0, 0
        limit = cutoff(distance, count, store.near.shape[1], 16)
        for j in range(dimension):
            step[j] = -point[j]
        for i in range(count):
            if distance[i] < limit and near < store.near.shape[1]:
                up, down = 1 / (upper[i] - heights[i]), 1 / (heights[i] - lower[i])
                weight, pull = np.hypot(up, down), down - up
                pull += shift * down**2 * (i == count - 1)
                for j in range(dimension):
                    store.near[j, near] = weight * table[j, i]
                    step[j] += pull * table[j, i]
                near += 1
        gain = _newton(store, dimension, near, step)
        combine(step, table, dimension, 0, moves)
        fastest = (shift - moves[-1]) / (heights[-1] - lower[count - 1])
        for i in range(count):
            rising, falling = moves[i] / (upper[i] - heights[i]), moves[i] / (lower[i] - heights[i])
            fastest = max(fastest, rising, falling)
        share = _CAUTION / max(fastest, _CAUTION)
        subtract(point[:dimension], -share, step)
        subtract(heights, -share, moves)
        shift *= 1 - share
        if heights[-1] > edge + _INSIDE and (shift == 0 or gain < 1):
            break
    if not heights[-1] > edge + _INSIDE:
        return False
    for j in range(dimension):
        store.witness[index, PRESENT, j] = point[j]
    return True
