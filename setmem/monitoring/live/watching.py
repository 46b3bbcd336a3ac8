"""Following a live stream: events and outages at once, bad lines passed over, checkpoints."""

import os
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import BinaryIO, Protocol

from setmem.detectors.interface import Test
from setmem.diagnosis.forms import FaultTable
from setmem.display.tables import counted, some
from setmem.errors import LogError, SetmemError
from setmem.logs import Piece, ReadOptions
from setmem.logs.pieces import BadLine
from setmem.logs.text import read_stream
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.engine.answers import Findings
from setmem.monitoring.engine.engine import Engine
from setmem.monitoring.engine.episodes import Explanation
from setmem.monitoring.engine.queue import DiagnosisPolicy
from setmem.monitoring.live.checkpoint import Checkpoint, Line
from setmem.monitoring.live.diagnoses import RationedDiagnoser
from setmem.monitoring.live.resuming import Position, Skipper
from setmem.monitoring.screening.outages import by_rows
from setmem.notices import Notice
from setmem.records.files import FilePath
from setmem.records.validation import blaming

_NAME = "standard input"
_BLINDNESS = ("lost", "back", "stale")  # the kinds of notice that can be lines of output


class EventSink(Protocol):
    """Where a watcher's output goes."""

    def tell(self, line: Line) -> None:
        """Pass on a line of output."""

    def warn(self, text: str) -> None:
        """Pass on a warning."""


