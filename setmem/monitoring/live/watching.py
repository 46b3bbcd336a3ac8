"""Following a live stream: events at once, bad lines passed over, checkpoints."""

import os
import time
from collections.abc import Sequence
from typing import BinaryIO, Protocol

from setmem.detectors.interface import Test
from setmem.diagnosis.forms import FaultTable
from setmem.errors import LogError, SetmemError
from setmem.logs import Piece, ReadOptions
from setmem.logs.cells.dates import show_time
from setmem.logs.pieces import BadLine
from setmem.logs.text import read_stream
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.engine.engine import Engine
from setmem.monitoring.engine.events import EventUpdate
from setmem.monitoring.engine.queue import DiagnosisPolicy
from setmem.monitoring.live.checkpoint import Checkpoint, Line
from setmem.monitoring.live.diagnoses import RationedDiagnoser
from setmem.monitoring.live.resuming import Position, Skipper
from setmem.records.files import FilePath
from setmem.records.validation import blaming

_NAME = "standard input"
_SECONDS_BETWEEN_SAVES = 0.25
_RESTS_PER_SAVE = 10
"""Routine checkpoints wait this many times as long as the last one took."""


class EventSink(Protocol):
    """Where a watcher's output goes."""

    def tell(self, line: Line) -> None:
        """Pass on the news of an event."""

    def warn(self, text: str) -> None:
        """Pass on a warning."""


class Watcher:
    """Checks one stream, in flat memory.

    With a `state` file it resumes from that file if it exists. It saves before it tells of an
    event, so that a kill loses no event, though the last few may be told twice. If it `diagnoses`,
    the end of the last open event carries the diagnosis of its episode.
    """

    def __init__(
        self,
        calibrated: Calibrated,
        test: Test,
        sink: EventSink,
        state: FilePath | None = None,
        replay: bool = False,
        diagnoses: bool = True,
    ) -> None:
        faults = calibrated.settings.faults.values()
        has_forms = not faults or any(isinstance(one, FaultTable) for one in faults)
        policy = DiagnosisPolicy(interim=True) if diagnoses and has_forms else None
        self._engine = Engine(calibrated, test, _NAME, policy)
        self._diagnoser = RationedDiagnoser(calibrated)
        self._sink = sink
        self._position = Position()
        self._skipper = Skipper()
        self._unsent: list[Line] = []
        self._unsaved = self._failing = False
        self._next_save = 0.0
        self._checkpoint = None if state is None else Checkpoint(state, self._engine)
        if self._checkpoint is not None and state is not None:
            if os.path.exists(state):
                self._position, self._unsent, _ = self._checkpoint.restore()
                self._resume(state, replay)
            self._checkpoint.save(self._position, self._unsent)

    @property
    def found_fault(self) -> bool:
        """Whether any row has raised an alarm, before or after resuming."""
        return any(self._engine.tracker.alarms)

    def watch(self, stream: BinaryIO, options: ReadOptions, stop: type[BaseException]) -> None:
        """Check `stream` until it ends, or until reading from it raises `stop`."""
        engine = self._engine
        columns, clock = engine.calibrated.signals.columns, engine.calibrated.settings.time
        options = engine.calibrated.reading(options)
        self._send()
        stopped = False
        try:
            with blaming(_NAME, LogError):
                for item in read_stream(stream, columns, clock, options, _NAME):
                    if isinstance(item, BadLine):
                        self._sink.warn(f"{item.message}; the row goes unchecked")
                        continue
                    for piece in self._skipper.unseen(item):
                        self._take(piece)
                    self.rest()
        except stop:
            stopped = True
        except LogError:
            self._end_events()
            raise
        if self._unsaved:
            self._save()
        if not stopped or self._checkpoint is None:
            self._end_events()
        if not stopped:
            engine.require_checked()
        for notice in engine.notices():
            self._sink.warn(notice.text)

    def rest(self) -> None:
        """Save what is new, unless the last checkpoint is very recent. Call it between rows."""
        if self._unsaved and time.monotonic() >= self._next_save:
            self._save()

    def _resume(self, state: FilePath, replay: bool) -> None:
        rows, last = self._engine.rows, self._position.time
        if replay:
            self._skipper, plan = Skipper(count=rows), "skipping that many rows"
        elif last is not None:
            self._skipper = Skipper(position=self._position)
            plan = f"skipping times to {show_time(last, self._position.dated)}"
        else:
            plan = "taking every row as new; give --replay if the stream starts again"
            self._engine.suspect_lost_rows()
        if rows:
            self._sink.warn(f"{state}: resuming after {rows:,} rows, {plan}")

    def _take(self, piece: Piece) -> None:
        for part, findings in self._engine.follow(piece):
            self._position = self._position.after(part)
            self._unsaved = True
            for notice in findings.notices:
                self._sink.warn(notice.text)
            if lines := self._lines(findings.updates):
                self._unsent = lines
                self._save()
                self._send()

    def _end_events(self) -> None:
        """Tell of the open events as they stand. No checkpoint follows, so they can resume."""
        self._unsent = self._lines(self._engine.finish().updates)
        self._send()

    def _lines(self, updates: Sequence[EventUpdate]) -> list[Line]:
        lines = {id(update): {"type": update.stage, **update.event.to_dict()} for update in updates}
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
        return list(lines.values())

    def _send(self) -> None:
        for line in self._unsent:
            self._sink.tell(line)
        self._unsaved |= bool(self._unsent)
        self._unsent = []

    def _save(self) -> None:
        if self._checkpoint is None:
            return
        start = time.monotonic()
        try:
            self._checkpoint.save(self._position, self._unsent)
            self._unsaved = self._failing = False
        except SetmemError as error:  # a full disk must not blind the plant
            if not self._failing:
                self._sink.warn(f"{error}; watching goes on, and saving is tried again")
            self._failing = True
        now = time.monotonic()
        self._next_save = now + max(_SECONDS_BETWEEN_SAVES, _RESTS_PER_SAVE * (now - start))
