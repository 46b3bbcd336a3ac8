"""Where a relation's error changes its level, and the changes of parameters that follow it."""

from collections.abc import Callable, Sequence
from itertools import combinations, pairwise

import numpy as np

from setmem.series.statistics import block_edges
from zonotopes.arrays import Floats

_SHORTEST = 30  # samples of one level
_CLEARLY = 0.8  # of the held-out error that a constant leaves, for slopes to be worth changing
_PULL = 0.02  # the weight of the old samples that holds back a change of slopes
_HARMLESS = 0.1  # of a bound: how far a refit may move the predictions of the old samples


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


def level_step(
    regressors: Floats, errors: Floats, triangle: Floats, constant: int | None
) -> Floats:
    """Return the change of parameters that explains some errors.

    Only the term at the place `constant` changes, unless other slopes clearly predict better.
    """
    penalty, shift = np.sqrt(_PULL) * triangle, np.zeros(len(triangle))
    if constant is not None:
        unit = triangle[:, constant] / np.linalg.norm(triangle[:, constant])
        penalty -= np.outer(unit, unit @ penalty)
        shift[constant] = errors.mean() / regressors[:, constant].mean()
        sloped, level = np.empty((2, len(errors)))
        for start, stop in pairwise(block_edges(len(errors))[::2]):
            rest = np.r_[:start, stop : len(errors)]
            step = ridge(regressors[rest], errors[rest], penalty)
            sloped[start:stop] = errors[start:stop] - regressors[start:stop] @ step
            level[start:stop] = errors[start:stop] - errors[rest].mean()
        if np.linalg.norm(sloped) >= _CLEARLY * np.linalg.norm(level):
            return shift
    return ridge(regressors, errors, penalty)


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
