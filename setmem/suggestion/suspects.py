"""Finding the stretches of a history that look faulty, though nobody marked them.

The rows are cut into chunks of time. Each signal's means over those chunks are fitted to the three
quarters of them that agree best, so that a fault cannot bend the fit towards itself.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from setmem.suggestion.forward import CLEAR_GAIN
from setmem.suggestion.history import History, standardised
from setmem.suggestion.modes import find_switches
from zonotopes.arrays import Bools, Floats, Ints

_CHUNKS, _FEWEST_CHUNKS, _SHORTEST_CHUNK = 150, 30, 8
_TRUSTED = 0.75  # of the chunks
_TERMS, _ROUNDS, _CANDIDATES = 4, 4, 30
_UNUSUAL = 3.0  # robust deviations
_SUSPECT = 12.0  # the sum over a stretch's chunks of what they lie beyond that
_LEAST_DEVIATION = 0.02  # of the signal's own
_RECURRING, _BEYOND_HABIT = 6, 4  # a fault is 4 times as strong as what has occurred 6 times
_MOST_SIGNALS = 6
_SHORTEST_HOLD = 5


class Suspect(NamedTuple):
    """The first and last sample of a stretch in a history, and its signals.

    It is `held` if every signal stands still in it.
    """

    first: int
    last: int
    signals: tuple[int, ...]
    held: bool = False


def runs(flags: Bools) -> list[tuple[int, int]]:
    """Return where each run of true values starts and stops."""
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False])).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def held_stretches(history: History, signals: Sequence[int]) -> list[Suspect]:
    """Return the stretches in which a logger repeated its last row.

    Two sensors that otherwise move in nearly every row must stand still there, and away from the
    ends of their range, where a stopped plant would rest.
    """
    still = history.ages[signals, 1:].max(axis=0) > 1
    for signal in signals:
        still &= np.diff(history.values[signal]) == 0
    found = [(start, stop) for start, stop in runs(still) if stop - start >= _SHORTEST_HOLD]
    moving = np.ones(len(still), dtype=bool)
    for start, stop in found:
        moving[start:stop] = False
    if not found or moving.mean() < _TRUSTED:
        return []
    sensors = [s for s in signals if np.mean(np.diff(history.values[s])[moving] != 0) > 0.9]
    ends = np.array([np.quantile(history.known(s), [0, 1]) for s in sensors]).reshape(-1, 2)
    held = history.values[np.ix_(sensors, [start for start, _ in found])]
    inside = np.count_nonzero((ends[:, :1] < held) & (held < ends[:, 1:]), axis=0) >= 2
    return [
        Suspect(start + 1, stop, tuple(sensors[:_MOST_SIGNALS]), True)
        for (start, stop), frozen in zip(found, inside, strict=True)
        if frozen
    ]


def unusual_stretches(
    history: History, signals: Sequence[int], inputs: Sequence[int]
) -> list[Suspect]:
    """Return the stretches in which some of `signals`, other than the `inputs`, stand out."""
    length = max(history.values.shape[1] // _CHUNKS, _SHORTEST_CHUNK)
    cuts = [
        np.linspace(start + 1, end, max(round((end - start) / length), 1) + 1)[:-1]
        for start, end in pairwise([*history.starts, history.values.shape[1]])
    ]
    edges = np.concatenate(cuts).astype(np.int64)
    unjudged = {*inputs, *history.levels, *history.set_points, *history.directions}
    judged = [place for place, signal in enumerate(signals) if signal not in unjudged]
    switches = find_switches(history, signals, inputs)[:1] if judged else []
    everywhere = history.ages[signals].max(axis=0) > 0
    machines = np.zeros(len(cuts), np.int64) if history.machines is None else history.machines
    owners = machines.repeat(list(map(len, cuts)))
    scores = np.zeros((len(judged), len(edges)))
    for rows in [mode.rows for one in switches for mode in one.modes] or [everywhere]:
        means, squares = _chunk_means(history, signals, rows, edges)
        terms = np.vstack([means, squares])
        entries = np.searchsorted(edges, [start for start, _ in runs(rows)], "right") - 1
        for score, place in zip(scores, judged, strict=True):
            own = np.isfinite(means[place])
            for deviations in _deviations(terms[:, own], place, owners[own]):
                found = np.zeros(len(edges))
                found[own] = _unless_recurring(deviations, np.unique((own.cumsum() - own)[entries]))
                np.maximum(score, found, out=score)

    suspects, bounds = [], np.r_[edges, history.values.shape[1]]
    for first, end in pairwise(np.cumsum([0, *map(len, cuts)]).tolist()):
        flagged = scores[:, first:end].any(axis=0)
        # A fault begins and ends within the chunks beside those that show it.
        for start, stop in runs(np.convolve(flagged, np.ones(3))[1:-1] > 0):
            totals = scores[:, first + start : first + stop].sum(axis=1)
            order = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
            named = tuple(signals[judged[place]] for place in order[:_MOST_SIGNALS])
            suspects.append(
                Suspect(int(bounds[first + start]), int(bounds[first + stop]) - 1, named)
            )
    return suspects


def _chunk_means(
    history: History, signals: Sequence[int], rows: Bools, edges: Ints
) -> tuple[Floats, Floats]:
    """Return the means of the standardised signals and of their squares, over `rows`.

    They are NaN in a chunk that has few of those rows.
    """
    means = np.full((2, len(signals), len(edges)), np.nan)
    for place, signal in enumerate(signals):
        known = rows & (history.ages[signal] > 0)
        if not known.any():
            continue
        values = np.zeros(len(rows))
        values[known] = standardised(history.values[signal, known][None])[0][0]
        counts = np.add.reduceat(known.astype(np.int64), edges)
        enough = counts >= max(np.median(counts[counts > 0]) / 2, 3)
        for power in (1, 2):
            sums = np.add.reduceat(values**power, edges)
            means[power - 1, place, enough] = sums[enough] / counts[enough]
    return means[0], means[1]


def _deviations(terms: Floats, place: int, owners: Ints) -> Iterator[Floats]:
    """Yield a signal's errors in robust deviations: from a constant, and from other signals.

    Each machine among the `owners` of the chunks has a constant of its own.
    """
    target = terms[place]
    if len(target) < _FEWEST_CHUNKS:
        return
    errors = _centred(target, owners)
    yield _scaled(errors)
    others = np.flatnonzero(np.isfinite(terms).all(axis=1))
    terms = terms[others[others % (len(terms) // 2) != place]]
    if not len(terms):
        return
    levels = np.zeros(len(target))
    if len(terms) > _CANDIDATES:
        ranks = standardised(np.vstack([target, terms]).clip(-3, 3))[0]
        terms = terms[np.argsort(-np.abs(ranks[1:] @ ranks[0]))[:_CANDIDATES]]
    for _ in range(_ROUNDS):
        trusted = np.abs(errors) <= np.quantile(np.abs(errors), _TRUSTED)
        fitted = _fit_errors(terms, target - levels, trusted) + levels
        errors = _centred(fitted, owners)
        levels = fitted - errors
    yield _scaled(errors)


def _centred(values: Floats, owners: Ints) -> Floats:
    found = values.copy()
    for owner in np.unique(owners):
        found[owners == owner] -= np.median(values[owners == owner])
    return found


def _fit_errors(terms: Floats, target: Floats, trusted: Bools) -> Floats:
    """Return the errors in all chunks, of a fit of a few terms to the `trusted` ones."""
    rest = np.vstack([terms, target])
    rest -= rest[:, trusted].mean(axis=1, keepdims=True)
    for _ in range(_TERMS):
        seen = rest[:, trusted]
        sizes = np.einsum("ij,ij->i", seen, seen) + 1e-9
        gains = (seen[:-1] @ seen[-1]) ** 2 / sizes[:-1]
        if gains[best := int(gains.argmax())] < CLEAR_GAIN * sizes[-1]:
            break
        rest -= np.outer(seen @ seen[best] / sizes[best], rest[best])
    return rest[-1]


def _scaled(errors: Floats) -> Floats:
    deviation = float(np.quantile(np.abs(errors), _TRUSTED)) / 1.15  # as of a normal distribution
    return errors / max(deviation, _LEAST_DEVIATION)


def _unless_recurring(deviations: Floats, entries: Ints) -> Floats:
    """Return the size of the deviations within suspect stretches, and 0 elsewhere.

    `entries` are the chunks at which a log or a mode begins. What follows most of them is a start.
    """
    found = np.zeros(len(deviations))
    for side in (deviations, -deviations):
        stretches = runs(side > _UNUSUAL)
        starts = [one for one in stretches if np.isin([one[0] - 1, one[0]], entries).any()]
        if len(starts) > max(len(entries) / 2, 1):
            stretches = [one for one in stretches if one not in starts]
        strengths = [float((side[start:stop] - _UNUSUAL).sum()) for start, stop in stretches]
        habit = min(sorted([0.0] * _RECURRING + strengths)[-_RECURRING:])
        for (start, stop), strength in zip(stretches, strengths, strict=True):
            if strength > max(_SUSPECT, _BEYOND_HABIT * habit):
                found[start:stop] = side[start:stop]
    return found
