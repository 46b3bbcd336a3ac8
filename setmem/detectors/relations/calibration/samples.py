"""The healthy samples of a relation at one view."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parity import max_lag, signal_names
from parity.stack_machine import evaluate_all
from setmem.detectors.interface import HealthyLog
from setmem.detectors.relations.kernel.pipeline import record
from setmem.detectors.relations.stored.views import Reading, View
from setmem.detectors.relations.table.plan import Plan
from setmem.errors import CalibrationError
from setmem.series.smoothing import streaks
from zonotopes.arrays import Bools, Floats, Ints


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

    def without(self, rows: Ints) -> "Healthy":
        """Return the samples less those with these `row_numbers`."""
        kept = ~np.isin(row_numbers(self.places), rows)
        return Healthy(*(array[kept] for array in vars(self).values()))


def row_numbers(places: Ints) -> Ints:
    """Return one number for each log and row."""
    return (places[:, 0] << 40) + places[:, 1]


def joined_logs(
    names: Sequence[str], signals: Sequence[str], logs: Sequence[HealthyLog]
) -> tuple[Floats, Ints]:
    """Return the signals `names` of all logs, with a gap after each, and each sample's place."""
    wanted, gap = [signals.index(name) for name in names], np.full((len(names), 1), np.nan)
    block = np.concatenate([part for log in logs for part in (log.block[wanted], gap)], axis=1)
    rows = np.concatenate([part for log in logs for part in (log.rows, [-1])])
    indices = np.repeat(np.arange(len(logs)), [len(log.rows) + 1 for log in logs])
    return np.ascontiguousarray(block), np.column_stack([indices, rows])


def rows_in_mode(
    reading: Reading, names: Sequence[str], signals: Sequence[str], logs: Sequence[HealthyLog]
) -> Floats:
    """Return the signals `names` of all logs, with NaN wherever a relation's condition is false."""
    block = joined_logs(names, signals, logs)[0]
    for condition in reading.conditions:
        read, lag = signal_names(condition), max_lag(condition)
        holds = evaluate_all([condition], read, joined_logs(read, signals, logs)[0])[0]
        block[:, streaks(np.r_[np.zeros(lag), np.abs(holds)] > 0) <= reading.settle] = np.nan
    return block


def healthy_samples(
    reading: Reading, view: View, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> Healthy:
    """Record one view on the logs. No lag or filter reaches across two."""
    names = reading.signals(view)
    block, places = joined_logs(names, signals, logs)
    regressors, outputs, weights, found = record(reading, view, names, block)
    return Healthy(regressors, outputs, weights, places[found], np.diff(found, prepend=-2) > 1)


def rows_by_machine(healthy: Healthy, logs: Sequence[HealthyLog]) -> dict[str, Ints]:
    """Return which of the samples are those of each machine, if the logs are a fleet's."""
    places: dict[str, list[int]] = {}
    for place, log in enumerate(logs):
        if log.machine is not None:
            places.setdefault(log.machine, []).append(place)
    return {
        name: np.flatnonzero(np.isin(healthy.places[:, 0], own)) for name, own in places.items()
    }


def too_few_rows(
    plan: Plan, view: View, needed: int, found: int, logs: Sequence[HealthyLog]
) -> CalibrationError:
    """Return the error for a view that needs more healthy samples than it `found`."""
    reading, lost = plan.reading, plan.reading.reach(view) + view.warmup
    return CalibrationError(
        f"relation {reading.name}: too few rows. It needs {needed} usable ones at {view.label}, "
        f"but {', '.join(log.name for log in logs)} gave {found}"
        + f" (lags and warm-up take {lost} after each start or gap)"
        * bool(lost)
        + f". Only those count where {reading.when}: add a healthy log of that mode, or remove "
        "the relation" * bool(reading.when)
    )


def joined(parts: Sequence[Healthy]) -> Healthy:
    """Return the parts end to end."""
    if len(parts) == 1:
        return parts[0]
    return Healthy(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
