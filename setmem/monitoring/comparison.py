"""The consistency tests side by side, on the same logs and the same calibrated set."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from setmem.detector import Test
from setmem.display.tables import Cell, Table
from setmem.errors import LogError, SetmemError
from setmem.linear.plant import delayed_inputs
from setmem.logs import Piece, ReadOptions, Source, read_log
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.checking.jobs import Job, check_pieces
from setmem.monitoring.checking.results import CheckResult
from setmem.monitoring.monitor import Monitor
from setmem.monitoring.screening.blocks import named_logs
from setmem.records.validation import blaming
from zonotopes.arrays import Bools, Floats

TESTS: tuple[Test, ...] = ("direct", "zonotope", "inverse")

OFFSET_CONDITIONS = (
    "it comes in one step, and lasts until every filter has settled",
    "no row is missing or unchecked from just before that step until then: an offset that begins "
    "in a gap may never show",
    "the relation's terms, after each view's averaging or low-pass filter, stay within the convex "
    "hull of the healthy ones; an input that is held for longer than it ever was leaves it",
    "a signal that the noise follows, and a bank's inputs, stay within their healthy range",
    "a dynamic threshold, a bank or an observer has settled since its last start or gap, and the "
    "bound of a threshold or an observer is no higher than the healthy logs made it",
    "the bounds hold, and the test is the direct or the exact inverse one",
)


@dataclass(frozen=True)
class Score:
    """How one test did on one log.

    Attributes
    ----------
    log, test
        The log's name, and the test.
    alarms, events
        The numbers of rows with an alarm, and of events.
    first_alarm
        The first row with an alarm.
    seconds_per_sample
        Processor time, without reading the log and compiling.
    onset
        The first row of the fault. This and the rest are None when no fault is known.
    false_alarms
        The number of healthy rows with an alarm. It is 0 or more for a label that marks no fault.
    delay, delay_seconds
        From the onset to the first alarm on a faulty row, in rows and in time; None if missed.
    result
        All that `Monitor.check` returns.
    """

    log: str
    test: Test
    alarms: int
    events: int
    first_alarm: int | None
    seconds_per_sample: float
    onset: int | None
    false_alarms: int | None
    delay: int | None
    delay_seconds: float | None
    result: CheckResult = field(repr=False)


@dataclass(frozen=True)
class Comparison:
    """The tests side by side.

    Attributes
    ----------
    scores
        One for each log and test.
    detectable_offsets
        By relation and signal, the sensor offset above which an alarm must come, under the
        conditions that `describe` lists.
    """

    scores: tuple[Score, ...]
    detectable_offsets: Mapping[tuple[str, str], float]

    def to_dicts(self) -> list[dict[str, Any]]:
        """Return the objects that ``setmem compare --json`` prints, one for each log."""
        offsets = [
            {"relation": relation, "signal": signal, "offset": size if np.isfinite(size) else None}
            for (relation, signal), size in self.detectable_offsets.items()
        ]
        hidden = ("log", "test", "result")
        return [
            {
                "log": scores[0].log,
                "samples": scores[0].result.samples,
                "tests": {
                    score.test: {k: v for k, v in vars(score).items() if k not in hidden}
                    for score in scores
                },
                "detectable_offsets": offsets,
                "offset_conditions": list(OFFSET_CONDITIONS),
            }
            for scores in self._by_log()
        ]

    def describe(self) -> list[Table]:
        """Return the tables that ``setmem compare`` prints."""
        tables = [_table(scores) for scores in self._by_log()]
        if self.detectable_offsets:
            rows = [
                (relation, signal, size if np.isfinite(size) else "none is sure to show")
                for (relation, signal), size in self.detectable_offsets.items()
            ]
            notes = ["A larger sensor offset must raise an alarm, but only if:"]
            notes += [f"- {condition}." for condition in OFFSET_CONDITIONS]
            columns = ("relation", "signal", "offset")
            tables.append(Table("Smallest detectable faults", columns, rows, notes))
        return tables

    def _by_log(self) -> list[Sequence[Score]]:
        return [self.scores[i : i + len(TESTS)] for i in range(0, len(self.scores), len(TESTS))]


def compare(
    monitor: Monitor,
    logs: Source | Iterable[Source],
    *,
    onset: int | None = None,
    label: str | None = None,
    options: ReadOptions | None = None,
) -> Comparison:
    """Run the direct, zonotope and exact inverse tests on the same logs.

    Parameters
    ----------
    monitor
        A calibrated monitor.
    logs
        One log or several. Each is held in memory.
    onset
        The first faulty row of every log, counted from 0.
    label
        Instead of `onset`: a column that is 0 or empty on healthy rows.
    options
        How to read the logs, where that cannot be detected.

    Notes
    -----
    A relation remembers a fault that has ended, so an alarm within the longest memory after a
    faulty row counts as a detection and not as a false alarm.
    """
    if onset is not None and label is not None:
        raise SetmemError("expected an onset or a label column, got both")
    if onset is not None and not (isinstance(onset, Integral) and onset >= 0):
        raise SetmemError(f"onset: expected a row, counted from 0, got {onset!r}")
    calibrated = monitor.calibrated
    options = calibrated.reading(options or ReadOptions())
    count = len(monitor.columns)
    columns = [*monitor.columns, *([] if label is None else [label])]
    memory = max(residual.memory for residual in calibrated.residuals)
    scores = []
    for name, log in named_logs(logs):
        whole = read_log(log, columns, calibrated.settings.time, options, name)
        faulty = None
        if label is not None:
            faulty = _prolonged(np.nan_to_num(whole.values[count]) != 0, memory)
        elif onset is not None:
            faulty = np.arange(whole.values.shape[1]) >= onset
            if not faulty.any():
                raise LogError(f"{name}: expected an onset below {len(faulty)} rows, got {onset}")
        signals = Piece(whole.values[:count], whole.time, whole.dated)
        for test in TESTS:
            result, seconds = _timed(Job(calibrated, test, options, traces=True), signals, name)
            scores.append(_score(result, seconds, faulty, whole.time))
    with blaming("detectable offsets", SetmemError):
        return Comparison(tuple(scores), _offsets(calibrated))


def _offsets(calibrated: Calibrated) -> dict[tuple[str, str], float]:
    inputs = delayed_inputs(calibrated.settings.signals)
    return {
        (residual, inputs.get(signal, signal)): float(size)
        for detector in calibrated.detectors.values()
        for (residual, signal), size in detector.detectable_offsets().items()
    }


def _timed(job: Job, log: Piece, name: str) -> tuple[CheckResult, float]:
    """Check twice, and time the second: the first may load or compile any kernel on its way."""
    check_pieces(job._replace(traces=False), log.cut(0, log.values.shape[1]), name)
    start = time.process_time()
    result = check_pieces(job, log.cut(0, log.values.shape[1]), name)
    return result, time.process_time() - start


def _prolonged(faulty: Bools, memory: int) -> Bools:
    rows = np.arange(len(faulty))
    latest = np.maximum.accumulate(np.where(faulty, rows, -1))
    return (latest >= 0) & (rows - latest <= memory)


def _score(result: CheckResult, seconds: float, faulty: Bools | None, time: Floats | None) -> Score:
    alarms = result.alarms
    onset = false_alarms = delay = delay_seconds = None
    if faulty is not None:
        onset, found = _first(faulty), _first(alarms & faulty)
        false_alarms = int(np.count_nonzero(alarms & ~faulty))
        if onset is not None and found is not None:
            delay = found - onset
            if time is not None and np.isfinite(time[found] - time[onset]):
                delay_seconds = float(time[found] - time[onset])
    return Score(
        log=result.log,
        test=result.test,
        alarms=int(np.count_nonzero(alarms)),
        events=len(result.events),
        first_alarm=_first(alarms),
        seconds_per_sample=seconds / result.samples,
        onset=onset,
        false_alarms=false_alarms,
        delay=delay,
        delay_seconds=delay_seconds,
        result=result,
    )


def _first(flags: Bools) -> int | None:
    return int(flags.argmax()) if flags.any() else None


def _table(scores: Sequence[Score]) -> Table:
    first = scores[0]
    columns = ["test", "alarms", "events", "first alarm", "us per sample"]
    if first.false_alarms is not None:
        columns += ["false alarms", "delay (rows)", "delay (s)"]
    rows = []
    for score in scores:
        missed = score.onset is not None and score.delay is None
        row: list[Cell] = [score.test, score.alarms, score.events, score.first_alarm]
        row += [float(f"{score.seconds_per_sample * 1e6:.3g}"), score.false_alarms]
        row += ["missed" if missed else score.delay, score.delay_seconds]
        rows.append(row[: len(columns)])
    fault = "" if first.onset is None else f", fault from row {first.onset:,}"
    return Table(f"{first.log}: {first.result.samples:,} rows{fault}", columns, rows)
