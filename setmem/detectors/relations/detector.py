"""Calibrated parity relations, behind the detector interface."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Self, cast

from pydantic import Field, NonNegativeFloat, model_validator

from parity import signal_names
from parity.expressions import has_condition, weighted_sum
from setmem.detectors.interface import (
    Change,
    Detector,
    ErrorModel,
    HealthyLog,
    Regression,
    Residual,
    Test,
    Timing,
)
from setmem.detectors.relations.kernel.pipeline import record
from setmem.detectors.relations.mathematics.coarseness import Coarseness
from setmem.detectors.relations.mathematics.sensitivity import detectable_offset
from setmem.detectors.relations.run import RelationRun
from setmem.detectors.relations.stored.equations import equations
from setmem.detectors.relations.stored.relation import (
    CalibratedRelation,
    HeldOutRate,
    LastingOffset,
)
from setmem.detectors.relations.stored.summary import (
    caveat_warnings,
    offset_tables,
    outline,
    summary,
)
from setmem.detectors.relations.stored.views import View
from setmem.diagnosis.equations import Equation
from setmem.display.tables import Table
from setmem.records.schema import GrownRecord
from zonotopes.arrays import Floats, Ints

_MOST_OFFSETS, _PART = 12, 150


class RelationDetector(Detector, GrownRecord):
    """Relations that read the signals `inputs`, calibrated on the logs named in `logs`.

    `resolutions` gives a signal's last digit in those logs, and the coarsest that is allowed for in
    another. `modeless` is the share of healthy rows at which no relation's condition held.
    """

    added = ("offsets",)

    inputs: tuple[str, ...]
    logs: tuple[str, ...]
    relations: Annotated[tuple[CalibratedRelation, ...], Field(min_length=1)]
    resolutions: dict[str, tuple[NonNegativeFloat, NonNegativeFloat]] = Field(default_factory=dict)
    held_out: HeldOutRate | None = None
    modeless: Annotated[float, Field(ge=0, le=1)] = 1.0
    offsets: dict[str, LastingOffset] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for relation in self.relations:
            if missing := set(relation.all_signals()) - set(self.inputs):
                raise ValueError(f"relation {relation.name} reads {sorted(missing)}: not inputs")
            sources = (
                one for view in relation.views if view.polytope for one in view.polytope.sources
            )
            places = (*relation.outliers, *relation.suspects, *sources)
            if any(place and place[0] >= len(self.logs) for place in places):
                raise ValueError(f"relation {relation.name} refers to a log that is not listed")
        return self

    def signals(self) -> tuple[str, ...]:
        return self.inputs

    def residuals(self) -> tuple[Residual, ...]:
        return tuple(map(_residual, self.relations))

    def start(self, test: Test) -> RelationRun:
        coarseness = Coarseness(self.relations, self.inputs, self.resolutions)
        return RelationRun(self.relations, self.inputs, self.logs, test, coarseness, self.modeless)

    def predictor(self) -> RelationRun:
        return self.only(list(map(_first_view, self.relations))).start("direct")

    def only(self, relations: Sequence[CalibratedRelation]) -> Self:
        """Return the detector with these relations in place of its own."""
        return self.model_copy(update={"relations": tuple(relations)})

    def error_model(self, residual: int) -> ErrorModel | None:
        relation = self.relations[residual]
        first, output = relation.views[0], relation.sides[-1]
        if first.correlate or first.roughness or has_condition(output):
            return None
        terms = zip((-first.center).ravel().tolist(), relation.sides, strict=False)
        at_once, lasting = relation.prefilter.gains() if relation.prefilter else (1.0, 1.0)
        limits = [
            view.limit
            for view in relation.views
            if view.scale == first.scale and not (view.correlate or view.roughness)
        ]
        return ErrorModel(
            weighted_sum([(1.0, output), *terms]),
            at_once * (1 - first.lowpass) / first.scale,
            lasting,
            min(limits) / limits[0] if limits[0] else 1.0,
            limits[0],
        )

    def for_machine(self, machine: str | None, logs: Sequence[HealthyLog] = ()) -> Self:
        if not any(one.views[0].machines for one in self.relations):
            return self
        from setmem.detectors.relations.upkeep.centring import centred

        return self.only([centred(one, machine, self.inputs, logs) for one in self.relations])

    def accepting(
        self, logs: Sequence[HealthyLog], replaces: bool, expected: Mapping[str, float]
    ) -> tuple[Self, list[Change]]:
        from setmem.detectors.relations.upkeep.accepting import Acceptor, change_of

        acceptor = Acceptor(
            lambda own: self.only(own).start("inverse"), self.inputs, logs, replaces
        )
        relations = [
            new for part in self.parts() for new in acceptor.accepted(part.relations, expected)
        ]
        changes = list(filter(None, map(change_of, self.relations, relations)))
        growths = {one.relation: one.growth for one in changes}
        offsets = {
            name: LastingOffset(size=one.size * growths.get(one.relation, 1), relation=one.relation)
            for name, one in self.offsets.items()
        }
        warnings = tuple(dict.fromkeys([*self.warnings, *caveat_warnings(relations)]))
        return self.changed(relations=tuple(relations), offsets=offsets, warnings=warnings), changes

    def parts(self) -> Iterator[Self]:
        for start in range(0, len(self.relations), _PART):
            yield self.only(self.relations[start : start + _PART])

    def is_static(self) -> bool:
        return all(residual.timing == "none" for residual in self.residuals())

    def describe(self) -> Sequence[Table]:
        return [*summary(self.relations, self.logs, self.held_out), *offset_tables(self.offsets)]

    def outline(self) -> Sequence[Table]:
        return [*offset_tables(self.offsets, _MOST_OFFSETS), outline(self.relations, self.held_out)]

    def equations(self, block: Floats) -> Sequence[Equation]:
        return equations(self.relations, self.inputs, self.resolutions, block)

    def regressions(self, block: Floats, rows: Ints) -> Iterator[Regression]:
        for relation in self.relations:
            view = View(scale=relation.views[0].scale, warmup=relation.views[0].warmup)
            regressors, outputs, _, places = record(relation, view, self.inputs, block)
            yield Regression(regressors, outputs, places)

    def detectable_offsets(self) -> Mapping[tuple[str, str], float]:
        return {
            (relation.name, signal): offset
            for relation in self.relations
            for signal in relation.all_signals()
            if (offset := detectable_offset(relation, signal)) is not None
        }


def _first_view(relation: CalibratedRelation) -> CalibratedRelation:
    """Without its exact set, a view's bound is all that its zonotope and its noise allow."""
    views = (relation.views[0].model_copy(update={"polytope": None}),)
    return relation.model_copy(update={"views": views, "accumulate": False, "stuck": None})


def _residual(relation: CalibratedRelation) -> Residual:
    signals, outputs = relation.all_signals(), signal_names(relation.sides[-1])
    others = tuple(name for name in relation.read if name not in outputs)
    if relation.spans and relation.views[0].scale > 1:  # means of its own past explain it too
        others = relation.read
    plant, timing = (
        relation.plant,
        "rows" if relation.order or relation.drift is not None else "none",
    )
    if plant and relation.order:
        timing = "stated" if plant.period else "even"
    caveat = relation.caveat
    if relation.stuck and not relation.margin:
        caveat = "its check of a stuck output rests on the healthy logs"
    return Residual(
        relation.name,
        signals,
        "evidence" if relation.margin or caveat else "proof",
        relation.memory,
        drivers=others,
        envelope=relation.kind == "envelope",
        outputs=outputs,
        caveat=caveat,
        timing=cast(Timing, timing),
        period=plant.period if plant and relation.order else None,
        exact=tuple(name for name in plant.exact if name in signals) if plant else (),
        noisy=plant.noisy if plant else (),
    )
