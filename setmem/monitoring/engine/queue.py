"""The diagnoses that are due. The engine keeps their rows, and its caller runs them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from setmem.monitoring.engine.episodes import EpisodeSoFar
from setmem.monitoring.engine.events import EventUpdate
from setmem.monitoring.engine.recording import Recorder, Stretch
from zonotopes.arrays import Floats, Ints

_GROWTH = 1.25  # of an episode's rows, before they are all tried again


class DiagnosisPolicy(NamedTuple):
    """Which diagnoses are wanted: those of the first `most` episodes, or of all if that is None.

    Each is due once the episode is over. If `interim`, it is due at each pause, when no event is
    open, since nobody knows yet whether the episode goes on.
    """

    most: int | None = None
    interim: bool = False


class DueDiagnosis(NamedTuple):
    """All that a diagnosis needs. `proved` are the residuals that give proofs on these rows.

    An interim one has the `update` that ended the last open event.
    """

    episode: EpisodeSoFar
    stretch: Stretch
    proved: frozenset[str]
    update: EventUpdate | None


def _number(due: tuple[EpisodeSoFar, EventUpdate | None]) -> int:
    return due[0].number


class DiagnosisQueue:
    """The episodes that wait for a diagnosis. `tried` is where the last interim one stopped."""

    def __init__(self, policy: DiagnosisPolicy, recorder: Recorder) -> None:
        self._policy, self.recorder = policy, recorder
        self._due: list[tuple[EpisodeSoFar, EventUpdate | None]] = []
        self._most = float("inf") if policy.most is None else policy.most
        self.tried = 0

    def episodes_over(self, episodes: Sequence[EpisodeSoFar]) -> None:
        """Take the next episodes that are over."""
        for episode in episodes:
            if episode.number <= self._most and not self._policy.interim:
                self._due.append((episode, None))

    def updated(self, update: EventUpdate, paused: EpisodeSoFar | None) -> None:
        """Take the next update, with the episode that it leaves `paused`, if any."""
        if (
            self._policy.interim
            and update.stage == "end"
            and paused
            and paused.number <= self._most
        ):
            self._due.append((self._as_far_as_tried(paused), update))

    def record(self, block: Floats, rows: Ints, going_on: Sequence[EpisodeSoFar]) -> None:
        """Take the samples behind those updates, with the episodes that are not over."""
        episodes = [*going_on, *(episode for episode, _ in self._due)]
        kept = {episode.row for episode in episodes if episode.number <= self._most}
        self.recorder.feed(block, rows, sorted(kept))

    def take(self) -> Iterator[tuple[EpisodeSoFar, Stretch, EventUpdate | None]]:
        """Empty the queue. Only a resumed log can lack the rows of an episode."""
        due, self._due = self._due, []
        for episode, update in due if self._policy.interim else sorted(due, key=_number):
            if stretch := self.recorder.around(episode.row, episode.first, episode.stop):
                yield episode, stretch, update

    def _as_far_as_tried(self, episode: EpisodeSoFar) -> EpisodeSoFar:
        """An episode that keeps pausing takes more rows only once it has grown, or fired anew."""
        row, most = episode.row, self.recorder.after
        stop = min(episode.stop, row + most)
        anew = any(self.tried <= alarm.row < stop for alarm in episode.alarms)
        if anew or stop - row >= min(_GROWTH * (self.tried - row), most):
            self.tried = stop
        return episode.model_copy(update={"stop": min(self.tried, stop)})
