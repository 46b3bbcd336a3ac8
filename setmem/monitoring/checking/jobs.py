"""Checking one whole log, and many on an executor."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

from setmem.detectors.interface import Test
from setmem.diagnosis.results import DiagnosisList, ShownDiagnoses
from setmem.errors import LogError, SetmemError
from setmem.logs import Piece, ReadOptions, Source, read_pieces
from setmem.logs.machines import advising_on_machines, by_machine, machine_of, pooling
from setmem.logs.pieces import advising_on_columns, notes_of
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.checking.episodes import episodes_of
from setmem.monitoring.checking.expected import Expected
from setmem.monitoring.checking.machines import fleet_result
from setmem.monitoring.checking.results import MAX_SHOWN_EPISODES, CheckResult
from setmem.monitoring.diagnosing.deferred import Diagnoses
from setmem.monitoring.engine.engine import Engine
from setmem.monitoring.engine.events import final_events
from setmem.monitoring.engine.queue import DiagnosisPolicy
from setmem.notices import Notice, texts
from setmem.records.validation import blaming
from setmem.traces.rows import CheckedPiece, States, Traces

_MAX_TRACE_CELLS = 2**22

Observer = Callable[[CheckedPiece], None]
Outcome = CheckResult | SetmemError
Check = Callable[["Job", Source, str], CheckResult]


class Job(NamedTuple):
    """How to check a log. It can be sent to another process.

    The first `diagnosed` episodes get a diagnosis, or all if that is None. It is made when it is
    first read, unless it is wanted `at_once`; `narrowing` adds what a report plots. A log in which
    nothing can be checked is refused, unless it is not `alone` but one machine of a fleet.
    """

    calibrated: Calibrated
    test: Test
    options: ReadOptions
    traces: bool
    parameter_sets: bool = False
    diagnosed: int | None = MAX_SHOWN_EPISODES
    at_once: bool = False
    narrowing: bool = False
    alone: bool = True

    def read(self, log: Source, name: str) -> Iterator[Piece]:
        """Read the monitor's columns of a log, in pieces."""
        columns, time = self.calibrated.signals.columns, self.calibrated.settings.time
        with advising_on_columns():
            yield from read_pieces(log, columns, time, self.calibrated.reading(self.options), name)


def check_log(job: Job, log: Source, name: str, observer: Observer | None = None) -> CheckResult:
    """Read a log in pieces and check it from the calibrated state."""
    return for_each_machine(
        job,
        log,
        name,
        lambda job, log, name: check_pieces(job, job.read(log, name), name, observer),
    )


def for_each_machine(job: Job, log: Source, name: str, check: Check) -> CheckResult:
    """Check a log; if it holds several machines, check each with its own monitor."""
    calibrated, options = job.calibrated, job.calibrated.reading(job.options)
    if options.machine is None:
        with advising_on_machines(log, options, name):
            result = check(job._replace(calibrated=calibrated.for_machine(None)), log, name)
        # Where the time cannot object to the rows of several machines, look for those.
        is_timed = calibrated.healthy.period and all(n.kind != "period" for n in result.notices)
        if is_timed or not (found := pooling(log, options, name)):
            return result
        notices = Notice("machine", found[0]), *result.notices
        return replace(result, notices=notices, warnings=texts(notices))
    results = {}
    for own, rows in by_machine([(name, log)], options):
        member = calibrated.for_machine(machine := machine_of(rows) or "")
        results[machine] = check(job._replace(calibrated=member, alone=False), rows, own)
    return fleet_result(name, results)


def check_pieces(
    job: Job, log: Iterable[Piece], name: str, observer: Observer | None = None
) -> CheckResult:
    """Check the pieces of one log from the calibrated state."""
    calibrated, policy = job.calibrated, DiagnosisPolicy(job.diagnosed)
    found, pieces, zone = [], [], None
    with blaming(name, LogError):
        engine = Engine(calibrated, job.test, name, None if job.diagnosed == 0 else policy)
        for piece in _narrowed(log, len(calibrated.names)):
            checked, findings = engine.feed(piece)
            found.append(findings)
            zone = notes_of(piece).zone if piece.dated else zone
            if job.traces:
                pieces.append(checked)
            if observer is not None:
                observer(checked)
        engine.require_checked(job.alone)
        found.append(engine.finish())
        events = list(final_events(one for each in found for one in each.updates).values())
        explanations = {one.number: own for each in found for one, own in each.episodes}
        episodes = episodes_of(events, explanations, calibrated)
        pending = [
            (due, {"time": episode.time, "end_time": episode.end_time, "dated": bool(zone)})
            for due, episode in zip(engine.take_diagnoses(), episodes, strict=False)
        ]
        diagnoses: ShownDiagnoses = DiagnosisList()
        if pending:
            diagnoses = Diagnoses(calibrated, name, pending, job.narrowing)
        return CheckResult(
            log=name,
            test=job.test,
            samples=engine.rows,
            events=events,
            alarm_counts=dict(zip(calibrated.names, engine.tracker.alarms, strict=True)),
            unchecked=dict(zip(calibrated.names, engine.tracker.unchecked, strict=True)),
            notices=(notices := tuple(engine.notices())),
            warnings=texts(notices),
            dated=bool(zone),
            zone=zone,
            outages=sorted((o for each in found for o in each.outages), key=lambda o: o.row),
            traces=Traces(calibrated.names, pieces) if job.traces else {},
            parameter_sets=engine.detection.parameter_sets() if job.parameter_sets else (),
            expected=Expected(calibrated, pieces) if job.traces else {},
            states=States(pieces) if job.traces else {},
            episodes=episodes,
            diagnoses=DiagnosisList(diagnoses) if job.at_once else diagnoses,
        )


def _narrowed(log: Iterable[Piece], residuals: int) -> Iterator[Piece]:
    """Cut the pieces further where a monitor has so many residuals that a trace would be large."""
    most = max(_MAX_TRACE_CELLS // residuals, 1)
    for piece in log:
        if (size := piece.values.shape[1]) <= most:
            yield piece
        else:
            for start in range(0, size, most):
                yield from piece.cut(start, min(start + most, size))


def check_fleet(
    job: Job,
    logs: Sequence[tuple[str, Source]],
    executor: Executor | None,
    check: Check = check_log,
) -> Iterator[Outcome]:
    """Yield, in the order of `logs`, what `check` gives for each, or the error that it met."""
    if executor is None:
        yield from (_outcome(check, job, log, name) for name, log in logs)
        return
    waiting = deque(executor.submit(_outcome, check, job, log, name) for name, log in logs)
    try:
        for name, _ in logs:
            try:
                yield waiting.popleft().result()  # a future that is kept holds on to its result
            except Exception as cause:  # a worker died, or could not be given the job
                yield _failure(name, cause)
    finally:
        for future in waiting:
            future.cancel()


def _outcome(check: Check, job: Job, log: Source, name: str) -> Outcome:
    try:
        return check(job, log, name)
    except SetmemError as error:
        return error.with_traceback(None)
    except Exception as cause:  # whatever one log meets, the others are still checked
        return _failure(name, cause)


def _failure(name: str, cause: Exception) -> SetmemError:
    error = SetmemError(f"{name}: the check failed: {type(cause).__name__}: {cause}")
    error.__cause__ = cause
    return error
