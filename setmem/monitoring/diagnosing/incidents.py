"""All that a diagnosis needs to know of an episode's events, in bounded memory."""

from typing import Annotated

from pydantic import Field

from setmem.monitoring.checking.events import PRELUDE, Event, Notice
from setmem.monitoring.checking.session import Session
from setmem.records.schema import Record

Row = Annotated[int, Field(ge=0, lt=2**60)]


class Alarm(Record):
    """The start of an event, with the rows of its conflict."""

    relation: str
    row: Row
    proof: bool
    conflict: tuple[int, ...]


class Incident(Record):
    """An episode, as far as its events have ended.

    Rows from `first` up to `stop` belong to no other. `alarms` holds each relation's first event
    and its first proof, by row; `candidates` are those of the event that ended last.
    """

    row: Row
    end_row: Row
    first: Row
    stop: Row
    broken: bool = False
    alarms: tuple[Alarm, ...] = ()
    candidates: tuple[str, ...] = ()

    @staticmethod
    def at(row: int, last: "Incident | None") -> "Incident":
        """Begin one. The fault before it may have outlasted its alarms, so keep clear of those."""
        first = 0 if last is None else min(last.end_row + 1 + (row - last.end_row) // 3, row)
        return Incident(row=row, end_row=row, first=first, stop=row + 1)

    def with_event(self, event: Event, memory: int) -> "Incident":
        """Add an event that has ended, of a relation with this memory."""
        alarms, proof = self.alarms, event.guarantee == "proof"
        if not any(one.relation == event.relation and one.proof >= proof for one in alarms):
            rows = event.conflict.rows if event.conflict and event.conflict.rows else (event.row,)
            new = Alarm(relation=event.relation, row=event.row, proof=proof, conflict=rows)
            alarms = tuple(sorted([*alarms, new], key=lambda one: (one.row, one.relation)))
        changes = {
            "end_row": max(self.end_row, event.end_row),
            "stop": max(self.stop, event.end_row + min(memory, 2**40) + 1),
            "broken": self.broken or event.nature == "broken",
            "alarms": alarms,
            "candidates": event.candidates if event.end_row >= self.end_row else self.candidates,
        }
        return self.model_copy(update=changes)

    def is_over(self, event: Event, gap: int) -> bool:
        """Tell whether an event that starts while none is open begins another."""
        after_excursion = event.nature == "broken" and not self.broken
        return event.row - self.end_row > (PRELUDE if after_excursion else gap)


class Follower:
    """Follows the notices of one session, and knows its present `incident`."""

    def __init__(self, session: Session) -> None:
        self._gap = session.calibrated.gap
        self.memories = {one.name: one.memory for one in session.calibrated.residuals}
        self.incident: Incident | None = None
        self.open: set[str] = set()

    def take(self, notice: Notice) -> bool:
        """Take the next notice, and return whether it begins an incident."""
        stage, event = notice
        last, begins = self.incident, False
        if stage == "start":
            begins = last is None or (not self.open and last.is_over(event, self._gap))
            self.incident = Incident.at(event.row, last) if begins else last
            self.open.add(event.relation)
        elif stage == "end" and last is not None:
            self.incident = last.with_event(event, self.memories[event.relation])
            self.open.discard(event.relation)
        return begins


def proved(session: Session, first: int, stop: int) -> frozenset[str]:
    """Return the residuals against whose proofs a session has found nothing in these rows."""
    seam = session.caveats.seam
    unsure = bool(session.untimed) or (seam is not None and seam > first)
    return frozenset(
        one.name
        for one in session.calibrated.residuals
        if session.caveats.of(one, stop - 1, session.rows) is None
        and not (unsure and one.timing != "none")
    )
