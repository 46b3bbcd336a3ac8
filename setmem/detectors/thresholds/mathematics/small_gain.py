"""The loops by which a bound on the state's error feeds itself."""

from collections.abc import Sequence

import numpy as np

from setmem.detectors.thresholds.stored.observer import SampledObserver, Term
from zonotopes.arrays import Floats, spectral_radius


def first_order_loops(observer: SampledObserver, peaks: Floats) -> Floats:
    """Return three matrices for each parameter, the known 1 first, to be weighted by their bounds.

    They are the loops through the observer's error, within a period, and in the first measurement.
    `peaks` holds the largest modulus of each signal.
    """
    within, through, measured, start = _parts(observer, peaks)
    return np.stack([through @ observer.peak + measured, within, start], axis=1)


def loop_gain(observer: SampledObserver, sizes: Floats, peaks: Floats) -> float:
    """Return the spectral radius of the worst loop. The threshold is bounded when it is below 1."""
    within, through, measured, start = (
        np.tensordot(np.append(1.0, sizes), part, 1) for part in _parts(observer, peaks)
    )
    if (inner := spectral_radius(within)) >= 1:
        return inner
    growth = np.linalg.solve(np.eye(len(within)) - within, observer.peak)
    return max(inner, spectral_radius(start), spectral_radius(through @ growth + measured))


def _parts(observer: SampledObserver, peaks: Floats) -> tuple[Floats, ...]:
    states, ways = observer.directions.shape
    outputs = len(observer.C)

    def couplings(terms: Sequence[Term], places: int) -> Floats:
        result = np.zeros((observer.parameters + 1, places, states + 1))
        for term in terms:
            for signal, state, coefficient in term.products:
                peak = peaks[signal - 1] if signal else 1.0
                result[term.parameter, term.place, state] += abs(coefficient) * peak
        return result[..., :-1]

    gains = np.zeros((states, observer.channels))
    gains[list(observer.fed_back)] = observer.gains()[len(observer.readout) :]
    dynamic = couplings(observer.dynamic_terms, ways)
    measured = couplings(observer.measured_terms, outputs)
    return (
        observer.reach @ dynamic,
        (gains[:, :ways] + gains[:, ways : ways + states] @ observer.spread) @ dynamic,
        (gains[:, -outputs:] + np.abs(observer.anchor)) @ measured,
        np.abs(observer.start) @ measured,
    )
