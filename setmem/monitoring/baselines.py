"""The statistical methods on a monitor's own residuals, set to no alarm on healthy logs."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from setmem.detectors.interface import DEFAULT_MARGIN, HealthyLog, Regression
from setmem.errors import SetmemError
from setmem.logs import ReadOptions, Source
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.calibration import column_ranges, read_healthy
from setmem.monitoring.model.signals import Deriver
from setmem.monitoring.screening.wild import find_wild
from setmem.series.resolution import least_error
from setmem.statistical import cusum, likelihood_ratio, recursive_least_squares
from zonotopes.arrays import Bools, Floats

MEMORY = 500
"""The rows in which a statistic forgets a fault that has ended."""

_HUGE = 1e50

# From whitened regressors, errors in standard deviations and any threshold, to a statistic that
# grows in proportion to a fault.
METHODS: dict[str, Callable[[Floats, Floats, float | None], Floats]] = {
    "CUSUM": lambda _, errors, threshold: cusum(errors, threshold=threshold),
    "likelihood ratio": lambda _, errors, __: np.sqrt(likelihood_ratio(errors)),
    "recursive least squares": lambda terms, errors, _: np.sqrt(
        np.abs(recursive_least_squares(terms, errors, trust=1.0).statistic)
    ),
}


class _HealthyModel(NamedTuple):
    """The healthy least-squares model of one residual."""

    whitening: Floats
    parameters: Floats
    mean: float
    deviation: float

    def statistic(self, method: str, samples: Regression, threshold: float | None = None) -> Floats:
        terms = samples.regressors @ self.whitening
        errors = (samples.outputs - terms @ self.parameters - self.mean) / self.deviation
        return METHODS[method](terms.clip(-_HUGE, _HUGE), errors.clip(-_HUGE, _HUGE), threshold)


def _fitted(parts: Sequence[Regression]) -> _HealthyModel | None:
    """Directions that the logs did not excite are left out. None if the logs are too short."""
    regressors = np.vstack([part.regressors for part in parts])
    outputs = np.concatenate([part.outputs for part in parts])
    if len(outputs) < 2 * regressors.shape[1] + 2:
        return None
    sizes = np.abs(regressors).max(axis=0, initial=0.0)
    sizes[sizes == 0] = 1.0
    _, strengths, axes = np.linalg.svd(regressors / sizes, full_matrices=False)
    kept = strengths > 1e-10 * strengths.max(initial=0.0)
    whitening = axes[kept].T / strengths[kept] / sizes[:, None] * len(outputs) ** 0.5
    terms = regressors @ whitening
    parameters = np.linalg.lstsq(terms, outputs)[0]
    errors = outputs - terms @ parameters
    deviation = max(float(errors.std()), least_error(outputs))
    return _HealthyModel(whitening, parameters, float(errors.mean()), deviation)


class Baselines:
    """A fit and a threshold for each residual and method. Logs hold the monitor's columns."""

    def __init__(self, calibrated: Calibrated, healthy: Sequence[HealthyLog]) -> None:
        self._calibrated = calibrated
        self._fits: list[_HealthyModel | None] = []
        self._thresholds: list[dict[str, float]] = []
        for parts in zip(*map(self._regressions, healthy), strict=True):
            self._fits.append(fit := _fitted(parts))
            peaks = {
                method: max(fit.statistic(method, part).max(initial=1.0) for part in parts)
                for method in METHODS
                if fit
            }
            self._thresholds.append(
                {method: DEFAULT_MARGIN * peak for method, peak in peaks.items()}
            )

    def alarms(self, log: HealthyLog) -> dict[str, Bools]:
        """Return, for each method and row, whether it raises an alarm on any residual."""
        flags = {method: np.zeros(len(log.rows), dtype=bool) for method in METHODS}
        for fit, own, samples in zip(
            self._fits, self._thresholds, self._regressions(log), strict=True
        ):
            for method, threshold in own.items():
                assert fit is not None
                flags[method][samples.places] |= (
                    fit.statistic(method, samples, threshold) > threshold
                )
        return {method: own[log.rows >= 0] for method, own in flags.items()}

    def _regressions(self, log: HealthyLog) -> Iterator[Regression]:
        signals = self._calibrated.signals
        block = Deriver(signals).derive(log.block, log.rows)
        for detector in self._calibrated.detectors.values():
            for own in detector.regressions(signals.picker(detector.signals())(block), log.rows):
                regressors = np.column_stack([own.regressors, np.ones(len(own.outputs))])
                yield own._replace(regressors=regressors.clip(-_HUGE, _HUGE))


def healthy_logs(
    calibrated: Calibrated, logs: Sequence[Source], options: ReadOptions
) -> Sequence[HealthyLog]:
    """Read healthy logs as calibration did."""
    columns, healthy = calibrated.signals.columns, calibrated.healthy
    logs = calibrated.logs_in(logs, options)
    read = read_healthy(logs, columns, calibrated.settings.time, calibrated.reading(options))
    spoiled = {wild.column for wild in healthy.set_aside}
    find_wild(columns, read.logs, lambda wild: wild.column in spoiled)
    return read.logs


def own_healthy_logs(calibrated: Calibrated) -> Sequence[HealthyLog]:
    """Read those that the monitor was calibrated on, if they are files that still span the same."""
    names = [name for name, _ in calibrated.healthy.logs]
    if all(map(os.path.isfile, names)):
        with suppress(SetmemError):
            logs = healthy_logs(calibrated, names, ReadOptions())
            if column_ranges(calibrated.signals.columns, logs) == calibrated.healthy.ranges:
                return logs
    return ()
