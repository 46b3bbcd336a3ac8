"""A monitor at work on one log: time, derived signals, detectors, events."""

import math
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from setmem.detectors.interface import (
    ALARM,
    CONSISTENT,
    UNCHECKED,
    ParameterSets,
    Test,
    Trace,
)
from setmem.display.tables import some
from setmem.errors import LogError, SetmemError
from setmem.logs import Piece
from setmem.logs.clock import UNKNOWN_LOSS, Clock
from setmem.logs.pieces import CUT, DISJOINT, Notes, is_noted, notes_of, time_names
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.checking.events import Notice, Tracker
from setmem.monitoring.checking.results import Verdict
from setmem.monitoring.model.signals import Deriver
from setmem.monitoring.screening.blocks import lost_samples, with_gaps
from setmem.monitoring.screening.caveats import HELD, Caveats
from setmem.monitoring.screening.novelty import Novelty
from setmem.monitoring.screening.survey import Survey
from setmem.monitoring.screening.wild import CodeWatch
from setmem.traces.rows import CheckedPiece
from zonotopes.arrays import Floats, Ints


class News(NamedTuple):
    """What a piece of a log brought. `block` and `rows` are its columns, with their gaps."""

    checked: CheckedPiece
    notices: list[Notice]
    warnings: list[str]
    block: Floats
    rows: Ints


def require_test(test: str) -> None:
    """Refuse a name that is not one of the consistency tests."""
    if test not in get_args(Test):
        raise SetmemError(f"test: expected one of {', '.join(get_args(Test))}, got {test!r}")


