"""How the parameters of one relation differ between the machines of a fleet."""

from collections.abc import Mapping, Sequence

import numpy as np

from setmem.detectors.relations.mathematics.levels import (
    best_change,
    moments_of,
    triangle_of,
)
from setmem.series.statistics import persistence
from zonotopes.arrays import Floats, Ints

FEWEST_ROWS = 12
"""Of one machine, for parameters of its own."""

_WIDER = 1.5  # than the known machines differ, a new one may
_DOUBTS = 2.0  # standard deviations of a new machine's predictions, that join its bounds


def machine_steps(
    regressors: Floats, outputs: Floats, rows: Mapping[str, Ints], constant: int | None
) -> tuple[dict[str, Floats], Floats]:
    """Return each machine's change of the common parameters, and the outputs without them.

    What is taken from an output was fitted without that stretch of time, so that the bounds allow
    for the doubt in it.
    """
    rows = {name: own for name, own in rows.items() if len(own) >= FEWEST_ROWS}
    if not (rows and regressors.shape[1]):
        return {}, outputs
    within = np.column_stack([regressors, outputs])
    for own in rows.values() if constant is not None else ():
        within[own] += within.mean(axis=0) - within[own].mean(axis=0)
    sizes = np.abs(regressors).max(axis=0) + 1e-300
    common = np.linalg.lstsq(within[:, :-1] / sizes, within[:, -1], rcond=1e-10)[0] / sizes
    errors = outputs - regressors @ common
    if constant is not None:
        errors -= errors.mean()
    triangle = triangle_of(moments_of(regressors), regressors.shape[1])
    parts = [(regressors[own], errors[own]) for own in rows.values()]
    steps, left = best_change(parts, triangle, constant, may_stay=True)
    adjusted = outputs.copy()
    for own, held_out in zip(rows.values(), left, strict=True):
        adjusted[own] -= errors[own] - held_out
    return dict(zip(rows, steps, strict=True)), adjusted


def newcomer_step(
    known: Sequence[Floats], triangle: Floats, regressors: Floats, errors: Floats
) -> tuple[Floats, float]:
    """Return the change of parameters for a new machine, and what its bounds must gain.

    Notes
    -----
    The prior is normal, with the spread of the `known` machines and a little more in every
    direction. The samples, of which there may be none, count as their number of independent ones.
    """
    width = len(triangle)
    spread = _WIDER * np.reshape(known, (len(known), width)).T / np.sqrt(max(len(known), 1))
    rest = np.linalg.pinv(triangle, 1e-9) * np.linalg.norm(triangle @ spread) / (4 * width)
    axes = np.hstack([spread, rest])
    information, pull = np.eye(axes.shape[1]), np.zeros(axes.shape[1])
    if len(errors) >= FEWEST_ROWS and axes.any():
        slopes = regressors @ axes
        left = errors - slopes @ np.linalg.lstsq(slopes, errors, rcond=1e-3)[0]
        noise = np.mean(left**2) * persistence(left) + 1e-12 * np.mean(slopes**2)
        information, pull = information + slopes.T @ slopes / noise, errors @ slopes / noise
    covariance, moves = np.linalg.inv(information), triangle @ axes
    doubt = np.sqrt(max(np.trace(moves @ covariance @ moves.T), 0.0))
    return axes @ covariance @ pull, float(_DOUBTS * doubt)