class Watcher:
    """Checks one stream, in flat memory.

    Parameters
    ----------
    state, replay
        A file to resume from if it exists, and whether the stream then starts again. Rows are on
        disk before their events are told, so a kill loses no event, though the last may be told
        twice.
    diagnoses
        Whether the end of the last open event carries the diagnosis of its episode.
    notices
        Whether a signal that is lost or back, and a stale stream, are lines and not warnings.
    stale
        The seconds without a new row after which the stream is stale.

    Attributes
    ----------
    was_blind
        Whether there was an outage, the stream was stale, or all of its rows were skipped.
    """

    def __init__(
        self,
        calibrated: Calibrated,
        test: Test,
        sink: EventSink,
        state: FilePath | None = None,
        replay: bool = False,
        diagnoses: bool = True,
        notices: bool = False,
        stale: float | None = None,
    ) -> None:
        faults = calibrated.settings.faults.values()
        has_forms = not faults or any(isinstance(one, FaultTable) for one in faults)
        policy = DiagnosisPolicy(interim=True) if diagnoses and has_forms else None
        self._engine = Engine(calibrated, test, _NAME, policy, explains=True)
        self._diagnoser = RationedDiagnoser(calibrated)
        self._checkpoint = None if state is None else Checkpoint(state, self._engine)
        self._sink, self._replay, self._notices, self._stale = sink, replay, notices, stale
        self._position, self._skipper = Position(), Skipper()
        self._unsent: list[Line] = []
        self._failing = self._is_stale = self.was_blind = False
        self._last_row, self._skips_told = time.monotonic(), 0

    @property
    def found_fault(self) -> bool:
        """Whether any row has raised an alarm, before or after resuming."""
        return any(self._engine.tracker.alarms)

    def watch(self, stream: BinaryIO, options: ReadOptions, stop: type[BaseException]) -> None:
        """Check `stream` until it ends, or until reading from it raises `stop`."""
        with self._checkpoint or nullcontext():
            if self._checkpoint:
                if os.path.exists(self._checkpoint.path):
                    self._resume(self._checkpoint)
                self._checkpoint.save(self._position, self._unsent)
            self._send()
            try:
                stopped = self._read(stream, options, stop)
            except LogError:
                self._end_events()
                raise
            self._keep(lambda checkpoint: checkpoint.save(self._position, []), anew=True)
        if not stopped or self._checkpoint is None:
            self._end_events()
        if self._skipper.active and self._skipper.skipped:
            self.was_blind = True
            self._warn_of_skipping("")
        if not stopped:
            self._engine.require_checked()
        for notice in self._engine.notices():
            self._sink.warn(notice.text)

    def idle(self) -> None:
        """Do what is due while no input waits. Call it often."""
        if self._skipper.active and self._skipper.skipped > 10 * self._skips_told:
            self._skips_told = self._skipper.skipped
            self._warn_of_skipping(" so far")
        self._between_rows()

    def _read(self, stream: BinaryIO, options: ReadOptions, stop: type[BaseException]) -> bool:
        """Check the rows as they come, and return whether that was stopped."""
        calibrated, self._last_row = self._engine.calibrated, time.monotonic()
        columns, clock = calibrated.signals.columns, calibrated.settings.time
        try:
            with blaming(_NAME, LogError):
                for item in read_stream(stream, columns, clock, calibrated.reading(options), _NAME):
                    if isinstance(item, BadLine):
                        self._sink.warn(f"{item.message}; the row goes unchecked")
                        continue
                    for piece in self._skipper.unseen(item):
                        self._take(piece)
                    self._between_rows()
                for piece in self._skipper.rest():
                    self._take(piece)
        except stop:
            return True
        return False

    def _between_rows(self) -> None:
        seconds, rows = time.monotonic() - self._last_row, self._engine.rows
        if self._stale is not None and seconds > self._stale and not self._is_stale:
            self._is_stale = True
            text = f"stale: no new row for {self._stale:g} s, after {counted(rows, 'row')}"
            self._queue([Notice("stale", f"{text}: nothing is being checked", row=rows)])
            self._send()
        if self._checkpoint and self._checkpoint.is_due(self._failing):
            self._keep(lambda checkpoint: checkpoint.save(self._position, []), anew=True)

    def _resume(self, checkpoint: Checkpoint) -> None:
        engine = self._engine
        self._position, self._unsent, journal, ended = checkpoint.restore()
        untold: list[Findings] = []
        for piece in journal:
            if piece is None:
                self._unsent, untold = [], []
                engine.take_diagnoses()
                continue
            for part, findings in engine.follow(piece):
                self._position = self._position.after(part)
                untold.append(findings)
        if ended:
            untold.insert(0, ended)
            self._sink.warn(f"{checkpoint.path}: carrying on with the monitor as accept changed it")
        updates = [update for findings in untold for update in findings.updates]
        notices = [one for each in untold for one in each.notices if one.kind in _BLINDNESS]
        explanations = [one for findings in untold for one in findings.explanations]
        self._report(Findings(updates, [], [], notices, explanations))
        if self._replay:
            self._skipper, plan = Skipper(count=engine.rows), "skipping that many rows"
        elif self._position.stamps:
            self._skipper = Skipper(position=self._position)
            plan = f"skipping times to {self._position.shown}"
        else:
            plan = "taking every row as new; give --replay if the stream starts again"
            engine.suspect_lost_rows()
        if engine.rows:
            self._sink.warn(f"{checkpoint.path}: resuming after {engine.rows:,} rows, {plan}")
        for outage, signals in by_rows(engine.outages.ongoing(engine.rows)):
            self.was_blind = True
            self._sink.warn(f"outage: still no value of {some(signals)} since row {outage.row}")

    def _take(self, piece: Piece) -> None:
        skipper, rows = self._skipper, self._engine.rows
        if skipper.another_log or skipper.skipped:
            self._sink.warn(skipper.summary())
            skipper.skipped, skipper.another_log = 0, False
        if self._is_stale:
            self._is_stale = False
            self._queue([Notice("back", f"rows are back at row {rows}", row=rows)])
        for part, findings in self._engine.follow(piece):
            self._position = self._position.after(part)
            matters = bool(findings.updates) or any(n.kind in _BLINDNESS for n in findings.notices)
            self._keep(lambda kept: kept.journal.append(part, matters))  # noqa: B023
            self._report(findings)
            self._send(mark=matters)
        self._last_row = time.monotonic()

    def _warn_of_skipping(self, so_far: str) -> None:
        self._sink.warn(
            f"NOTHING NEW WAS CHECKED: all {counted(self._skipper.skipped, 'row')}{so_far} were "
            "skipped as seen before. If this is another log, or its time has started again, "
            "delete the state file"
        )

    def _end_events(self) -> None:
        """Tell of the open events as they stand. Nothing is kept of that, so they can resume."""
        self._report(self._engine.finish())
        self._send(mark=False)

    def _report(self, findings: Findings) -> None:
        """Make the lines of output, each with the diagnosis that is due at it."""
        self._queue(findings.notices)
        lines = {}
        for update, explanation in zip(findings.updates, findings.explanations, strict=True):
            deviations, resembles, _ = explanation or Explanation()
            lines[id(update)] = {
                "type": update.stage,
                **update.event.to_dict(),
                "deviations": [one.to_dict() for one in deviations],
                "resembles": list(resembles),
            }
        for due in self._engine.take_diagnoses():
            with blaming(_NAME, LogError):
                diagnosis = self._diagnoser.diagnose(due)
            if diagnosis is None:
                self._sink.warn(
                    "episodes come faster than they can be diagnosed, so some get no diagnosis; "
                    "setmem diagnose gives all of a log's"
                )
            elif diagnosis.is_tested:
                lines[id(due.update)]["diagnosis"] = diagnosis.to_dict()
        self._unsent += lines.values()

    def _queue(self, notices: list[Notice]) -> None:
        for notice in notices:
            self.was_blind |= notice.kind in _BLINDNESS
            if self._notices and notice.kind in _BLINDNESS:
                fields = {"signals": list(notice.signals), "row": notice.row, "time": notice.time}
                self._unsent.append({"type": notice.kind, **fields, "text": notice.text})
            else:
                self._sink.warn(notice.text)

    def _send(self, mark: bool = True) -> None:
        for line in self._unsent:
            self._sink.tell(line)
        if mark:
            self._keep(lambda checkpoint: checkpoint.journal.mark_told())
        self._unsent = []

    def _keep(self, write: Callable[[Checkpoint], None], anew: bool = False) -> None:
        """Write to the checkpoint, if there is one. A full disk must not blind the plant."""
        if self._checkpoint is None or (self._failing and not anew):
            return
        try:
            write(self._checkpoint)
            self._failing = False
        except (SetmemError, OSError) as error:
            if not self._failing:
                text = f"{self._checkpoint.path}: cannot be written: {error}"
                text = str(error) if isinstance(error, SetmemError) else text
                self._sink.warn(f"{text}; watching goes on, and saving is tried again")
            self._failing = True
