"""What a monitor made of each injected fault, and of the rest of the log."""

from collections.abc import Sequence
from dataclasses import dataclass

from setmem.isolation import Signatures, isolate
from setmem.monitoring.engine.events import Event
from setmem.plants.simulation import InjectedFault
from setmem.plants.wind_turbine import PERIOD

AFTERMATH = 60.0
"""Seconds after a fault's end in which a new event is not counted as false."""


@dataclass(frozen=True)
class Outcome:
    """One fault of one run.

    Attributes
    ----------
    delay
        Seconds to the first event of a relation that the fault can disturb, so that another
        relation's false alarm finds nothing. None when there was none while the fault lasted.
    kept
        Whether every event that began during the fault has it among its candidates.
    first
        The best candidate for the relations that fired during the fault, if one fault covers them.
    """

    fault: str
    delay: float | None
    kept: bool
    first: str | None


def outcome(fault: InjectedFault, events: Sequence[Event], signatures: Signatures) -> Outcome:
    """Score one fault."""
    during = [event for event in events if fault.row <= event.row <= fault.end_row]
    own = [event.row for event in during if event.relation in signatures.get(fault.name, ())]
    if not own:
        return Outcome(fault.name, None, False, None)
    fired = {event.relation for event in during}
    ranked = isolate(signatures, fired, set().union(*signatures.values()) - fired).candidates
    return Outcome(
        fault.name,
        round((min(own) - fault.row) * PERIOD, 2),
        all(fault.name in event.candidates for event in during),
        ranked[0] if ranked else None,
    )


def false_alarms(faults: Sequence[InjectedFault], events: Sequence[Event]) -> int:
    """Count the events that began outside every fault and its aftermath."""
    linger = round(AFTERMATH / PERIOD)
    return sum(
        not any(fault.row <= event.row <= fault.end_row + linger for fault in faults)
        for event in events
    )
