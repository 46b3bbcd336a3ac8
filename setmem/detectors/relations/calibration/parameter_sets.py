"""The calibrated set of a view, for constant, drifting and freely varying parameters."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from setmem.detectors.interface import HealthyLog
from setmem.detectors.relations.calibration.bounds import Part, weighted_regression
from setmem.detectors.relations.calibration.samples import healthy_samples, joined, row_numbers
from setmem.detectors.relations.mathematics.rounding import healthy_allowance
from setmem.detectors.relations.stored.relation import CalibratedView, StoredPolytope
from setmem.detectors.relations.stored.views import View
from setmem.errors import CalibrationError
from setmem.series.statistics import BLOCKS, block_edges
from setmem.sets.consistency import inverse_test
from setmem.sets.feasible import FeasibleSet, run_exact
from setmem.sets.fitting import Regression, WorstCaseFit
from setmem.sets.regions import box_region, essential_region, settled_region
from setmem.sets.samples import Samples
from setmem.sets.store import TAG, new_store
from zonotopes import Box, Zonotope
from zonotopes.arrays import Bools, Floats

MAX_STRIPS = 4096
"""Room for healthy strips. Past it the set is an enclosure, as in the exact test."""

_MAX_ESSENTIAL = 12  # with more dimensions nearly every strip is a facet, and finding out is slow


class _Shape(NamedTuple):
    """A set's enclosing zonotope and intervals. The defaults are those of a static relation."""

    center: Floats = np.zeros(0)
    generators: Floats = np.zeros((0, 0))
    lower: Floats = np.zeros(0)
    upper: Floats = np.zeros(0)


def _shape(zonotope: Zonotope, hull: Box) -> _Shape:
    generators = zonotope.generators[:, zonotope.generators.any(axis=0)]
    return _Shape(zonotope.center, generators, hull.lower, hull.upper)


def _view(
    part: Part, shape: _Shape, unexcited: Bools, polytope: StoredPolytope | None = None
) -> CalibratedView:
    reading, noise = part.plan.reading, part.noise
    spread = 2 * float(np.abs(shape.generators.T @ part.healthy.regressors.T).sum(axis=0).max())
    return CalibratedView(
        **part.view.model_dump(),
        bound=part.bound,
        floor=part.floor,
        excess=part.excess,
        fading=part.fading,
        center=shape.center,
        generators=shape.generators.T,
        polytope=polytope,
        lower=shape.lower,
        upper=shape.upper,
        unexcited=tuple(
            name
            for name, term, unseen in zip(reading.parameters, reading.terms, unexcited, strict=True)
            if unseen and term != "0"
        ),
        samples=len(noise),
        held_out_blocks=part.held_out_blocks,
        held_out_failures=part.held_out_failures,
        spread=min(spread, 2 * float(noise.max())) if polytope else spread,
        largest_bound=float(noise.max()),
    )


def constant_set(
    parts: Sequence[Part], regression: Regression, fit: WorstCaseFit, bound: float
) -> list[CalibratedView]:
    """Give each part the exact set that all of them allow, or return nothing if it is empty.

    `bound` is the parts' noise bound in the units of `regression`.
    """
    if not parts[0].plan.reading.terms:
        views = [_view(part, _Shape(), regression.unexcited) for part in parts]
        return views if fit.bound <= bound else []
    polytope = _polytope(parts, regression, fit, bound)
    return _sharing(parts, polytope, regression.unexcited) if polytope else []


def _polytope(
    parts: Sequence[Part], regression: Regression, fit: WorstCaseFit, bound: float
) -> StoredPolytope | None:
    healthy = joined([part.healthy for part in parts])
    noise = np.concatenate([part.noise for part in parts])
    start = box_region(regression.enclosing_box(fit, bound))
    # Any order gives the same set, but in a scattered one it takes its shape early.
    order = np.argsort(np.arange(len(noise)) % 997, kind="stable")
    samples = Samples(
        healthy.regressors[order, None], healthy.outputs[order, None], noise[order, None]
    )
    samples = Samples(*map(np.ascontiguousarray, samples))
    # If the fit misses the bound, only a test that drops no strip can tell that from rounding.
    for room in [2 * len(noise)] * (fit.bound > bound) + [MAX_STRIPS]:
        store = new_store([start], room)
        if not run_exact(store, samples, stop=True)[0].all():
            return None
    region = settled_region(store)
    if len(region.axes) <= _MAX_ESSENTIAL:
        region = essential_region(region)
    return StoredPolytope(
        center=region.center,
        axes=region.axes,
        witness=region.witness,
        strips=region.strips[:, :TAG],
        sources=tuple(
            tuple(healthy.places[order[tag]].tolist()) if tag >= 0 else None
            for tag in region.strips[:, TAG].astype(int)
        ),
    )


def _sharing(
    parts: Sequence[Part], polytope: StoredPolytope, unexcited: Bools
) -> list[CalibratedView]:
    exact = FeasibleSet(polytope.region())
    shape = _shape(exact.to_zonotope(), exact.interval_hull())
    kept = (
        polytope if parts[0].plan.options.accumulate else None
    )  # a zonotope alone gets the direct test
    return [_view(part, shape, unexcited, kept) for part in parts]


