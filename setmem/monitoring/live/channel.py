"""One machine of a live stream: its engine, its checkpoint, and its lines of output."""

import os
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

from setmem.detectors.interface import Test
from setmem.diagnosis.forms import FaultTable
from setmem.display.tables import counted, some
from setmem.errors import LogError, SetmemError
from setmem.logs import Piece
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

STREAM = "standard input"
_BLINDNESS = ("lost", "back", "stale")  # the kinds of notice that can be lines of output


class EventSink(Protocol):
    """Where a watcher's output goes."""

    def tell(self, line: Line) -> None:
        """Pass on a line of output."""

    def warn(self, text: str) -> None:
        """Pass on a warning."""


class WatchOptions(NamedTuple):
    """How to watch: see `Watcher`."""

    test: Test
    replay: bool
    diagnoses: bool
    notices: bool
    stale: float | None


class Channel:
    """Checks the rows of one `machine`, or of a stream that has only one. `state` is its file.

    Attributes
    ----------
    was_blind
        Whether there was an outage, no row came for too long, or all of them were skipped.
    """

    def __init__(
        self,
        calibrated: Calibrated,
        options: WatchOptions,
        sink: EventSink,
        state: FilePath | None,
        machine: str | None,
    ) -> None:
        faults = calibrated.settings.faults.values()
        has_forms = not faults or any(isinstance(one, FaultTable) for one in faults)
        policy = DiagnosisPolicy(interim=True) if options.diagnoses and has_forms else None
        name = STREAM if machine is None else f"{STREAM} ({machine})"
        self._engine = Engine(calibrated, options.test, name, policy, explains=True)
        self._diagnoser = RationedDiagnoser(calibrated)
        self._checkpoint = None if state is None else Checkpoint(state, self._engine)
        self._sink, self._options, self._machine = sink, options, machine
        self._position, self._skipper = Position(), Skipper()
        self._unsent: list[Line] = []
        self._failing = self._is_stale = self.was_blind = False
        self._last_row, self._skips_told = time.monotonic(), 0

    @property
    def found_fault(self) -> bool:
        """Whether any row has raised an alarm, before or after resuming."""
        return any(self._engine.tracker.alarms)

    def open(self) -> None:
        """Resume if there is a state, and tell what that had left untold."""
        if stranger := self._engine.calibrated.stranger:
            self._sink.warn(stranger.text)
        if self._checkpoint:
            if os.path.exists(self._checkpoint.path):
                self._resume(self._checkpoint)
            self._checkpoint.save(self._position, self._unsent)
        self._send()
        self._last_row = time.monotonic()

    def take(self, piece: Piece | None) -> None:
        """Check the next rows, but for those that were seen before. None ends the stream."""
        for part in self._skipper.rest() if piece is None else self._skipper.unseen(piece):
            self._take(part)

    def close(self, saves: bool, stopped: bool) -> None:
        """Tell of what is open, unless the stream was `stopped` and can resume from its state."""
        if saves:
            self._keep(lambda checkpoint: checkpoint.save(self._position, []), anew=True)
        if self._checkpoint:
            self._checkpoint.journal.close()
        if not stopped or self._checkpoint is None:
            self._end_events()

    def sum_up(self, stopped: bool) -> None:
        """Give the last warnings; refuse a lone stream that ended with nothing checked."""
        if self._skipper.active and self._skipper.skipped:
            self.was_blind = True
            self._warn_of_skipping("")
        if not stopped:
            self._engine.require_checked(self._machine is None)
        for notice in self._engine.notices():
            if notice is not self._engine.calibrated.stranger:
                self._warn(notice.text)

    def idle(self) -> None:
        """Do what is due while no input waits."""
        if self._skipper.active and self._skipper.skipped > 10 * self._skips_told:
            self._skips_told = self._skipper.skipped
            self._warn_of_skipping(" so far")
        self.between_rows()

    def between_rows(self) -> None:
        """Say so if no row has come for too long, and save the state if that is due."""
        seconds, rows = time.monotonic() - self._last_row, self._engine.rows
        if self._options.stale is not None and seconds > self._options.stale and not self._is_stale:
            self._is_stale = True
            text = f"stale: no new row for {self._options.stale:g} s, after {counted(rows, 'row')}"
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
            self._warn(f"{checkpoint.path}: carrying on with the monitor as accept changed it")
        updates = [update for findings in untold for update in findings.updates]
        notices = [one for each in untold for one in each.notices if one.kind in _BLINDNESS]
        explanations = [one for findings in untold for one in findings.explanations]
        self._report(Findings(updates, [], [], notices, explanations))
        if self._options.replay:
            self._skipper, plan = Skipper(count=engine.rows), "skipping that many rows"
        elif self._position.stamps:
            self._skipper = Skipper(position=self._position)
            plan = f"skipping times to {self._position.shown}"
        else:
            plan = "taking every row as new; give --replay if the stream starts again"
            engine.suspect_lost_rows()
        if engine.rows:
            self._warn(f"{checkpoint.path}: resuming after {engine.rows:,} rows, {plan}")
        for outage, signals in by_rows(engine.outages.ongoing(engine.rows)):
            self.was_blind = True
            self._warn(f"outage: still no value of {some(signals)} since row {outage.row}")

    def _take(self, piece: Piece) -> None:
        skipper, rows = self._skipper, self._engine.rows
        if skipper.another_log or skipper.skipped:
            self._warn(skipper.summary())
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

    def _warn(self, text: str) -> None:
        self._sink.warn(text if self._machine is None else f"{self._machine}: {text}")

    def _warn_of_skipping(self, so_far: str) -> None:
        self._warn(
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
            with blaming(STREAM, LogError):
                diagnosis = self._diagnoser.diagnose(due)
            if diagnosis is None:
                self._warn(
                    "episodes come faster than they can be diagnosed, so some get no diagnosis; "
                    "setmem diagnose gives all of a log's"
                )
            elif diagnosis.is_tested:
                lines[id(due.update)]["diagnosis"] = diagnosis.to_dict()
        self._unsent += lines.values()

    def _queue(self, notices: list[Notice]) -> None:
        for notice in notices:
            self.was_blind |= notice.kind in _BLINDNESS
            if self._options.notices and notice.kind in _BLINDNESS:
                fields = {"signals": list(notice.signals), "row": notice.row, "time": notice.time}
                self._unsent.append({"type": notice.kind, **fields, "text": notice.text})
            else:
                self._warn(notice.text)

    def _send(self, mark: bool = True) -> None:
        for line in self._unsent:
            self._sink.tell(line if self._machine is None else line | {"machine": self._machine})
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
                self._warn(f"{text}; watching goes on, and saving is tried again")
            self._failing = True
