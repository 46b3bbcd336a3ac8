"""Banks of estimators at work on a log.

An estimator starts from zero, at the first sample and after each gap. Its residual then differs
from that of an estimator that had always been running by the response to the samples that it
missed. Those are bounded, so the threshold carries a margin for them, which dies away.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from setmem.detector import ALARM, CONSISTENT, UNCHECKED, Run, Trace
from setmem.estimators.gains import impulse_response
from setmem.estimators.stored import StoredBank, StoredEstimator
from zonotopes.arrays import Floats, Ints
from zonotopes.compiled import lean_kernel

_ROUNDING = 1e-12  # of the terms of a residual, added to its threshold
_TINY = 1e-200  # what decays is cut off here, as subnormal numbers are slow

_FIXED, _START_MARGIN, _INPUT_DECAY, _INITIAL_DECAY = range(4)  # constants
_OFFSET, _DIRECT, _BOUND, _INPUT_GAIN = range(4)  # rows of a table with a column per signal
_ESTIMATE, _MEMORY, _SCRATCH = range(3)  # rows of the vectors; _MEMORY is P C (A_e - W C)^k
_MARGIN, _SCALE, _INITIAL = range(3)  # scalars
_VALUE, _LIMIT, _SHARE = range(3)  # rows of the window
_NEXT, _PEAK = range(2)  # places in the window; _NEXT is -1 until the estimator has started


class _Filter(NamedTuple):
    """One estimator as ``x+ = step x + drive s`` and ``r = direct s - seen x``.

    The signals s are the inputs, then the outputs that it reads. `past` is the drive by u and by
    y - D u, which are the signals whose bounds are known.
    """

    places: Ints
    step: Floats
    drive: Floats
    past: Floats
    seen: Floats
    table: Floats
    constants: Floats


class _State(NamedTuple):
    vectors: Floats
    levels: Floats
    scalars: Floats
    window: Floats
    marks: Ints


def _filter(bank: StoredBank, estimator: StoredEstimator, signals: Sequence[str]) -> _Filter:
    reads, step = estimator.reads, bank.step(estimator)
    used = np.concatenate([np.ones(len(bank.inputs), dtype=bool), reads])
    table = np.array(
        [
            bank.operating_point,
            np.concatenate([-estimator.projection @ bank.D, estimator.projection]),
            np.concatenate([bank.input_bounds, bank.output_bounds]),
            np.pad(estimator.input_gains, (0, len(reads))),
        ]
    ).compress(used, axis=1)
    seen = estimator.projection @ bank.C
    gain = estimator.gain.compress(reads, axis=1)
    past = np.hstack([bank.B, gain]) * table[_BOUND]
    terms, rest = impulse_response(step / bank.input_decay, past, seen[None], tolerance=1e-4)
    margin = (np.abs(terms).sum() + rest.sum()) * (1 + 1e-9)
    return _Filter(
        np.array([signals.index(name) for name in bank.inputs + bank.outputs], np.int64)[used],
        step,
        np.ascontiguousarray(np.hstack([bank.B - estimator.gain @ bank.D, gain])),
        np.ascontiguousarray(past),
        seen,
        table,
        np.array([estimator.fixed, margin, bank.input_decay, bank.initial_decay]),
    )


class EstimatorRun(Run):
    """The estimators of several banks, fed with blocks whose rows are `signals`."""

    def __init__(self, banks: Iterable[StoredBank], signals: Sequence[str]) -> None:
        pairs = [(bank, estimator) for bank in banks for estimator in bank.estimators.values()]
        self._signals = len(signals)
        self._filters = [_filter(bank, estimator, signals) for bank, estimator in pairs]
        self._states = [
            _State(
                np.zeros((3, len(bank.B))),
                np.ones(len(bank.inputs)),
                np.array([0.0, 1.0, estimator.initial]),
                np.zeros((3, bank.window)),
                np.array([-1, 0], dtype=np.int64),
            )
            for bank, estimator in pairs
        ]

    def feed(self, block: Floats, rows: Ints) -> Trace:
        if block.ndim != 2 or len(block) != self._signals:
            raise ValueError(f"block: expected {self._signals} rows, got shape {block.shape}")
        shape = len(self._filters), block.shape[1]
        trace = Trace(np.empty(shape, np.int8), np.empty(shape), np.empty(shape), {})
        for index, (numbers, state) in enumerate(zip(self._filters, self._states, strict=True)):
            _advance(block, *numbers, *state, index, trace.status, trace.value, trace.bound)
        return trace

    def _arrays(self) -> dict[str, np.ndarray]:
        return {
            f"{index}.{name}": array
            for index, state in enumerate(self._states)
            for name, array in state._asdict().items()
        }

    def state(self) -> dict[str, np.ndarray]:
        return {name: array.copy() for name, array in self._arrays().items()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        arrays = self._arrays()
        for name, array in arrays.items():
            given = state[name]
            if (given.shape, given.dtype) != (array.shape, array.dtype):
                raise ValueError(
                    f"{name}: expected {array.dtype} of shape {array.shape},"
                    f" got {given.dtype} of shape {given.shape}"
                )
        for index, own in enumerate(self._states):
            following, peak = state[f"{index}.marks"]
            if not (-1 <= following < own.window.shape[1] and 0 <= peak < own.window.shape[1]):
                raise ValueError(f"{index}.marks: expected places in the window")
        for name, array in arrays.items():
            array[...] = state[name]


@lean_kernel
def _advance(
    block: Floats,
    places: Ints,
    step: Floats,
    drive: Floats,
    past: Floats,
    seen: Floats,
    table: Floats,
    constants: Floats,
    vectors: Floats,
    levels: Floats,
    scalars: Floats,
    window: Floats,
    marks: Ints,
    residual: int,
    status: NDArray[np.int8],
    values: Floats,
    bounds: Floats,
) -> None:
    """Run one estimator over a block, and report the window's sample of largest value / bound."""
    order, signals = drive.shape
    length, decay = window.shape[1], constants[_INPUT_DECAY]
    for k in range(block.shape[1]):
        starting = marks[_NEXT] < 0
        if starting:
            scalars[_SCALE] = 1.0
            for j in range(len(levels)):
                scalars[_SCALE] = max(scalars[_SCALE], levels[j])
            scalars[_MARGIN] = constants[_START_MARGIN]
            for i in range(order):
                vectors[_ESTIMATE, i], vectors[_MEMORY, i] = 0.0, seen[i]

        value, bound = 0.0, constants[_FIXED] + scalars[_INITIAL]
        bound += scalars[_SCALE] * scalars[_MARGIN]
        for i in range(order):
            value -= seen[i] * vectors[_ESTIMATE, i]
            vectors[_SCRATCH, i] = 0.0
            for j in range(order):
                vectors[_SCRATCH, i] += step[i, j] * vectors[_ESTIMATE, j]
        for j in range(signals):
            signal = block[places[j], k] - table[_OFFSET, j]
            value += table[_DIRECT, j] * signal
            bound += _ROUNDING * abs(table[_DIRECT, j] * block[places[j], k])
            for i in range(order):
                vectors[_SCRATCH, i] += drive[i, j] * signal
            if j < len(levels):
                bound += table[_INPUT_GAIN, j] * levels[j]
                level = abs(signal) / table[_BOUND, j]
                levels[j] = max(decay * levels[j], level if level < np.inf else 1.0, _TINY)
        for i in range(order):
            vectors[_ESTIMATE, i] = vectors[_SCRATCH, i] * (abs(vectors[_SCRATCH, i]) > _TINY)
        scalars[_INITIAL] *= constants[_INITIAL_DECAY] * (scalars[_INITIAL] > _TINY)

        if not abs(value) + bound < np.inf:
            marks[_NEXT] = -1
            status[residual, k] = UNCHECKED
            values[residual, k] = bounds[residual, k] = np.nan
            continue

        if scalars[_MARGIN] > 0:  # the signals at this age are now known: take them out
            for j in range(signals):
                term = 0.0
                for i in range(order):
                    term += vectors[_MEMORY, i] * past[i, j]
                scalars[_MARGIN] -= abs(term)
            scalars[_MARGIN] *= decay * (scalars[_MARGIN] > _TINY)
            for j in range(order):
                vectors[_SCRATCH, j] = 0.0
                for i in range(order):
                    vectors[_SCRATCH, j] += vectors[_MEMORY, i] * step[i, j]
            for j in range(order):
                vectors[_MEMORY, j] = vectors[_SCRATCH, j] * (abs(vectors[_SCRATCH, j]) > _TINY)

        if starting:
            marks[_NEXT] = marks[_PEAK] = 0
            for i in range(length):
                window[_SHARE, i] = -1.0
        place, peak = marks[_NEXT], marks[_PEAK]
        window[_VALUE, place], window[_LIMIT, place] = abs(value), bound
        window[_SHARE, place] = abs(value) / bound if value != 0 else 0.0
        if peak == place:
            for i in range(length):
                if window[_SHARE, i] > window[_SHARE, peak]:
                    peak = i
        elif window[_SHARE, place] >= window[_SHARE, peak]:
            peak = place
        marks[_NEXT], marks[_PEAK] = (place + 1) % length, peak
        values[residual, k], bounds[residual, k] = window[_VALUE, peak], window[_LIMIT, peak]
        status[residual, k] = ALARM if values[residual, k] > bounds[residual, k] else CONSISTENT
