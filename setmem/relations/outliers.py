"""Choose the rows of healthy logs to set aside as outliers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from setmem.detector import HealthyLog
from setmem.relations.plans import Plan, healthy_samples
from setmem.relations.views import View
from setmem.sets.fitting import Regression


def set_aside(
    plan: Plan, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> tuple[list[HealthyLog], list[tuple[int, int]]]:
    """Return the logs with up to `plan.outliers` rows turned into gaps, and those rows.

    Notes
    -----
    One wild reading spoils every sample whose lags reach it. So each round finds the sample with
    the largest least-squares error, and removes the row near it that accounts for most of the error
    around it. With a declared bound it stops as soon as that bound can be met.
    """
    logs, removed = list(logs), []
    reading, view = plan.reading.model_copy(update={"prefilter": None}), View()
    reach = reading.reach(view)
    for _ in range(plan.outliers):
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
        block = logs[log].block.copy()
        block[:, logs[log].rows == row] = np.nan
        logs[log] = replace(logs[log], block=block)
        removed.append((int(log), row))
    return logs, sorted(removed)
