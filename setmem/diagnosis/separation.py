"""From what size one fault cannot be taken for another, to first order in the sizes."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from setmem.diagnosis.case import Case
from setmem.diagnosis.cells import Space
from setmem.diagnosis.effects import REACH, effect_of
from setmem.diagnosis.forms import Suspect
from setmem.diagnosis.trial import Trial
from zonotopes.arrays import Floats
from zonotopes.lp.extents import extents

Trace = Mapping[tuple, Floats]
"""By equation and claim: what a unit of a fault adds to the error, over what can hide it."""

_NEVER = 1e-6  # of a fault's effect: with less of it left, a rival is the same to first order


def trace_of(case: Case, suspect: Suspect) -> Trace:
    """Return the effect of a fault that begins at the anchor and lasts; of its first size only.

    That is the bound, once for the noise and once for a rival to use, and the choice of a model.
    A claim is left out if the fault would have to be vast to show in it, as that is only rounding.
    """
    space, length = Space(case, [replace(suspect, between_samples=False)]), len(case.window)
    middles, steps = np.zeros(space.count), 1e-6 * space.units
    if suspect.form == "parameter":
        plant, name = case.plants[suspect.subjects[0]]
        middles[0] = plant.middle(name)
    times = [(case.anchor, case.anchor), (length, length)]
    cell = np.vstack([np.column_stack([middles - steps, middles + steps]), times])
    effect, trial = effect_of(case.window, space.parts, cell), Trial(space)
    found: dict[tuple, Floats] = {}
    for equation in trial.equations:
        for band in trial.bands(equation, effect):
            spread = np.abs(band.models).sum(axis=0)
            if band.claim.models.constant:  # the rows before the fault confine the model
                spread = np.minimum(spread, band.bound)
            hidden = 2 * band.bound + spread
            if band.claim.models.varying:
                hidden += spread + 2 * band.doubt
            shares = np.where(band.ages > 0, band.sizes[0] / steps[0] / (hidden + 1e-100), 0.0)
            key = equation.name, band.claim.scale, band.claim.pole, band.claim.factor
            if np.abs(shares := np.nan_to_num(shares)).max() * REACH * space.units[0] > 1:
                found[key] = found.get(key, 0.0) + shares
    return found


def telling_size(own: Trace, rival: Trace, free: frozenset[str] = frozenset()) -> float:
    """Return the size from which no multiple of `rival` explains `own` but in `free` equations."""
    keys = [key for key in {**own, **rival} if key[0] not in free]
    if not any(key in own for key in keys):
        return math.inf
    none = 0 * next(iter(own.values()))
    mine, other = (np.concatenate([trace.get(key, none) for key in keys]) for trace in (own, rival))
    if not (largest := float(np.abs(mine).max())):
        return math.inf
    left, moved = 1.0, (mine != 0) | (other != 0)
    mine, other = mine[moved], other[moved]
    if other.any():  # the least r with |mine - s other| <= r, where |s| <= 2 once both peak at 1
        mine, other, ones = mine / largest, 2 * other / np.abs(other).max(), np.ones(len(mine))
        table = np.hstack([[ones, other, mine, 9 * ones], [ones, -other, -mine, 9 * ones]])
        ends = extents(table, 1).ends
        left = 1.0 if ends is None else float(ends[0, 0])
    return 1 / (largest * left) if left > _NEVER else math.inf
