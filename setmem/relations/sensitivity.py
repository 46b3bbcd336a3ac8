"""The smallest sensor offset that a relation is certain to find."""

import numpy as np

from parity import linear_form, signal_names
from setmem.relations.calibrated import CalibratedRelation, CalibratedView
from setmem.sets.feasible import FeasibleSet
from zonotopes import Zonotope
from zonotopes.arrays import Floats


def detectable_offset(relation: CalibratedRelation, signal: str) -> float | None:
    """Return the size above which a sudden, lasting offset in `signal` must raise an alarm.

    It is infinite when some model of the set could absorb any offset, and None when the signal
    enters nonlinearly or the parameters drift. It holds for the direct and the exact inverse test.

    Notes
    -----
    An offset d adds ``d * gain(parameters)`` to the error of any candidate model, with one gain
    for each stage of the offset's passage through the lags. Noise and the difference between the
    candidate and the true model can hide at most twice the bound plus the view's spread, as long as
    the true regressors stay within the convex hull of the healthy ones. The least gain over the set
    takes two supports.
    """
    slopes: dict[int, Floats] = {}
    for place, side in enumerate(relation.sides):
        if signal not in signal_names(side):
            continue
        form = linear_form(side)
        if form is None:
            return None
        for term, slope in form.items():
            if term.name == signal:
                slopes.setdefault(term.lag, np.zeros(len(relation.sides)))[place] += slope
    follows = signal_names(relation.extras(relation.views[0])[0])
    if relation.drift is not None or not slopes or signal in follows:
        return None
    stages = np.cumsum([slopes[lag] for lag in sorted(slopes)], axis=0)
    return min(_offset(relation, view, stages) for view in relation.views if not view.correlate)


def _offset(relation: CalibratedRelation, view: CalibratedView, stages: Floats) -> float:
    if prefilter := relation.prefilter:
        at_once = prefilter.numerator[0] / prefilter.denominator[0]
        settled = sum(prefilter.numerator) / sum(prefilter.denominator)
    else:
        at_once = settled = 1.0
    if prefilter or view.lowpass or view.scale > 1:  # only the first and the final gain are simple
        stages = np.array(
            [stages[0] * at_once * (1 - view.lowpass) / view.scale, stages[-1] * settled]
        )
    normals, known = stages[:, :-1], stages[:, -1]
    least = np.abs(known)
    if relation.terms:
        shape = (
            FeasibleSet(view.polytope.region())
            if view.polytope
            else Zonotope(view.center, view.columns())
        )
        least = np.maximum(known - shape.support(normals), -known - shape.support(-normals))
    gain = float(least.max())
    return (2 * view.largest_bound + view.spread) / gain if gain > 0 else np.inf
