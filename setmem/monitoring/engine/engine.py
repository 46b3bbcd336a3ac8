"""The one engine behind `check`, `watch` and `step`."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np

from setmem.detectors.interface import (
    ALARM,
    CONSISTENT,
    UNCHECKED,
    Run,
    Test,
    Trace,
    require_test,
)
from setmem.display.tables import some
from setmem.errors import LogError
from setmem.logs import Piece
from setmem.logs.clock import UNKNOWN_LOSS, Clock, backwards
from setmem.logs.pieces import CUT, DISJOINT, Notes, notes_of, time_names
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.engine.answers import Findings, Verdict
from setmem.monitoring.engine.detection import Detection
from setmem.monitoring.engine.episodes import EpisodeTracker
from setmem.monitoring.engine.events import EventUpdate
from setmem.monitoring.engine.queue import DiagnosisPolicy, DiagnosisQueue, DueDiagnosis
from setmem.monitoring.engine.recording import Recorder
from setmem.monitoring.engine.state import EngineState
from setmem.monitoring.engine.tracker import Tracker
from setmem.monitoring.explaining.sums import Samples
from setmem.monitoring.screening.blocks import lost_samples, with_gaps, without_zeros
from setmem.monitoring.screening.caveats import HELD, Caveats
from setmem.monitoring.screening.novelty import Novelty
from setmem.monitoring.screening.outages import OutageWatch
from setmem.monitoring.screening.survey import Survey
from setmem.monitoring.screening.wild import CodeWatch
from setmem.notices import Notice, texts
from setmem.traces.rows import CheckedPiece
from zonotopes.arrays import Floats, Ints


class Engine:
    """Checks the log `name` from the calibrated state, with equal answers however it is cut.

    It keeps the rows for the `diagnoses` that are wanted, and gives them out with `take_diagnoses`.
    If it `explains`, every update comes with the explanation of its episode so far; with `patterns`
    an explanation holds what `remember` keeps.
    """

    def __init__(
        self,
        calibrated: Calibrated,
        test: Test,
        name: str,
        diagnoses: DiagnosisPolicy | None = None,
        explains: bool = False,
        patterns: bool = False,
    ) -> None:
        require_test(test)
        self.calibrated, self.test, self.name = calibrated, test, name
        self.rows = self._jumps = 0
        self._last_time = math.nan
        signals, healthy, residuals = calibrated.signals, calibrated.healthy, calibrated.residuals
        self._static = calibrated.is_static()
        self._clock = self._new_clock()
        self._survey = Survey(signals.columns, healthy.ranges)
        self.outages = OutageWatch(signals.columns, healthy.known_gaps())
        self._codes = CodeWatch(signals.columns, healthy.ranges)
        self._caveats = Caveats(calibrated.paces)
        self.detection = Detection(calibrated, test)
        self._episodes = EpisodeTracker(calibrated, explains, patterns)
        self.tracker = Tracker(
            residuals,
            calibrated.signatures,
            calibrated.settings.isolation.method,
            calibrated.gap,
            Novelty(residuals, signals, self._survey, calibrated.settings.inputs),
            self._caveats,
            self._episodes,
        )
        self._queue = diagnoses and DiagnosisQueue(diagnoses, Recorder(calibrated))
        self._notes = Notes()
        self._noted: set[tuple[str, ...]] = set()
        self._sample = np.empty((len(signals.columns), 1)), np.empty(1, np.int64), np.empty(1)
        self._cells = self._sample[0][:, 0]
        self._all_clear = bytes([CONSISTENT]) * len(residuals)
        if "resample" in (calibrated.settings.log or ()):
            self._expect_held_values()

    def feed(self, piece: Piece, after_jump: bool = False) -> tuple[CheckedPiece, Findings]:
        """Check the next rows. `after_jump` says that they do not follow on from the last."""
        first, count, notes = self.rows, piece.values.shape[1], self._heed(piece)
        lost = np.zeros(count, dtype=np.int64)
        if self._clock is not None and piece.time is not None:
            self._clock.dated, self._clock.zone = piece.dated, self._notes.zone
            lost = lost_samples(self._clock, piece.time, first)
        if after_jump:
            lost[0] = UNKNOWN_LOSS
        block, rows = with_gaps(without_zeros(piece.values, self.calibrated.dropouts), first, lost)
        real = rows >= 0 if len(rows) > count else slice(None)
        times = np.full(len(rows), np.nan)
        if piece.time is not None:
            times[real], untimed = piece.time, np.isnan(piece.time)
            # A row that is blank as well is a gap, and nothing more.
            self._caveats.untimed += int(np.isfinite(piece.values[:, untimed]).any(axis=0).sum())
            self._last_time = float(np.r_[self._last_time, piece.time[~untimed][-1:]][-1])
        trace, notices = self._detect(block, rows, times)
        self._codes.feed(block, rows, np.flatnonzero(self._survey.last_outside >= first))
        findings = self._findings(self._track(trace, block, rows, times), notes + notices)
        if self._queue:
            self._queue.record(block, rows, self._episodes.going_on)
        self.rows, self._jumps = first + count, self._jumps + len(rows) - count
        states = {name: ends[:, real] for name, ends in self.detection.estimates().items()}
        status, value, bound, conflicts = trace
        status, other_mode = status[:, real], None
        if status.min() < UNCHECKED:
            status, other_mode = np.maximum(status, UNCHECKED), status < UNCHECKED
        trace = Trace(status, value[:, real], bound[:, real], conflicts)
        checked = CheckedPiece(rows[real], piece.time, trace, states, other_mode, (block, rows))
        return checked, findings

    def follow(self, piece: Piece) -> Iterator[tuple[Piece, Findings]]:
        """Feed the rows of a stream, which must go on where its time runs backwards.

        Yields each part between such places, once it has been checked.
        """
        turns: dict[int, float] = {}
        if piece.time is not None:
            known = np.flatnonzero(np.isfinite(piece.time))
            times = np.r_[self._last_time, piece.time[known]]
            turns = {int(known[k]): times[k] for k in np.flatnonzero(np.diff(times) < 0)}
        for start, stop in pairwise(sorted({0, *turns, piece.values.shape[1]})):
            notices = []
            if start in turns and piece.time is not None:
                place, after = f"{self.name}, row {self.rows}", float(piece.time[start])
                text = f"{backwards(place, turns[start], after, notes_of(piece).zone, piece.dated)}"
                notices = [Notice("backwards", f"{text}; the relations start again", row=self.rows)]
                self._clock = self._new_clock()
            for part in piece.cut(start, stop):
                findings = self.feed(part, after_jump=bool(notices))[1]
                findings.notices[:0], notices = notices, []
                yield part, findings

    def step(self, time: float | None, values: Sequence[float], dated: bool) -> Verdict:
        """Check the next row, with none of the array work that `feed` spreads over many."""
        row, (block, rows, times), clock, notices = self.rows, self._sample, self._clock, []
        if time is not None and clock is not None:
            clock.dated = dated
            if clock.tick(time, row):
                block[:], rows[0], times[0] = np.nan, -clock.lost[0], np.nan
                notices = self._detect(block, rows, times)[1]
                self._jumps += 1
        self._cells[:], rows[0], times[0] = values, row, math.nan if time is None else time
        if dropouts := self.calibrated.dropouts:
            block = without_zeros(block, dropouts)
        trace, more = self._detect(block, rows, times)
        self.rows += 1
        flags, notices = trace.status.tobytes(), notices + more
        if not row and self.calibrated.stranger:
            notices.append(self.calibrated.stranger)
        if flags == self._all_clear and not notices and not self.tracker.is_busy:
            return Verdict(row, True, (), (), (), (), ())
        updates = self._findings(self._track(trace, block, rows, times), notices).updates
        events = tuple([event for _, event in updates])
        alarms, unchecked = self._named(flags, ALARM), self._named(flags, UNCHECKED)
        candidates = self.tracker.diagnosis().candidates if alarms else ()
        remarks = (texts(notices), tuple(notices)) if notices else ((), ())
        return Verdict(row, not alarms, alarms, unchecked, candidates, events, *remarks)

    def finish(self) -> Findings:
        """End the log: close all that is open."""
        self.outages.finish(self.rows)
        return self._findings(self.tracker.finish(), [])

    def take_diagnoses(self) -> list[DueDiagnosis]:
        """Return those that are due, and let go of their rows.

        The later they are taken, the more of the log's time stamps can speak against a proof.
        """
        found = []
        for episode, stretch, update in self._queue.take() if self._queue else ():
            residuals, rows = self.calibrated.residuals, (stretch.first, stretch.stop)
            proved = frozenset(self._caveats.proved(residuals, *rows, self.rows))
            found.append(DueDiagnosis(episode, stretch, proved, update))
        return found

    def require_checked(self, some_row: bool = True) -> None:
        """Refuse a log that has ended with the wrong period; and one without `some_row` checked."""
        if self._clock is not None:
            self._clock.finish()
        if not self.rows:
            raise LogError(f"{self.name}: the log has no data rows")
        if (
            some_row
            and min(map(add, self.tracker.unchecked, self.tracker.in_other_mode)) == self.rows
        ):
            causes = [*self._gaps(), *self.detection.notices()]
            if self._clock is not None and len(self._survey.empty_cells(self._jumps)) > 1:
                advice = "if the signals are read at different times, give --resample"
                causes.append(Notice("apart", advice))
            cause = "; ".join(texts([*causes, *self._notes.values()]))
            cause = cause or "the log ends before the warm-up does, or is in no mode"
            rows = f"none of its {self.rows:,} rows could" if self.rows > 1 else "its row could not"
            raise LogError(f"{self.name}: {rows} be checked: {cause}")

    def notices(self) -> Iterator[Notice]:
        """Yield what limits the verdict on the rows so far."""
        caveats, calibrated = self._caveats, self.calibrated
        yield from filter(None, [calibrated.stranger])
        for gap in self._gaps():
            text = f"{gap}: the relations affected skip them and start again"
            yield Notice(gap.kind, text, gap.signals)
        yield from (*self._notes.values(), *self._codes.notices())
        if caveats.held and any(one.guarantee == "proof" for one in calibrated.residuals):
            yield Notice("held", f"{HELD}: its alarms are evidence, not proof")
        if self._clock is not None and (mismatch := self._clock.mismatch):
            yield Notice("period", f"{mismatch}; relations without lags hold all the same")
        if caveats.untimed:
            time = time_names(calibrated.settings.time)
            text = f"empty cells ({caveats.untimed:,} in {' or '.join(time)}): a row without a time"
            yield Notice("untimed", f"{text} is taken to follow the last by one period", time)
        counts = zip(calibrated.names, self.tracker.unchecked, strict=True)
        if idle := [name for name, count in counts if count == self.rows > 0]:
            yield Notice("unchecked", f"no row could be checked by {some(idle)}")
        yield from self.detection.notices()
        yield from (*caveats.timekeeper.notices(), *self._survey.notices())

    def suspect_lost_rows(self) -> None:
        """Take it that rows may have been lost before the next, and that no time will show it."""
        self._caveats.seam = self.rows or None

    def state(self) -> EngineState:
        """Return a copy of all that it remembers. Take the diagnoses that are due first."""
        episodes, sums = self._episodes.state()
        return EngineState(
            rows=self.rows,
            jumps=self._jumps,
            time=None if math.isnan(self._last_time) else self._last_time,
            clock=self._clock.state() if self._clock else None,
            tracker=self.tracker.state(),
            episodes=episodes,
            tried=self._queue.tried if self._queue else 0,
            parts={name: part.state() for name, part in self._parts().items()} | sums,
        )

    def restore(self, state: EngineState, changed: bool = False) -> Findings:
        """Continue from `state()`. Raises ValueError or KeyError when it does not fit.

        If an accept has `changed` the monitor since, what was open is ended, and returned.
        """
        self.rows, self._jumps = state.rows, state.jumps
        self._last_time = math.nan if state.time is None else state.time
        if self._clock is not None:
            self._clock.restore(state.clock or {})
        self.tracker.restore(state.tracker)
        self._episodes.restore(state.episodes, state.parts, self.tracker.open_events(), self.rows)
        # Where no rows were recorded, nothing says how many were lost in the jumps.
        saved = {"recorder": {"lost": np.array([2**50 if state.jumps else 0])}} | state.parts
        for name, part in self._parts().items():
            if not changed or name in ("outages", "signals", "recorder"):
                part.restore(saved[name])
            elif isinstance(part, Run):
                part.carry_on(saved[name])
        if self._queue:
            self._queue.tried = state.tried
        if self._caveats.held:
            self._expect_held_values()
        updates = self.tracker.start_afresh() if changed else []
        findings = self._findings(updates, [])
        self.take_diagnoses()
        return findings

    def _parts(self) -> dict[str, Any]:
        """Return all that keeps its state in arrays."""
        parts = {
            "survey": self._survey,
            "outages": self.outages,
            "caveats": self._caveats,
            "signals": self.detection.deriver,
        }
        parts |= {f"run {index}": run for index, run in enumerate(self.detection.runs)}
        return parts | ({"recorder": self._queue.recorder} if self._queue else {})

    def _new_clock(self) -> Clock | None:
        if (period := self.calibrated.healthy.period) is None:
            return None
        clock = Clock(period, self.name)
        clock.strict = not self._static
        return clock

    def _expect_held_values(self) -> None:
        """Take the rows for those of a grid, which allow no proof and show no stuck sensor."""
        self._caveats.held = True
        for run in self.detection.runs:
            run.expect_held_values()

    def _heed(self, piece: Piece) -> list[Notice]:
        """Take in what the reader says of a piece; return its notices that are new."""
        if piece.held and not self._caveats.held:
            self._expect_held_values()
        self._notes = notes = notes_of(piece)
        self._caveats.disjoint = notes.has(DISJOINT)
        if notes.has(CUT):
            self._caveats.cut = self.rows + piece.values.shape[1] - 1
        fresh = [notice for key, notice in notes.items() if key not in self._noted]
        self._noted.update(notes)
        return fresh

    def _detect(self, block: Floats, rows: Ints, times: Floats) -> tuple[Trace, list[Notice]]:
        """Screen some samples, and take them through every detector."""
        if not (timekeeper := self._caveats.timekeeper).idle:
            timekeeper.feed(block, times, rows)
        notices = self._survey.feed(block, rows)
        if self._survey.has_gaps or self.outages.is_counting:
            notices += self.outages.feed(block, rows, times)
        else:
            self.outages.last_time = times[-1]
        return self.detection.feed(block, rows), notices

    def _track(self, trace: Trace, block: Floats, rows: Ints, times: Floats) -> list[EventUpdate]:
        """Make events of the flags, and episodes of those."""
        self._episodes.next_block(Samples(trace.status, *self.detection.errors(trace), block, rows))
        return self.tracker.feed(trace.status, rows, times, trace.conflicts)

    def _findings(self, updates: list[EventUpdate], notices: list[Notice]) -> Findings:
        """Collect all that is over, and queue the diagnoses that are due."""
        episodes = self._episodes
        over, told, outages = episodes.over, episodes.told, self.outages.ended
        episodes.over, episodes.told, self.outages.ended = [], [], []
        if self._queue:
            self._queue.episodes_over([episode for episode, _ in over])
            for update, (paused, _) in zip(updates, told, strict=True):
                self._queue.updated(update, paused)
        return Findings(updates, over, outages, notices, [one for _, one in told])

    def _named(self, flags: bytes, wanted: int) -> tuple[str, ...]:
        if wanted not in flags:
            return ()
        pairs = zip(self.calibrated.names, flags, strict=True)
        return tuple([name for name, flag in pairs if flag == wanted])

    def _gaps(self) -> Iterator[Notice]:
        if empty := self._survey.empty_cells(self._jumps):
            counts = some([f"{count:,} in {column}" for column, count in empty.items()], 12)
            yield Notice("gaps", f"empty cells ({counts})", tuple(empty))
        if self._jumps:
            yield Notice("jumps", f"jumps in time ({self._jumps:,})")
