"""What a view makes of the errors of one fixed model."""

import numpy as np

from setmem.detectors.relations.stored.views import View
from zonotopes.arrays import Bools, Floats, Ints
from zonotopes.compiled import inline_kernel, lean_kernel


@inline_kernel
def roughness(level: float, step: float, pole: float, age: int) -> float:
    """Advance the mean size of the steps; `age` counts the samples since a gap, from 1."""
    if age == 1:
        return 0.0
    return level + max(1 - pole, 1 / (age - 1)) * (abs(step) - level)


@lean_kernel
def _smooth(errors: Floats, ages: Ints, pole: float, rough: bool, out: Floats) -> None:
    level = last = 0.0
    for k in range(len(errors)):
        if rough:
            level = roughness(level, errors[k] - last, pole, ages[k])
        else:
            level = (pole * level if ages[k] > 1 else 0.0) + (1 - pole) * errors[k]
        out[k], last = level, errors[k]


def ages_of(fresh: Bools) -> Ints:
    """Return each sample's place in its unbroken stretch, from 1."""
    places = np.arange(len(fresh))
    return places + 1 - np.maximum.accumulate(np.where(fresh, places, 0))


def smoothed(errors: Floats, ages: Ints, view: View) -> Floats:
    """Return the errors as `view` sees them, its warm-up included."""
    out = np.empty(len(errors))
    _smooth(errors, ages, view.lowpass, view.roughness, out)
    return out
