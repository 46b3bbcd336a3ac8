"""Banks of estimators at work on a log."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from setmem.detectors.estimators.kernel import CONSTANTS, SIGNAL, STATE, Running, advance
from setmem.detectors.estimators.mathematics.gains import impulse_response
from setmem.detectors.estimators.stored import StoredBank, StoredEstimator
from setmem.detectors.interface import Run, Trace
from setmem.records.shapes import restore_arrays
from zonotopes.arrays import Floats, Ints


def _running(bank: StoredBank, estimator: StoredEstimator, names: Sequence[str]) -> Running:
    reads, step = estimator.reads, bank.step(estimator)
    signals = np.zeros(len(bank.operating_point), SIGNAL)
    signals["place"] = [names.index(name) for name in bank.inputs + bank.outputs]
    signals["offset"] = bank.operating_point
    signals["direct"] = np.concatenate([-estimator.projection @ bank.D, estimator.projection])
    signals["bound"] = np.concatenate([bank.input_bounds, bank.output_bounds])
    signals["input_gain"][: len(bank.inputs)] = estimator.input_gains
    signals = signals[np.concatenate([np.ones(len(bank.inputs), dtype=bool), reads])]
    seen = estimator.projection @ bank.C
    gain = estimator.gain.compress(reads, axis=1)
    past = np.hstack([bank.B, gain]) * signals["bound"]
    terms, rest = impulse_response(step / bank.input_decay, past, seen[None], tolerance=1e-4)
    margin = (np.abs(terms).sum() + rest.sum()) * (1 + 1e-9)
    return Running(
        signals=signals,
        constants=np.array(
            [(estimator.fixed, margin, bank.input_decay, bank.initial_decay)], CONSTANTS
        ),
        step=step,
        drive=np.ascontiguousarray(np.hstack([bank.B - estimator.gain @ bank.D, gain])),
        past=np.ascontiguousarray(past),
        seen=seen,
        vectors=np.zeros((3, len(bank.B))),
        levels=np.ones(len(bank.inputs)),
        scalars=np.array([0.0, 1.0, estimator.initial]),
        window=np.zeros((3, bank.window)),
        marks=np.array([-1, 0], dtype=np.int64),
    )


class EstimatorRun(Run):
    """The estimators of several banks, fed with blocks whose rows are `signals`."""

    def __init__(self, banks: Iterable[StoredBank], signals: Sequence[str]) -> None:
        self._signals = len(signals)
        self._members = [
            _running(bank, estimator, signals)
            for bank in banks
            for estimator in bank.estimators.values()
        ]

    def feed(self, block: Floats, rows: Ints) -> Trace:
        if block.ndim != 2 or len(block) != self._signals:
            raise ValueError(f"block: expected {self._signals} rows, got shape {block.shape}")
        shape = len(self._members), block.shape[1]
        status, value, bound = np.empty(shape, np.int8), np.empty(shape), np.empty(shape)
        for index, member in enumerate(self._members):
            advance(member, block, status[index], value[index], bound[index])
        return Trace(status, value, bound, {})

    def _arrays(self) -> dict[str, np.ndarray]:
        return {
            f"{index}.{name}": getattr(member, name)
            for index, member in enumerate(self._members)
            for name in STATE
        }

    def state(self) -> dict[str, np.ndarray]:
        return {name: array.copy() for name, array in self._arrays().items()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        limits = {
            f"{index}.marks": ((-1, 0), member.window.shape[1] - 1)
            for index, member in enumerate(self._members)
        }
        restore_arrays(self._arrays(), state, limits)
