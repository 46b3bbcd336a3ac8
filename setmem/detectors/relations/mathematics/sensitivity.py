"""The smallest sensor offset that a relation must find."""

import numpy as np

from parity import linear_form, signal_names
from parity.expressions import lagged_signals
from setmem.detectors.relations.stored.relation import CalibratedRelation, CalibratedView
from setmem.sets.feasible import FeasibleSet
from zonotopes import Zonotope
from zonotopes.arrays import Floats


def detectable_offset(relation: CalibratedRelation, signal: str) -> float | None:
    """Return the size above which a sudden, lasting offset in `signal` must raise an alarm.

    It is infinite when some model of the set could absorb any offset, and None when the signal
    first enters nonlinearly, the parameters drift, or there are several sets.
    The zonotope test may need more.

    Notes
    -----
    An offset d adds ``d * gain(parameters)`` to the error of any candidate model, with one gain
    for each stage of the offset's passage through the lags. Noise and the difference between the
    candidate and the true model can hide at most twice the bound plus the view's spread, as long as
    the true regressors stay within the convex hull of the healthy ones. The least gain over the set
    takes two supports.
    """
    slopes: dict[int, Floats] = {}
    horizon = np.inf  # the first lag at which the signal enters nonlinearly
    for place, side in enumerate(relation.sides):
        form = linear_form(side)
        for term in {term for term in lagged_signals(side) if term.name == signal}:
            if form is None:
                horizon = min(horizon, term.lag)
            else:
                slopes.setdefault(term.lag, np.zeros(len(relation.sides)))[place] = form[term]
    lags = sorted(lag for lag in slopes if lag < horizon)
    follows = signal_names(relation.extras(relation.views[0])[0])
    views = [view for view in relation.views if not (view.correlate or view.roughness)]
    if relation.drift is not None or not lags or signal in follows or not views or views[0].others:
        return None
    stages = np.cumsum([slopes[lag] for lag in lags], axis=0)
    return min(_offset(relation, view, stages, horizon == np.inf) for view in views)


def _offset(
    relation: CalibratedRelation, view: CalibratedView, stages: Floats, settles: bool
) -> float:
    at_once, settled = relation.prefilter.gains() if relation.prefilter else (1.0, 1.0)
    if relation.prefilter or view.lowpass or view.scale > 1:  # only two of the gains are simple
        stages = np.array(
            [stages[0] * at_once * (1 - view.lowpass) / view.scale, stages[-1] * settled]
        )
        stages = stages[: 1 + settles]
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
