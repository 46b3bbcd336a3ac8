"""The memory of the exact test, for one or many parameter sets at once.

A set is a list of strips ``|normal @ parameters - target| <= half_width``. Beside them it keeps

- a frame ``parameters = center + z @ axes`` whose unit box ``|z| <= 1`` encloses the set;
- the same strips in the frame's coordinates, where they are well conditioned (`table`);
- a witness: a point z of the set, away from its faces.

Every array has one leading entry per set, padded to the largest. `center`, `axes` and `witness`
have a second index, PRESENT or INITIAL; the initial set is the one to restart from.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from setmem.records.shapes import COUNT, require_shape, restore_arrays
from zonotopes.arrays import EPSILON, Floats, Ints
from zonotopes.compiled import inline_kernel, lean_kernel
from zonotopes.lp.simplex import MANY, REACH, Simplex, simplex_arrays

PRESENT, INITIAL = 0, 1
ONLY = cast(int, np.int64(0))  # the set of a store that has one; a literal 0 would be compiled anew

# The last three entries of a stored strip; the normal comes first.
TARGET, HALF_WIDTH, TAG = -3, -2, -1

# The columns of `Store.counts`.
PARAMETERS, DIMENSION, INITIAL_STRIPS, CAPACITY = 0, 1, 2, 3
STRIPS, NEXT_PRUNING, CUTS, MOVED, CAPPED, PEAK, CONFLICTING = 4, 5, 6, 7, 8, 9, 10


class Region(NamedTuple):
    """One set without padding. Strips with a negative tag are not samples of the present log."""

    center: Floats
    axes: Floats
    witness: Floats
    strips: Floats


@dataclass(frozen=True)
class Store(Simplex):
    """The sets, then working memory that they share with each other and with the simplex."""

    counts: Ints
    center: Floats
    axes: Floats
    witness: Floats
    size: Floats  # the largest magnitude of each parameter in the frame
    admission: Floats  # past the cap, only strips nearer than this to the witness are stored
    initial_strips: Floats
    strips: Floats
    table: Floats
    conflict: Ints
    slope: Floats
    direction: Floats
    squares: Floats
    vectors: Floats
    distance: Floats
    heights: Floats
    near: Floats


def new_store(regions: Sequence[Region], capacity: int) -> Store:
    """Start from these regions, with room for `capacity` further strips in each."""
    sets = len(regions)
    width = max((len(region.center) for region in regions), default=0)
    depth = max((len(region.axes) for region in regions), default=0)
    initial = max((len(region.strips) for region in regions), default=0)
    room = initial + max(capacity, 8 * depth**2 + 64)
    store = Store(
        *simplex_arrays(depth, room),
        np.zeros((sets, CONFLICTING + 1), np.int64),
        np.zeros((sets, 2, width)),
        np.zeros((sets, 2, depth, width)),
        np.zeros((sets, 2, depth)),
        np.zeros((sets, width)),
        np.zeros(sets),
        np.zeros((sets, initial, width + 3)),
        np.zeros((sets, room, width + 3)),
        np.zeros((sets, depth + 2, room)),
        np.zeros((sets, depth + 1), np.int64),
        np.zeros(depth),
        np.zeros(depth),
        np.zeros((2, depth, max(depth, width))),
        np.zeros((3, depth)),
        np.zeros(room),
        np.zeros((2, room)),
        np.zeros((depth, 6 * depth)),
    )
    for index, region in enumerate(regions):
        (dimension, parameters), count = region.axes.shape, len(region.strips)
        store.counts[index, : CAPACITY + 1] = parameters, dimension, count, room - initial + count
        store.counts[index, MOVED] = 1
        store.center[index, INITIAL, :parameters] = region.center
        store.axes[index, INITIAL, :dimension, :parameters] = region.axes
        store.witness[index, INITIAL, :dimension] = region.witness
        store.initial_strips[index, :count, :parameters] = region.strips[:, :TARGET]
        store.initial_strips[index, :count, TARGET:] = region.strips[:, TARGET:]
        restart(store, index)
    return store


def present_region(store: Store, index: int) -> Region:
    """Return a copy of one set as it now stands."""
    parameters, dimension, count = store.counts[index, [PARAMETERS, DIMENSION, STRIPS]]
    strips = store.strips[index, :count]
    return Region(
        store.center[index, PRESENT, :parameters].copy(),
        store.axes[index, PRESENT, :dimension, :parameters].copy(),
        store.witness[index, PRESENT, :dimension].copy(),
        np.hstack([strips[:, :parameters], strips[:, TARGET:]]),
    )


@inline_kernel
def to_frame(store: Store, index: int, normal: Floats, target: float) -> tuple[float, float, float]:
    """Write a normal in the frame's coordinates to `slope`.

    Returns the target less the centre's prediction, the 1-norm of the slope, and an allowance for
    the rounding of both, and of the arithmetic that made the sample.
    """
    parameters = store.counts[index, PARAMETERS]
    offset, size, length = target, abs(target), 0.0
    for i in range(parameters):
        offset -= normal[i] * store.center[index, PRESENT, i]
        size += abs(normal[i]) * store.size[index, i]
    for j in range(store.counts[index, DIMENSION]):
        slope = 0.0
        for i in range(parameters):
            slope += normal[i] * store.axes[index, PRESENT, j, i]
        store.slope[j] = slope
        length += abs(slope)
    return offset, length, 8 * (parameters + 2) * EPSILON * size


@lean_kernel
def tabulate(store: Store, index: int, place: int) -> None:
    """Fill the table's column for one stored strip."""
    strip, table = store.strips[index, place], store.table[index]
    offset, length, rounding = to_frame(store, index, strip, strip[TARGET])
    half_width = strip[HALF_WIDTH] + rounding
    scale = max(length, 1e-30 * half_width, 1e-300)
    for j in range(store.counts[index, DIMENSION]):
        table[j, place] = store.slope[j] / scale
    table[-2, place] = (offset - half_width) / scale
    table[-1, place] = (offset + half_width) / scale


