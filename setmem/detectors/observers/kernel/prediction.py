"""Taking the set to the next sample, with no more generators than before."""

import numpy as np

from setmem.detectors.observers.kernel.arrays import (
    ROUNDING,
    TINY,
    Observing,
)
from zonotopes.arrays import Floats
from zonotopes.compiled import lean_kernel, summing_kernel
from zonotopes.vectors import combine, dot, length_of


@lean_kernel
def add_unknown_inputs(own: Observing) -> bool:
    """Add what they did in the last period, as far as the first sensors bound it; False if not."""
    order, count, settings = len(own.scales), len(own.unknown_gain), own.settings[0]
    errors = own.scratch[0]
    for j in range(count):
        row, error = order + j, own.readings[j]
        errors[j] = own.sensors[j].noise
        for c in range(len(own.point)):
            doubt = own.radius[row, c]
            for t in range(len(own.slopes)):
                doubt += own.weights[t, 1] * abs(own.slopes[t, row, c])
            error -= own.matrix[row, c] * own.point[c]
            errors[j] += (
                doubt * abs(own.point[c]) + (doubt + abs(own.matrix[row, c])) * own.reach[c]
            )
        errors[j] += abs(error)
        if not errors[j] < np.inf:
            return False
    for j in range(count):
        size = dot(own.unknown_gain[j], errors)
        for i in range(order):
            own.generators[i, settings.unknown + j] = own.unknown[i, j] * size
            own.generators[i, settings.box + i] += own.unknown_radius[i, j] * size
    return True


@lean_kernel
def map_rows(own: Observing, first: int, end: int, source: Floats) -> None:
    """Fill rows of the zonotope from the states' generators; `sizes` gets what is boxed."""
    order, generators, spread = len(own.scales), own.generators, own.scratch[0]
    for i in range(first, end):
        center, box = 0.0, TINY
        for j in range(len(own.point)):
            center += own.matrix[i, j] * own.point[j]
            box += own.radius[i, j] * (abs(own.point[j]) + own.reach[j])
        for j in range(order):
            box += abs(own.matrix[i, j]) * own.slack[j]
        own.centers[i], own.sizes[i] = center, box
        combine(own.matrix[i], source, order, 0, generators[i])
    for t in range(len(own.terms)):
        term = own.terms[t]
        if term.first != first:
            continue
        doubt = own.weights[term.slope, 1]
        for i in range(first, end):
            generators[i, term.column] = doubt * dot(own.point, own.slopes[term.slope, i])
        if term.spread:
            combine(own.along[t], source, order, 0, spread)
            width = length_of(spread)
            for j in range(order):
                width += abs(own.along[t, j]) * own.slack[j]
            for i in range(first, end):
                generators[i, term.column + 1] = doubt * width * own.lead[t, i]
                own.sizes[i] += doubt * dot(own.rest[t, i], own.reach)


@summing_kernel
def _rank(scores: Floats, k: int) -> int:
    """Count the scores that come before score k, from the largest down."""
    count, score = 0, scores[k]
    for j in range(len(scores)):
        count += (scores[j] > score) | ((scores[j] == score) & (j < k))
    return count


@lean_kernel
def reduce_order(own: Observing) -> None:
    """Keep the generators that lie furthest from the axes of the basis, and box the others."""
    order, columns = len(own.scales), own.generators.shape[1]
    scores, peaks, dropped = own.scratch[0], own.scratch[1], own.scratch[2]
    for k in range(columns):
        scores[k] = peaks[k] = 0.0
    for i in range(order):
        turned = own.turned[i]
        combine(own.inverse[i], own.generators, order, 0, turned)
        for k in range(columns):
            turned[k] = abs(turned[k])
            scores[k] += turned[k]
            peaks[k] = max(peaks[k], turned[k])
    for k in range(columns):
        scores[k] -= peaks[k]
    kept, room = 0, own.reduced.shape[1] - order
    for k in range(columns):
        dropped[k] = 1.0
        if kept < room and _rank(scores, k) < room:
            for i in range(order):
                own.reduced[i, kept] = own.generators[i, k]
            dropped[k], kept = 0.0, kept + 1
    for i in range(len(own.base), len(own.generators)):
        row, kept = own.generators[i], 0
        own.slack[i] += ROUNDING * (length_of(row) + abs(own.centers[i]) + own.slack[i])
        for k in range(columns):
            share, row[k] = row[k], 0.0
            if dropped[k]:
                own.slack[i] += abs(share)
            else:
                row[kept], kept = share, kept + 1
    for j in range(order):
        radius = dot(own.turned[j], dropped)
        own.slack[j] += dot(own.skew[j], own.reach)
        for i in range(order):
            own.reduced[i, room + j] = own.basis[i, j] * radius


@lean_kernel
def predict(own: Observing) -> None:
    order, settings = len(own.scales), own.settings[0]
    map_rows(own, 0, order, own.reduced)
    for i in range(order):
        for j in range(own.shocks.shape[1]):
            own.generators[i, settings.shocks + j] = own.shocks[i, j]
        own.generators[i, settings.box + i], own.slack[i] = own.sizes[i], 0.0
