"""Following a live stream: events at once, bad lines passed over, checkpoints."""

import os
import time
from collections.abc import Sequence
from itertools import pairwise
from typing import BinaryIO, Protocol

import numpy as np

from setmem.detectors.interface import Test
from setmem.diagnosis.forms import FaultTable
from setmem.errors import LogError, SetmemError
from setmem.logs import Piece, ReadOptions
from setmem.logs.cells.dates import show_time
from setmem.logs.clock import Clock, backwards
from setmem.logs.pieces import BadLine
from setmem.logs.text import read_stream
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.checking.events import Notice
from setmem.monitoring.checking.session import Session
from setmem.monitoring.diagnosing.following import Following
from setmem.monitoring.live.checkpoint import Checkpoint, Line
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
        self._session = Session(calibrated, test, _NAME)
        faults = calibrated.settings.faults.values()
        has_forms = not faults or any(isinstance(one, FaultTable) for one in faults)
        self._following = Following(self._session) if diagnoses and has_forms else None
        self._sink = sink
        self._position = Position()
        self._skipper = Skipper()
        self._unsent: list[Line] = []
        self._unsaved = self._failing = False
        self._next_save = 0.0
        self._checkpoint = (
            None if state is None else Checkpoint(state, self._session, self._following)
        )
        if self._checkpoint is not None and state is not None:
            if os.path.exists(state):
                self._position, self._unsent = self._checkpoint.restore()
                self._resume(state, replay)
            self._checkpoint.save(self._position, self._unsent)

    @property
    def found_fault(self) -> bool:
        """Whether any row has raised an alarm, before or after resuming."""
        return any(self._session.tracker.alarms)

    def watch(self, stream: BinaryIO, options: ReadOptions, stop: type[BaseException]) -> None:
        """Check `stream` until it ends, or until reading from it raises `stop`."""
        session = self._session
        columns, clock = session.calibrated.signals.columns, session.calibrated.settings.time
        options = session.calibrated.reading(options)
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
            session.require_checked()
        for warning in session.warnings():
            self._sink.warn(warning)

    def rest(self) -> None:
        """Save what is new, unless the last checkpoint is very recent. Call it between rows."""
        if self._unsaved and time.monotonic() >= self._next_save:
            self._save()

    def _resume(self, state: FilePath, replay: bool) -> None:
        rows, last = self._session.rows, self._position.time
        if replay:
            self._skipper, plan = Skipper(count=rows), "skipping that many rows"
        elif last is not None:
            self._skipper = Skipper(position=self._position)
            plan = f"skipping times to {show_time(last, self._position.dated)}"
        else:
            plan = "taking every row as new; give --replay if the stream starts again"
            self._session.caveats.seam = rows or None
        if rows:
            self._sink.warn(f"{state}: resuming after {rows:,} rows, {plan}")

    def _take(self, piece: Piece) -> None:
        """Check a piece. Where time runs backwards, say so and go on as after a jump."""
        session, size = self._session, piece.values.shape[1]
        turns = self._backward_steps(piece)
        for start, end in pairwise(sorted({0, *turns, size})):
            if start in turns and session.clock is not None and piece.time is not None:
                session.clock, after = Clock(session.clock.period, _NAME), float(piece.time[start])
                place = f"{_NAME}, row {session.rows}"
                error = backwards(place, after + turns[start], after, piece.dated)
                self._sink.warn(f"{error}; the relations start again")
            for part in piece.cut(start, end):
                news = session.feed(part, after_jump=start in turns)
                self._position = self._position.after(part)
                self._unsaved = True
                for warning in news.warnings:
                    self._sink.warn(warning)
                if self._following:
                    self._following.recorder.feed(news.block, news.rows)
                if lines := self._lines(news.notices):
                    self._unsent = lines
                    self._save()
                    self._send()

    def _backward_steps(self, piece: Piece) -> dict[int, float]:
        if piece.time is None:
            return {}
        known = np.flatnonzero(np.isfinite(piece.time))
        last = -np.inf if self._position.time is None else self._position.time
        steps = np.diff(piece.time[known], prepend=last)
        return dict(zip(known[steps < 0].tolist(), (-steps[steps < 0]).tolist(), strict=True))

    def _end_events(self) -> None:
        """Tell of the open events as they stand. No checkpoint follows, so they can resume."""
        self._unsent = self._lines(self._session.tracker.finish())
        self._send()

    def _lines(self, notices: Sequence[Notice]) -> list[Line]:
        lines = [{"type": stage, **event.to_dict()} for stage, event in notices]
        if (following := self._following) is None:
            return lines
        with blaming(_NAME, LogError):
            skipped, diagnoses = following.skipped, following.diagnoses(notices)
        if following.skipped and not skipped:
            self._sink.warn(
                "episodes come faster than they can be diagnosed, so some get no diagnosis; "
                "setmem diagnose gives all of a log's"
            )
        for line, diagnosis in zip(lines, diagnoses, strict=True):
            if diagnosis and diagnosis.is_tested:
                line["diagnosis"] = diagnosis.to_dict()
        return lines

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
