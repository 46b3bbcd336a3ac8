"""Where a relation's error changes its level, and the changes of parameters that follow it."""

from collections.abc import Callable, Sequence
from itertools import combinations, pairwise

import numpy as np

from setmem.series.statistics import block_edges
from zonotopes.arrays import Floats

_SHORTEST = 30  # samples of one level
_CLEARLY = 0.9  # of the held-out error that a simpler change leaves
_SLOW = 16  # samples, over which that error is averaged
_PULL = 0.02  # the weight of the old samples that holds back a change of slopes
_HARMLESS = 0.1  # of a bound: how far a refit may move the predictions of the old samples

Errors = tuple[Floats, Floats]
"""Regressors, and the errors at them."""


def moments_of(regressors: Floats) -> Floats:
    """Return the upper triangle of R, for which ``|R d|`` is the rms of ``regressors @ d``."""
    count, width = regressors.shape
    triangle = np.zeros((width, width))
    triangle[:count] = np.linalg.qr(regressors, mode="r") / np.sqrt(count)
    return triangle[np.triu_indices(width)]


def triangle_of(moments: Floats, width: int) -> Floats:
    """Return R."""
    triangle = np.zeros((width, width))
    triangle[np.triu_indices(width)] = moments
    return triangle


def merged_moments(triangle: Floats, count: int, regressors: Floats) -> Floats:
    """Return the moments of `count` samples with this triangle, and of some more."""
    rows = np.vstack([triangle * np.sqrt(count), regressors])
    return moments_of(rows) * np.sqrt(len(rows) / (count + len(regressors)))


def ridge(regressors: Floats, errors: Floats, penalty: Floats) -> Floats:
    """Return the d with the least ``mean((errors - regressors d)**2) + |penalty d|**2``."""
    rows = np.vstack([regressors / np.sqrt(len(errors)), penalty])
    sizes = np.abs(rows).max(axis=0)
    sizes[sizes == 0] = 1.0
    targets = np.r_[errors / np.sqrt(len(errors)), np.zeros(len(penalty))]
    return np.linalg.lstsq(rows / sizes, targets, rcond=1e-9)[0] / sizes


def harmless_step(
    regressors: Floats, errors: Floats, triangle: Floats, weight: float, bound: float
) -> Floats:
    """Fit the old samples, of this `weight`, and new ones. The old keep well within `bound`."""
    for _ in range(12):
        step = ridge(regressors, errors, np.sqrt(weight) * triangle)
        if np.linalg.norm(triangle @ step) <= _HARMLESS * bound:
            return step
        weight *= 4
    return np.zeros(len(triangle))


def sloped_step(
    regressors: Floats, errors: Floats, triangle: Floats, constant: int | None
) -> Floats:
    """Fit a change of all parameters. Those that the samples hardly show stay near the old ones."""
    penalty = np.sqrt(_PULL) * triangle
    if constant is not None:
        unit = triangle[:, constant] / np.linalg.norm(triangle[:, constant])
        penalty -= np.outer(unit, unit @ penalty)
    return ridge(regressors, errors, penalty)


def best_change(
    parts: Sequence[Errors], triangle: Floats, constant: int | None, may_stay: bool = False
) -> tuple[list[Floats], list[Floats]]:
    """Return for each part a change of the parameters, and its errors as held out from that fit.

    All parts get the same kind: none, if they `may_stay`; the term at the place `constant` alone;
    or all terms. Each must predict the errors' slow course clearly better than the one before.
    """
    width = len(triangle)
    fits: list[Callable[[Floats, Floats], Floats]] = (
        [lambda *_: np.zeros(width)] if may_stay else []
    )
    if constant is not None:
        fits.append(lambda terms, errors: np.eye(width)[constant] * errors.mean())
    fits.append(lambda terms, errors: sloped_step(terms, errors, triangle, constant))
    least = np.inf
    for fit in fits:
        left = [_held_out(fit, *part) for part in parts]
        slow = [np.convolve(own, np.ones(min(_SLOW, len(own))), "valid") for own in left]
        if (size := float(np.linalg.norm(np.concatenate(slow)))) < _CLEARLY * least:
            least, best = size, (fit, left)
    return [best[0](*part) for part in parts], best[1]


def _held_out(
    fit: Callable[[Floats, Floats], Floats], regressors: Floats, errors: Floats
) -> Floats:
    left = errors.copy()
    for start, stop in pairwise(block_edges(len(errors))[::2]):
        rest = np.r_[:start, stop : len(errors)]
        left[start:stop] -= regressors[start:stop] @ fit(regressors[rest], errors[rest])
    return left


def stretches(errors: Floats, fits: Callable[[slice], bool], most: int) -> list[slice]:
    """Cut errors where their mean changes most, until each part `fits` or there are `most`."""
    done, waiting = list[slice](), [slice(0, len(errors))]
    while waiting:
        part = waiting.pop(0)
        own = errors[part] - errors[part].mean()
        if len(done) + len(waiting) + 2 > most or len(own) < 2 * _SHORTEST or fits(part):
            done.append(part)
            continue
        before = np.arange(_SHORTEST, len(own) - _SHORTEST + 1)
        gains = np.cumsum(own)[before - 1] ** 2 / (before * (len(own) - before))
        cut = part.start + int(before[gains.argmax()])
        waiting += [slice(part.start, cut), slice(cut, part.stop)]
    return sorted(done, key=lambda part: part.start)


def fewer(steps: Sequence[Floats], triangle: Floats, most: int) -> tuple[list[Floats], float]:
    """Merge the closest sets until `most` are left; return them, and how far one was moved."""
    steps, moves = list(steps), [0.0] * len(steps)
    while len(steps) > most:
        distance, first, second = min(
            (float(np.linalg.norm(triangle @ (steps[i] - steps[j]))) + moves[i] + moves[j], i, j)
            for i, j in combinations(range(len(steps)), 2)
        )
        steps[second] = (steps[first] + steps[second]) / 2
        moves[second] = (distance + abs(moves[first] - moves[second])) / 2
        del steps[first], moves[first]
    return steps, max(moves)
