"""The consistency tests side by side, on the same logs and the same calibrated set."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from setmem.detectors.interface import DEFAULT_MARGIN, Test
from setmem.display.figures import pyplot_axes
from setmem.display.notebook import Shown, columns_of
from setmem.display.tables import Cell, Table
from setmem.errors import LogError, SetmemError
from setmem.linear.plant import delayed_inputs
from setmem.logs import Piece, ReadOptions, Source, read_log
from setmem.logs.machines import by_machine, machine_of
from setmem.monitoring import baselines
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.checking.jobs import Job, check_pieces
from setmem.monitoring.checking.results import CheckResult
from setmem.monitoring.monitor import Monitor
from setmem.monitoring.scoring import LabelledFault, fault_table, scored
from setmem.monitoring.screening.blocks import healthy_log, named_logs
from setmem.records.validation import blaming, choices
from setmem.traces.plots import draw_tests
from zonotopes.showing import Columns, Tabular

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    faults
        Each labelled fault, with its delay if it was found.
    missed
        How many of those were not.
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
    faults: tuple[LabelledFault, ...] = ()
    missed: int | None = None


@dataclass(frozen=True)
class StatisticalScore:
    """How a statistical test did on one log, with fields as in `Score`. It gives evidence."""

    log: str
    test: str
    alarms: int
    first_alarm: int | None
    onset: int | None
    false_alarms: int | None
    delay: int | None
    delay_seconds: float | None
    faults: tuple[LabelledFault, ...] = ()
    missed: int | None = None


@dataclass(frozen=True)
class Comparison(Shown, Tabular):
    """The tests side by side.

    Attributes
    ----------
    scores
        One for each log and test.
    detectable_offsets
        By relation and signal, the sensor offset above which an alarm must come, under the
        conditions that `describe` lists.
    statistical
        For each log: CUSUM, the likelihood ratio and recursive least squares, each set to no alarm
        on the healthy logs. Empty without those logs.
    """

    scores: tuple[Score, ...]
    detectable_offsets: Mapping[tuple[str, str], float]
    statistical: tuple[StatisticalScore, ...] = ()

    def to_dicts(self) -> list[dict[str, Any]]:
        """Return the objects that ``setmem compare --json`` prints, one for each log."""
        offsets = [
            {"relation": relation, "signal": signal, "offset": size if np.isfinite(size) else None}
            for (relation, signal), size in self.detectable_offsets.items()
        ]
        return [
            {
                "log": scores[0].log,
                "samples": scores[0].result.samples,
                "tests": {score.test: _figures(score) for score in scores},
                "statistical": {
                    score.test: _figures(score) | {"guarantee": "evidence"} for score in others
                },
                "detectable_offsets": offsets,
                "offset_conditions": list(OFFSET_CONDITIONS),
            }
            for scores, others in self._by_log()
        ]

    def describe(self) -> list[Table]:
        """Return the tables that ``setmem compare`` prints."""
        tables = [_table(*own) for own in self._by_log()]
        for own, others in self._by_log():
            every: list[Score | StatisticalScore] = [*own, *others]
            tables += fault_table(own[0].log, {one.test: one.faults for one in every})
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

    def plot(self, log: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw a lane of alarms for each consistency test, and return the axes.

        Parameters
        ----------
        log, ax
            The name of a log, by default the first; and where to draw, by default with pyplot.
        """
        logs = {scores[0].log: scores for scores, _ in reversed(self._by_log())}
        log = self.scores[0].log if log is None else log
        if log not in logs:
            raise SetmemError(f"unknown log {log!r}: {choices(log, reversed(logs))}")
        tests = {f"{s.test}\n{_outcome(s)}": s.result.traces.values() for s in logs[log]}
        first = logs[log][0]
        return draw_tests(ax or pyplot_axes(2.2), log, tests, first.result.zone, first.onset)

    def _columns(self) -> Columns:
        scores = [vars(one) for own, others in self._by_log() for one in (*own, *others)]
        return columns_of(
            scores, [one.name for one in fields(Score) if one.name not in ("result", "faults")]
        )

    def _tables(self) -> Sequence[Table]:
        return self.describe()

    def _by_log(self) -> list[tuple[Sequence[Score], Sequence[StatisticalScore]]]:
        tests, methods = len(TESTS), len(baselines.METHODS)
        return [
            (self.scores[i * tests :][:tests], self.statistical[i * methods :][:methods])
            for i in range(len(self.scores) // tests)
        ]


def _outcome(score: Score) -> str:
    if score.onset is not None:
        return "missed" if score.delay is None else f"delay {score.delay:,}"
    return "no alarm" if score.first_alarm is None else f"from row {score.first_alarm:,}"


def _figures(score: Score | StatisticalScore) -> dict[str, Any]:
    found = {key: x for key, x in vars(score).items() if key not in ("log", "test", "result")}
    return found | {"faults": [vars(one) | {"found": one.found} for one in score.faults]}


def compare(
    monitor: Monitor,
    logs: Source | Iterable[Source],
    *,
    onset: int | None = None,
    label: str | None = None,
    options: ReadOptions | None = None,
    healthy: Source | Iterable[Source] | None = None,
) -> Comparison:
    """Run the direct, zonotope and exact inverse tests, and statistical ones, on the same logs.

    Parameters
    ----------
    monitor
        A calibrated monitor.
    logs
        One log or several. Each is held in memory.
    onset
        The first faulty row of every log, counted from 0.
    label
        Instead of `onset`: a column that is 0 or empty on healthy rows. Each stretch of one other
        value is a fault, and is scored by itself too.
    options
        How to read the logs, where that cannot be detected.
    healthy
        The logs on which the statistical tests are set to no alarm. By default those of the
        calibration, if they were files and are still there; without any, these tests are left out.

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
    references = (
        baselines.own_healthy_logs(calibrated)
        if healthy is None
        else baselines.healthy_logs(
            calibrated, [log for _, log in named_logs(healthy)], options or ReadOptions()
        )
    )
    methods = baselines.Baselines(calibrated, references) if references else None
    options = calibrated.reading(options or ReadOptions())
    count = len(monitor.columns)
    columns = [*monitor.columns, *([] if label is None else [label])]
    memory = max(residual.memory for residual in calibrated.residuals)
    scores, statistical = [], []
    for name, log in by_machine(named_logs(logs), options):
        member = calibrated.for_machine(machine_of(log))
        whole = read_log(log, columns, calibrated.settings.time, options, name)
        faulty = None
        if label is not None:
            faulty = np.nan_to_num(whole.values[count])
        elif onset is not None:
            faulty = (np.arange(whole.values.shape[1]) >= onset).astype(float)
            if not faulty.any():
                raise LogError(f"{name}: expected an onset below {len(faulty)} rows, got {onset}")
        signals = replace(whole, values=whole.values[:count])
        for test in TESTS:
            result, seconds = _timed(Job(member, test, options, traces=True), signals, name)
            scores.append(
                Score(
                    name,
                    test,
                    events=len(result.events),
                    seconds_per_sample=seconds / result.samples,
                    result=result,
                    **scored(result.alarms, faulty, memory, whole.time),
                )
            )
        if methods:
            period = calibrated.healthy.period
            statistical += [
                StatisticalScore(name, test, **scored(own, faulty, baselines.MEMORY, whole.time))
                for test, own in methods.alarms(healthy_log(name, signals, period, True)).items()
            ]
    with blaming("detectable offsets", SetmemError):
        return Comparison(tuple(scores), _offsets(calibrated), tuple(statistical))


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


def _table(scores: Sequence[Score], others: Sequence[StatisticalScore]) -> Table:
    first = scores[0]
    columns = ["test", "alarms", "events", "first alarm", "us per sample"]
    if first.false_alarms is not None:
        columns += ["false alarms", "delay (rows)", "delay (s)"]
    if len(first.faults) > 1:
        columns.append("faults found")
    rows = []
    every: list[Score | StatisticalScore] = [*scores, *others]
    for score in every:
        row: list[Cell] = [f"{score.test} (evidence)", score.alarms, None, score.first_alarm, None]
        if isinstance(score, Score):
            cost = float(f"{score.seconds_per_sample * 1e6:.3g}")
            row = [score.test, score.alarms, score.events, score.first_alarm, cost]
        missed = score.onset is not None and score.delay is None
        row += [score.false_alarms, "missed" if missed else score.delay, score.delay_seconds]
        row.append(f"{len(score.faults) - (score.missed or 0)} of {len(score.faults)}")
        rows.append(row[: len(columns)])
    fault = "" if first.onset is None else f", fault from row {first.onset:,}"
    note = (
        f"Each statistical test alarms at {DEFAULT_MARGIN:g} times its largest healthy value."
        if others
        else "For statistical tests beside these, name the healthy logs with --healthy."
    )
    return Table(f"{first.log}: {first.result.samples:,} rows{fault}", columns, rows, [note])
