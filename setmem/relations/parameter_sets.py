"""The calibrated set of a view, for constant, drifting and freely varying parameters."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from setmem.errors import CalibrationError
from setmem.relations.bounds import HELD_OUT_BLOCKS, Part, weighted_regression
from setmem.relations.calibrated import CalibratedView, StoredPolytope
from setmem.relations.plans import joined
from setmem.sets.consistency import inverse_test
from setmem.sets.feasible import FeasibleSet, run_exact
from setmem.sets.fitting import Fit, Regression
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
    parts: Sequence[Part], regression: Regression, fit: Fit, bound: float
) -> list[CalibratedView]:
    """Give each part the exact set that all of them allow, or return nothing if it is empty.

    `bound` is the parts' noise bound in the units of `regression`.
    """
    if not parts[0].plan.reading.terms:
        views = [_view(part, _Shape(), regression.unexcited) for part in parts]
        return views if fit.bound <= bound else []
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
            return []
    region = settled_region(store)
    if len(region.axes) <= _MAX_ESSENTIAL:
        region = essential_region(region)
    polytope = StoredPolytope(
        center=region.center,
        axes=region.axes,
        witness=region.witness,
        strips=region.strips[:, :TAG],
        sources=tuple(
            tuple(healthy.places[order[tag]].tolist()) if tag >= 0 else None
            for tag in region.strips[:, TAG].astype(int)
        ),
    )
    exact = FeasibleSet(region)
    shape = _shape(exact.to_zonotope(), exact.interval_hull())
    kept = polytope if parts[0].plan.accumulate else None  # a zonotope alone gets the direct test
    return [_view(part, shape, regression.unexcited, kept) for part in parts]


def drifting_set(part: Part, logs: Sequence[str]) -> CalibratedView:
    """Confirm the bounds on each unbroken stretch of the logs, and report where the last one ends.

    A checked log starts from the prior, since nothing says how far the parameters have drifted.
    """
    healthy, prior = part.healthy, Box(part.plan.lower, part.plan.upper)
    noise, hull = part.noise, prior
    for start, end in pairwise([*np.flatnonzero(healthy.fresh), len(noise)]):
        samples = healthy.regressors[start:end], healthy.outputs[start:end], noise[start:end]
        outcome = inverse_test(*samples, prior, "bravo", drift=part.plan.drift)
        if outcome.first_alarm is not None:
            log, row = healthy.places[start + outcome.first_alarm]
            raise CalibrationError(
                f"relation {part.plan.reading.name}: no drifting parameters explain {logs[log]} up "
                f"to row {row}. Raise noise or drift, or widen the prior"
            )
        hull = outcome.parameters.interval_hull()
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
    edges = np.linspace(0, len(regression.outputs), HELD_OUT_BLOCKS + 1).astype(int)
    for start, end in pairwise(edges):
        center, radius, noise = cover(slice(start, end))
        regressors = regression.regressors[start:end]
        errors = np.abs(regression.outputs[start:end] - regressors @ center)
        failures += bool((errors > noise + np.abs(regressors) @ radius).any())
    center, radius, noise = cover(slice(0))
    unseen = ~regression.regressors.any(axis=0)  # any value is possible, so let none raise an alarm
    radius[unseen] = regression.enclosing_box(Fit(center, 0.0, edges[:0]), 0.0).radius[unseen]
    part = replace(part.times(noise), held_out_blocks=HELD_OUT_BLOCKS, held_out_failures=failures)
    box = Box(center - radius, center + radius)
    return _view(part, _shape(box.to_zonotope(), box), regression.unexcited)
