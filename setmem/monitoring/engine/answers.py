"""What the engine answers: for one row, and for a piece of a log."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from setmem.monitoring.engine.episodes import EpisodeSoFar, Explanation
from setmem.monitoring.engine.events import Event, EventUpdate
from setmem.monitoring.screening.outages import Outage
from setmem.notices import Notice


@dataclass(frozen=True, init=False)
class Verdict:
    """The answer for one row.

    Attributes
    ----------
    row
        How many rows came before it.
    consistent
        False only when a relation raised an alarm. See `unchecked` too.
    alarms, unchecked
        The relations that raised an alarm, and those that could not check the row although it
        is in their operating mode.
    candidates
        On an alarm, the faults that explain the episode so far, best fit first.
    events
        The events that started, ended or were given new candidates at this row.
    warnings
        What this row is the first to show, such as an outage or its end, or a column outside its
        calibrated range.
    notices
        The same remarks, each with its kind and its signals.
    """

    row: int
    consistent: bool
    alarms: tuple[str, ...]
    unchecked: tuple[str, ...]
    candidates: tuple[str, ...]
    events: tuple[Event, ...]
    warnings: tuple[str, ...]
    notices: tuple[Notice, ...] = field(default=(), repr=False)

    def __init__(
        self,
        row: int,
        consistent: bool,
        alarms: tuple[str, ...],
        unchecked: tuple[str, ...],
        candidates: tuple[str, ...],
        events: tuple[Event, ...],
        warnings: tuple[str, ...],
        notices: tuple[Notice, ...] = (),
    ) -> None:
        own = vars(self)  # a frozen dataclass's own way takes a tenth of a whole step
        own["row"], own["consistent"], own["alarms"] = row, consistent, alarms
        own["unchecked"], own["candidates"], own["events"] = unchecked, candidates, events
        own["warnings"], own["notices"] = warnings, notices


class Findings(NamedTuple):
    """The events that started, ended or were revised; the episodes and outages that are over.

    If they were asked for, `explanations` has that of each update's episode so far.
    """

    updates: list[EventUpdate]
    episodes: list[tuple[EpisodeSoFar, Explanation]]
    outages: list[Outage]
    notices: list[Notice]
    explanations: Sequence[Explanation | None] = ()
