"""A compiled dual simplex for the support of a zonotope that is cut by a few constraints.

It maximises ``direction @ e`` over ``|e| <= 1`` and ``|centers + rows @ e| <= slack``. Its basis is
as large as the constraints are many, where that of `simplex` grows with the generators. Every
variable has two bounds, so any basis can start it, and one step may flip many of them.

The bound that it returns is the value of a dual point, worked out from the program as it was given
and rounded up. So it does not rest on convergence.
"""

from dataclasses import dataclass

import numpy as np

from zonotopes.arrays import EPSILON, Floats, Ints
from zonotopes.bundle import Bundle
from zonotopes.compiled import lean_kernel, summing_kernel

_FEASIBLE = 1e-7
_PIVOT = 1e-9


@dataclass(frozen=True)
class Slices(Bundle):
    """A program and its working memory.

    A row of `given` holds a constraint's coefficients, its centre and its slack. The `tableau` has
    a column for each e and then for each slack, which stay within `limits` of zero.
    """

    given: Floats
    tableau: Floats
    levels: Floats
    limits: Floats
    basis: Ints
    costs: Floats
    values: Floats
    steps: Floats


def slices(generators: int, constraints: int) -> Slices:
    """Return the memory for programs up to this size."""
    width = generators + constraints
    return Slices(
        np.zeros((constraints, generators + 2)),
        np.zeros((constraints, width)),
        np.zeros(constraints),
        np.ones(width),
        np.zeros(constraints, np.int64),
        *np.zeros((3, width)),
    )


@summing_kernel
def length_of(row: Floats) -> float:
    """Return the sum of the moduli."""
    total = 0.0
    for k in range(len(row)):
        total += abs(row[k])
    return total


@summing_kernel
def dot(first: Floats, second: Floats) -> float:
    """Return the inner product, over the length of the first."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@summing_kernel
def subtract(target: Floats, factor: float, row: Floats) -> None:
    """Subtract a multiple of a row, over the length of the target."""
    for k in range(len(target)):
        target[k] -= factor * row[k]


@lean_kernel
def load(work: Slices, rows: Floats, centers: Floats, slack: Floats) -> int:
    """Take those of the constraints that cut the box, and return how many they are."""
    columns, count = rows.shape[1], 0
    for i in range(len(rows)):
        length = length_of(rows[i])
        room = slack[i] + (columns + 4) * EPSILON * (length + abs(centers[i]) + slack[i])
        if length > 1e-140 and length + abs(centers[i]) > room:
            for k in range(work.tableau.shape[1]):
                work.tableau[count, k] = 1.0 * (k == columns + count)
            for k in range(columns):
                work.tableau[count, k] = work.given[count, k] = rows[i, k] / length
            work.given[count, columns] = centers[i] / length
            work.given[count, columns + 1] = work.limits[columns + count] = room / length
            work.levels[count], work.basis[count] = -centers[i] / length, columns + count
            count += 1
    return count


@lean_kernel
def _leaving(work: Slices, count: int) -> tuple[int, float]:
    """Return the row whose variable is furthest beyond a bound, and by how much, with its sign."""
    for i in range(count):
        work.values[work.basis[i]] = 0.0
    found, worst = -1, 0.0
    for i in range(count):
        value = work.levels[i] - dot(work.tableau[i], work.values)
        excess = abs(value) - work.limits[work.basis[i]]
        if excess > max(abs(worst), _FEASIBLE):
            found, worst = i, excess if value > 0 else -excess
    return found, worst


@lean_kernel
def _entering(work: Slices, row: int, excess: float) -> int:
    """Flip variables, the cheapest first, until one can take up the rest of the excess."""
    line, steps, left = work.tableau[row], work.steps, abs(excess)
    for k in range(len(steps)):
        helps = line[k] * work.values[k] * excess < 0 and abs(line[k]) > _PIVOT
        steps[k] = abs(work.costs[k] / line[k]) if helps else np.inf
    while True:
        found, least = -1, np.inf
        for k in range(len(steps)):
            if steps[k] < least:
                found, least = k, steps[k]
        left -= 2 * abs(line[found]) * work.limits[found]
        if found < 0 or left <= 0:
            return found
        steps[found], work.values[found] = np.inf, -work.values[found]


@lean_kernel
def _pivot(work: Slices, count: int, row: int, column: int) -> None:
    line, inverse = work.tableau[row], 1 / work.tableau[row, column]
    for k in range(len(line)):
        line[k] *= inverse
    work.levels[row] *= inverse
    for i in range(count):
        factor = work.tableau[i, column]
        if i != row and factor != 0:
            subtract(work.tableau[i], factor, line)
            work.levels[i] -= factor * work.levels[row]
    subtract(work.costs, work.costs[column], line)
    work.basis[row] = column


@lean_kernel
def support(work: Slices, count: int, direction: Floats, sign: float) -> float:
    """Return an upper bound on ``sign * direction @ e`` under the `count` loaded constraints.

    It is never above the bound without them, which is also what an empty set may get.
    """
    columns, costs, length = len(direction), work.costs, length_of(direction)
    for k in range(len(costs)):
        costs[k] = sign * direction[k] if k < columns else 0.0
    for i in range(count):
        subtract(costs, costs[work.basis[i]], work.tableau[i])
    for k in range(len(costs)):
        work.values[k] = work.limits[k] if costs[k] >= 0 else -work.limits[k]
    for _ in range(10 * count):
        row, excess = _leaving(work, count)
        column = _entering(work, row, excess) if row >= 0 else -1
        if column < 0:
            break
        leaving = work.basis[row]
        work.values[leaving] = work.limits[leaving] if excess > 0 else -work.limits[leaving]
        _pivot(work, count, row, column)

    rest, bound, size = work.steps[:columns], 0.0, length
    for k in range(columns):
        rest[k] = sign * direction[k]
    for i in range(count):
        multiplier, center, room = -costs[columns + i], work.given[i, -2], work.given[i, -1]
        subtract(rest, multiplier, work.given[i])
        bound += abs(multiplier) * room - multiplier * center
        size += abs(multiplier) * (1 + abs(center) + room)
    bound += length_of(rest) + (len(costs) + 4) * EPSILON * size
    plain = length * (1 + columns * EPSILON)
    return bound if bound < plain else plain