class Session:
    """Checks one log from the calibrated state, in pieces or row by row, with equal answers."""

    def __init__(self, calibrated: Calibrated, test: Test, name: str) -> None:
        require_test(test)
        self.calibrated = calibrated
        self.test = test
        self.name = name
        self.rows = 0
        self.jumps = 0
        self.untimed = 0
        signals, period = calibrated.signals, calibrated.healthy.period
        self.clock = None if period is None else Clock(period, name)
        self.deriver = Deriver(signals)
        self.survey = Survey(signals.columns, calibrated.healthy.ranges)
        self.runs = [detector.start(test) for detector in calibrated.detectors.values()]
        method = calibrated.settings.isolation.method
        novelty = Novelty(calibrated.residuals, signals, self.survey)
        self.caveats = Caveats(calibrated.paces)
        self._timekeeper = self.caveats.timekeeper
        self.tracker = Tracker(
            calibrated.residuals,
            calibrated.signatures,
            method,
            calibrated.gap,
            novelty,
            self.caveats,
        )
        self._picks = [signals.picker(each.signals()) for each in calibrated.detectors.values()]
        self._sample = np.empty((len(signals.columns), 1))
        self._cells = self._sample[:, 0]
        self._row = np.empty(1, dtype=np.int64)
        self._time = np.empty(1)
        self._all_clear = bytes([CONSISTENT]) * len(calibrated.names)
        self._codes = CodeWatch(signals.columns, calibrated.healthy.ranges)
        self._notes: Notes = {}
        self._noted: set[tuple[str, str]] = set()
        self._static = calibrated.is_static()
        if self.clock is not None:
            self.clock.strict = not self._static
        if "resample" in (calibrated.settings.log or ()):
            self.expect_held_values()

    def expect_held_values(self) -> None:
        """Take the rows for those of a grid, which allow no proof and show no stuck sensor."""
        self.caveats.held = True
        for run in self.runs:
            run.expect_held_values()

    def feed(self, piece: Piece, after_jump: bool = False) -> News:
        """Check the next rows. `after_jump` says that they do not follow on from the last."""
        count = piece.values.shape[1]
        lost = np.zeros(count, dtype=np.int64)
        notes = self._heed(piece)
        if self.clock is not None and piece.time is not None:
            self.clock.dated, self.clock.strict = piece.dated, not self._static
            lost = lost_samples(self.clock, piece.time, self.rows)
        if after_jump:
            lost[0] = UNKNOWN_LOSS
        block, rows = with_gaps(piece.values, self.rows, lost)
        real = rows >= 0
        times = np.full(len(rows), np.nan)
        if piece.time is not None:
            times[real] = piece.time
            untimed = piece.values[:, np.isnan(piece.time)]
            self.untimed += int(np.isfinite(untimed).any(axis=0).sum())  # a blank row is a gap
        if not self._timekeeper.idle:
            self._timekeeper.feed(block, times, rows)
        warnings = notes + self.survey.feed(block, rows)
        self._codes.feed(block, rows, np.flatnonzero(self.survey.last_outside >= self.rows))
        trace = self._detect(block, rows)
        notices = self.tracker.feed(trace.status, rows, times, trace.conflicts)
        self.rows += count
        self.jumps += len(rows) - count
        states = self._estimates()
        if len(rows) > count:
            states = {name: ends[:, real] for name, ends in states.items()}
            status, value, bound, conflicts = trace
            trace = Trace(status[:, real], value[:, real], bound[:, real], conflicts)
        checked = CheckedPiece(rows[real] if len(rows) > count else rows, piece.time, trace, states)
        return News(checked, notices, warnings, block, rows)

    def step(self, time: float | None, values: Sequence[float]) -> Verdict:
        """Check the next row, with none of the array work that `feed` spreads over many."""
        row, sample, rows = self.rows, self._sample, self._row
        if time is not None and self.clock is not None and self.clock.tick(time, row):
            sample[:], rows[0] = np.nan, -self.clock.lost[0]
            if not self._timekeeper.idle:
                self._timekeeper.feed(sample, self._time, rows)
            self.survey.feed(sample, rows)
            self._detect(sample, rows)
            self.jumps += 1
        self._cells[:] = values
        rows[0], self._time[0] = row, math.nan if time is None else time
        if not self._timekeeper.idle:
            self._timekeeper.feed(sample, self._time, rows)
        warnings = tuple(self.survey.feed(sample, rows))
        status, _, _, conflicts = self._detect(sample, rows)
        self.rows += 1
        flags = status.tobytes()
        if flags == self._all_clear and not self.tracker.in_episode:
            return Verdict(row, True, (), (), (), (), warnings)
        events = tuple(
            [event for _, event in self.tracker.feed(status, rows, self._time, conflicts)]
        )
        alarms, unchecked = self._named(flags, ALARM), self._named(flags, UNCHECKED)
        candidates = self.tracker.diagnosis().candidates if alarms else ()
        return Verdict(row, not alarms, alarms, unchecked, candidates, events, warnings)

    def require_checked(self) -> None:
        """Refuse a log that has ended with the wrong period, or with nothing checked."""
        if self.clock is not None:
            self.clock.finish()
        if not self.rows:
            raise LogError(f"{self.name}: the log has no data rows")
        if min(self.tracker.unchecked) == self.rows:
            causes = self._gaps() + [text for run in self.runs for text in run.warnings()]
            if self.clock is not None and len(self.survey.empty_cells(self.jumps)) > 1:
                causes.append("if the signals are read at different times, give --resample")
            causes += self._notes.values()
            cause = "; ".join(causes) or "the log ends before the warm-up does, or is in no mode"
            rows = f"none of its {self.rows:,} rows could" if self.rows > 1 else "its row could not"
            raise LogError(f"{self.name}: {rows} be checked: {cause}")

    def warnings(self) -> list[str]:
        """Return what limits the verdict on the rows so far."""
        warnings = [
            f"{gap}: the relations affected skip them and start again" for gap in self._gaps()
        ]
        warnings += [*self._notes.values(), *self._codes.warnings()]
        if self.caveats.held and any(r.guarantee == "proof" for r in self.calibrated.residuals):
            warnings.append(f"{HELD}: its alarms are evidence, not proof")
        if self.clock is not None and self.clock.mismatch:
            warnings.append(f"{self.clock.mismatch}; relations without lags hold all the same")
        if self.untimed:
            time = " or ".join(time_names(self.calibrated.settings.time))
            warnings.append(
                f"empty cells ({self.untimed:,} in {time}): "
                "a row without a time is taken to follow the last by one period"
            )
        counts = zip(self.calibrated.names, self.tracker.unchecked, strict=True)
        if idle := [name for name, count in counts if count == self.rows > 0]:
            warnings.append(f"no row could be checked by {some(idle)}")
        warnings += [text for run in self.runs for text in run.warnings()]
        return warnings + self._timekeeper.warnings() + self.survey.departures()

    def parameter_sets(self) -> list[ParameterSets]:
        """Return the calibrated and the present parameter sets."""
        return [sets for run in self.runs for sets in run.parameter_sets()]

    def _heed(self, piece: Piece) -> list[str]:
        """Take in what the reader says of a piece; return its notes on topics that are new."""
        if piece.held and not self.caveats.held:
            self.expect_held_values()
        self._notes = notes_of(piece)
        self.caveats.disjoint = is_noted(self._notes, DISJOINT)
        if is_noted(self._notes, CUT):
            self.caveats.cut = self.rows + piece.values.shape[1] - 1
        fresh = [text for topic, text in self._notes.items() if topic not in self._noted]
        self._noted.update(self._notes)
        return fresh

    def _estimates(self) -> dict[str, Floats]:
        return {name: ends for run in self.runs for name, ends in run.estimates().items()}

    def last_states(self) -> dict[str, tuple[float, float]]:
        """Return the (low, high) of each observed state at the last row."""
        return {
            name: (*ends[:, -1].tolist(),) for name, ends in self._estimates().items() if ends.size
        }

    def _detect(self, block: Floats, rows: Ints) -> Trace:
        block = self.deriver.derive(block, rows)
        if len(self.runs) == 1:
            return self.runs[0].feed(self._picks[0](block), rows)
        traces = [
            run.feed(pick(block), rows) for run, pick in zip(self.runs, self._picks, strict=True)
        ]
        conflicts, offset = {}, 0
        for trace in traces:
            for (index, row), conflict in trace.conflicts.items():
                conflicts[index + offset, row] = conflict
            offset += len(trace.status)
        status, value, bound, _ = zip(*traces, strict=True)
        return Trace(
            np.concatenate(status), np.concatenate(value), np.concatenate(bound), conflicts
        )

    def _named(self, flags: bytes, wanted: int) -> tuple[str, ...]:
        if wanted not in flags:
            return ()
        pairs = zip(self.calibrated.names, flags, strict=True)
        return tuple([name for name, flag in pairs if flag == wanted])

    def _gaps(self) -> list[str]:
        gaps = []
        if empty := self.survey.empty_cells(self.jumps):
            counts = some([f"{count:,} in {column}" for column, count in empty.items()], 12)
            gaps.append(f"empty cells ({counts})")
        if self.jumps:
            gaps.append(f"jumps in time ({self.jumps:,})")
        return gaps
