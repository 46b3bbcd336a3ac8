"""A compiled dual simplex for the tiny dense programs that per-sample tests solve.

It maximises ``direction @ z`` over ``lower <= normal @ z <= upper`` and ``|z| <= REACH``. A call
takes microseconds and can be made from inside another kernel, neither of which holds for HiGHS.

The bound that it returns does not rest on convergence or on a tolerance. It is the value of a
dual point, plus whatever that point's residual can reach inside the box, rounded up.
"""

from dataclasses import dataclass

import numpy as np

from zonotopes.arrays import EPSILON, Floats, Ints
from zonotopes.bundle import Bundle
from zonotopes.compiled import lean_kernel
from zonotopes.vectors import combine, dot, subtract

REACH = 2.0
"""Half-width of the box. Callers scale their set into the unit box, which leaves room to spare."""

MANY, GROWTH = 8, 3
"""From MANY dimensions, constraints are searched in stretches whose ends grow by this factor."""

OPTIMAL, BELOW_GOAL, STALLED = 0, 1, 2

_FEASIBLE = 1e-12
_NUDGE = 1e-11  # keeps the starting multipliers distinct and positive, against cycling


@dataclass(frozen=True)
class Simplex(Bundle):
    """Working memory. After a solve, `point` is the vertex and `basis` names its constraints.

    A negative entry of `basis` is a face of the box. `multipliers` are the dual values.
    """

    point: Floats
    basis: Ints
    multipliers: Floats
    faces: Floats
    levels: Floats
    edges: Floats
    column: Floats
    activity: Floats


def simplex_arrays(
    dimension: int, constraints: int
) -> tuple[Floats, Ints, Floats, Floats, Floats, Floats, Floats, Floats]:
    """Return the fields of a Simplex for programs up to this size."""
    return (
        np.zeros(dimension),
        np.zeros(dimension, np.int64),
        np.zeros(dimension),
        np.zeros((dimension + 1, dimension)),
        np.zeros(dimension + 1),
        np.zeros((dimension, dimension)),
        np.zeros(dimension),
        np.zeros(constraints),
    )


@lean_kernel
def first_stretch(dimension: int, count: int) -> int:
    """Return how many constraints are looked at first. Put the likeliest to bind among them."""
    return min(8 * dimension, count) if dimension >= MANY else count


@lean_kernel
def _dual_bound(work: Simplex, dimension: int, direction: Floats) -> float:
    """Bound the objective by the present multipliers; leave their residual in `column`."""
    bound = size = 0.0
    for k in range(dimension):
        bound += work.multipliers[k] * work.levels[k]
        size += work.multipliers[k] * (abs(work.levels[k]) + REACH)
    for j in range(dimension):
        left = direction[j]
        for k in range(dimension):
            left -= work.multipliers[k] * work.faces[k, j]
        work.column[j] = left
        bound += REACH * abs(left)
        size += REACH * abs(direction[j])
    return bound + (dimension + 2) * EPSILON * size


@lean_kernel
def _most_violated(work: Simplex, table: Floats, dimension: int, count: int, end: int) -> int:
    """Copy a much violated face to the spare row of `faces`; return its index, or `count`.

    It looks no further than the first stretch of constraints that has one; the first is to `end`.
    """
    lower, upper, worst, found = table[-2], table[-1], _FEASIBLE, count
    for j in range(dimension):
        if abs(work.point[j]) - REACH > worst:
            worst, found = abs(work.point[j]) - REACH, -1 - j
    start = 0
    while start < end and (start == 0 or found == count):
        activity = work.activity[start:end]
        combine(work.point, table, dimension, start, activity)
        lows, highs = lower[start:end], upper[start:end]
        for i in range(len(activity)):
            activity[i] = max(activity[i] - highs[i], lows[i] - activity[i])
        for k in range(dimension):
            if work.basis[k] >= 0:
                work.activity[work.basis[k]] = 0.0
        for i in range(len(activity)):
            if activity[i] > worst:
                worst, found = activity[i], start + i
        start, end = end, min(GROWTH * end, count)
    if found == count:
        return found

    face, height = work.faces[dimension], 0.0
    for j in range(dimension):
        face[j] = table[j, found] if found >= 0 else 1.0 * (j == -1 - found)
        height += face[j] * work.point[j]
    low, high = (lower[found], upper[found]) if found >= 0 else (-REACH, REACH)
    work.levels[dimension] = high
    if low - height > height - high:
        work.levels[dimension] = -low
        for j in range(dimension):
            face[j] = -face[j]
    return found


