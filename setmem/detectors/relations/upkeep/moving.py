"""Moving a relation's sets to rows that contradict them, and keeping their width."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from setmem.detectors.interface import HealthyLog
from setmem.detectors.relations.calibration.samples import Healthy, healthy_samples, joined
from setmem.detectors.relations.calibration.widening import spans
from setmem.detectors.relations.kernel.unions import MAX_SETS
from setmem.detectors.relations.mathematics.levels import (
    best_change,
    fewer,
    harmless_step,
    merged_moments,
    moments_of,
    sloped_step,
    stretches,
    triangle_of,
)
from setmem.detectors.relations.stored.relation import CalibratedRelation, CalibratedView
from setmem.detectors.relations.stored.views import View
from setmem.series.smoothing import ages_of, lowpassed
from setmem.sets.fitting import Regression
from zonotopes.arrays import Floats

FEWEST_ROWS = 10
NEAR = 0.25
"""Two levels are one if they are closer than this share of the narrowest bound."""

_MOST_LEVELS = 4  # of one accept

Views = list[CalibratedView]


def by_scale(relation: CalibratedRelation) -> list[Views]:
    """Return the views in groups that share their parameters."""
    return [list(views) for _, views in groupby(relation.views, lambda view: view.scale)]


def with_views(relation: CalibratedRelation, groups: Sequence[Views]) -> CalibratedRelation:
    """Return the relation with these views."""
    return relation.changed(views=tuple(view for views in groups for view in views))


def narrowest(views: Sequence[CalibratedView]) -> float:
    """Return the smallest lasting error that some views would find."""
    plain = [view for view in views if not (view.roughness or view.correlate)]
    return min((view.limit for view in plain), default=np.inf)


def with_sets(views: Views, steps: Sequence[Floats], triangle: Floats) -> Views:
    """Give views the sets that lie at these `steps` from their own, the last as the foremost.

    Beyond the most that a view holds, the closest become one, and the bounds grow to cover both.
    """
    steps, moved = fewer(steps, triangle, MAX_SETS)
    others = tuple(step - steps[-1] for step in steps[:-1])
    return [
        view.moved(steps[-1]).changed(others=() if view.roughness else others).wider(moved)
        for view in views
    ]


def sets_of(views: Views) -> list[Floats]:
    """Return the steps from the foremost set to each, the foremost last."""
    return [*views[0].others, np.zeros(views[0].center.size)]


def triangle_for(views: Views, regressors: Floats) -> Floats:
    """A monitor from before the moments were kept takes the new samples for typical."""
    moments = moments_of(regressors) if views[0].moments is None else views[0].moments
    return triangle_of(moments, regressors.shape[1])


class _Scale:
    """The samples of one scale of a relation with held-out bounds, with their errors."""

    def __init__(self, views: Views, samples: Healthy) -> None:
        self.views, self.regressors, self.weights = views, samples.regressors, samples.weights
        self.errors = samples.outputs - samples.regressors @ views[0].center.ravel()
        self.fresh, self.triangle = samples.fresh, triangle_for(views, samples.regressors)

    def misfit(self, part: slice, step: Floats) -> float:
        """Return the largest share of a bound that a part takes, under the set at `step`."""
        errors = self.errors[part] - self.regressors[part] @ step
        ages = ages_of(np.r_[True, self.fresh[part][1:]])
        plain = [view for view in self.views if not view.roughness]
        view = min(plain, key=lambda one: one.bound)
        limits = view.bound * np.maximum(self.weights[part], 1) + view.spread / 2
        return float(np.max(np.abs(lowpassed(errors, ages, view.lowpass)) / (limits + 1e-300)))

    def step(self, part: slice, constant: int | None) -> tuple[Floats, float]:
        """Return the change of parameters that explains a part: of the constant, if that will do.

        New slopes come with their doubt: half the difference between those of the part's halves.
        """
        regressors, errors = self.regressors[part], self.errors[part]
        if constant is not None:
            shift = np.eye(len(self.triangle))[constant] * errors.mean()
            if self.misfit(part, shift) < 1:
                return shift, 0.0
        (step,), _ = best_change([(regressors, errors)], self.triangle, constant)
        if np.count_nonzero(step) < 2:
            return step, 0.0
        halves = zip(np.array_split(regressors, 2), np.array_split(errors, 2), strict=True)
        early, late = (sloped_step(*half, self.triangle, constant) for half in halves)
        return step, float(np.linalg.norm(self.triangle @ (early - late))) / 2

    def distance(self, part: slice, step: Floats) -> float:
        """Return how far a step moves the predictions of a part, as a share of the bound."""
        moves = self.regressors[part] @ step
        return float(np.sqrt(np.mean(moves**2))) / (narrowest(self.views) + 1e-300)


def _scales(
    relation: CalibratedRelation, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> list[tuple[Views, _Scale | None]]:
    found = []
    for views in by_scale(relation):
        plain = View(scale=views[0].scale, warmup=min(view.warmup for view in views))
        samples = healthy_samples(relation, plain, signals, logs)
        enough = len(samples.outputs) >= FEWEST_ROWS and not views[0].roughness
        found.append((views, _Scale(views, samples) if enough else None))
    return found


def with_wider_spans(
    relation: CalibratedRelation, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> CalibratedRelation | None:
    """Stretch a relation's spans over some logs, if those go noticeably beyond them."""
    new = {one.signal: one for one in spans(relation, signals, logs)} if relation.spans else {}
    hull = [
        old.model_copy(update={"low": min(old.low, own.low), "high": max(old.high, own.high)})
        for old, own in ((one, new.get(one.signal, one)) for one in relation.spans)
    ]
    pairs = zip(hull, relation.spans, strict=True)
    if all(wide.high - wide.low < 1.05 * (old.high - old.low) for wide, old in pairs):
        return None
    return relation.changed(spans=tuple(hull))


