"""The relations of a model file, and their calibration."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from pydantic import Field

from parity import max_lag, signal_names
from parity.stack_machine import evaluate_all
from setmem.detectors.interface import Design, HealthyLog
from setmem.detectors.relations.calibration.groups import HeldOutGroup, calibrate_group
from setmem.detectors.relations.calibration.offsets import lasting_offsets
from setmem.detectors.relations.calibration.samples import joined_logs
from setmem.detectors.relations.detector import RelationDetector
from setmem.detectors.relations.mathematics.coarseness import coarsest_steps
from setmem.detectors.relations.stored.relation import (
    CalibratedRelation,
    HeldOutRate,
    LastingOffset,
)
from setmem.detectors.relations.stored.summary import calibration_warnings
from setmem.detectors.relations.table.formula_plan import formula_plan
from setmem.detectors.relations.table.formulas import RelationSection
from setmem.detectors.relations.table.options import BoundsSection
from setmem.detectors.relations.table.plan import Plan
from setmem.detectors.relations.table.system_plans import system_plans
from setmem.detectors.relations.table.systems import SystemSection
from setmem.display.progress import progress
from setmem.display.tables import some
from setmem.errors import ModelError
from setmem.records.validation import at

_USELESS = 100


class RelationDesign(Design):
    """Relations given by formulas, and relations derived from state-space models."""

    relations: dict[str, RelationSection] = Field(default_factory=dict)
    systems: dict[str, SystemSection] = Field(default_factory=dict)
    bounds: BoundsSection | None = None

    @cached_property
    def _groups(self) -> list[list[Plan]]:
        groups = []
        for name, relation in self.relations.items():
            with at(f"relations.{name}", ModelError):
                groups.append([formula_plan(name, relation, self.bounds is not None)])
        for name, system in self.systems.items():
            with at(f"systems.{name}", ModelError):
                groups += system_plans(name, system)
        if not groups:
            raise ModelError("expected at least one [relations.NAME] or [systems.NAME] table")
        return groups

    def signals(self) -> tuple[str, ...]:
        plans = (plan for group in self._groups for plan in group)
        names = (
            name for plan in plans for view in plan.views for name in plan.reading.signals(view)
        )
        return tuple(dict.fromkeys(names))

    def proved_signals(self) -> tuple[str, ...]:
        plans = (plan for group in self._groups for plan in group if plan.bounds is not None)
        return tuple(name for plan in plans for name in plan.reading.signals(plan.views[0]))

    def sets_aside(self) -> bool:
        return self.bounds is not None and self.bounds.set_aside

    def aims_at_a_share(self) -> bool:
        return self.bounds is not None

    def calibrate(self, logs: Sequence[HealthyLog], period: float | None) -> RelationDetector:
        warnings: list[str] = []
        for name, section in self.systems.items():
            if (own := section.plant.period) and period and not 0.9 < period / own < 1.1:
                warnings.append(
                    f"system {name} is discretised at a period of {own:g}, but the "
                    f"logs' time advances by {period:g} a row: check that only the units differ"
                )
        signals, names = self.signals(), tuple(log.name for log in logs)
        resolutions = {
            name: coarsest_steps(np.concatenate([log.block[index] for log in logs]))
            for index, name in enumerate(signals)
        }
        plans = [plan for group in self._groups for plan in group]
        held_out = HeldOutGroup(self.bounds or BoundsSection(), signals, logs, resolutions)
        found: dict[int, CalibratedRelation] = {}
        with progress("Calibrating relations", len(self._groups)) as advance:
            for group in self._groups:
                if group[0].held_out:
                    held_out.add(group[0])
                else:
                    calibrated = calibrate_group(group, signals, logs)
                    found |= zip(map(id, group), calibrated, strict=True)
                advance(1)
        rate, offsets = None, {}
        if self.bounds and held_out.plans:
            calibrated, share = held_out.finish()
            found |= zip(map(id, held_out.plans), calibrated, strict=True)
            rate = HeldOutRate(allowed=self.bounds.false_alarms, found=share)
            offsets = lasting_offsets(calibrated, signals, logs)
            warnings += _blind(offsets, calibrated, signals, logs)
        relations = tuple(found[id(plan)] for plan in plans)
        warnings += filter(None, map(_useless, plans, relations))
        adjusted = {name for one in relations for view in one.views for name in view.slopes}
        return RelationDetector(
            inputs=signals,
            logs=names,
            relations=relations,
            warnings=(*warnings, *calibration_warnings(relations, names, rate)),
            resolutions={name: steps for name, steps in resolutions.items() if name in adjusted},
            held_out=rate,
            offsets=offsets,
            modeless=_modeless(plans, signals, logs),
        )


def _blind(
    offsets: Mapping[str, LastingOffset],
    relations: Sequence[CalibratedRelation],
    signals: Sequence[str],
    logs: Sequence[HealthyLog],
) -> list[str]:
    """Name the outputs in which an offset as large as their whole range would not show."""
    outputs, blind = {name for one in relations for name in signal_names(one.sides[-1])}, []
    for name in (name for name in offsets if name in outputs):
        values = joined_logs([name], signals, logs)[0][0]
        if offsets[name].size > (span := np.fmax.reduce(values) - np.fmin.reduce(values)) > 0:
            blind.append(f"{name} ({offsets[name].size:.3g} against {span:.3g})")
    text = (
        f"a lasting offset shows only when it exceeds the whole healthy range of {some(blind)}: "
        "give more healthy logs, or log the signals that explain it"
    )
    return [text] * bool(blind)


def _useless(plan: Plan, relation: CalibratedRelation) -> str | None:
    """Say so if every declared bound of a relation is far above what its noise alone would give."""
    pairs = zip(relation.views, plan.ideal or plan.bounds or (), strict=False)
    ratio = min(((view.bound + view.floor) / ideal for view, ideal in pairs if ideal), default=0.0)
    if ratio < _USELESS:
        return None
    return (
        f"relation {relation.name}: its bound is {ratio:.3g} times what the noise alone would "
        "give, so it is all but blind. The ranges of its parameters, or rounding, are magnified by "
        "its filter: narrow them, sample more slowly, or use lowpass in place of the prefilter"
    )


def _modeless(plans: Sequence[Plan], signals: Sequence[str], logs: Sequence[HealthyLog]) -> float:
    """Return the share of healthy rows at which no relation's condition holds."""
    conditions = list(dict.fromkeys(one for plan in plans for one in plan.reading.conditions))
    if not conditions:
        return 1.0
    names = list(dict.fromkeys(name for one in conditions for name in signal_names(one)))
    block = joined_logs(names, signals, logs)[0]
    if block.shape[1] <= max(map(max_lag, conditions)):
        return 1.0
    return float((evaluate_all(conditions, names, block) == 0).all(axis=0).mean())
