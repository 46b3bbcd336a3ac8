"""Calibrate relations by least squares, with bounds sized from held-out errors.

The healthy samples are cut into blocks of time, and each relation is fitted without each block in
turn. Its set is a parallelotope round those fits, and its bounds rest on the errors that each fit
makes on the block that it did not see.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from setmem.detectors.interface import HealthyLog
from setmem.detectors.relations.calibration.samples import (
    Healthy,
    healthy_samples,
    row_numbers,
    rows_by_machine,
    too_few_rows,
)
from setmem.detectors.relations.mathematics.levels import moments_of
from setmem.detectors.relations.mathematics.machines import machine_steps
from setmem.detectors.relations.mathematics.tails import Trial, pooled, tail_of, trial_of
from setmem.detectors.relations.stored.relation import CalibratedView
from setmem.detectors.relations.stored.views import View
from setmem.detectors.relations.table.plan import Plan
from setmem.series.resolution import least_error
from setmem.series.smoothing import ages_of, lowpassed, mean_steps
from setmem.series.statistics import BLOCKS, block_edges
from setmem.sets.fitting import Regression
from zonotopes.arrays import Bools, Floats, Ints

SAMPLES_PER_UNKNOWN = 3
"""The fewest samples from which a bound is estimated, per parameter and one for the bound."""

WINDOWS = 10
"""A default view is left out unless the logs hold this many of its windows."""

_QUIETER = math.log(2)  # calm spells are common, so a quiet signal must be half as rough as any
_QUIET_SCATTERS = 3.0  # and, for the same reason, lie so many times further out
_RESTING = 0.1  # a signal that repeats its value more often is coarse, and falls silent at rest


@dataclass(frozen=True)
class _ParameterSet:
    """The set of one scale. `spread` is the least and the most that it moves a prediction.

    `first` holds the fields that only the first view of a scale gets.
    """

    center: Floats
    generators: Floats
    unexcited: tuple[str, ...]
    spread: tuple[float, float]
    first: dict[str, Any]


@dataclass(frozen=True)
class Draft:
    """A view whose bound still depends on the monitor's caution.

    It has one trial for its error, or for roughness one above and maybe one below, on the
    logarithm of the ratio to `usual`, with `grain` added to both. `needed` is the largest healthy
    error.
    """

    view: View
    fit: _ParameterSet
    samples: int
    trials: tuple[Trial, ...]
    needed: float = 0.0
    usual: float = 0.0
    grain: float = 0.0

    def finished(self, share: float) -> CalibratedView:
        """Return the view for a monitor that aims at this share of false alarms."""
        fit, limits = self.fit, [float(trial.tail.limits(share)[-1]) for trial in self.trials]
        generators, usual, lowest = fit.generators, self.usual - self.grain, 0.0
        if self.view.roughness:
            generators = generators[:, :0]
            bound = self.usual * math.exp(min(limits[0], 200)) - self.grain
            lowest = self.usual * math.exp(-limits[1]) - self.grain if limits[1:] else 0.0
            lowest = lowest if lowest > 0 else min(2 * usual - bound, -usual)
        else:  # the limit allows for the doubt in the fit, and the set would add that again
            bound = max(limits[0] - fit.spread[0], self.needed)
        radius = np.abs(generators).sum(axis=1)
        failed = {block for one in self.trials for block in one.blocks[one.alarms(share)].tolist()}
        return CalibratedView(
            **dict(self.view),
            **fit.first,
            bound=bound,
            floor=0.0,
            center=fit.center,
            generators=generators.T,
            polytope=None,
            lower=fit.center - radius,
            upper=fit.center + radius,
            unexcited=fit.unexcited,
            samples=self.samples,
            held_out_blocks=BLOCKS,
            held_out_failures=len(failed),
            spread=2 * fit.spread[1],
            largest_bound=bound,
            usual=usual,
            lowest=lowest,
        )


def drafts(
    plan: Plan, signals: Sequence[str], logs: Sequence[HealthyLog], grain: float, share: float
) -> list[Draft]:
    """Fit a relation at each of its scales, and try its views on the held-out blocks.

    No bound is below `grain`, half a step of the output's last digit. `share` is the largest that
    a draft will be finished with.
    """
    found: list[Draft] = []
    for scale, group in groupby(plan.views, lambda view: view.scale):
        views = list(group)
        plain = View(scale=scale, warmup=min(view.warmup for view in views))
        healthy = healthy_samples(plan.reading, plain, signals, logs)
        needed = max(SAMPLES_PER_UNKNOWN * (len(plan.reading.terms) + 1), 2 * BLOCKS)
        if len(healthy.outputs) < needed:
            raise too_few_rows(plan, views[0], needed, len(healthy.outputs), logs)
        ages = ages_of(healthy.fresh) + plain.warmup
        usable, rests = [], bool(np.mean(np.diff(healthy.outputs) == 0) > _RESTING)
        for view in views:
            count = int(np.count_nonzero(ages > view.warmup))
            optional = plan.optional_views and view != plan.views[0]
            if count >= max(WINDOWS * _window(view) * optional, 2 * BLOCKS):
                usable.append((view, ages > view.warmup))
            elif not optional:
                raise too_few_rows(plan, view, 2 * BLOCKS, count, logs)
        first: dict[str, Any] = {"moments": moments_of(healthy.regressors)}
        if machines := rows_by_machine(healthy, logs):
            first["machines"], outputs = machine_steps(
                healthy.regressors, healthy.outputs, machines, plan.reading.constant
            )
            healthy = replace(healthy, outputs=outputs)
        found += _drafts_at(plan, usable, healthy, grain, share, first, rests)
    return found


def together(every: Sequence[Draft]) -> list[Draft]:
    """Return the drafts of a whole monitor, each with what the others say of its tails."""
    alike: dict[tuple[float, bool, int], list[int]] = {}
    for index, draft in enumerate(every):
        for side in range(len(draft.trials)):
            alike.setdefault((draft.view.lowpass, draft.view.roughness, side), []).append(index)
    trials = [list(draft.trials) for draft in every]
    for (_, _, side), members in alike.items():
        own = [trials[index][side] for index in members]
        found = pooled(own, len(every), _QUIET_SCATTERS if side else 1.0)
        for index, trial in zip(members, found, strict=True):
            trials[index][side] = trial
    return [replace(draft, trials=tuple(own)) for draft, own in zip(every, trials, strict=True)]


def _smoothed(errors: Floats, ages: Ints, view: View) -> Floats:
    if view.roughness:
        return mean_steps(np.diff(errors, prepend=0.0), ages, view.lowpass)
    return lowpassed(errors, ages, view.lowpass)


def _window(view: View) -> float:
    return view.scale * (1 + view.lowpass) / (1 - view.lowpass)


def _drafts_at(
    plan: Plan, views: Sequence[tuple[View, Bools]], healthy: Healthy, grain: float, share: float,
    first: dict[str, Any], rests: bool,
) -> Iterator[Draft]:  # fmt: skip
    """Yield the drafts of one scale, for views that come with the samples past their warm-up."""
    regression = Regression(healthy.regressors, healthy.outputs)
    errors, generators = regression.held_out(block_edges(len(healthy.outputs)))
    spreads = np.abs(generators.T @ healthy.regressors.T).sum(axis=0)
    names = zip(plan.reading.parameters, regression.unexcited, strict=True)
    unexcited = tuple(name for name, unseen in names if unseen)
    ages, rows = ages_of(healthy.fresh), row_numbers(healthy.places)
    grain = max(grain, least_error(healthy.outputs))
    exact = np.abs(errors).max() <= 1e-3 * grain  # then one view says all
    for view, kept in views[:1] if exact and plan.optional_views else views:
        seen, window = _smoothed(errors, ages, view)[kept], _window(view)
        least = float(spreads.min()) if not view.lowpass else 0.0
        spread = least, float(spreads.max())
        fit = _ParameterSet(regression.center, generators, unexcited, spread, first)
        first = {}
        if view.roughness:
            levels = np.log(seen + grain / 2)
            middle, trials = float(levels.mean()), []
            sides = (levels - middle, 1e-9), (middle - levels, _QUIETER)
            for side, beyond in sides[: 1 if rests else 2]:
                tail = tail_of(side, False, window, 0.0, beyond, plan.margin)
                trials.append(trial_of(tail, side, rows[kept], share))
            yield Draft(view, fit, len(seen), tuple(trials), 0.0, math.exp(middle), grain / 2)
        else:
            tail = tail_of(seen, True, window, grain, 0.0, plan.margin)
            trial = trial_of(tail, np.abs(seen), rows[kept], share)
            fitted = np.abs(_smoothed(regression.errors, ages, view)[kept]).max()
            needed = min(float(fitted), float(tail.limits(share)[-1]))
            yield Draft(view, fit, len(seen), (trial,), needed)
