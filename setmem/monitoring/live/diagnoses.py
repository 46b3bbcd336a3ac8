"""The diagnoses of a stream, for which no alarm may wait."""

import time
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from setmem.diagnosis.results import EpisodeDiagnosis
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.engine.queue import DueDiagnosis

if TYPE_CHECKING:
    from setmem.monitoring.diagnosing.diagnoser import Diagnoser

_SECONDS_AHEAD, _SHARE_OF_TIME = 20.0, 0.25


class RationedDiagnoser:
    """Once diagnoses have used up a head start, they get only a share of the time that passes."""

    def __init__(self, calibrated: Calibrated) -> None:
        self._calibrated = calibrated
        self._credit, self._credited = _SECONDS_AHEAD, time.monotonic()
        self._last: tuple[Any, EpisodeDiagnosis] | None = None

    @cached_property
    def _diagnoser(self) -> "Diagnoser":
        from setmem.monitoring.diagnosing.diagnoser import Diagnoser

        return Diagnoser(self._calibrated)

    def diagnose(self, due: DueDiagnosis) -> EpisodeDiagnosis | None:
        """Return the diagnosis, or None if there is no time for it. The last one is reused."""
        episode = due.episode
        alarms = [alarm for alarm in episode.alarms if alarm.row < episode.stop]
        key = episode.row, episode.stop, episode.candidates, alarms
        if self._last is None or self._last[0] != key:
            now, is_first = time.monotonic(), self._last is None
            earned, self._credited = _SHARE_OF_TIME * (now - self._credited), now
            self._credit = min(self._credit + earned, _SECONDS_AHEAD)
            if self._credit <= 0:
                return None
            self._last = key, self._diagnoser.diagnose(due)
            self._credit -= 0.0 if is_first else time.monotonic() - now  # the first may compile
        return replace(self._last[1], end_row=episode.end_row)
