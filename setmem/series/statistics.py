"""Three facts about a series of samples, which calibration and suggestion both need."""

import numpy as np

from zonotopes.arrays import Floats, Ints

BLOCKS = 8
"""Into how many blocks of time the healthy samples are cut, to hold out each in turn."""

_LONGEST_TRANSFORM = 4096
_GAP = 4.0


def block_edges(count: int) -> Ints:
    """Return where each held-out block begins, and where the last ends."""
    return np.linspace(0, count, BLOCKS + 1).astype(np.int64)


def persistence(values: Floats) -> float:
    """Return how many samples in a row are worth one independent sample.

    Notes
    -----
    This is the sum of the autocorrelation on both sides, up to its first zero. A long series is
    averaged in groups first, which keeps that sum.
    """
    centred = values - values.mean()
    centred /= np.abs(centred).max() or 1.0
    power, group = centred @ centred, -(-len(values) // _LONGEST_TRANSFORM)
    if not power:
        return 1.0
    sums = centred[: len(values) // group * group].reshape(-1, group).sum(axis=1)
    covariance = np.fft.irfft(np.abs(np.fft.rfft(sums, 2 * _LONGEST_TRANSFORM)) ** 2)[: len(sums)]
    positive = covariance[: np.argmax(covariance <= 0)]
    return max(float(2 * positive.sum() - covariance[0]) / power, 1.0)


def handful(sizes: Floats, each: int = 1) -> tuple[Ints, float]:
    """Return the few `sizes` that are 4 times any other, and the largest of the others.

    A few are 10 incidents of `each` sizes, or one in 200 if that is more, but never over one in 30.
    Where all the others are 0 there is no scale to judge by, and none is returned.
    """
    count = len(sizes)
    most = min(each * max(10, count // 200), count // 30)
    top = np.sort(np.partition(sizes, count - most - 1)[count - most - 1 :])
    gaps = np.flatnonzero(top[1:] > _GAP * top[:-1])
    if not len(gaps) or (top[gaps[0]] <= 1e-9 * top[-1] and not np.median(sizes)):
        return np.zeros(0, dtype=np.int64), float(top[-1])
    return np.flatnonzero(sizes > top[gaps[0]]), float(top[gaps[0]])
