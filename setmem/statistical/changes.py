"""Tests for a change in the mean of a residual.

After Bask, "Dynamic threshold generators for robust fault detection", sections 4.1.2 and 4.1.3.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from zonotopes.arrays import Floats, finite_array
from zonotopes.compiled import lean_kernel
from zonotopes.convex import count_of, nonnegative


def cusum(residual: ArrayLike, slack: float = 0.5, threshold: float | None = None) -> Floats:
    """Return Page's two-sided statistic: how far a running sum has risen from its lowest.

    Parameters
    ----------
    residual
        Finite, with a mean of 0 and a standard deviation of 1 while the plant is healthy.
    slack
        Taken off each sample. Half the shift that is to be found is best.
    threshold
        Both sums start again after a sample at which the statistic is above this.
    """
    found = finite_array("residual", residual, None)
    limit = math.inf if threshold is None else nonnegative("threshold", threshold)
    _accumulate(found, nonnegative("slack", slack), limit)
    return found


@lean_kernel
def _accumulate(values: Floats, slack: float, threshold: float) -> None:
    up = down = 0.0
    for k in range(len(values)):
        up, down = max(up + values[k] - slack, 0.0), max(down - values[k] - slack, 0.0)
        values[k] = max(up, down)
        if values[k] > threshold:
            up = down = 0.0


def likelihood_ratio(residual: ArrayLike, window: int = 200) -> Floats:
    """Return the logarithm of the generalised likelihood ratio of a step in the mean.

    Parameters
    ----------
    residual
        As for `cusum`. The ratio is that for independent Gaussian samples.
    window
        The step may have begun at any of this many last samples, and have any size.

    Notes
    -----
    It is the largest ``(sum of the last j samples)^2 / (2 j)``, at a cost of `window` a sample.
    """
    sums = np.r_[0.0, np.cumsum(finite_array("residual", residual, None))]
    if not count_of("window", window):
        raise ValueError("window: expected at least 1 sample, got 0")
    found = np.zeros(len(sums) - 1)
    for length in range(1, min(window, len(found)) + 1):
        later = found[length - 1 :]
        np.maximum(later, (sums[length:] - sums[:-length]) ** 2 / (2 * length), out=later)
    return found
