"""Calibrated relations as the equations that a diagnosis tries faults on."""

from collections.abc import Mapping, Sequence

import numpy as np

from parity import Expression, Filter, max_lag, parse_expression
from parity.stack_machine import evaluate_all
from setmem.detectors.relations.kernel.pipeline import record
from setmem.detectors.relations.mathematics.coarseness import Coarseness
from setmem.detectors.relations.mathematics.rounding import allowance_share, magnitude
from setmem.detectors.relations.stored.relation import CalibratedRelation, CalibratedView
from setmem.detectors.relations.stored.views import View
from setmem.diagnosis.equations import Claim, Equation, Hold, Models
from zonotopes.arrays import EPSILON, Floats

_OPENING = 50  # samples


def equations(
    relations: Sequence[CalibratedRelation],
    signals: Sequence[str],
    resolutions: Mapping[str, tuple[float, float]],
    block: Floats,
) -> list[Equation]:
    """Return the equations, with their bounds widened for the digits and the size of `block`."""
    coarseness, start = Coarseness(relations, signals, resolutions), 0
    while start < block.shape[1]:
        start = coarseness.holds_until(block, start)
    allowances = iter(coarseness.allowances().tolist())
    found = []
    for one in relations:
        peak = _peak(one, signals, block)
        steps = _steps_to_set_in_use(one, signals, block)
        views = (view.moved(steps[view.scale]) if view.others else view for view in one.views)
        claims = [_claim(one, view, next(allowances), peak) for view in views]
        found.append(
            Equation(
                name=one.name,
                sides=one.sides,
                coefficients=one.parameters,
                claims=tuple(claims),
                declared=one.noise == "declared",
                prefilter=_prefilter(one),
                follows=_parsed(one.noise_follows or one.widening),
                widens=bool(one.spans),
                when=_parsed(one.when),
                settle=one.settle,
                drift=None if one.drift is None else one.drift.ravel(),
                hold=Hold(*(getattr(one.stuck, key) for key in Hold._fields))
                if one.stuck
                else None,
                noise=one.plant.noise if one.plant else {},
                error=_error(one) if one.noise == "declared" else 0.0,
            )
        )
    return found


def _steps_to_set_in_use(
    relation: CalibratedRelation, signals: Sequence[str], block: Floats
) -> dict[int, Floats]:
    """By scale: of several healthy sets, go to the one that the block's first samples keep to."""
    steps: dict[int, Floats] = {}
    for view in (view for view in relation.views if view.others and view.scale not in steps):
        regressors, outputs, _, _ = record(relation, View(scale=view.scale), signals, block)
        choices = np.array([np.zeros(view.center.size), *view.others])
        errors = outputs[:_OPENING] - (view.center.ravel() + choices) @ regressors[:_OPENING].T
        steps[view.scale] = choices[np.abs(errors.sum(axis=1)).argmin()]
    return steps


def _parsed(text: str | None) -> Expression | None:
    return parse_expression(text) if text else None


def _prefilter(relation: CalibratedRelation) -> Filter | None:
    return relation.prefilter.filter() if relation.prefilter else None


def _error(relation: CalibratedRelation) -> float:
    """A declared bound was carried over to each view by the gain of its filters."""
    view, prefilter = relation.views[0], _prefilter(relation)
    return view.bound / ((prefilter * Filter.lowpass(view.lowpass)).gain() if prefilter else 1.0)


def _peak(relation: CalibratedRelation, signals: Sequence[str], block: Floats) -> float:
    """Return the size of the numbers whose rounding a declared bound must allow for."""
    if relation.noise != "declared":
        return 0.0
    largest = np.max([np.abs([view.lower, view.upper]) for view in relation.views], (0, 1))
    sizes = magnitude(relation, largest)
    if block.shape[1] <= max_lag(sizes):
        return 0.0
    values = evaluate_all([sizes], signals, block)[0]
    return float(values[np.isfinite(values)].max(initial=0.0))


def _claim(relation: CalibratedRelation, view: CalibratedView, extra: float, peak: float) -> Claim:
    floor = view.floor + extra
    if peak:  # a diagnosis filters in plain precision
        floor += 4 * peak * allowance_share(relation.model_copy(update={"precise": False}), view)
    return Claim(
        models=_models(relation, view),
        bound=view.bound,
        floor=floor,
        scale=view.scale,
        pole=view.lowpass,
        factor=_parsed(view.correlate),
        warmup=view.warmup,
        excess=view.excess,
        fading=view.fading,
        roughness=(view.lowest - 2 * floor, view.bound + 2 * floor) if view.roughness else None,
    )


def _models(relation: CalibratedRelation, view: CalibratedView) -> Models:
    center, generators, limits = view.center.ravel(), view.columns(), None
    if view.polytope is not None and generators.size:
        strips = view.polytope.region().strips
        normals, targets, widths = strips[:, :-3], strips[:, -3], strips[:, -2]
        middles = targets - normals @ center
        widths = widths + 64 * EPSILON * (np.abs(targets) + np.abs(normals) @ np.abs(center))
        limits = np.vstack([(normals @ generators).T, middles - widths, middles + widths])
    constant = relation.calibration != "varying" and (
        relation.accumulate or relation.noise == "declared"
    )
    return Models(center, generators, limits, constant)
