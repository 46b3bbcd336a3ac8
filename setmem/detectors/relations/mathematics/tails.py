"""How far healthy errors may go, judged from held-out ones, for a whole monitor at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from setmem.series.statistics import block_edges, persistence
from zonotopes.arrays import Floats, Ints

_HEADROOM = 10
"""Bounds first aim this many times below the false alarms that are allowed: no log shows all."""

_PLAIN_SHARE = 0.02
"""Held-out rows measure a share this large well enough, so the headroom shrinks to 1 there."""

_CAUTIONS = 10 ** np.arange(0, 3.1, 0.5)  # further factors, tried in turn
_PRIOR_SAMPLES = 10  # added to the independent samples, or a slow signal's bound has no end
_QUANTILE_SAMPLES = 4000


@dataclass(frozen=True)
class Tail:
    """The upper tail of one view's held-out errors.

    `rms`, `ninetieth` and `largest` have one entry for the errors without each block in turn, and a
    last one for all. `independent` is the number of independent errors that they are worth, and
    `wander` how many times longer they persist than the view's own smoothing explains.
    `least` is a floor for the limit, and `margin` a factor on it.
    """

    rms: Floats
    ninetieth: Floats
    largest: Floats
    independent: float
    wander: float
    least: Floats
    margin: float

    def limits(self, chance: float) -> Floats:
        """Return the size that a healthy error exceeds with this chance, by the larger of 2 rules.

        Notes
        -----
        Student's t guards slow errors and short logs. The other rule guards heavy tails: it takes
        the largest error for a one in a thousand, and adds its distance from the 90th percentile
        for each further factor of 100. An error that wanders has fewer tries at its limit, and is
        given a larger chance for each.
        """
        from scipy.special import stdtrit

        chance = min(chance * self.wander, 0.05)
        student = -stdtrit(self.independent + _PRIOR_SAMPLES, chance / 2) * self.rms
        heavy = self.ninetieth + (self.largest - self.ninetieth) * math.log10(0.1 / chance) / 2
        return self.margin * np.maximum(np.maximum(student, heavy), self.least)


@dataclass(frozen=True)
class Trial:
    """A tail, and the held-out errors that could exceed it: their sizes, blocks and rows."""

    tail: Tail
    sizes: Floats
    blocks: Ints
    rows: Ints

    def alarms(self, chance: float) -> Ints:
        """Return which of these errors exceed the limit that the other blocks give."""
        return np.flatnonzero(self.sizes > self.tail.limits(chance)[self.blocks])


def tail_of(
    errors: Floats, two_sided: bool, window: float, least: float, beyond: float, margin: float
) -> Tail:
    """Describe the errors of a view that smooths over `window` samples.

    The limit is at least `least`, and at least `beyond` more than the largest error.
    """
    sizes = np.abs(errors) if two_sided else errors
    blocks = [sizes[start:end] for start, end in pairwise(block_edges(len(sizes)))]
    unit = float(np.abs(errors).max()) or 1.0
    squares = np.array([(block / unit) @ (block / unit) for block in blocks])
    counts, peaks = np.array(list(map(len, blocks))), np.array([block.max() for block in blocks])
    rms = np.sqrt((squares.sum() - np.r_[squares, 0]).clip(0) / (len(sizes) - np.r_[counts, 0]))
    largest = np.r_[np.where(peaks == peaks.max(), np.sort(peaks)[-2], peaks.max()), peaks.max()]

    stride = -(-len(sizes) // _QUANTILE_SAMPLES)
    order = np.argsort(sizes[::stride])
    owners = np.repeat(np.arange(len(blocks)), counts)[::stride][order]
    kept = np.cumsum(owners != np.arange(len(blocks) + 1)[:, None], axis=1)
    ninetieth = sizes[::stride][order][(kept >= 0.9 * kept[:, -1:]).argmax(axis=1)]

    span = persistence(errors)
    floor = np.maximum(least, largest + beyond if beyond else -np.inf)
    return Tail(
        unit * rms, ninetieth, largest, len(sizes) / span, max(span / window, 1.0), floor, margin
    )


def trial_of(tail: Tail, errors: Floats, rows: Ints, chance: float) -> Trial:
    """Keep the errors that exceed the limit of the other blocks, at the largest `chance` tried."""
    blocks = np.repeat(np.arange(len(tail.rms) - 1), np.diff(block_edges(len(errors))))
    over = errors > tail.limits(chance)[blocks]
    return Trial(tail, errors[over], blocks[over], rows[over])


def first_chance(false_alarms: float, views: int) -> float:
    """Return each view's share of the false alarms that the whole monitor is allowed."""
    return false_alarms / min(_HEADROOM, _PLAIN_SHARE / false_alarms) / views


def cautious_chance(
    trials: Sequence[Trial], chance: float, false_alarms: float, rows: int
) -> tuple[float, float]:
    """Lower `chance` until the monitor keeps to its false alarms on held-out blocks, if it can.

    Returns it, and the share of the `rows` at which some view then exceeds its limit.
    """
    live = [trial for trial in trials if len(trial.rows)]
    for caution in _CAUTIONS:
        found = [trial.rows[trial.alarms(chance / caution)] for trial in live]
        share = len(np.unique(np.concatenate([np.zeros(0, np.int64), *found]))) / rows
        if share <= false_alarms:
            break
    return float(chance / caution), share
