"""The diagnoses of a whole log: their rows are kept as it is checked, and used when asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, overload

from setmem.diagnosis.results import DiagnosisList, EpisodeDiagnosis, ShownDiagnoses
from setmem.errors import LogError
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.checking.episodes import Episode
from setmem.monitoring.checking.session import News, Session
from setmem.monitoring.diagnosing.incidents import Follower, Incident, proved
from setmem.monitoring.diagnosing.recording import Recorder, Stretch
from setmem.records.validation import blaming

_PLOTTED = 10  # episodes of a log

_Pending = tuple[Incident, Stretch, frozenset[str], dict[str, Any]]


class Diagnoses(ShownDiagnoses):
    """Diagnoses that are made when the first is read, or when they go to another process."""

    def __init__(
        self, calibrated: Calibrated, name: str, pending: list[_Pending], narrowing: bool
    ) -> None:
        self._arguments: Any = calibrated, name, pending, narrowing

    @cached_property
    def _made(self) -> tuple[EpisodeDiagnosis, ...]:
        from setmem.monitoring.diagnosing.diagnoser import Diagnoser

        calibrated, name, pending, narrowing = self._arguments
        with blaming(name, LogError):
            diagnoser = Diagnoser(calibrated)
            made = tuple(
                replace(
                    diagnoser.diagnose(incident, stretch, sure, narrowing and place < _PLOTTED),
                    **when,
                )
                for place, (incident, stretch, sure, when) in enumerate(pending)
            )
        self._arguments = calibrated, name, [], narrowing
        return made

    @overload
    def __getitem__(self, index: int) -> EpisodeDiagnosis: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[EpisodeDiagnosis]: ...
    def __getitem__(self, index: Any) -> Any:
        return self._made[index]

    def __iter__(self) -> Iterator[EpisodeDiagnosis]:
        return iter(self._made)

    def __len__(self) -> int:
        return len(self._made)

    def __repr__(self) -> str:
        return repr(self._made)

    def __reduce__(self) -> tuple[Any, ...]:
        return DiagnosisList, (self._made,)


class Gatherer:
    """Keeps the rows for the first `most` episodes of a session; for all of them if it is None."""

    def __init__(self, session: Session, most: int | None) -> None:
        self._session, self._most, self._count = session, most, 0
        self._recorder, self._follower = Recorder(session.calibrated), Follower(session)

    def feed(self, news: News) -> None:
        """Take what the next piece of the log brought."""
        if self._most is not None and self._count > self._most and self._is_served(news):
            return
        self._recorder.feed(news.block, news.rows)
        for notice in news.notices:
            if self._most is None:
                wanted = notice.stage == "start"
            elif self._count > self._most:
                break
            else:
                self._count += (wanted := self._follower.take(notice))
            if wanted and (self._most is None or self._count <= self._most):
                self._recorder.keep(notice.event.row)
        self._recorder.trim()

    def _is_served(self, news: News) -> bool:
        return bool(news.checked.rows[:1].sum() >= self._recorder.until)

    def diagnoses(
        self, episodes: Sequence[Episode], narrowing: bool, dated: bool
    ) -> ShownDiagnoses:
        """Return the diagnoses of the episodes whose rows were kept."""
        pending, incident, recorder = [], None, self._recorder
        for episode, following in zip(episodes[: self._most], [*episodes[1:], None], strict=False):
            incident = Incident.at(episode.row, incident)
            for event in episode.events:
                incident = incident.with_event(event, self._follower.memories[event.relation])
            stop = min(incident.stop, following.row if following else incident.stop)
            if stretch := recorder.around(incident.row, incident.first, stop):
                sure = proved(self._session, stretch.first, stretch.stop)
                when = {"time": episode.time, "end_time": episode.end_time, "dated": dated}
                pending.append((incident, stretch, sure, when))
        session = self._session
        return (
            Diagnoses(session.calibrated, session.name, pending, narrowing)
            if pending
            else DiagnosisList()
        )
