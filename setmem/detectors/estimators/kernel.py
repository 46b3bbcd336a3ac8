"""The compiled recursion of one estimator and its threshold.

An estimator starts from zero, at the first sample and after each gap. Its residual then differs
from that of an estimator that had always been running by the response to the samples that it
missed. Those are bounded, so the threshold carries a margin for them, which dies away.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from setmem.detectors.interface import ALARM, CONSISTENT, UNCHECKED
from zonotopes.arrays import Floats, Ints, Records, record_type
from zonotopes.bundle import Bundle
from zonotopes.compiled import inline_kernel, lean_kernel

SIGNAL = record_type("place", "offset direct bound input_gain")
CONSTANTS = record_type("", "fixed start_margin input_decay initial_decay")

_ROUNDING = 1e-12  # of the terms of a residual, added to its threshold
_TINY = 1e-200  # what decays is cut off here, as subnormal numbers are slow

_ESTIMATE, _MEMORY, _SCRATCH = range(3)  # rows of the vectors; _MEMORY is P C (A_e - W C)^k
_MARGIN, _SCALE, _INITIAL = range(3)  # scalars
_VALUE, _LIMIT, _SHARE = range(3)  # rows of the window
_NEXT, _PEAK = range(2)  # places in the window; _NEXT is -1 until the estimator has started


@dataclass(frozen=True)
class Running(Bundle):
    """One estimator as ``x+ = step x + drive s`` and ``r = direct s - seen x``; then its state.

    The `signals` s are the inputs, then the outputs that it reads. `past` is the drive by u and by
    y - D u, which are the signals whose bounds are known.
    """

    signals: Records
    constants: Records
    step: Floats
    drive: Floats
    past: Floats
    seen: Floats

    vectors: Floats
    levels: Floats
    scalars: Floats
    window: Floats
    marks: Ints


STATE = ("vectors", "levels", "scalars", "window", "marks")


@inline_kernel
def _start(own: Running) -> None:
    own.scalars[_SCALE], own.scalars[_MARGIN] = 1.0, own.constants[0].start_margin
    for j in range(len(own.levels)):
        own.scalars[_SCALE] = max(own.scalars[_SCALE], own.levels[j])
    for i in range(len(own.seen)):
        own.vectors[_ESTIMATE, i], own.vectors[_MEMORY, i] = 0.0, own.seen[i]


@inline_kernel
def _take_sample(own: Running, block: Floats, k: int) -> tuple[float, float]:
    """Return the residual and its threshold, and move the estimate and the levels on."""
    vectors, scalars, levels, constants = own.vectors, own.scalars, own.levels, own.constants[0]
    order, value = len(own.seen), 0.0
    bound = constants.fixed + scalars[_INITIAL] + scalars[_SCALE] * scalars[_MARGIN]
    for i in range(order):
        value -= own.seen[i] * vectors[_ESTIMATE, i]
        vectors[_SCRATCH, i] = 0.0
        for j in range(order):
            vectors[_SCRATCH, i] += own.step[i, j] * vectors[_ESTIMATE, j]
    for j in range(len(own.signals)):
        signal = own.signals[j]
        reading = block[signal.place, k] - signal.offset
        value += signal.direct * reading
        bound += _ROUNDING * abs(signal.direct * block[signal.place, k])
        for i in range(order):
            vectors[_SCRATCH, i] += own.drive[i, j] * reading
        if j < len(levels):
            bound += signal.input_gain * levels[j]
            level, faded = abs(reading) / signal.bound, constants.input_decay * levels[j]
            levels[j] = max(faded, level if level < np.inf else 1.0, _TINY)
    for i in range(order):
        vectors[_ESTIMATE, i] = vectors[_SCRATCH, i] * (abs(vectors[_SCRATCH, i]) > _TINY)
    scalars[_INITIAL] *= constants.initial_decay * (scalars[_INITIAL] > _TINY)
    return value, bound


@inline_kernel
def _fade_margin(own: Running) -> None:
    """The signals at this age are now known: take them out of the margin for those missed."""
    vectors, scalars, order = own.vectors, own.scalars, len(own.seen)
    for j in range(len(own.signals)):
        term = 0.0
        for i in range(order):
            term += vectors[_MEMORY, i] * own.past[i, j]
        scalars[_MARGIN] -= abs(term)
    scalars[_MARGIN] *= own.constants[0].input_decay * (scalars[_MARGIN] > _TINY)
    for j in range(order):
        vectors[_SCRATCH, j] = 0.0
        for i in range(order):
            vectors[_SCRATCH, j] += vectors[_MEMORY, i] * own.step[i, j]
    for j in range(order):
        vectors[_MEMORY, j] = vectors[_SCRATCH, j] * (abs(vectors[_SCRATCH, j]) > _TINY)


@inline_kernel
def _window_peak(own: Running, size: float, bound: float) -> tuple[float, float]:
    """Add a sample to the window, and return its sample of the largest size / bound."""
    window, marks, length = own.window, own.marks, own.window.shape[1]
    if marks[_NEXT] < 0:
        marks[_NEXT] = marks[_PEAK] = 0
        for i in range(length):
            window[_SHARE, i] = -1.0
    place, peak = marks[_NEXT], marks[_PEAK]
    window[_VALUE, place], window[_LIMIT, place] = size, bound
    window[_SHARE, place] = size / bound if size != 0 else 0.0
    if peak == place:
        for i in range(length):
            if window[_SHARE, i] > window[_SHARE, peak]:
                peak = i
    elif window[_SHARE, place] >= window[_SHARE, peak]:
        peak = place
    marks[_NEXT], marks[_PEAK] = (place + 1) % length, peak
    return window[_VALUE, peak], window[_LIMIT, peak]


@lean_kernel
def advance(
    own: Running, block: Floats, status: NDArray[np.int8], values: Floats, bounds: Floats
) -> None:
    """Run one estimator over a block, and fill its row of a trace."""
    for k in range(block.shape[1]):
        if own.marks[_NEXT] < 0:
            _start(own)
        value, bound = _take_sample(own, block, k)
        if not abs(value) + bound < np.inf:
            own.marks[_NEXT], status[k], values[k], bounds[k] = -1, UNCHECKED, np.nan, np.nan
            continue
        if own.scalars[_MARGIN] > 0:
            _fade_margin(own)
        values[k], bounds[k] = _window_peak(own, abs(value), bound)
        status[k] = ALARM if values[k] > bounds[k] else CONSISTENT