def tolerant_set(
    parts: Sequence[Part], signals: Sequence[str], logs: Sequence[Sequence[HealthyLog]]
) -> list[CalibratedView]:
    """Give declared parts a set that holds the truth even if `outliers` more of their rows are bad.

    `logs` has the logs of each relation. Returns nothing if they have too few rows for that.

    Notes
    -----
    An outlier need not stand out: some wrong model may fit it, and then it cuts the true one out of
    the set. So the samples that form the set's faces are peeled off, with their neighbours within
    the lags' reach, once for each outlier. A point outside what is left breaks a sample in every
    layer and in the rest, and no bad row reaches into two of those. Filters would spread a bad row
    without limit, so the set is that of the unfiltered samples.
    """
    layers = []
    for part, own in zip(parts, logs, strict=False):  # the first view of each relation
        reading = part.plan.reading.model_copy(update={"prefilter": None})
        healthy = healthy_samples(reading, View(), signals, own)
        floor = healthy_allowance(reading, View(), healthy.outputs)
        layers.append(Part(part.plan, View(), healthy, part.plan.noise or 0.0, floor))
    plan, reach = parts[0].plan, max(part.plan.reading.reach(View()) for part in layers)
    for _ in range(plan.options.outliers * len(layers) + 1):
        if not (layers := [part for part in layers if len(part.healthy.outputs)]):
            return []
        regression = weighted_regression(layers)
        if (polytope := _polytope(layers, regression, regression.chebyshev(), 1.0)) is None:
            return []
        distinct = np.unique(polytope.strips, axis=0, return_index=True)[1]
        if not (faces := [place for index in distinct if (place := polytope.sources[index])]):
            break
        near = row_numbers(np.array(faces))[:, None] + np.arange(-reach, reach + 1)
        layers = [replace(part, healthy=part.healthy.without(near)) for part in layers]
    return _sharing(parts, polytope, regression.unexcited) if polytope else []


def drifting_set(part: Part, logs: Sequence[HealthyLog]) -> CalibratedView:
    """Confirm the bounds on each log, and report where the last one ends.

    Every log starts from the prior, since nothing says how far the parameters have drifted since
    another. Within a log they go on drifting through its gaps.
    """
    healthy, plan, prior = part.healthy, part.plan, Box(part.plan.lower, part.plan.upper)
    assert plan.drift is not None
    elapsed = [np.cumsum(np.maximum(-log.rows, 1))[log.rows >= 0] - 1 for log in logs]
    noise, hull, last = part.noise, prior, (-1, 0)
    for start, end in pairwise([*np.flatnonzero(healthy.fresh), len(noise)]):
        log, row = healthy.places[start]
        if log != last[0]:
            hull, last = prior, (log, 0)
        missed = plan.drift * (elapsed[log][row] - last[1])
        samples = healthy.regressors[start:end], healthy.outputs[start:end], noise[start:end]
        grown = Box(hull.lower - missed, hull.upper + missed)
        outcome = inverse_test(*samples, grown, "bravo", drift=plan.drift)
        if outcome.first_alarm is not None:
            raise CalibrationError(
                f"relation {plan.reading.name}: no drifting parameters explain {logs[log].name} up "
                f"to row {row + outcome.first_alarm}. Raise noise or drift, or widen the prior"
            )
        hull, last = (
            outcome.parameters.interval_hull(),
            (log, elapsed[log][healthy.places[end - 1, 1]]),
        )
    return _view(part, _shape(prior.to_zonotope(), hull), weighted_regression([part]).unexcited)


def varying_set(part: Part) -> CalibratedView:
    """Cover every sample with a box of parameters and, unless it is declared, a noise bound."""
    regression, margin = weighted_regression([part]), part.plan.margin
    directions = np.eye(len(regression.lower))[:, regression.upper > regression.lower]
    declared = 1.0 if part.plan.bounds else None

    def cover(without: slice) -> tuple[Floats, Floats, float]:
        found = regression.covering(directions, declared, without)
        if found is None:
            raise CalibrationError(
                f"relation {part.plan.reading.name}: the output exceeds the declared noise bound "
                "where every term is zero. Raise the bound, or add the term 1"
            )
        center, scales, noise = found
        return center, margin * directions @ scales, declared or margin * noise

    failures = 0
    edges = block_edges(len(regression.outputs))
    for start, end in pairwise(edges):
        center, radius, noise = cover(slice(start, end))
        regressors = regression.regressors[start:end]
        errors = np.abs(regression.outputs[start:end] - regressors @ center)
        failures += bool((errors > noise + np.abs(regressors) @ radius).any())
    center, radius, noise = cover(slice(0))
    unseen = ~regression.regressors.any(axis=0)  # any value is possible, so let none raise an alarm
    radius[unseen] = regression.enclosing_box(WorstCaseFit(center, 0.0, edges[:0]), 0.0).radius[
        unseen
    ]
    part = replace(part.times(noise), held_out_blocks=BLOCKS, held_out_failures=failures)
    box = Box(center - radius, center + radius)
    return _view(part, _shape(box.to_zonotope(), box), regression.unexcited)
