"""The diagnoses of a stream: one each time that no event is open any more."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from setmem.monitoring.checking.events import Notice
from setmem.monitoring.checking.session import Session
from setmem.monitoring.diagnosing.incidents import Follower, Incident, Row, proved
from setmem.monitoring.diagnosing.recording import Recorder
from setmem.records.schema import Record

if TYPE_CHECKING:
    from setmem.diagnosis.results import EpisodeDiagnosis
    from setmem.monitoring.diagnosing.diagnoser import Diagnoser

_GROWTH = 1.25  # of an episode's rows, before they are all tried again
_SECONDS_AHEAD, _SHARE_OF_TIME = 20.0, 0.25


class FollowingState(Record):
    """The present incident, the relations whose events are open, and where its last rows ended."""

    incident: Incident | None
    open: tuple[str, ...]
    stop: Row


class Following:
    """Diagnoses the episodes of one session as they end. Give `recorder` every piece first.

    Alarms must not wait for diagnoses. Once these have used up a head start, they get a share of
    the time that passes, and those that do not fit are counted in `skipped`.
    """

    def __init__(self, session: Session) -> None:
        self.recorder = Recorder(session.calibrated)
        self._session, self._follower = session, Follower(session)
        self._stop = self.skipped = 0
        self._credit, self._credited = _SECONDS_AHEAD, time.monotonic()
        self._last: tuple[Any, EpisodeDiagnosis] | None = None

    @cached_property
    def _diagnoser(self) -> "Diagnoser":
        from setmem.monitoring.diagnosing.diagnoser import Diagnoser

        return Diagnoser(self._session.calibrated)

    def diagnoses(self, notices: Sequence[Notice]) -> list["EpisodeDiagnosis | None"]:
        """Return, for each notice that ends the last open event, its episode's diagnosis so far."""
        found, follower = [], self._follower
        for place, notice in enumerate(notices):
            if follower.take(notice):
                self.recorder.release(notice.event.row)
                self.recorder.keep(notice.event.row)
                self._stop = 0
            incident, diagnosis = follower.incident, None
            if notice.stage == "end" and incident and not follower.open:
                later = (one.event.row for one in notices[place:] if one.stage == "start")
                diagnosis = self._diagnose(incident, next(later, self._session.rows))
            found.append(diagnosis)
        self.recorder.trim()
        return found

    def _diagnose(self, incident: Incident, limit: int) -> "EpisodeDiagnosis | None":
        """An episode that keeps pausing is tried again only once it has grown, or fired anew."""
        stop, row = min(incident.stop, limit, incident.row + self.recorder.after), incident.row
        anew = any(self._stop <= alarm.row < stop for alarm in incident.alarms)
        if anew or stop - row >= min(_GROWTH * (self._stop - row), self.recorder.after):
            self._stop = stop
        key = row, self._stop, incident.candidates, [a for a in incident.alarms if a.row < stop]
        if self._last is None or self._last[0] != key:
            if not (stretch := self.recorder.around(row, incident.first, self._stop)):
                return None
            now = time.monotonic()
            earned, self._credited = _SHARE_OF_TIME * (now - self._credited), now
            self._credit = min(self._credit + earned, _SECONDS_AHEAD)
            if self._credit <= 0:
                self.skipped += 1
                return None
            sure, is_first = proved(self._session, stretch.first, stretch.stop), self._last is None
            self._last = key, self._diagnoser.diagnose(incident, stretch, sure)
            self._credit -= 0.0 if is_first else time.monotonic() - now  # the first may compile
        return replace(self._last[1], end_row=incident.end_row)

    def state(self) -> tuple[FollowingState, dict[str, np.ndarray]]:
        """Return all that it remembers."""
        follower = self._follower
        open_ = tuple(sorted(follower.open))
        state = FollowingState(incident=follower.incident, open=open_, stop=self._stop)
        return state, self.recorder.state()

    def restore(self, state: FollowingState | None, rows: Mapping[str, np.ndarray]) -> None:
        """Continue from `state()`, if any. Raises ValueError or KeyError if it does not fit."""
        if state is None:
            self.recorder.lost = 2**50 * bool(self._session.jumps)
            return
        alarms = state.incident.alarms if state.incident else ()
        if not {*state.open, *(one.relation for one in alarms)} <= self._follower.memories.keys():
            raise ValueError("the episode names a relation that the monitor lacks")
        self._follower.incident, self._follower.open = state.incident, set(state.open)
        self._stop = state.stop
        self.recorder.restore(rows)
