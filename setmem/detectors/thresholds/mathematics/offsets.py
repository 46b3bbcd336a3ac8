"""What a sudden, lasting offset of one sensor does to the residuals and to their thresholds."""

import numpy as np

from setmem.detectors.thresholds.kernel.recursion import Recursion
from setmem.detectors.thresholds.stored.observer import SampledObserver
from zonotopes.arrays import Floats

_VAST = 1e40  # beside an offset of this size, all else in the threshold vanishes


def offset_margins(observer: SampledObserver, bounds: Floats, samples: int) -> Floats | None:
    """Return, by output, residual and sample, how far a unit offset outgrows the threshold.

    Returns None where a signal multiplies the state, as the answer then depends on that signal.

    Notes
    -----
    The residual is linear in the outputs. The threshold is a sum of moduli of such linear terms, so
    an offset raises it by no more than the offset alone would give.
    """
    states, outputs = len(observer.A), len(observer.C)
    products = (product for term in observer.dynamic_terms for product in term.products)
    if any(signal and state < states for signal, state, _ in products):
        return None
    margins = []
    for output in range(outputs):
        block = np.zeros((observer.signals + outputs, samples + 1))
        block[observer.signals + output, 1:] = _VAST
        values, thresholds, _ = Recursion(observer, bounds[0], bounds[1]).feed(block)
        margins.append((np.abs(values) - thresholds)[:, 1:] / _VAST)
    return np.nan_to_num(margins)
