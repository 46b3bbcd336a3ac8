"""How far healthy errors may go, judged from held-out ones, for a whole monitor at once.

docs/learning.md gives the reasons for these rules, and docs/results/plants.md how their constants
were chosen.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from setmem.series.statistics import BLOCKS, block_edges, persistence
from zonotopes.arrays import Floats, Ints

SCATTERS = 2.0
"""A limit lies this many scatters beyond the usual peak for each factor of ten in its chance."""

_CAUTIONS = 10 ** np.arange(0, 2.1, 0.5)  # tried in turn as divisors of the allowed share
_PRIOR_SAMPLES = 4  # added to the independent samples, or a slow signal's bound has no end
_BEYOND_LARGEST = 1.2
_HEADROOM = 100  # white noise gets so many times fewer false alarms, as each is an event of its own
_WHITE, _MANY = 2, 20  # white errors outlast their view's smoothing by less, and are so many
_OTHERS = np.r_[1 - np.eye(BLOCKS), np.ones((1, BLOCKS))] > 0


@dataclass(frozen=True)
class Tail:
    """The upper tail of one view's held-out errors.

    Each array has one entry for the errors without each block in turn, and a last one for all.
    `peak` is the mean of the blocks' largest errors, and `scatter` their standard deviation as a
    share of it. `independent` is the number of independent errors that they are worth. They are
    `white` if they are many, and last about as long as the view's smoothing explains. `least` is a
    floor for the limit, `margin` a factor on it, and `views` their number in the monitor.
    """

    rms: Floats
    peak: Floats
    scatter: Floats
    largest: Floats
    independent: float
    white: bool
    least: Floats
    margin: float
    views: int = 1

    def limits(self, share: float) -> Floats:
        """Return the limit for a monitor that may be in alarm in this share of healthy rows.

        Notes
        -----
        Student's t guards slow errors and short logs. The other rule asks how high the peak of one
        more block of time may be, and so guards heavy tails and errors whose size changes with the
        weeks. White errors also get a far quantile of the normal distribution. The last two fade
        where the share is so large that the held-out rows measure it.
        """
        from scipy.special import ndtri, stdtrit

        student = -stdtrit(self.independent + _PRIOR_SAMPLES, min(2.5 * share, 0.25)) * self.rms
        decades = max(math.log10(0.01 * self.views / share), 0.5)
        peaks = self.peak + SCATTERS * decades * self.scatter * np.abs(self.peak)
        weight = min(max(math.log10(0.2 / share) / 2, 0.0), 1.0)
        normal = -ndtri(share / _HEADROOM / self.views) * self.rms * self.white
        guard = weight * np.maximum(np.maximum(peaks, normal), _BEYOND_LARGEST * self.largest)
        return self.margin * np.maximum(np.maximum(student, guard), self.least)


@dataclass(frozen=True)
class Trial:
    """A tail, and the held-out errors that could exceed it: their sizes, blocks and rows."""

    tail: Tail
    sizes: Floats
    blocks: Ints
    rows: Ints

    def alarms(self, share: float) -> Ints:
        """Return which of these errors exceed the limit that the other blocks give."""
        return np.flatnonzero(self.sizes > self.tail.limits(share)[self.blocks])


def tail_of(
    errors: Floats, two_sided: bool, window: float, least: float, beyond: float, margin: float
) -> Tail:
    """Describe the errors of a view that smooths over `window` samples.

    The limit is at least `least`, and at least `beyond` more than the largest error. Errors that
    wander so slowly that the blocks are not independent have not shown their range, and get more.
    """
    sizes = np.abs(errors) if two_sided else errors
    unit = float(np.abs(errors).max()) or 1.0
    blocks = [sizes[start:end] / unit for start, end in pairwise(block_edges(len(sizes)))]
    squares = _OTHERS @ [block @ block for block in blocks] / (_OTHERS @ list(map(len, blocks)))
    peaks = np.broadcast_to([block.max() for block in blocks], _OTHERS.shape)
    peak, deviation = peaks.mean(axis=1, where=_OTHERS), peaks.std(axis=1, where=_OTHERS)
    largest = unit * peaks.max(axis=1, where=_OTHERS, initial=-np.inf)
    span = persistence(errors)
    independent, wander = len(sizes) / span, max(span / window, 1.0)
    unseen = max(min(BLOCKS / independent, math.sqrt(wander)), 1.0)
    return Tail(
        unit * np.sqrt(squares),
        unit * peak,
        deviation / np.maximum(np.abs(peak), 1e-12),
        largest,
        independent,
        wander < _WHITE and independent > _MANY,
        np.maximum(least, largest + beyond if beyond else -np.inf) / unseen,
        margin * unseen,
    )


def trial_of(tail: Tail, errors: Floats, rows: Ints, share: float) -> Trial:
    """Keep the errors that exceed the limit of the other blocks, at the largest `share` tried."""
    blocks = np.repeat(np.arange(BLOCKS), np.diff(block_edges(len(errors))))
    over = errors > tail.limits(share)[blocks]
    return Trial(tail, errors[over], blocks[over], rows[over])


def pooled(alike: Sequence[Trial], views: int, factor: float) -> list[Trial]:
    """Return the trials of like views, in a monitor of so many `views`, with `factor` on scatters.

    A few peaks may agree by luck, so no scatter is taken to be below the median one.
    """
    usual = np.median([one.tail.scatter for one in alike], axis=0)
    scatters = (factor * np.maximum(one.tail.scatter, usual) for one in alike)
    return [
        replace(one, tail=replace(one.tail, scatter=scatter, views=views))
        for one, scatter in zip(alike, scatters, strict=True)
    ]


def cautious_share(trials: Sequence[Trial], allowed: float, rows: int) -> tuple[float, float]:
    """Lower the share aimed at until the held-out blocks keep to the `allowed` one, if they can.

    Returns it, and the share of the `rows` at which some view then exceeds its limit.
    """
    live = [trial for trial in trials if len(trial.rows)]
    for caution in _CAUTIONS:
        found = [trial.rows[trial.alarms(allowed / caution)] for trial in live]
        share = len(np.unique(np.concatenate([np.zeros(0, np.int64), *found]))) / rows
        if share <= allowed:
            break
    return float(allowed / caution), share
