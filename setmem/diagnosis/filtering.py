"""Filters that start again after every gap, for enclosures as well as for numbers."""

from functools import lru_cache

import numpy as np

from parity.filters import Filter, impulse_response
from setmem.series.filtering import filter_block
from zonotopes.arrays import Bools, Floats, Ints
from zonotopes.compiled import lean_kernel


def streaks(flags: Bools) -> Ints:
    """Return for how many samples in a row each flag has been set, its own included."""
    places = np.arange(1, len(flags) + 1)
    return places - np.maximum.accumulate(np.where(flags, 0, places))


@lean_kernel
def _filter_stretches(taps: Floats, values: Floats, ages: Ints) -> None:
    """Filter each row in place. The rows of `taps` are numerator, denominator and delays."""
    start = 0
    while start < len(ages):
        end = start
        while end < len(ages) and ages[end] > 0:
            end += 1
        for row in range(len(values) if end > start else 0):
            for i in range(taps.shape[1]):
                taps[2, i] = 0.0
            for k in range(start, end):
                values[row, k] += 1e-200  # or it would fade into slow subnormal numbers
            filter_block(taps[0], taps[1], taps[2], values[row, start:], end - start)
        start = end + 1


def _filtered(top: tuple, bottom: tuple, values: Floats, ages: Ints) -> Floats:
    taps, out = np.zeros((3, max(len(top), len(bottom)))), np.array(values, order="C")
    taps[0, : len(top)], taps[1, : len(bottom)] = top, bottom
    _filter_stretches(taps, out.reshape(-1, len(ages)), ages)
    return out


def lowpassed(values: Floats, ages: Ints, pole: float) -> Floats:
    """Low-pass along the last axis, from rest wherever `ages` is 1. An age of 0 marks a gap."""
    return _filtered((1 - pole,), (1.0, -pole), values, ages) if pole else values


def averaged(values: Floats, ages: Ints, window: int) -> Floats:
    """Return the moving average, as `lowpassed` does its filter. Gaps must hold finite numbers."""
    if window == 1:
        return values
    sums = np.concatenate([np.zeros_like(values[..., :1]), np.cumsum(values, axis=-1)], axis=-1)
    firsts = np.arange(1, len(ages) + 1) - np.minimum(ages, window)
    return (sums[..., 1:] - sums[..., firsts]) / window


def filtered(values: Floats, ages: Ints, filter: Filter) -> Floats:
    """Apply any filter, as `lowpassed` does its own."""
    return _filtered(filter.numerator, filter.denominator, values, ages)


@lru_cache(maxsize=64)
def magnitudes(filter: Filter) -> tuple[Floats, float, bool]:
    """Return the moduli of an impulse response, what they miss, and if any was negative."""
    samples, error = impulse_response(filter)
    return np.abs(samples), error, bool((samples < 0).any())


def spread(radius: Floats, ages: Ints, filter: Filter) -> Floats:
    """Bound what the filter makes of any signal within `radius`, which is 0 in the gaps."""
    moduli, error, swings = magnitudes(filter)
    largest = float(radius.max())
    if not largest:
        return radius
    if swings:
        size = 1 << (len(radius) + min(len(moduli), len(radius))).bit_length()
        product = np.fft.rfft(radius, size) * np.fft.rfft(moduli[: len(radius)], size)
        out = np.fft.irfft(product, size)[: len(radius)]
    else:
        out = filtered(radius, ages, filter)
    return np.abs(out) * (1 + 1e-6) + largest * (2 * error + 1e-12 * moduli.sum())


def mean_steps(steps: Floats, ages: Ints, pole: float) -> Floats:
    """Return the running mean of `steps` since each start, which goes on as a low-pass filter.

    The first sample after a gap has no step.
    """
    opening, first = int(1 / (1 - pole)), np.arange(len(ages)) + 1 - ages
    sums = np.cumsum(np.where((ages > 1) & (ages <= opening + 1), steps, 0.0), axis=-1)
    means = (sums - sums[..., np.minimum(first, len(ages) - 1)]) / np.maximum(ages - 1, 1)
    later = np.maximum(ages - opening, 0)
    tail = lowpassed(np.where(later == 1, means / (1 - pole), steps), later, pole)
    return np.where(later > 0, tail, means)
