"""Trying an observer: the axes that keep its set smallest, and whether that stays bounded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from setmem.detectors.interface import ALARM, HealthyLog, Trace
from setmem.detectors.observers.kernel.arrays import KNOWN
from setmem.detectors.observers.mathematics.axes import candidate_axes
from setmem.detectors.observers.run import Member, ObserverRun
from setmem.detectors.observers.stored import MAX_GENERATORS, StoredObserver
from setmem.errors import ModelError
from zonotopes.arrays import Floats

_ROWS = 2000
_GENERATORS = 10  # for each state, by default; constraints need twice that to reach far enough back
_MAX_MEMORY = 10_000


class Outcome(NamedTuple):
    """An observer's trace of one log, and the (low, high) of each state at each row."""

    trace: Trace
    states: Floats


def follow(
    one: StoredObserver, signals: Sequence[str], log: HealthyLog, judges: bool = True
) -> Outcome:
    """Run an observer over a whole log."""
    run = ObserverRun([Member("", one)], signals, judges)
    return Outcome(run.feed(log.block, log.rows), np.array(list(run.estimates().values())))


def first_alarm(
    one: StoredObserver, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> tuple[str, int] | None:
    """Return the log and the row at which the healthy logs first contradict an observer."""
    for log in logs:
        run = ObserverRun([Member("", one)], signals)
        for start in range(0, len(log.rows), _ROWS):
            part = slice(start, start + _ROWS)
            status = run.feed(np.ascontiguousarray(log.block[:, part]), log.rows[part]).status
            if (alarms := (status == ALARM).any(axis=0)).any():
                return log.name, int(log.rows[part][alarms.argmax()])
    return None


def tuned(
    one: StoredObserver, signals: Sequence[str], logs: Sequence[HealthyLog], generators: int | None
) -> StoredObserver:
    """Choose the axes, and the number of generators if that is None; refuse a set that grows."""
    order = len(one.states)
    longest = max(logs, key=lambda log: len(log.rows))
    sample = HealthyLog("", np.ascontiguousarray(longest.block[:, :_ROWS]), longest.rows[:_ROWS])
    usual = _GENERATORS * order * (2 if one.method == "constrained" else 1)
    counts = [generators] if generators else [usual, 4 * _GENERATORS * order]
    bases = candidate_axes(one, _usual_sizes(one, signals, sample))
    for count in [order] if one.method == "interval" else counts:
        changes = ({"basis": basis, "generators": min(count, MAX_GENERATORS)} for basis in bases)
        trials = [one.model_copy(update=change) for change in changes]
        for trial in sorted(trials, key=lambda trial: _size(trial, signals, sample)):
            if _contracts(trial, signals, sample):
                return trial
    raise ModelError(f"its set does not stay bounded: {_cause(trials, signals, sample)}")


def _usual_sizes(one: StoredObserver, signals: Sequence[str], sample: HealthyLog) -> Floats:
    order = len(one.states)
    trial = one.model_copy(update={"generators": _GENERATORS * order})
    with np.errstate(invalid="ignore"):
        centers = np.abs(follow(trial, signals, sample, False).states.mean(axis=1))
    sizes = [np.median(own[np.isfinite(own)]) if np.isfinite(own).any() else 0 for own in centers]
    return np.r_[sizes, one.scales[order : order + len(one.inputs)] / 2]


def _size(one: StoredObserver, signals: Sequence[str], sample: HealthyLog) -> float:
    """Return the mean logarithm of the widths of states and bounds."""
    trace, states = follow(one, signals, sample, False)
    scales = np.r_[one.scales[: len(states)], one.scales[len(one.scales) - len(trace.bound) :]]
    widths = np.vstack([states[:, 1] - states[:, 0], trace.bound]) / scales[:, None]
    return float(np.log(np.fmin(widths, KNOWN) + 1e-12).mean())


def _contracts(one: StoredObserver, signals: Sequence[str], sample: HealthyLog) -> bool:
    """Start from a vast set with the plant at rest, where only the set's own size can grow it.

    Sensors are missing as in the sample, and scheduling signals jump between the ends of their
    ranges.
    """
    block, random = np.zeros((len(signals), _ROWS)), np.random.default_rng(0)
    for name in one.checked:
        missing = np.isnan(sample.block[signals.index(name), sample.rows >= 0])
        block[signals.index(name), np.resize(missing, _ROWS) & (missing.mean() < 1)] = np.nan
    for logged, (low, high, _) in zip(one.scheduling, one.ranges, strict=True):
        if logged is not None and logged not in (*one.inputs, *one.outputs):
            block[signals.index(logged)] = np.repeat(random.choice([low, high], _ROWS // 20), 20)
        elif logged is not None:
            block[signals.index(logged)] = np.clip(0.0, low, high)
    run = ObserverRun([Member("", one.model_copy(update={"initial": None}))], signals, False)
    sizes = []
    for rows in np.split(np.arange(_ROWS), 10):
        run.feed(np.ascontiguousarray(block[:, rows]), rows)
        generators = run.state()["0.generators"][: len(one.states)]
        sizes.append((np.abs(generators).sum(axis=1) / one.scales[: len(one.states)]).max())
    return not run.overflows() and (sizes[-1] < KNOWN or max(sizes[7:]) < max(sizes[4:7]))


def _cause(trials: Sequence[StoredObserver], signals: Sequence[str], sample: HealthyLog) -> str:
    def any_contracts(**changes: object) -> bool:
        return any(_contracts(one.model_copy(update=changes), signals, sample) for one in trials)

    one, ample = trials[0], min(4 * _GENERATORS * len(trials[0].states), MAX_GENERATORS)
    if one.generators < ample and any_contracts(generators=ample):
        remedy = 'use method = "strips"' if one.method == "interval" else "raise generators"
        return f"boxing adds more in each step than the sensors take away: {remedy}"
    slopes, radius = one.slopes[: len(one.scheduling)], 0 * one.radius
    if any_contracts(slopes=slopes, radius=radius, unknown_radius=0 * one.unknown_radius):
        return (
            "the parameters may vary from sample to sample, and within their ranges that adds more "
            "than the sensors take away. Narrow the ranges, measure more states, or use "
            "[systems.NAME], which takes the parameters for constant"
        )
    return "the sensors, as often as they are logged, show too little of a mode that does not fade"


def measured(
    one: StoredObserver, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> StoredObserver:
    """Add how long an observer takes to settle on the healthy logs, and how wide it is then."""
    outcomes = [follow(one.model_copy(update={"initial": None}), signals, log) for log in logs]
    spent, settling = len(one.outputs) - len(one.checked), 0
    usual = [_median(row) for row in np.hstack([outcome.trace.bound for outcome in outcomes])]
    highest = np.full(len(usual), -1.0)
    for index, typical in enumerate(usual):
        for trace, _ in outcomes:
            bound = trace.bound[index]
            calm = bound <= 1.5 * typical
            settling = max(settling, int(calm.argmax()))
            highest[index] = max(highest[index], _largest_settled(bound, calm))
    widths = np.hstack([(states[:, 1] - states[:, 0]) / 2 for _, states in outcomes])
    changes = {
        "memory": min(10 + 2 * settling, _MAX_MEMORY),
        "bounds": np.r_[np.full(spent, -1.0), highest],
        "widths": np.array([_median(row) for row in widths]),
    }
    return one.model_copy(update=changes)


def _largest_settled(bound: Floats, calm: Floats) -> float:
    """Leave out what comes between each unchecked row and the next calm one."""
    places = np.arange(len(bound))
    unchecked = np.maximum.accumulate(np.where(np.isnan(bound), places, 0))
    settled = np.maximum.accumulate(np.where(calm, places, -1)) >= unchecked
    return float(bound[settled].max(initial=-1.0))


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else -1.0
