"""The filters of a view. Checking, calibration and diagnosis all use these and no others.

A diagnosis is sound only if it smooths a residual exactly as the check did. So each filter is one
kernel, which a check calls sample by sample and the functions on whole arrays call in a loop.

Every filter starts from rest after a gap. The *age* of a sample is its place in its unbroken
stretch, from 1, and is 0 in a gap.
"""

import numpy as np

from zonotopes.arrays import Bools, Floats, Ints
from zonotopes.compiled import inline_kernel, lean_kernel

_AVERAGE, _LOWPASS, _ROUGHNESS, _MEAN_SQUARE = range(4)
_TINY = 1e-200  # added to an input, or a level would fade into slow subnormal numbers


def streaks(flags: Bools) -> Ints:
    """Return for how many samples in a row each flag has been set, its own included."""
    places = np.arange(1, len(flags) + 1)
    return places - np.maximum.accumulate(np.where(flags, 0, places))


def ages_of(fresh: Bools) -> Ints:
    """Return the ages of samples whose gaps are left out; `fresh` marks the first after each."""
    places = np.arange(len(fresh))
    return places + 1 - np.maximum.accumulate(np.where(fresh, places, 0))


def lowpass_settling(pole: float) -> int:
    """Return the samples after which a low-pass filter has 1 % left: 4.6 time constants."""
    return int(4.6 / (1 - pole)) if pole else 0


@inline_kernel
def moving_average(ring: Floats, values: Floats, count: int, age: int) -> None:
    """Average `values` in place over the ring's length less one; its last entry is the sum."""
    window = len(ring) - 1
    if age == 1:
        for i in range(window + 1):
            ring[i] = 0.0
    place, total, share = (age - 1) % window, ring[window], 1 / window
    for k in range(count):
        total += values[k] - ring[place]
        ring[place] = values[k]
        place += 1
        if place == window:  # add up afresh, so that rounding error never builds up
            place, total = 0, 0.0
            for i in range(window):
                total += ring[i]
        values[k] = total * share
    ring[window] = total


@inline_kernel
def lowpass(level: float, value: float, factor: float, pole: float, age: int) -> float:
    """Advance the low-pass filter of ``factor * value``."""
    return (pole if age > 1 else 0.0) * level + (1 - pole) * factor * value


@inline_kernel
def mean_square(level: float, weight: float, pole: float, age: int) -> float:
    """Advance the variance that `lowpass` gives to noise of this weight, up to a constant.

    It fades with the square of the pole. Its root is the weight of a view that correlates.
    """
    return lowpass(level, weight**2, 1.0, pole**2, age)


@inline_kernel
def roughness(level: float, step: float, pole: float, age: int) -> float:
    """Advance the mean size of the steps: a running mean at first, and then a low-pass filter."""
    if age == 1:
        return 0.0
    return level + max(1 - pole, 1 / (age - 1)) * (abs(step) - level)


@lean_kernel
def _filter_rows(values: Floats, ages: Ints, kind: int, pole: float, ring: Floats) -> None:
    for row in values:
        level = 0.0
        for k in range(len(ages)):
            if ages[k] == 0:
                continue
            if kind == _AVERAGE:
                moving_average(ring, row[k:], 1, ages[k])
                continue
            if kind == _LOWPASS:
                level = lowpass(level, row[k] + _TINY, 1.0, pole, ages[k])
            elif kind == _ROUGHNESS:
                level = roughness(level, row[k] + _TINY, pole, ages[k])
            else:
                level = mean_square(level, abs(row[k]) + _TINY**0.5, pole, ages[k])
            row[k] = level


def _filtered(values: Floats, ages: Ints, kind: int, pole: float, window: int = 0) -> Floats:
    out = np.array(values, dtype=np.float64, order="C")
    _filter_rows(out.reshape(-1, max(len(ages), 1)), ages, kind, float(pole), np.zeros(window + 1))
    return out


def averaged(values: Floats, ages: Ints, window: int) -> Floats:
    """Return the moving average along the last axis. Here and below, gaps are left as they are."""
    return _filtered(values, ages, _AVERAGE, 0.0, window) if window > 1 else values


def lowpassed(values: Floats, ages: Ints, pole: float) -> Floats:
    """Return the low-pass filter along the last axis."""
    return _filtered(values, ages, _LOWPASS, pole) if pole else values


def mean_steps(steps: Floats, ages: Ints, pole: float) -> Floats:
    """Return the `roughness` of a series with these steps. The first after a gap does not count."""
    return _filtered(steps, ages, _ROUGHNESS, pole)


def root_mean_squares(weights: Floats, ages: Ints, pole: float) -> Floats:
    """Return the root of `mean_square`."""
    return np.sqrt(_filtered(weights, ages, _MEAN_SQUARE, pole))