@lean_kernel
def _pivot(work: Simplex, dimension: int, entering: int) -> bool:
    """Bring the spare face into the basis by Harris's ratio test; False if no face can leave."""
    face, edges, point = work.faces[dimension, :dimension], work.edges, work.point[:dimension]
    column, multipliers = work.column, work.multipliers
    largest = 0.0
    for k in range(dimension):
        column[k] = dot(face, edges[k])
        largest = max(largest, abs(column[k]))
    floor, limit = 1e-13 * largest, np.inf
    for k in range(dimension):
        if column[k] > floor:
            limit = min(limit, (multipliers[k] + 1e-14) / column[k])
    leaving = -1
    for k in range(dimension):
        if column[k] > floor and multipliers[k] / column[k] <= limit:
            floor, leaving = column[k], k
    if leaving < 0:
        return False

    step = multipliers[leaving] / column[leaving]
    for j in range(dimension):
        edges[leaving, j] /= column[leaving]
        work.faces[leaving, j] = face[j]
    for k in range(dimension):
        if k != leaving:
            multipliers[k] = max(multipliers[k] - step * column[k], 0.0)
            subtract(edges[k, :dimension], column[k], edges[leaving])
    multipliers[leaving] = step
    work.levels[leaving] = work.levels[dimension]
    work.basis[leaving] = entering

    for _ in range(2):  # move to the new vertex, then once more to shed rounding error
        for k in range(dimension):
            column[k] = work.levels[k] - dot(point, work.faces[k])
        for k in range(dimension):
            subtract(point, -column[k], edges[k])
    return True


@lean_kernel
def maximize(
    work: Simplex, table: Floats, dimension: int, count: int, direction: Floats, goal: float
) -> tuple[int, float]:
    """Return a status and an upper bound on ``direction @ z``, valid whatever the status.

    The first `count` columns of `table` are the constraints: a normal in the first `dimension`
    rows, its lower and upper limit in the last two. Normals and `direction` should have a 1-norm
    near 1. The search ends early, with BELOW_GOAL, once the bound is below `goal`. STALLED means
    that the constraints are infeasible to working precision, or that the search did not end.
    """
    for k in range(dimension):
        sign = 1.0 if direction[k] >= 0 else -1.0
        for j in range(dimension):
            work.faces[k, j] = work.edges[k, j] = sign if j == k else 0.0
        work.point[k], work.levels[k], work.basis[k] = sign * REACH, REACH, -1 - k
        work.multipliers[k] = abs(direction[k]) + _NUDGE * (1 + (0.618034 * k) % 1)

    status = STALLED
    for turn in range(150 * (dimension + 1)):
        if goal > -np.inf and _dual_bound(work, dimension, direction) < goal:
            status = BELOW_GOAL
            break
        end = first_stretch(dimension, count) if turn < 50 * dimension else count
        entering = _most_violated(work, table, dimension, count, end)
        if entering == count:
            status = OPTIMAL
            break
        if not _pivot(work, dimension, entering):
            break

    bound = _dual_bound(work, dimension, direction)
    for k in range(dimension):  # take the nudge out of the multipliers
        value = work.multipliers[k]
        for j in range(dimension):
            value += work.column[j] * work.edges[k, j]
        work.multipliers[k] = max(value, 0.0)
    bound = min(bound, _dual_bound(work, dimension, direction))
    return (status, bound) if np.isfinite(bound) else (STALLED, np.inf)
