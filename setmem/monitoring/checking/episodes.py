"""An episode as a person reads it: its events, and the signals most involved."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from setmem.display.tables import some
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.engine.episodes import Explanation
from setmem.monitoring.engine.events import Event
from setmem.monitoring.explaining.deviations import Assessor, Deviation
from setmem.monitoring.screening.novelty import ADVICE, Nature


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
    number
        Its place among the log's episodes, from 1.
    deviations
        The signals that are not as expected, at most five, the most telling first.
    resembles
        The names of the remembered faults that it is like, the likest first.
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
    number: int = 1
    deviations: tuple[Deviation, ...] = ()
    resembles: tuple[str, ...] = ()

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
        deviations = [one.to_dict() for one in self.deviations]
        others = {"events": len(self.events), "deviations": deviations, "finding": self.finding}
        return vars(self) | others


def episodes_of(
    events: Iterable[Event], explanations: Mapping[int, Explanation], calibrated: Calibrated
) -> list[Episode]:
    """Share out events, in order of their first rows, to their episodes."""
    groups: dict[int, list[Event]] = {}
    for event in events:
        groups.setdefault(event.episode, []).append(event)
    if not groups:
        return []
    assessor, columns = Assessor(calibrated), calibrated.signals.columns
    places, found = {name: place for place, name in enumerate(calibrated.names)}, []
    for number, own in groups.items():
        alarms: Counter[str] = Counter()
        for event in own:
            alarms[event.relation] += event.alarms
        involved = assessor.involved({places[name]: count for name, count in alarms.items()})
        last = max(own, key=lambda event: event.end_row)
        found.append(
            Episode(
                row=own[0].row,
                end_row=last.end_row,
                time=own[0].time,
                end_time=last.end_time,
                signals=tuple(columns[place] for place in involved),
                relations=tuple(relation for relation, _ in alarms.most_common()),
                nature="broken" if any(event.nature == "broken" for event in own) else "new",
                outside=tuple(dict.fromkeys(column for event in own for column in event.outside)),
                guarantee="proof" if any(e.guarantee == "proof" for e in own) else "evidence",
                events=tuple(own),
                number=number,
                deviations=explanations[number].deviations,
                resembles=explanations[number].resembles,
            )
        )
    return found
