"""The kernel's arrays, built from a stored observer and carried from block to block."""

import math
from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np

from setmem.detectors.thresholds.kernel.arrays import (
    BankArrays,
    Bounds,
    Constants,
    Correction,
    Memory,
    Motion,
    Sensors,
    TermArrays,
)
from setmem.detectors.thresholds.kernel.step import run_block
from setmem.detectors.thresholds.kernel.work import COUPLINGS
from setmem.detectors.thresholds.stored.observer import Evaluation, SampledObserver, Term
from setmem.records.shapes import COUNT, FINITE, restore_arrays
from zonotopes.arrays import Floats, Ints

_PATH_PASSES = 4


class Recursion:
    """A sampled observer at work on one log.

    `sizes` bounds each parameter, and `rates` its change in a unit of time: infinite for one that
    may jump. A `wary` one takes the initial box for true at the first sample only.
    """

    def __init__(
        self,
        observer: SampledObserver,
        sizes: Floats,
        rates: Floats,
        proxy: bool = False,
        wary: bool = False,
    ):
        self._model = model = _model(observer, sizes, rates, proxy, wary)
        states, size = len(observer.A), len(observer.transition)
        residuals, channels = len(observer.readout), observer.channels
        window = math.ceil(observer.span) if observer.evaluation == "window" else 1
        self._memory = Memory(
            age=np.zeros(1, np.int64),
            signals=np.zeros(observer.signals + 1),
            estimate=np.zeros(size),
            known=np.zeros(states + 1),
            doubt=np.zeros(states),
            inputs=np.zeros(channels),
            sensitivities=np.zeros((model.bounds.slots.max() + 1, size)),
            history=np.zeros((model.bank.taps[:, 2].max() + 2, channels, len(model.bank.entry))),
            sums=np.zeros(2 * residuals),
            window=np.zeros((2 * residuals, window + 1)),
            size=np.zeros(1),
        )
        longest = channels + residuals + observer.signals + len(observer.measured_terms)
        self._work = np.zeros((COUPLINGS + channels, longest + states + 1))
        self._rows = observer.signals + len(observer.C)

    def feed(self, block: Floats) -> tuple[Floats, Floats, Ints]:
        """Return the residuals, their thresholds, and the samples since a start (-1 in a gap)."""
        if block.ndim != 2 or len(block) != self._rows:
            raise ValueError(f"block: expected {self._rows} rows, got shape {block.shape}")
        results = np.empty((2, len(self._model.observer.readout), block.shape[1]))
        ages = np.empty(block.shape[1], np.int64)
        block = np.require(block, np.float64, ["C", "W"])
        run_block(self._model, self._memory, self._work, block, results, ages)
        return results[0], results[1], ages

    def state(self) -> dict[str, np.ndarray]:
        """Return copies of what is remembered. What a gap has made meaningless is zero."""
        return {
            name: np.nan_to_num(array, posinf=0, neginf=0)
            for name, array in self._memory._asdict().items()
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from `state()`, or raise and stay as before."""
        state = {"size": np.ones(1), **state}  # version 1 of the state file has none
        limits = dict.fromkeys(Memory._fields, FINITE) | {"age": COUNT}
        restore_arrays(self._memory._asdict(), state, limits)


def _terms(terms: Sequence[Term]) -> TermArrays:
    ends = np.cumsum([len(term.products) for term in terms])
    heads = [
        (term.parameter, term.place, end - len(term.products), end)
        for term, end in zip(terms, ends, strict=True)
    ]
    products = [product for term in terms for product in term.products]
    return TermArrays(
        np.array(heads, np.int64).reshape(-1, 4),
        np.array([product[:2] for product in products], np.int64).reshape(-1, 2),
        np.array([product[2] for product in products], np.float64),
    )


def _model(
    observer: SampledObserver, sizes: Floats, rates: Floats, proxy: bool, wary: bool
) -> Constants:
    states, bank = len(observer.A), observer.bank
    followed = np.isfinite(rates) & ((sizes > 0) | (rates > 0))
    multiplying = {
        term.parameter
        for term in observer.dynamic_terms + observer.measured_terms
        if any(state < states for _, state, _ in term.products)
    }
    lift = np.eye(states, len(observer.transition))
    output = observer.C @ lift
    unmeasured = (lift - observer.anchor @ output)[list(observer.fed_back)]
    links = np.ascontiguousarray(np.argwhere(bank.transition), np.uint64)
    feedthrough = np.pad(observer.feedthrough, ((0, len(unmeasured)), (0, 0)))
    unseen = np.abs(np.eye(states) - observer.start @ observer.C).sum(axis=1)
    return Constants(
        Bounds(
            np.append(1.0, sizes),
            np.append(0.0, np.where(followed, rates * observer.period, 0.0)),
            np.append(-1, np.where(followed, np.cumsum(followed) - 1, -1)).astype(np.int64),
        ),
        Motion(
            _terms(observer.dynamic_terms),
            observer.between == "monotone",
            _PATH_PASSES if 0 in multiplying else int(bool(multiplying)),
            observer.A,
            observer.directions,
            observer.response @ observer.directions,
            observer.mean_response,
            observer.peak,
            observer.wander,
            observer.reach,
            observer.spread,
        ),
        Sensors(
            _terms(observer.measured_terms),
            proxy,
            observer.C,
            observer.anchor,
            observer.start,
            observer.initial,
            observer.initial_radius,
            np.where(wary & (unseen > 1e-9), unseen, 0.0),
            np.array(observer.fed_back, np.int64),
        ),
        Correction(observer.transition, observer.gain, observer.readout, observer.feedthrough),
        Correction(
            observer.error_transition,
            observer.gain,
            np.vstack([observer.feedthrough @ output - observer.readout, unmeasured]),
            -feedthrough,
        ),
        BankArrays(
            links,
            bank.transition[links[:, 0], links[:, 1]],
            bank.entry,
            np.array(bank.taps, np.int64),
            bank.weights,
        ),
        get_args(Evaluation).index(observer.evaluation),
        -math.expm1(-1 / observer.span),
    )
