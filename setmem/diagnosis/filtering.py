"""The prefilters of relations and the filters of derived signals, on numbers and on enclosures."""

from functools import lru_cache

import numpy as np

from parity.filters import Filter, impulse_response
from setmem.series.filtering import filter_block
from zonotopes.arrays import Floats, Ints
from zonotopes.compiled import lean_kernel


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


def filtered(values: Floats, ages: Ints, filter: Filter) -> Floats:
    """Filter along the last axis, from rest wherever `ages` is 1. An age of 0 marks a gap."""
    top, bottom = filter.numerator, filter.denominator
    taps, out = np.zeros((3, max(len(top), len(bottom)))), np.array(values, order="C")
    taps[0, : len(top)], taps[1, : len(bottom)] = top, bottom
    _filter_stretches(taps, out.reshape(-1, len(ages)), ages)
    return out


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
