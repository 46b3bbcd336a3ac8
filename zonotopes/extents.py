"""How far a zonotope reaches: supports, and interval hulls that round outward."""

import numpy as np

from zonotopes.arrays import Floats, sum_rounded_up
from zonotopes.compiled import inline_kernel, kernel, lean_kernel

_BLOCK = 256


add_up = inline_kernel(sum_rounded_up)


@inline_kernel
def absolute_sum(values: Floats) -> float:
    """Return an upper bound on the 1-norm, equal to it when no addition rounds."""
    total, lost = 0.0, 0.0
    for value in values:
        size = abs(value)
        larger, smaller = max(total, size), min(total, size)
        total += size
        lost += abs(smaller - (total - larger))
    return add_up(total, 1.5 * lost)


@lean_kernel
def hull_bounds(center: Floats, generators: Floats, bounds: Floats) -> None:
    """Write the lower and the upper corner of the interval hull into the rows of `bounds`."""
    for i in range(len(center)):
        radius = absolute_sum(generators[i])
        bounds[0, i] = 0.0 - add_up(-center[i], radius)
        bounds[1, i] = add_up(center[i], radius)


@lean_kernel
def covering_radius(bounds: Floats, center: Floats, radius: Floats) -> None:
    """Write radii with which `center` reaches both rows of `bounds`."""
    for i in range(len(center)):
        radius[i] = max(add_up(bounds[1, i], -center[i]), add_up(center[i], -bounds[0, i]))


@inline_kernel
def support(center: Floats, generators: Floats, direction: Floats) -> float:
    """Return ``direction @ center + |direction @ generators|_1``."""
    n, r = generators.shape
    middle, reach = 0.0, 0.0
    for i in range(n):
        middle += direction[i] * center[i]
    for j in range(r):
        extent = 0.0
        for i in range(n):
            extent += direction[i] * generators[i, j]
        reach += abs(extent)
    return middle + reach


@kernel
def supports(center: Floats, generators: Floats, directions: Floats) -> Floats:
    """Return the support along each row, a block at a time so that the loops become vectors."""
    n, r = generators.shape
    values = np.zeros(len(directions))
    block, extents = np.empty((n, _BLOCK)), np.empty(_BLOCK)
    for start in range(0, len(directions), _BLOCK):
        totals, rows = values[start : start + _BLOCK], directions[start:]
        for i in range(n):
            for k in range(len(totals)):
                block[i, k] = rows[k, i]
                totals[k] += center[i] * rows[k, i]
        for j in range(r):
            for k in range(len(totals)):
                extents[k] = 0.0
            for i in range(n):
                entry = generators[i, j]
                for k in range(len(totals)):
                    extents[k] += entry * block[i, k]
            for k in range(len(totals)):
                totals[k] += abs(extents[k])
    return values
