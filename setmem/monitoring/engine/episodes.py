"""The one rule by which events make episodes, applied as they come and in bounded memory."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import Field

from setmem.monitoring.engine.events import Event, EventUpdate
from setmem.records.schema import Record

Row = Annotated[int, Field(ge=0, lt=2**60)]

_PRELUDE = 16
_MOST_WAITING = 1000


def longest_pause(gap: int, breaks_after_excursion: bool) -> int:
    """Return the most rows from an episode's last alarm to an event that still belongs to it.

    That is the monitor's `gap`. But where the plant has only gone somewhere new, and a relation
    then breaks, it is 16 rows: an excursion that is over does not date a later fault.
    """
    return _PRELUDE if breaks_after_excursion else gap


class FirstAlarm(Record):
    """The start of an event, with the rows of its conflict."""

    relation: str
    row: Row
    proof: bool
    conflict: tuple[int, ...]


class EpisodeSoFar(Record):
    """An episode, as far as its events have ended.

    Rows from `first` up to `stop` belong to no other. `alarms` holds each relation's first event
    and its first proof, by row; `candidates` are those of the event with the last alarm.
    """

    row: Row
    end_row: Row
    first: Row
    stop: Row
    broken: bool = False
    alarms: tuple[FirstAlarm, ...] = ()
    candidates: tuple[str, ...] = ()

    def with_event(self, event: Event, memory: int) -> "EpisodeSoFar":
        """Add an event that has ended, of a relation with this memory."""
        alarms, proof = self.alarms, event.guarantee == "proof"
        if not any(one.relation == event.relation and one.proof >= proof for one in alarms):
            rows = event.conflict.rows if event.conflict and event.conflict.rows else (event.row,)
            new = FirstAlarm(relation=event.relation, row=event.row, proof=proof, conflict=rows)
            alarms = tuple(sorted([*alarms, new], key=lambda one: (one.row, one.relation)))
        changes = {
            "end_row": max(self.end_row, event.end_row),
            "stop": max(self.stop, event.end_row + min(memory, 2**40) + 1),
            "broken": self.broken or event.nature == "broken",
            "alarms": alarms,
            "candidates": event.candidates if event.end_row >= self.end_row else self.candidates,
        }
        return self.model_copy(update=changes)

    def revised(self, event: Event) -> "EpisodeSoFar":
        """Take the new candidates of an event, if that has its last alarm."""
        if event.end_row != self.end_row:
            return self
        return self.model_copy(update={"candidates": event.candidates})


class EpisodeTracker:
    """Gives each event of one log to an episode, in the order of their first rows.

    Where an event belongs can depend on how it and the open ones before it end. It then waits.

    Attributes
    ----------
    present
        The latest episode.
    waiting
        The first rows and relations of the events that belong to none yet.
    """

    def __init__(self, gap: int, memories: Mapping[str, int]) -> None:
        self._gap, self._memories = gap, memories
        self.present: EpisodeSoFar | None = None
        self.waiting: deque[tuple[int, str]] = deque()
        self._events: dict[tuple[int, str], Event] = {}  # those that wait
        self._open: dict[str, int] = {}  # by relation, the latest known alarm of the present one's

    @property
    def paused(self) -> bool:
        """Whether every event so far has ended, so that the present episode may be over."""
        return not (self._open or self.waiting)

    def take(self, update: EventUpdate) -> list[EpisodeSoFar]:
        """Take the next update, and return the episodes that it shows to be over."""
        stage, event = update
        key = event.row, event.relation
        if stage == "start":
            self.waiting.append(key)
        if stage == "start" or key in self._events:
            self._events[key] = event
        elif stage == "end":
            self._add(event)
        elif self.present:
            self.present = self.present.revised(event)
        return self._settle()

    def catch_up(self, open_events: Sequence[Event]) -> list[EpisodeSoFar]:
        """Do the same on learning how far the open events have come."""
        for event in open_events:
            if (key := (event.row, event.relation)) in self._events:
                self._events[key] = event
            else:
                self._open[event.relation] = event.end_row
        return self._settle(_MOST_WAITING)

    def state(self) -> tuple[EpisodeSoFar | None, list[Event]]:
        """Return the present episode and the events that wait."""
        return self.present, list(self._events.values())

    def restore(
        self, present: EpisodeSoFar | None, waiting: Sequence[Event], open_events: Sequence[Event]
    ) -> None:
        """Continue from `state()`. Raises ValueError when it does not fit."""
        named: list[Event | FirstAlarm] = [*waiting, *(present.alarms if present else ())]
        if not {one.relation for one in named} <= self._memories.keys():
            raise ValueError("the episode names a relation that the monitor lacks")
        self.present = present
        events = sorted([*waiting, *(() if present else open_events)], key=lambda one: one.row)
        self._events = {(event.row, event.relation): event for event in events}
        self.waiting = deque(self._events)
        self.catch_up(open_events)

    def _settle(self, most_waiting: float = float("inf")) -> list[EpisodeSoFar]:
        over = []
        while self.waiting:
            event, last = self._events[self.waiting[0]], self.present
            begins = last is None or self._begins_another(last, event)
            if begins is None and len(self.waiting) <= most_waiting:
                break
            del self._events[self.waiting.popleft()]
            if begins:
                first, row = 0, event.row
                if last:  # the fault before may have outlasted its alarms, so keep clear of those
                    first = min(last.end_row + 1 + (row - last.end_row) // 3, row)
                    over.append(last.model_copy(update={"stop": min(last.stop, row)}))
                self.present = EpisodeSoFar(row=row, end_row=row, first=first, stop=row + 1)
            self._add(event)
        return over

    def _begins_another(self, episode: EpisodeSoFar, event: Event) -> bool | None:
        """Return None while that depends on how an open event ends."""
        pause = event.row - max([episode.end_row, *self._open.values()])
        may_break = not episode.broken and (event.ongoing or event.nature == "broken")
        cases = {may_break, may_break and not event.ongoing and not self._open}
        verdicts = {pause > longest_pause(self._gap, case) for case in cases}
        if True not in verdicts:
            return False
        return True if verdicts == {True} and not self._open else None

    def _add(self, event: Event) -> None:
        assert self.present is not None
        if event.ongoing:
            self._open[event.relation] = event.end_row
        else:
            self._open.pop(event.relation, None)
            self.present = self.present.with_event(event, self._memories[event.relation])
