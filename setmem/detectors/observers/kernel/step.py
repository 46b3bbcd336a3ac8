"""One observer over a block: reading a sample, starting and starting again."""

import numpy as np
from numpy.typing import NDArray

from setmem.detectors.interface import UNCHECKED
from setmem.detectors.observers.kernel.arrays import (
    KNOWN,
    LOST,
    OVERFLOWS,
    ROUNDING,
    STARTED,
    STRAYS,
    VAST,
    Observing,
)
from setmem.detectors.observers.kernel.correction import extent, load_constraints, update
from setmem.detectors.observers.kernel.prediction import add_unknown_inputs, predict, reduce_order
from zonotopes.arrays import Floats, Ints
from zonotopes.compiled import lean_kernel
from zonotopes.lp.slices import Slices
from zonotopes.vectors import length_of


@lean_kernel
def _read(own: Observing, block: Floats, k: int) -> tuple[float, bool, bool]:
    """Take a sample; return its size in scales, and if an input is missing or it is out of range.

    A scheduling signal that is missing may be anywhere in its range.
    """
    order, level, blank, stray = len(own.scales), 1.0, False, False
    for j in range(len(own.inputs)):
        value = block[own.inputs[j].place, k]
        known = abs(value) < 1e100
        own.point[order + j], blank = value if known else 0.0, blank or not known
        level = max(level, abs(own.point[order + j]) / own.inputs[j].scale)
    for j in range(len(own.schedule)):
        signal, low, high = own.schedule[j], -1.0, 1.0
        if signal.place >= 0 and abs(block[signal.place, k]) < np.inf:
            value = (block[signal.place, k] - signal.middle) / signal.scale
            low, high = max(value - signal.noise, low), min(value + signal.noise, high)
        stray |= low > high
        own.weights[j, 0], own.weights[j, 1] = (low + high) / 2, (high - low) / 2
    for i in range(len(own.base) if len(own.schedule) else 0):
        for c in range(len(own.point)):
            own.matrix[i, c] = own.base[i, c]
            for j in range(len(own.schedule)):
                own.matrix[i, c] += own.weights[j, 0] * own.slopes[j, i, c]
    for j in range(len(own.sensors)):
        value = block[own.sensors[j].place, k]
        usable = abs(value) < np.inf and not stray and not (blank and own.sensors[j].direct)
        value = min(max(value, -1e100), 1e100) if usable else np.nan
        own.readings[j] = value
        if abs(value) > level * own.sensors[j].scale:
            level = abs(value) / own.sensors[j].scale
    return level, blank, stray


@lean_kernel
def _start(own: Observing, level: float, first: bool) -> None:
    """Begin with the initial box at a log's `first` row, and with a vast one anywhere else."""
    own.level[0], own.marks[STARTED], own.marks[LOST] = level, 1, 0
    for i in range(len(own.generators)):
        for k in range(own.generators.shape[1]):
            own.generators[i, k] = 0.0
    for i in range(len(own.scales)):
        center, radius = 0.0, min(VAST * level * own.scales[i], 1e120)
        if first and len(own.initial):
            center, radius = own.initial[0, i], own.initial[1, i]
        own.centers[i], own.generators[i, i], own.slack[i] = center, radius, 0.0


@lean_kernel
def _measure(own: Observing) -> None:
    """Take the centre and the interval hull of the states."""
    for i in range(len(own.scales)):
        own.point[i] = own.centers[i]
        own.reach[i] = length_of(own.generators[i]) * (1 + ROUNDING) + own.slack[i]


@lean_kernel
def _overflows(own: Observing, level: float) -> bool:
    for i in range(len(own.scales)):
        if not own.reach[i] < min(KNOWN * VAST * level * own.scales[i], 1e130):
            return True
    return False


@lean_kernel
def advance(
    own: Observing,
    solver: Slices | None,
    block: Floats,
    rows: Ints,
    status: NDArray[np.int8],
    value: Floats,
    bound: Floats,
    states: Floats,
) -> None:
    """Run one observer over a block. Fill its rows of a trace, and any (low, high) in `states`."""
    for k in range(block.shape[1]):
        for i in range(len(status)):
            status[i, k], value[i, k], bound[i, k] = UNCHECKED, np.nan, np.nan
        level, blank, stray = _read(own, block, k)
        own.marks[STRAYS] += stray
        carried = own.marks[STARTED] and not own.marks[LOST] and rows[k] >= 0
        if carried:
            _measure(own)
            if _overflows(own, max(level, own.level[0])):
                own.marks[OVERFLOWS] += 1
                carried = False
            elif len(own.unknown_gain):
                carried = add_unknown_inputs(own)
                _measure(own)
        for attempt in range(3):  # after a conflict, start from this row's sensors; or from nothing
            if attempt or not carried:
                _start(own, level, not own.marks[STARTED] and rows[k] == 0)
                _measure(own)
            if attempt == 2 or update(own, solver, attempt == 0, k, status, value, bound):
                break
        own.level[0] = max(own.level[0], level)
        _measure(own)
        count = 0 if solver is None else load_constraints(own, solver)
        for i in range(len(states)):
            radius = own.reach[i] + ROUNDING * abs(own.point[i])
            low, high = -radius, radius
            if not radius < KNOWN * own.level[0] * own.scales[i]:
                low, high = -np.inf, np.inf
            elif solver is not None:
                low, high = extent(own, solver, count, i, radius)
            states[i, 0, k], states[i, 1, k] = own.point[i] + low, own.point[i] + high
        own.marks[LOST] = blank or stray or rows[k] < 0
        if not own.marks[LOST]:
            reduce_order(own)
            predict(own)
