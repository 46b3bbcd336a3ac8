"""The step between two samples when parameters drift: add a box, keep the number of generators."""

from zonotopes.arrays import EPSILON, Floats
from zonotopes.compiled import lean_kernel
from zonotopes.factors import subtract_row

_BOX_HANDICAP = 0.25


@lean_kernel
def drift_step(center: Floats, generators: Floats, drift: Floats, work: Floats) -> None:
    """Enclose the set plus a box of radii `drift` in the same n x r generators, with r >= n.

    `work` has `zonotopes.bravo.work_size` floats. The centre does not move.

    Notes
    -----
    Elimination with complete pivoting picks a basis among the generators and the box's edges,
    preferring the former. The r - n other columns that lie least along a basis vector are kept,
    and the rest lengthen the basis vectors. So a parallelotope keeps the normals of its faces and
    each face moves out by exactly the box's support: growth is additive, where boxing along the
    axes would multiply the size at every step. The cost is O(n^2 (n + r)).
    """
    n, r = generators.shape
    width = n + r
    radii, lengths, basis = work[:n], work[n : 2 * n], work[2 * n : 3 * n]
    costs = work[3 * n : 3 * n + width]
    old, table = work[4 * width :], work[4 * width + n * r :]
    live = 0
    for i in range(n):
        size = drift[i]
        for j in range(r):
            old[i * r + j] = generators[i, j]
            size += abs(generators[i, j])
        # The box also covers the rounding of the elimination, and makes the rows independent.
        radii[i] = drift[i] + 16 * width * EPSILON * size
        if size > 0.0:
            row = table[live * width :]
            for j in range(r):
                row[j] = generators[i, j] / size
            for k in range(n):
                row[r + k] = radii[i] / size if k == i else 0.0
            live += 1
    _express_in_basis(table, live, r, width, basis, costs)

    for k in range(live):
        lengths[k] = 1.0
    for slot in range(live, r):
        keep = 0
        for j in range(width):
            if costs[j] > costs[keep]:
                keep = j
        worth_keeping = costs[keep] > 0.0 and slot >= n
        _place(generators, slot, old, radii, keep, 1.0 if worth_keeping else 0.0)
        if worth_keeping:
            costs[keep] = -1.0
    for k in range(live):
        for j in range(width):
            if costs[j] >= 0.0:
                lengths[k] += abs(table[k * width + j])
        _place(generators, k, old, radii, int(basis[k]), lengths[k])


@lean_kernel
def _express_in_basis(
    table: Floats, n: int, r: int, width: int, basis: Floats, costs: Floats
) -> None:
    """Turn each column into its coefficients; cost is their 1-norm less the largest, or -1."""
    for j in range(width):
        costs[j] = 0.0
    for k in range(n):
        pivot, column, largest = k, 0, -1.0
        for i in range(k, n):
            for j in range(width):
                size = abs(table[i * width + j]) * (1.0 if j < r else _BOX_HANDICAP)
                if size > largest and costs[j] == 0.0:
                    pivot, column, largest = i, j, size
        basis[k], costs[column] = column, -1.0
        lead, other = table[k * width :], table[pivot * width :]
        value = other[column]
        for j in range(width):
            entry = other[j] / value
            other[j] = lead[j]
            lead[j] = entry
        for i in range(k + 1, n):
            subtract_row(table[i * width :], lead, column, width)
    for k in range(n - 1, 0, -1):
        for i in range(k):
            subtract_row(table[i * width :], table[k * width :], int(basis[k]), width)
    for j in range(width):
        if costs[j] == 0.0:
            total, largest = 0.0, 0.0
            for k in range(n):
                total += abs(table[k * width + j])
                largest = max(largest, abs(table[k * width + j]))
            costs[j] = total - largest


@lean_kernel
def _place(
    generators: Floats, slot: int, old: Floats, radii: Floats, column: int, length: float
) -> None:
    """Write `length` times a column of [old generators, diag(radii)] into a slot."""
    n, r = generators.shape
    for i in range(n):
        if column < r:
            generators[i, slot] = length * old[i * r + column]
        else:
            generators[i, slot] = length * radii[i] if i == column - r else 0.0
