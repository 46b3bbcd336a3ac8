"""Choose the rows of healthy logs to set aside as outliers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from setmem.detectors.interface import HealthyLog
from setmem.detectors.relations.calibration.samples import healthy_samples
from setmem.detectors.relations.stored.relation import Place
from setmem.detectors.relations.stored.views import View
from setmem.detectors.relations.table.plan import Plan
from setmem.series.resolution import least_error
from setmem.series.statistics import handful
from setmem.sets.fitting import Regression


def set_aside(
    plan: Plan, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> tuple[list[HealthyLog], list[Place]]:
    """Return the logs with up to `outliers` rows turned into gaps, and those rows.

    Notes
    -----
    One wild reading spoils every sample whose lags reach it. So each round finds the sample with
    the largest least-squares error, and removes the row near it that accounts for most of the error
    around it. With a declared bound it stops as soon as that bound can be met.
    """
    logs, removed = list(logs), []
    reading, view = plan.reading.model_copy(update={"prefilter": None}), View()
    reach = reading.reach(view)
    for _ in range(plan.options.outliers):
        healthy = healthy_samples(reading, view, signals, logs)
        if len(healthy.outputs) <= len(reading.terms) + 1:
            break
        weights = healthy.weights + (1e-9 * healthy.weights.mean() or 1.0)
        fit = Regression(
            healthy.regressors / weights[:, None], healthy.outputs / weights, plan.lower, plan.upper
        )
        if plan.noise is not None and fit.chebyshev().bound <= plan.noise:
            break
        squares = fit.errors**2
        log, worst = healthy.places[squares.argmax()]
        near = (healthy.places[:, 0] == log) & (np.abs(healthy.places[:, 1] - worst) <= reach)
        totals = np.bincount(
            healthy.places[near, 1] - worst + reach + 1, squares[near], 2 * reach + 2
        ).cumsum()
        scores = (totals[reach + 1 :] - totals[: reach + 1])[::-1]  # by how far back the row is
        row = int(worst - np.argmax(scores >= 0.9 * scores.max()))
        removed.append((int(log), row))
        logs = blanked(logs, removed[-1:])
    return logs, sorted(removed)


def blanked(logs: Sequence[HealthyLog], places: Sequence[Place]) -> list[HealthyLog]:
    """Return the logs with gaps at these places."""
    result = list(logs)
    for index in {log for log, _ in places}:
        block = logs[index].block.copy()
        block[:, np.isin(logs[index].rows, [row for log, row in places if log == index])] = np.nan
        result[index] = replace(logs[index], block=block)
    return result


def lone_errors(plan: Plan, signals: Sequence[str], logs: Sequence[HealthyLog]) -> list[Place]:
    """Return the handful of samples whose errors dwarf all others, if there are such.

    Only a spike counts: some term must differ from the samples on both sides of it, and the error
    must not come just before a gap or another mode. The error at a step, such as that of a set
    point or a stop, is part of the healthy plant.
    """
    reading = plan.reading.model_copy(update={"prefilter": None})
    healthy = healthy_samples(reading, View(), signals, logs)
    if len(healthy.outputs) <= len(reading.terms) + 1:
        return []
    weights = healthy.weights + (0.05 * healthy.weights.mean() or 1.0)
    sides = np.column_stack([healthy.regressors, healthy.outputs]) / weights[:, None]
    fit = Regression(sides[:, :-1], sides[:, -1])
    found, rest = handful(np.abs(fit.errors), min(reading.order + 1, 3))
    others = np.delete(fit.errors, found)
    if np.abs(fit.errors).max() <= least_error(sides[:, -1]) or not np.ptp(others):
        return []  # rounding; or the rare state of a switch
    found = found[(found > 0) & (found < len(sides) - 1)]
    found = found[~healthy.fresh[(found[:, None] + [1, 2]).clip(max=len(sides) - 1)].any(axis=1)]
    steps = np.minimum(*(np.abs(sides[found] - sides[found + shift]) for shift in (-1, 1)))
    sizes = (steps * np.abs(np.r_[fit.center, 1.0])).max(axis=1)
    spikes = found[sizes > np.maximum(rest, 0.1 * np.abs(fit.errors[found]))]
    return [(log, row) for log, row in healthy.places[spikes].tolist()]
