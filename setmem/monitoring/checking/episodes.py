"""An episode as a person reads it: its events, and the signals most involved."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Literal

from setmem.display.tables import some
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.engine.events import Event
from setmem.monitoring.screening.novelty import ADVICE, Nature

_MAX_SIGNALS = 5


@dataclass(frozen=True)
class Episode:
    """Events that follow each other closely: one incident.

    Attributes
    ----------
    row, end_row, time, end_time
        Its first and last alarm, as for an event.
    signals
        The columns most involved, at most five, the foremost first.
    relations
        Those that fired, the one with most alarms first.
    nature
        "broken" if any of its events is, else "new".
    outside
        The columns that its events found outside their healthy range.
    guarantee
        "proof" if any of its events is one, else "evidence".
    events
        Its events, by first row.
    """

    row: int
    end_row: int
    time: float | None
    end_time: float | None
    signals: tuple[str, ...]
    relations: tuple[str, ...]
    nature: Nature
    outside: tuple[str, ...]
    guarantee: Literal["proof", "evidence"]
    events: tuple[Event, ...] = field(repr=False)

    @property
    def finding(self) -> str:
        """Whether it is a break or only new, in words."""
        if self.nature == "new":
            where = some(self.outside or self.signals)
            return f"The plant only went where the healthy logs never did ({where}). {ADVICE}"
        if self.guarantee == "proof":
            return "The model cannot hold within its declared bounds."
        return "Relations broke inside the healthy range."

    def to_dict(self) -> dict[str, Any]:
        """Return the object that the command line prints as JSON; it counts the events."""
        return vars(self) | {"events": len(self.events), "finding": self.finding}


def episodes_of(
    events: Iterable[Event], starts: Sequence[int], calibrated: Calibrated
) -> list[Episode]:
    """Share out events, in order of their first rows, to the episodes that begin at `starts`."""
    roles = _Roles(calibrated) if starts else None
    groups = groupby(events, lambda event: bisect_right(starts, event.row))
    return [_episode(list(group), roles) for _, group in groups if roles]


class _Roles:
    """The columns that each relation reads, with a weight of 1 where it predicts them."""

    def __init__(self, calibrated: Calibrated) -> None:
        sources = calibrated.signals.sources
        self.weights = {
            one.name: dict.fromkeys(sources(one.signals), 0.5)
            | dict.fromkeys(sources(one.outputs), 1.0)
            for one in calibrated.residuals
        }
        self.readers = Counter(column for own in self.weights.values() for column in own)

    def involved(self, alarms: Counter[str]) -> tuple[str, ...]:
        """Rank columns by the alarms of their relations, and the share of those that fired."""
        totals: dict[str, float] = {}
        fired = Counter(column for relation in alarms for column in self.weights[relation])
        for relation, count in alarms.items():
            for column, weight in self.weights[relation].items():
                share = fired[column] / self.readers[column]
                totals[column] = totals.get(column, 0.0) + weight * count * share
        ranked = sorted(totals, key=lambda column: -totals[column])[:_MAX_SIGNALS]
        return tuple(column for column in ranked if totals[column] >= totals[ranked[0]] / 10)


def _episode(events: Sequence[Event], roles: _Roles) -> Episode:
    alarms: Counter[str] = Counter()
    for event in events:
        alarms[event.relation] += event.alarms
    last = max(events, key=lambda event: event.end_row)
    return Episode(
        row=events[0].row,
        end_row=last.end_row,
        time=events[0].time,
        end_time=last.end_time,
        signals=roles.involved(alarms),
        relations=tuple(relation for relation, _ in alarms.most_common()),
        nature="broken" if any(event.nature == "broken" for event in events) else "new",
        outside=tuple(dict.fromkeys(column for event in events for column in event.outside)),
        guarantee="proof" if any(event.guarantee == "proof" for event in events) else "evidence",
        events=tuple(events),
    )
