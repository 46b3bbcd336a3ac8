"""The calibrated monitor, as Python users meet it."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from setmem.detectors.interface import Residual, Test, require_test
from setmem.diagnosis.results import DiagnosisList
from setmem.display.notebook import Shown
from setmem.display.tables import Table, some
from setmem.errors import LogError, SetmemError
from setmem.isolation import Method
from setmem.logs import ReadOptions, Source
from setmem.logs.joining import unpacked
from setmem.logs.machines import machine_in
from setmem.logs.rows import RowReader
from setmem.logs.sources import source_name
from setmem.monitoring import summary
from setmem.monitoring.accepting import Moment, accepted, read_rows, remembered
from setmem.monitoring.calibrated import Calibrated, from_content
from setmem.monitoring.checking.jobs import Job, Observer, check_fleet, check_log
from setmem.monitoring.checking.results import CheckResult
from setmem.monitoring.engine.answers import Verdict
from setmem.monitoring.engine.engine import Engine
from setmem.monitoring.engine.events import Event
from setmem.monitoring.screening.blocks import named_logs
from setmem.monitoring.screening.exclusion import SuspectStretch
from setmem.records.envelope import read_sealed, write_sealed
from setmem.records.files import FilePath
from zonotopes.errors import SolverError

_STREAM = "sample"


class Monitor(Shown):
    """Tells when no model that the healthy logs allow can explain a plant any more.

    `setmem.learn`, `setmem.calibrate` and `setmem.load` make one. Each `check` starts from the
    calibrated state. `step` follows one live stream, which `check` and `save` neither see nor
    disturb.

    Parameters
    ----------
    calibrated
        What calibration learned.
    """

    def __init__(self, calibrated: Calibrated) -> None:
        self.calibrated = calibrated
        options = calibrated.reading(ReadOptions())
        self._reader = RowReader(calibrated.signals.columns, calibrated.settings.time, options)
        self._test: Test = "inverse"
        self._engine: Engine | None = None
        self._machine = options.machine
        self._engines: dict[str | None, Engine] = {}

    def __repr__(self) -> str:
        return f"<Monitor of {some(self.calibrated.names, 10)}>"

    def _tables(self) -> list[Table]:
        return self.outline()

    def __reduce__(self) -> tuple[Any, ...]:
        return Monitor, (self.calibrated,)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a log must have, besides its time."""
        return self.calibrated.signals.columns

    @property
    def residuals(self) -> tuple[Residual, ...]:
        """The relations that it checks, each with its name, signals, guarantee and memory."""
        return self.calibrated.residuals

    @property
    def faults(self) -> dict[str, frozenset[str]]:
        """The fault-signature matrix: for each fault, the relations that it can disturb."""
        return dict(self.calibrated.signatures)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What calibration had to remark on."""
        return self.calibrated.warnings

    @property
    def suspects(self) -> tuple[SuspectStretch, ...]:
        """The stretches of the healthy logs that looked faulty, whether set aside or not."""
        return self.calibrated.healthy.suspects

    @property
    def machines(self) -> tuple[str, ...]:
        """The machines that it is centred on; none unless it is a fleet's."""
        return self.calibrated.machines

    @property
    def states(self) -> dict[str, tuple[float, float]]:
        """The (low, high) of each state of a set observer, at the last row given to `step`."""
        estimates = self._engine.detection.estimates() if self._engine else {}
        return {name: (*ends[:, -1].tolist(),) for name, ends in estimates.items() if ends.size}

    def describe(self) -> list[Table]:
        """Return the tables that ``setmem show`` prints."""
        return summary.describe(self.calibrated)

    def outline(self, brief: bool = False) -> list[Table]:
        """Return what ``setmem calibrate`` prints: the same, or of a large monitor a summary.

        Parameters
        ----------
        brief
            Give the summary of a small monitor too, as ``setmem learn`` does.
        """
        return summary.outline(self.calibrated, brief)

    def changes(self) -> list[Table]:
        """Return what ``setmem accept`` prints: what the last accept changed, and its cost."""
        return summary.changes(self.calibrated)

    def with_isolation(self, method: Method) -> "Monitor":
        """Return the same monitor with another rule for its candidates.

        Parameters
        ----------
        method
            "cover" keeps every fault that can disturb all relations that fired. "exact" also
            requires each checked relation of its signature to have fired.
        """
        return Monitor(self.calibrated.with_isolation(method))

    def accept(
        self,
        logs: Source | Iterable[Source],
        *,
        replace: bool = False,
        start: Moment = None,
        end: Moment = None,
        options: ReadOptions | None = None,
    ) -> "Monitor":
        """Return a monitor for which some rows are healthy too. It needs none of the old logs.

        The old and the new behaviour are then both healthy, and what lies between them is not.
        The new monitor's `changes()` say what that cost.

        Parameters
        ----------
        logs
            One log or several: paths, data frames or dictionaries of arrays.
        replace
            The rows are healthy in place of what they contradict, as after fitting a new gauge.
        start, end
            The first and the last time to take, as dates or as numbers on the log's own clock; as
            rows if it has no time. A day counts whole.
        options
            How to read the logs, where that cannot be detected.

        Raises
        ------
        LogError, CalibrationError
            If the logs cannot be read, or would need a declared bound to be widened.
        """
        rows = read_rows(self.calibrated, logs, options or ReadOptions(), start, end)
        return Monitor(accepted(self.calibrated, rows, replace).knowing_names(options))

    def remember(
        self,
        name: str,
        logs: Source | Iterable[Source],
        *,
        start: Moment = None,
        end: Moment = None,
        options: ReadOptions | None = None,
    ) -> "Monitor":
        """Return a monitor whose episodes say when they resemble the largest one in a log.

        Parameters
        ----------
        name
            What to call that fault. A name that it knows gets one more example.
        logs, start, end, options
            As for `accept`.

        Raises
        ------
        LogError
            If the log cannot be read, or raises no alarm.
        """
        rows = read_rows(self.calibrated, logs, options or ReadOptions(), start, end)
        return Monitor(remembered(self.calibrated, name, rows))

    def save(self, path: FilePath) -> None:
        """Write the monitor file, atomically.

        Parameters
        ----------
        path
            Where to write it. A file that is there is replaced.
        """
        write_sealed(path, "monitor", self.calibrated.content())

    def check(
        self,
        log: Source,
        test: Test = "inverse",
        *,
        options: ReadOptions | None = None,
        traces: bool = True,
        observer: Observer | None = None,
        parameter_sets: bool = False,
    ) -> CheckResult:
        """Check one log, from the calibrated state.

        Parameters
        ----------
        log
            A path, a data frame or a dictionary of arrays; or a list of those that are split by
            signal, to be joined on their time.
        test
            "inverse" (exact), "zonotope" or "direct". Only parity relations have the choice.
        options
            How to read the log, where that cannot be detected. They override those that the
            monitor keeps.
        traces
            Keep every residual row by row. Without them memory does not grow with the log.
        observer
            Called with the rows, times and trace of each piece as soon as it is checked.
        parameter_sets
            Add the calibrated and the final parameter sets to the result.

        Raises
        ------
        LogError
            If the log cannot be read, has another sampling period or has nothing checkable.
        """
        require_test(test)
        job = Job(self.calibrated, test, options or ReadOptions(), traces, parameter_sets)
        return check_log(job, log, source_name(log), observer)

    def diagnose(
        self, log: Source, test: Test = "inverse", *, options: ReadOptions | None = None
    ) -> DiagnosisList:
        """Check one log, and for each episode exclude faults or bound their size and onset.

        Parameters
        ----------
        log, test, options
            As for `check`.

        Raises
        ------
        LogError
            As for `check`.
        """
        require_test(test)
        job = Job(self.calibrated, test, options or ReadOptions(), traces=False, diagnosed=None)
        return DiagnosisList(check_log(job, log, source_name(log)).diagnoses)

    def check_many(
        self,
        logs: Iterable[Source],
        test: Test = "inverse",
        *,
        executor: Executor | None = None,
        options: ReadOptions | None = None,
        traces: bool = False,
    ) -> list[CheckResult | SetmemError]:
        """Check each of many logs. A bad log gives its error in place of its result.

        Parameters
        ----------
        logs
            Paths, data frames or dictionaries of arrays.
        test, options, traces
            As for `check`.
        executor
            Any `concurrent.futures` executor, to check them side by side with the same results.
        """
        require_test(test)
        job = Job(self.calibrated, test, options or ReadOptions(), traces)
        sources = unpacked(
            [log for _, log in named_logs(logs)], self.calibrated.reading(job.options)
        )
        return list(check_fleet(job, named_logs(sources), executor))

    def step(self, row: Mapping[str, Any]) -> Verdict:
        """Check the next row of a live stream.

        Parameters
        ----------
        row
            The value of each column. None or NaN is a gap. Without its time, a row is taken to
            follow the last by one period. In a fleet it names its machine, and each has a stream.

        Raises
        ------
        LogError
            If a column is missing or no number, time runs backwards or the sampling period is
            wrong. That row is then not counted.
        """
        time, values = self._reader.read(row)
        if (engine := self._engine) is None or self._machine:
            name = machine_in(row, self._machine) if self._machine else None
            if name not in self._engines:
                self._engines[name] = Engine(self.calibrated.for_machine(name), self._test, _STREAM)
            engine = self._engine = self._engines[name]
        try:
            return engine.step(time, values, self._reader.dated)
        except SolverError as cause:
            raise LogError(f"{_STREAM}, row {engine.rows}: {cause}") from None

    def finish(self) -> tuple[Event, ...]:
        """End the live stream: return the events that this ends or revises, and `reset`."""
        updates = [update for one in self._engines.values() for update in one.finish().updates]
        self.reset()
        return tuple(update.event for update in updates)

    def reset(self, test: Test | None = None) -> None:
        """Return the live stream to the calibrated state.

        Parameters
        ----------
        test
            The test that `step` uses from now on. It is "inverse" until changed here.
        """
        require_test(test or self._test)
        self._test, self._engine, self._engines = test or self._test, None, {}


def load(path: FilePath) -> Monitor:
    """Read a monitor file. The monitor gives the same verdicts as the one that was saved.

    Parameters
    ----------
    path
        A file written by `Monitor.save` or ``setmem calibrate``.

    Raises
    ------
    MonitorFileError
        If it is not a monitor file, is damaged or comes from a later release.
    """
    return Monitor(from_content(read_sealed(path, "monitor"), str(path)))
