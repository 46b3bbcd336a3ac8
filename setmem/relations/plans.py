"""A relation ready to calibrate, and its healthy samples at one view."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parity import max_lag
from setmem.detector import HealthyLog
from setmem.relations.pipeline import record
from setmem.relations.views import Calibration, Reading, View
from zonotopes.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Plan:
    """What a model file asks for one relation.

    `noise` is the declared bound on its error, and `bounds` what that implies at each view; both
    are None when the bound is to be estimated. `lower` and `upper` are the prior, infinite where
    there is none. With `optional_views`, those that the logs cannot support are left out. A
    `derived` relation comes from a system, whose table declares the noise of its sensors instead.
    `stuck` asks for the check of a frozen output, with its limit or True to estimate that. A
    `memory` of None follows from the views. Without `accumulate`, each sample is checked alone.
    """

    reading: Reading
    views: tuple[View, ...]
    bounds: tuple[float, ...] | None
    noise: float | None
    lower: Floats
    upper: Floats
    drift: Floats | None
    calibration: Calibration
    margin: float
    outliers: int
    memory: int | None
    accumulate: bool
    optional_views: bool
    derived: bool = False
    stuck: bool | int = False

    def __post_init__(self) -> None:
        if self.calibration == "varying" and not self.reading.terms:
            raise ValueError("calibration = 'varying' needs a term whose coefficient can vary")
        if self.drift is not None and not self.accumulate:
            raise ValueError("drift follows the checked samples, so it needs accumulate = true")

    def limits(self, view: View) -> tuple[Floats, Floats]:
        """Return the prior at a view. Stretched lags have other coefficients, and so no prior."""
        if view.scale > 1 and any(map(max_lag, self.reading.sides)):
            return np.full_like(self.lower, -np.inf), np.full_like(self.upper, np.inf)
        return self.lower, self.upper


@dataclass(frozen=True)
class Healthy:
    """Samples of all logs, end to end. A row of `places` is a log's index and a row of it.

    `fresh` marks each sample that follows a start or a gap.
    """

    regressors: Floats
    outputs: Floats
    weights: Floats
    places: Ints
    fresh: Bools


def healthy_samples(
    reading: Reading, view: View, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> Healthy:
    """Record one view on each log by itself, so that no lag or filter reaches across two."""
    parts = []
    for index, log in enumerate(logs):
        regressors, outputs, weights, places = record(reading, view, signals, log.block)
        rows = log.rows[places]
        fresh = np.diff(places, prepend=-2) > 1
        parts.append(
            Healthy(regressors, outputs, weights, np.c_[np.full(len(rows), index), rows], fresh)
        )
    return joined(parts)


def joined(parts: Sequence[Healthy]) -> Healthy:
    """Return the parts end to end."""
    if len(parts) == 1:
        return parts[0]
    return Healthy(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
