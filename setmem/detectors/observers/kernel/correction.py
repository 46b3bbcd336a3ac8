"""Testing the sensors against the set, and cutting it down to what they allow."""

import numpy as np
from numpy.typing import NDArray

from setmem.detectors.interface import ALARM, CONSISTENT
from setmem.detectors.observers.kernel.arrays import (
    CONSTRAINTS,
    KNOWN,
    ROUNDING,
    TINY,
    Observing,
)
from setmem.detectors.observers.kernel.prediction import map_rows
from zonotopes.arrays import Floats
from zonotopes.compiled import lean_kernel
from zonotopes.lp.slices import Slices, load, support
from zonotopes.vectors import dot, length_of, subtract


@lean_kernel
def _cut(own: Observing, row: int, error: float, width: float) -> int:
    """Shorten the generators that a measurement confines; return one that it replaces, or -1.

    The others add at most ``width`` less its own share, so the error leaves it only an interval.
    """
    generators, excess = own.generators, width - abs(error)
    for k in range(generators.shape[1]):
        if 2 * abs(generators[row, k]) > width + abs(error):
            return k
    for k in range(generators.shape[1]):
        share = generators[row, k]
        if 2 * abs(share) > excess:
            half = excess / (2 * abs(share))
            middle = (1 - half) if (share > 0) == (error > 0) else (half - 1)
            for i in range(len(generators)):
                own.centers[i] += middle * generators[i, k]
                generators[i, k] *= half
    return -1


@lean_kernel
def _correct(own: Observing, sensor: int, width: float) -> None:
    """Eliminate a measurement from the states, and from the sensors after it.

    One that is spent on an unknown input takes that input's generator out altogether.
    """
    order, generators, reading = len(own.scales), own.generators, own.readings[sensor]
    row, pivot, largest = order + sensor, -1, 0.0
    settings, spent = own.settings[0], len(own.unknown_gain)
    for column in range(settings.unknown, settings.unknown + (spent if sensor < spent else 0)):
        if abs(generators[row, column]) > largest:
            pivot, largest = column, abs(generators[row, column])
    if pivot < 0 and settings.strips:
        pivot = _cut(own, row, reading - own.centers[row], width)
    measured, error = generators[row], reading - own.centers[row]
    norm = dot(measured, measured) if pivot < 0 else measured[pivot]
    if not abs(norm) > TINY**2:
        return
    doubt = own.slack[row] + ROUNDING * (own.sizes[row] + abs(reading))
    if len(generators) > len(own.base):
        place = len(own.base) + own.marks[CONSTRAINTS] % (len(generators) - len(own.base))
        own.marks[CONSTRAINTS] += 1
        own.centers[place], own.slack[place] = -error, doubt
        for k in range(len(measured)):
            generators[place, k] = measured[k]
    for i in range(len(own.base)):
        if i < order or i > row:
            gain = (dot(generators[i], measured) if pivot < 0 else generators[i, pivot]) / norm
            subtract(generators[i], gain, measured)
            own.centers[i] += gain * error
            own.slack[i] += ROUNDING * own.sizes[i] + abs(gain) * doubt
            own.sizes[i] = max(own.sizes[i], abs(own.centers[i]) + abs(gain) * width)


@lean_kernel
def load_constraints(own: Observing, solver: Slices) -> int:
    first = len(own.base)
    return load(solver, own.generators[first:], own.centers[first:], own.slack[first:])


@lean_kernel
def extent(
    own: Observing, solver: Slices, count: int, row: int, width: float
) -> tuple[float, float]:
    """Return how far a row reaches down and up under the constraints; without them, `width`."""
    generators, low, high = own.generators[row], -width, width
    rest = width - length_of(generators) * (1 - ROUNDING)
    for sign in (-1.0, 1.0):
        reach = min(support(solver, count, generators, sign) + rest, width)
        low, high = (-reach, high) if sign < 0 else (low, reach)
    return low, high


@lean_kernel
def update(
    own: Observing,
    solver: Slices | None,
    report: bool,
    k: int,
    status: NDArray[np.int8],
    value: Floats,
    bound: Floats,
) -> bool:
    """Test the sensors and correct the set; return whether they all fit.

    Each is tested against the prediction, and then against what the sensors before it have left.
    """
    order, settings, count = len(own.scales), own.settings[0], len(own.sensors)
    map_rows(own, order, order + count, own.generators)
    for i in range(order):
        own.sizes[i] = abs(own.point[i]) + own.reach[i]
    for j in range(count):
        own.generators[order + j, settings.noise + j] = own.sensors[j].noise + own.sizes[order + j]
        own.slack[order + j] = 0.0
    fits = True
    for turn in range(2 * count):
        j, corrects = (turn, False) if turn < count else (turn - count, True)
        row, sensor, reading = order + j, own.sensors[j], own.readings[j]
        if corrects and not fits:
            break
        if np.isnan(reading):
            own.sizes[row] = 0.0
            continue
        width = length_of(own.generators[row])
        if not corrects:
            own.sizes[row] = abs(own.centers[row]) + width
        error, width = (
            reading - own.centers[row],
            width + own.slack[row] + ROUNDING * own.sizes[row],
        )
        plain = width
        if solver is not None and corrects and width < KNOWN * own.level[0] * sensor.scale:
            low, high = extent(own, solver, load_constraints(own, solver), row, width)
            error, width = error - (low + high) / 2, max((high - low) / 2, TINY)
        broken = settings.judges and abs(error) > width
        fits = fits and not broken
        known = sensor.row >= 0 and width < KNOWN * own.level[0] * sensor.scale
        if report and known and (broken or corrects):
            shown = (error / width, 1.0) if settings.merged else (error, width)
            if not abs(shown[0]) <= abs(value[sensor.row, k]):
                value[sensor.row, k], bound[sensor.row, k] = shown
            status[sensor.row, k] = max(status[sensor.row, k], ALARM if broken else CONSISTENT)
        if corrects and fits:
            _correct(own, j, plain)
    return fits
