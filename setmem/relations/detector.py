"""Calibrated parity relations, behind the detector interface."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from setmem.detector import Detector, Residual, Test
from setmem.relations.calibrated import CalibratedRelation
from setmem.relations.run import RelationRun
from setmem.relations.sensitivity import detectable_offset
from setmem.relations.summary import summary
from setmem.tables import Table


class RelationDetector(Detector):
    """Relations that read the signals `inputs`, calibrated on the logs named in `logs`."""

    inputs: tuple[str, ...]
    logs: tuple[str, ...]
    relations: Annotated[tuple[CalibratedRelation, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for relation in self.relations:
            if missing := set(relation.all_signals()) - set(self.inputs):
                raise ValueError(f"relation {relation.name} reads {sorted(missing)}: not inputs")
            sources = (
                one for view in relation.views if view.polytope for one in view.polytope.sources
            )
            if any(
                place and place[0] >= len(self.logs) for place in (*relation.outliers, *sources)
            ):
                raise ValueError(f"relation {relation.name} refers to a log that is not listed")
        return self

    def signals(self) -> tuple[str, ...]:
        return self.inputs

    def residuals(self) -> tuple[Residual, ...]:
        return tuple(
            Residual(
                relation.name,
                relation.all_signals(),
                "evidence" if relation.margin or relation.stuck else "proof",
                relation.memory,
            )
            for relation in self.relations
        )

    def start(self, test: Test) -> RelationRun:
        return RelationRun(self.relations, self.inputs, self.logs, test)

    def describe(self) -> Sequence[Table]:
        return summary(self.relations, self.logs)

    def detectable_offsets(self) -> Mapping[tuple[str, str], float]:
        return {
            (relation.name, signal): offset
            for relation in self.relations
            for signal in relation.all_signals()
            if (offset := detectable_offset(relation, signal)) is not None
        }