def refitted(
    relation: CalibratedRelation, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> CalibratedRelation | None:
    """Fit the old and the new samples together, if there are enough of those."""
    groups = []
    for views, scale in _scales(relation, signals, logs):
        if scale is None:
            return None
        known = min(sets_of(views), key=lambda step: scale.misfit(slice(None), step))
        errors, count = scale.errors - scale.regressors @ known, views[0].samples
        weight = count / len(errors)
        step = harmless_step(scale.regressors, errors, scale.triangle, weight, narrowest(views))
        views = [view.moved(step).changed(others=view.others) for view in views]
        moments = merged_moments(scale.triangle, count, scale.regressors)
        views[0] = views[0].changed(moments=moments, samples=min(count + len(errors), 10**9))
        groups.append(views)
    return with_views(relation, groups)


def with_levels(
    relation: CalibratedRelation, signals: Sequence[str], logs: Sequence[HealthyLog], replace: bool
) -> CalibratedRelation:
    """Give a relation with held-out bounds a set for each level that its error keeps to."""
    groups = []
    for views, scale in _scales(relation, signals, logs):
        groups.append(_levelled(scale, relation.constant, replace) if scale else views)
    return with_views(relation, groups)


def _levelled(scale: _Scale, constant: int | None, replace: bool) -> Views:
    def fits(part: slice) -> bool:
        return scale.misfit(part, scale.step(part, constant)[0]) < 1

    old, used, doubts = sets_of(scale.views), list[Floats](), [0.0]
    for part in stretches(scale.errors, fits, _MOST_LEVELS):
        own, doubt = scale.step(part, constant)
        nearest = min([*old, *used], key=lambda step: scale.distance(part, own - step))
        if scale.distance(part, own - nearest) > NEAR and scale.misfit(part, nearest) > 1 - NEAR:
            nearest = own
            doubts.append(doubt)
        used = [*(step for step in used if step is not nearest), nearest]
    if len(used) == 1 and used[0] is old[-1] and not (replace and old[:-1]):
        return scale.views
    kept = [] if replace else [step for step in old if all(step is not one for one in used)]
    return [
        view.wider(max(doubts)) for view in with_sets(scale.views, [*kept, *used], scale.triangle)
    ]


def with_offset(relation: CalibratedRelation, error: float, replace: bool) -> CalibratedRelation:
    """Give a relation the set for a lasting `error`, if it has a constant and that matters."""
    constant, groups = relation.constant, by_scale(relation)
    if constant is None or abs(error) < NEAR * narrowest(groups[0]):
        return relation
    step, unit = error * np.eye(len(relation.terms))[constant], np.eye(len(relation.terms))
    # Stretched lags have other coefficients, and so another error.
    views = groups[0]
    moments = views[0].moments
    triangle = unit[[constant]] if moments is None else triangle_of(moments, len(step))
    groups[0] = with_sets(views, [step] if replace else [*sets_of(views), step], triangle)
    return with_views(relation, groups)


def with_worst_case_fit(
    relation: CalibratedRelation, signals: Sequence[str], logs: Sequence[HealthyLog], replace: bool
) -> CalibratedRelation:
    """Give any other relation one more set, round the parameters with the least largest error."""
    groups, constant = [], relation.constant
    for views in by_scale(relation):
        parts = [_against(view, relation, signals, logs) for view in views if not view.roughness]
        samples = joined(parts)
        if len(samples.outputs) < FEWEST_ROWS or np.abs(samples.outputs).max() <= 1:
            groups.append(views)
            continue
        free = np.where(views[0].upper > views[0].lower, np.inf, 0.0).ravel()
        choices = (
            [free] if constant is None else [np.where(np.eye(len(free))[constant], np.inf, 0), free]
        )
        fits = [Regression(samples.regressors, samples.outputs, -x, x).chebyshev() for x in choices]
        step = next((fit for fit in fits if fit.bound <= 1), fits[-1]).parameters
        triangle = triangle_for(views, parts[0].regressors * parts[0].weights[:, None])
        groups.append(with_sets(views, [step] if replace else [*sets_of(views), step], triangle))
    return with_views(relation, groups)


def _against(
    view: CalibratedView,
    relation: CalibratedRelation,
    signals: Sequence[str],
    logs: Sequence[HealthyLog],
) -> Healthy:
    """Return the errors of a member of a view's set as shares of its bounds, the `weights`."""
    member = view.center.ravel()
    if view.polytope is not None:
        center, axes, witness, _ = view.polytope.region()
        member = center + witness @ axes
    own = healthy_samples(relation, view, signals, logs)
    bounds = np.maximum(view.bound * own.weights + view.floor, 1e-300)
    errors = (own.outputs - own.regressors @ member) / bounds
    return Healthy(own.regressors / bounds[:, None], errors, bounds, own.places, own.fresh)
