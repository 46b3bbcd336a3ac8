"""Geometry of a stored set: its supports, its essential strips, and a parallelotope round it."""

import numpy as np

from setmem.sets.recursions import SETTLE, exact_recursion
from setmem.sets.store import (
    DIMENSION,
    HALF_WIDTH,
    ONLY,
    STRIPS,
    TARGET,
    Region,
    Store,
    new_store,
    present_region,
    to_frame,
)
from zonotopes import Box, SolverError
from zonotopes.arrays import Bools, Floats
from zonotopes.compiled import lean_kernel
from zonotopes.lp.simplex import BELOW_GOAL, OPTIMAL, maximize

_CANDIDATE_FACES = 200


def box_region(box: Box) -> Region:
    """Return a box as a region. A coordinate of no width gets no axis."""
    center, radius = np.array(box.center), np.asarray(box.radius)
    free = box.upper > box.lower
    normals = np.eye(len(center))[free]
    strips = np.column_stack([normals, center[free], radius[free], np.full(len(normals), -1.0)])
    return Region(center, normals * radius, np.zeros(len(normals)), strips)


def parallelotope_region(center: Floats, generators: Floats) -> Region:
    """Return a zonotope with as many independent generators (columns) as it has dimensions."""
    sizes = np.abs(generators).max(axis=1)
    try:
        normals = np.linalg.inv(generators / np.where(sizes > 0, sizes, 1.0)[:, None]) / sizes
    except np.linalg.LinAlgError:
        raise SolverError("the generators of a set of parameters are not independent") from None
    ones = np.ones(len(center))
    strips = np.column_stack([normals, normals @ center, ones, -ones])
    return Region(center, generators.T, np.zeros(len(center)), strips)


def settled_region(store: Store) -> Region:
    """Return a store's one set, pruned, in a frame that fits it."""
    samples = np.zeros((0, 1, 1)), np.zeros((0, 1)), np.zeros((0, 1))
    results = np.zeros(0, dtype=bool), np.zeros((0, 1), dtype=np.int64)
    if exact_recursion(store, *samples, SETTLE, True, True, *results) >= 0:
        raise SolverError("a linear program over the parameter set failed")
    return present_region(store, ONLY)


@lean_kernel
def _supports(store: Store, directions: Floats, values: Floats) -> bool:
    dimension, count = store.counts[0, DIMENSION], store.counts[0, STRIPS]
    for k in range(len(directions)):
        offset, length, rounding = to_frame(store, ONLY, directions[k], 0.0)
        values[k] = rounding - offset
        if length > 0:
            for j in range(dimension):
                store.direction[j] = store.slope[j] / length
            status, bound = maximize(
                store, store.table[0], dimension, count, store.direction, -np.inf
            )
            if status != OPTIMAL:
                return False
            values[k] += bound * length
    return True


def supports(region: Region, directions: Floats) -> Floats:
    """Return the support of a set along each row of `directions`, rounded up.

    The simplex can stall on a set of next to no thickness, which is then made a little thicker.
    """
    values, strips = np.empty(len(directions)), region.strips.copy()
    for _ in range(2):
        store = new_store([region._replace(strips=strips)], 0)
        if _supports(store, np.array(directions, order="C"), values):
            return values
        strips[:, HALF_WIDTH] += 1e-5 * np.abs(strips[:, :TARGET] @ region.axes.T).sum(axis=1)
    raise SolverError("a linear program over the parameter set failed")


@lean_kernel
def _mark_redundant(store: Store, redundant: Bools) -> None:
    """Take each strip out in turn, and put it back unless the others already imply it."""
    dimension, count = store.counts[0, DIMENSION], store.counts[0, STRIPS]
    table = store.table[0]
    for place in range(count - 1, -1, -1):
        count -= 1
        for j in range(len(table)):
            table[j, place], table[j, count] = table[j, count], table[j, place]
        implied = True
        for sign in (1.0, -1.0):
            for j in range(dimension):
                store.direction[j] = sign * table[j, count]
            limit = table[-1, count] if sign > 0 else -table[-2, count]
            if implied:
                status, _ = maximize(store, table, dimension, count, store.direction, limit)
                implied = status == BELOW_GOAL
        redundant[place] = implied
        count += not implied


def essential_region(region: Region) -> Region:
    """Return the same set with only the strips that form a facet of it."""
    redundant = np.zeros(len(region.strips), dtype=bool)
    _mark_redundant(new_store([region], 0), redundant)
    return region._replace(strips=region.strips[~redundant])


def parallelotope(region: Region) -> tuple[Floats, Floats]:
    """Return the centre and generators of a small parallelotope that encloses the region.

    Notes
    -----
    The candidate faces are those of the frame, the parameter axes, and the strips nearest to the
    witness, each pushed in until it touches the set. Starting from the frame, one face at a time
    is exchanged for the candidate that lowers the volume most, until none does.
    """
    dimension = len(region.axes)
    if dimension == 0:
        return region.center, region.axes.T
    table = new_store([region], 0).table[0, :, : len(region.strips)]
    normals, lower, upper = table[:-2].T, np.maximum(table[-2], -4), np.minimum(table[-1], 4)
    height = normals @ region.witness
    nearest = np.argsort(np.minimum(upper - height, height - lower))[:_CANDIDATE_FACES]
    faces = np.vstack([np.eye(dimension), region.axes.T[region.axes.any(axis=0)], normals[nearest]])
    faces = faces[faces.any(axis=1)]
    faces /= np.abs(faces).max(axis=1, keepdims=True)

    strips = np.column_stack(
        [normals, (upper + lower) / 2, (upper - lower) / 2, -np.ones(len(upper))]
    )
    framed = Region(np.zeros(dimension), np.eye(dimension), region.witness, strips)
    low, high = -supports(framed, -faces), supports(framed, faces)
    # The floor keeps the faces well conditioned, so that the stretch covers their inverse's error.
    radius = np.maximum((high - low) / 2, 1e-5) * (1 + 1e-8)
    faces, middle = faces / radius[:, None], (high + low) / 2 / radius

    chosen = np.arange(dimension)
    for _ in range(20 * dimension):
        gains = np.abs(faces @ np.linalg.inv(faces[chosen]))
        candidate, place = np.unravel_index(gains.argmax(), gains.shape)
        if gains[candidate, place] < 1 + 1e-6:
            break
        chosen[place] = candidate
    generators = region.axes.T @ np.linalg.inv(faces[chosen])
    return region.center + np.linalg.solve(faces[chosen], middle[chosen]) @ region.axes, generators
