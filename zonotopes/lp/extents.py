"""How far the unit box, cut by many strips, reaches along its axes; or why it is empty."""

import threading
from typing import NamedTuple

import numpy as np

from zonotopes.arrays import Floats, Ints
from zonotopes.lp.program import LinearProgram
from zonotopes.lp.simplex import REACH, STALLED, Simplex, maximize, simplex_arrays

_WIDER = 1e-11  # of a strip's reach over the box: more than the rounding of its scaling
_TOLERANCE = 1e-7  # covers that of HiGHS
_THREAD = threading.local()


class Extents(NamedTuple):
    """A (low, high) for each axis, or None if there is no point; and the strips that show it."""

    ends: Floats | None
    strips: Ints


def extents(table: Floats, axes: int) -> Extents:
    """Bound the first `axes` coordinates of the z in [-1, 1] that lie in every strip.

    A column of `table` is a strip: its normal, then the lowest and the highest product with z.
    The ends are rounded outward. Raises SolverError if no solver reaches a conclusion.

    Notes
    -----
    The compiled dual simplex gives bounds that rest on no tolerance, and where it stalls, its basis
    mostly proves the set empty by Farkas's lemma. What it leaves open goes to HiGHS.
    """
    norms = np.abs(table[:-2]).sum(axis=0)
    lower, upper = table[-2] - _WIDER * norms, table[-1] + _WIDER * norms
    if (missed := np.flatnonzero((lower > norms) | (upper < -norms))).size:
        return Extents(None, missed[:1])
    cutting = np.flatnonzero((lower > -norms) | (upper < norms))
    ends, dimension, count = np.tile([-1.0, 1.0], (axes, 1)), len(table) - 2, len(cutting)
    if not count:
        return Extents(ends, cutting)
    scaled = np.ascontiguousarray(table[:, cutting] / norms[cutting])
    scaled[-2:] = REACH * np.add(scaled[-2:].clip(-2, 2), [[-_WIDER], [_WIDER]])
    work, used = _work(dimension, count), []
    for axis, side in np.ndindex(axes, 2):
        direction = np.zeros(dimension)
        direction[axis] = sign = 2.0 * side - 1
        status, bound = maximize(work, scaled, dimension, count, direction, -np.inf)
        if status == STALLED:
            found = _proof_of_none(work, scaled) or _by_highs(scaled, axes)
            return Extents(found.ends, cutting[found.strips])
        ends[axis, side] = sign * min(bound / REACH, 1.0)
        used += work.basis[(work.basis >= 0) & (work.multipliers > 0)].tolist()
    return Extents(ends if (ends[:, 0] <= ends[:, 1]).all() else None, cutting[used])


def _work(dimension: int, count: int) -> Simplex:
    """Return working memory of this thread, as making it takes longer than a solve."""
    made, key = vars(_THREAD), f"{dimension} dimensions"
    if key not in made or len(made[key].activity) < count:
        made[key] = Simplex(*simplex_arrays(dimension, 2 * count))
    return made[key]


def _proof_of_none(work: Simplex, table: Floats) -> Extents | None:
    """Combine the face that could not enter with the basis, and test that for a contradiction."""
    weights = np.append(np.maximum(-(work.edges @ work.faces[-1]), 0.0), 1.0)
    rounding = 1e-13 * weights @ (np.abs(work.levels) + REACH)
    if not weights @ work.levels + rounding < -REACH * np.abs(weights @ work.faces).sum():
        return None
    strips = work.basis[(work.basis >= 0) & (weights[:-1] > 0)]
    return Extents(None, np.append(strips, np.argmax(work.activity[: table.shape[1]])))


def _by_highs(table: Floats, axes: int) -> Extents:
    dimension, every = len(table) - 2, np.arange(table.shape[1])
    program = LinearProgram(dimension, -REACH, REACH)
    program.add_rows(table[:-2].T, table[-2] - _TOLERANCE, table[-1] + _TOLERANCE)
    ends, used = np.empty((axes, 2)), np.zeros(len(every), dtype=bool)
    for axis, side in np.ndindex(axes, 2):
        sign = 2.0 * side - 1
        solution = program.minimize(-sign * np.eye(dimension)[axis])
        if solution.status != "optimal":
            return Extents(None, every)
        ends[axis, side] = sign * min(_TOLERANCE - solution.value / REACH, 1.0)
        used |= solution.multipliers != 0
    return Extents(ends, every[used])