@lean_kernel
def tabulate_all(store: Store, index: int) -> None:
    """Bring `size` and the table up to date with the frame."""
    for i in range(store.counts[index, PARAMETERS]):
        size = abs(store.center[index, PRESENT, i])
        for j in range(store.counts[index, DIMENSION]):
            size += REACH * abs(store.axes[index, PRESENT, j, i])
        store.size[index, i] = size
    for place in range(store.counts[index, STRIPS]):
        tabulate(store, index, place)


@lean_kernel
def schedule_pruning(store: Store, index: int) -> None:
    """Let the store grow by half before it is pruned again; further where that is costly."""
    counts = store.counts[index]
    due = counts[STRIPS] + counts[STRIPS] // 2 + 4 * counts[DIMENSION] + 8
    if counts[DIMENSION] >= MANY:
        due = max(due, 8 * counts[DIMENSION] ** 2)
    counts[NEXT_PRUNING], counts[CUTS] = min(due, counts[CAPACITY]), 0


@lean_kernel
def restart(store: Store, index: int) -> None:
    """Go back to the initial set."""
    counts = store.counts[index]
    counts[STRIPS] = counts[INITIAL_STRIPS]
    store.admission[index] = np.inf
    for j in range(counts[DIMENSION]):
        store.witness[index, PRESENT, j] = store.witness[index, INITIAL, j]
    if counts[MOVED]:
        counts[MOVED] = 0
        for i in range(counts[PARAMETERS]):
            store.center[index, PRESENT, i] = store.center[index, INITIAL, i]
            for j in range(counts[DIMENSION]):
                store.axes[index, PRESENT, j, i] = store.axes[index, INITIAL, j, i]
        for place in range(counts[STRIPS]):
            for i in range(store.strips.shape[2]):
                store.strips[index, place, i] = store.initial_strips[index, place, i]
        tabulate_all(store, index)
    schedule_pruning(store, index)


_STATE = ("counts", "center", "axes", "witness", "admission")


def store_state(store: Store) -> dict[str, np.ndarray]:
    """Return copies of all that the tests have changed, less what follows from the rest."""
    strips = store.strips[:, : store.counts[:, STRIPS].max(initial=0)]
    return {name: getattr(store, name).copy() for name in _STATE} | {"strips": strips.copy()}


def restore_store(store: Store, state: Mapping[str, np.ndarray]) -> None:
    """Continue from `store_state`. Raises ValueError if it is not that of the same sets."""
    counts, fixed = state["counts"], slice(CAPACITY + 1)
    require_shape("counts", counts, *store.counts.shape)
    if (
        (counts[:, fixed] != store.counts[:, fixed]).any()
        or (counts[:, STRIPS] >= counts[:, NEXT_PRUNING]).any()
        or (counts[:, NEXT_PRUNING] > counts[:, CAPACITY]).any()
    ):
        raise ValueError("the stored parameter sets do not fit this monitor")
    own = {name: getattr(store, name) for name in _STATE}
    own["strips"] = store.strips[:, : int(counts[:, STRIPS].max(initial=0))]
    restore_arrays(own, state, {"counts": COUNT})
    for index in range(len(counts)):
        tabulate_all(store, index)
