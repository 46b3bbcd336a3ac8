"""Order reduction: keep the generators that matter most, and put a box round the others."""

import numpy as np

from zonotopes.arrays import EPSILON, Floats
from zonotopes.compiled import kernel
from zonotopes.extents import absolute_sum

METHODS = ("girard", "combastel", "pca")


def reduce_generators(generators: Floats, count: int, method: str) -> Floats:
    """Return at most `count` generators that enclose the given ones, which are more."""
    ranked, live = _rank(generators, method == "combastel")
    if count < live:
        if not ranked[:, count:].any():
            return ranked[:, :count].copy()
        raise ValueError(
            f"n_generators: expected at least {live}, one for each coordinate that varies, "
            f"got {count}"
        )
    if method != "pca":
        return _box_tail(ranked, count - live, count)

    kept, rest = ranked[:, : count - live], ranked[:, count - live :]
    radii = np.abs(rest).sum(axis=1)
    varies = radii > 0.0
    scaled = rest[varies] / radii[varies, None]
    axes = np.linalg.svd(scaled, full_matrices=False)[0]
    lengths = np.abs(axes.T @ scaled).sum(axis=1)
    box = np.zeros((len(generators), len(lengths)))
    box[varies] = (
        radii[varies, None] * axes * (lengths + 4 * sum(rest.shape) * EPSILON * lengths.sum())
    )
    return np.hstack([kept, box])


@kernel
def _rank(generators: Floats, by_length: bool) -> tuple[Floats, int]:
    """Sort by length, or by 1-norm less largest entry; also count the rows that are not zero."""
    n, r = generators.shape
    scores, largest, order = np.zeros(r), np.zeros(r), np.empty(r, np.int64)
    live = 0
    for i in range(n):
        varies = False
        for j in range(r):
            size = abs(generators[i, j])
            scores[j] += size * size if by_length else size
            largest[j] = max(largest[j], size)
            varies |= size > 0.0
        live += varies
    for j in range(r):
        scores[j] = -1.0 if largest[j] == 0.0 else scores[j] - (0.0 if by_length else largest[j])
        order[j] = j
    gap = 1
    while gap < r // 9:
        gap = 3 * gap + 1
    while gap > 0:  # Shell's sort, which compiles in a fraction of the time of np.argsort
        for j in range(gap, r):
            moving, k = order[j], j
            while k >= gap and scores[order[k - gap]] < scores[moving]:
                order[k] = order[k - gap]
                k -= gap
            order[k] = moving
        gap //= 3
    ranked = np.empty((n, r))
    for i in range(n):
        for j in range(r):
            ranked[i, j] = generators[i, order[j]]
    return ranked, live


@kernel
def _box_tail(ranked: Floats, keep: int, count: int) -> Floats:
    n = len(ranked)
    reduced, column = np.zeros((n, count)), keep
    for i in range(n):
        for j in range(keep):
            reduced[i, j] = ranked[i, j]
        radius = absolute_sum(ranked[i, keep:])
        if radius > 0.0:
            reduced[i, column] = radius
            column += 1
    return reduced
