"""The answer for a log that holds several machines."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from setmem.display.tables import Table, counted, some
from setmem.errors import SetmemError
from setmem.monitoring.checking.results import CheckResult, Part
from setmem.notices import texts
from zonotopes.arrays import Bools

_DETAILED = 10  # machines


def urgency(result: CheckResult) -> tuple[int, float]:
    """Return a key that sorts the worst first: breaks, outages, the merely new; then by alarms."""
    broken = any(event.nature == "broken" for event in result.events)
    share = sum(result.alarm_counts.values()) / max(result.samples, 1)
    return 0 if broken else 1 if result.outages else 2 if result.events else 3, -share


@dataclass(frozen=True)
class FleetResult(CheckResult):
    """Its `machines` come worst first. Its own events and outages are theirs, one after another."""

    @property
    def alarms(self) -> Bools:
        raise self._by_machine("alarms")

    def to_dict(self) -> dict[str, Any]:
        found = super().to_dict()
        for key in ("events", "episodes", "diagnoses", "outages"):
            found[key] = []
        machines = {name: one.to_dict() for name, one in self.machines.items()}
        for name, own in machines.items():
            for key in ("events", "episodes", "diagnoses", "outages"):
                found[key] += [one | {"machine": name} for one in own[key]]
        return found | {"machines": machines}

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        return next(iter(self.machines.values())).plot(name, ax)

    def describe(self) -> list[Table]:
        faulty = sum(not one.consistent for one in self.machines.values())
        count = counted(len(self.machines), "machine")
        title = f"FAULT in {faulty:,} of {count}" if faulty else f"{count}, all consistent"
        if blind := [name for name, one in self.machines.items() if one.outages]:
            title += f", {'and' if faulty else 'but'} with an OUTAGE in {some(blind, 3)}"
        rows = [
            (name, one.samples, len(one.episodes), what_is_off(one))
            for name, one in self.machines.items()
        ]
        return [Table(f"{self.log}: {title}", ("machine", "rows", "episodes", "verdict"), rows)]

    def outline(self, events: bool = False) -> list[Table]:
        worst = [one for one in self.machines.values() if one.events or one.outages][:_DETAILED]
        return [*self.describe(), *(table for one in worst for table in one.outline(events))]

    def describe_diagnoses(self) -> list[Table]:
        faulty = (one for one in self.machines.values() if one.events)
        return [*self.describe(), *(table for one in faulty for table in one.describe_diagnoses())]

    def _columns(self, part: Part) -> dict[str, Any]:
        raise self._by_machine("a data frame")

    def _by_machine(self, what: str) -> SetmemError:
        example = f"machines[{next(iter(self.machines))!r}]"
        return SetmemError(f"{self.log}: rows count within each machine: ask {example} for {what}")


def what_is_off(result: CheckResult) -> str:
    """Return the foremost deviation of a log's largest episode, or else its verdict."""
    if not result.episodes:
        is_new = any(notice.kind == "machine" for notice in result.notices)
        return "outage" if result.outages else "consistent, but unknown" if is_new else "consistent"
    largest = max(result.episodes, key=lambda one: sum(event.alarms for event in one.events))
    return str(largest.deviations[0]) if largest.deviations else "fault"


def fleet_result(log: str, machines: Mapping[str, CheckResult]) -> FleetResult:
    """Gather the results of a log's machines."""
    machines = dict(sorted(machines.items(), key=lambda pair: urgency(pair[1])))
    every = list(machines.values())
    notices = [
        one if one.kind == "machine" else replace(one, text=f"{name}: {one}")
        for name, own in machines.items()
        for one in own.notices
    ]
    alarms, unchecked = Counter[str](), Counter[str]()
    for one in every:
        alarms.update(one.alarm_counts)
        unchecked.update(one.unchecked)
    return FleetResult(
        log=log,
        test=every[0].test,
        samples=sum(one.samples for one in every),
        events=[event for one in every for event in one.events],
        alarm_counts=dict(alarms),
        unchecked=dict(unchecked),
        warnings=texts(notices),
        notices=notices,
        dated=every[0].dated,
        zone=every[0].zone,
        episodes=[episode for one in every for episode in one.episodes],
        outages=[outage for one in every for outage in one.outages],
        machines=machines,
    )
