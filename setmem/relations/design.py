"""The relations of a model file, and their calibration."""

from collections.abc import Sequence
from functools import cached_property

from pydantic import Field

from setmem.detector import Design, HealthyLog
from setmem.errors import ModelError
from setmem.progress import progress
from setmem.relations.calibration import calibrate_group
from setmem.relations.detector import RelationDetector
from setmem.relations.formulas import RelationSection
from setmem.relations.plans import Plan
from setmem.relations.summary import calibration_warnings
from setmem.relations.systems import SystemSection


class RelationDesign(Design):
    """Relations given by formulas, and relations derived from state-space models."""

    relations: dict[str, RelationSection] = Field(default_factory=dict)
    systems: dict[str, SystemSection] = Field(default_factory=dict)

    @cached_property
    def _groups(self) -> list[list[Plan]]:
        groups = [[section.plan(name)] for name, section in self.relations.items()]
        groups += [
            group for name, section in self.systems.items() for group in section.groups(name)
        ]
        if not groups:
            raise ModelError("expected at least one [relations.NAME] or [systems.NAME] table")
        return groups

    def signals(self) -> tuple[str, ...]:
        plans = (plan for group in self._groups for plan in group)
        names = (
            name for plan in plans for view in plan.views for name in plan.reading.signals(view)
        )
        return tuple(dict.fromkeys(names))

    def calibrate(self, logs: Sequence[HealthyLog], period: float | None) -> RelationDetector:
        warnings: list[str] = []
        for name, section in self.systems.items():
            if section.period and period and not 0.9 < period / section.period < 1.1:
                warnings.append(
                    f"system {name} is discretised at a period of {section.period:g}, but the "
                    f"logs' time advances by {period:g} a row: check that only the units differ"
                )
        relations = []
        with progress("Calibrating relations", len(self._groups)) as advance:
            for group in self._groups:
                relations += calibrate_group(group, self.signals(), logs)
                advance(1)
        warnings += calibration_warnings(relations)
        return RelationDetector(
            inputs=self.signals(),
            logs=tuple(log.name for log in logs),
            relations=tuple(relations),
            warnings=tuple(warnings),
        )
