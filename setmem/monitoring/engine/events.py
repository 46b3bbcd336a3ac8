"""An event: one stretch of alarms of one relation."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from setmem.detectors.interface import Conflict
from setmem.isolation import Diagnosis
from setmem.monitoring.screening.novelty import ADVICE, Nature

_CONFLICT = ("rows", "healthy_rows", "view")


@dataclass(frozen=True)
class Event:
    """One stretch of alarms of one relation.

    Attributes
    ----------
    row, end_row
        Its first and last alarm, counted from 0 among the log's data rows.
    time, end_time
        The times of those rows; None without a time column.
    relation
        The residual that raised the alarms.
    candidates
        The faults that explain every relation that fired with it, best fit first.
    combinations
        When no single fault does: the minimal sets of faults that do so together.
    alarms
        How many of its rows raised an alarm.
    guarantee
        "proof" when every bound behind the alarm was declared and nothing was found against the
        other assumptions, else "evidence".
    conflict
        The rows that no allowed model explains together, for the tests that can name them.
    ongoing
        True in the live update of its start.
    nature
        "broken" when the relation failed at an operating point that the healthy logs cover, and for
        every proof. "new" when, for most of its alarms, the plant had gone where they never did.
    outside
        The relation's columns that were outside their healthy range as it began.
    caveat
        Why it is evidence and no proof; None for a proof.
    episode
        The number of its episode in the log, from 1.
    """

    row: int
    end_row: int
    time: float | None
    end_time: float | None
    relation: str
    candidates: tuple[str, ...]
    combinations: tuple[tuple[str, ...], ...]
    alarms: int
    guarantee: Literal["proof", "evidence"]
    conflict: Conflict | None
    ongoing: bool
    nature: Nature = "broken"
    outside: tuple[str, ...] = ()
    caveat: str | None = None
    episode: int = 1

    @property
    def explanation(self) -> str:
        """The candidates in words, or that no listed fault explains the event."""
        return str(Diagnosis(self.candidates, self.combinations))

    def to_dict(self) -> dict[str, Any]:
        """Return the object that the command line prints as JSON."""
        conflict = self.conflict and {key: getattr(self.conflict, key) for key in _CONFLICT}
        advice = ADVICE if self.nature == "new" else None
        return vars(self) | {
            "conflict": conflict,
            "explanation": self.explanation,
            "advice": advice,
        }


class EventUpdate(NamedTuple):
    """An event as it starts, ends or gets new candidates. The last update holds the final one."""

    stage: Literal["start", "end", "revised"]
    event: Event


def final_events(updates: Iterable[EventUpdate]) -> dict[tuple[int, str], Event]:
    """Return the last word on each event, by row and relation, in the order of first mention."""
    return {(event.row, event.relation): event for _, event in updates}
