"""A `[relations.NAME]` table: one relation, given by a formula."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, StrictBool, model_validator

from parity import (
    Relation,
    Signal,
    max_lag,
    parse_expression,
    parse_formula,
)
from setmem.expressions import Coefficients
from setmem.relations.options import Options, Range, reading_of, whole_filter
from setmem.relations.plans import Plan
from setmem.relations.views import (
    Scale,
)

DEFAULT_SCALES = (1, 2, 4, 8, 16, 32)  # a fault is clearest at one scale, so leave no wide gap


class RelationSection(Options):
    """One `[relations.NAME]` table."""

    formula: str
    noise: NonNegativeFloat | None = None
    scales: Annotated[tuple[Scale, ...], Field(min_length=1)] | None = None
    prefilter: Coefficients | None = None
    prior: dict[str, Range] = Field(default_factory=dict)
    drift: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    stuck: StrictBool | Annotated[int, Field(ge=1, le=10**12)] | None = None

    @model_validator(mode="after")
    def _valid(self) -> Self:
        self.plan("")
        return self

    def plan(self, name: str) -> Plan:
        relation = parse_formula(self.formula)
        declared = self.noise is not None
        if declared:
            self.refuse_without_proof(self.prefilter)
            if set(self.scales or [1]) != {1}:
                raise ValueError(
                    "a declared noise bound says nothing of other scales: use lowpass instead"
                )
        chosen = declared or self.scales or self.lowpass or self.prefilter
        scales = self.scales or (() if self.lowpass else (1,) if chosen else DEFAULT_SCALES)
        views = self.views(scales, self.lowpass or (), self.prefilter, declared)
        reading = reading_of(name, relation, self, self.prefilter)
        if chosen:
            for view in views:
                reading.reach(view)

        lower, upper = np.full((2, len(relation.terms)), [[-np.inf], [np.inf]])
        for term, limits in self.prior.items():
            place = _place(relation, "prior", term)
            lower[place], upper[place] = np.broadcast_to(limits, 2)
            if lower[place] > upper[place]:
                raise ValueError(
                    f"prior: expected [low, high] for {term}, got {list(np.ravel(limits))}"
                )
        drift = None
        if self.drift:
            drift = np.zeros(len(lower))
            for term, step in self.drift.items():
                drift[_place(relation, "drift", term)] = step
            if not declared or not np.isfinite(lower).all():
                raise ValueError("drift needs a declared noise bound, and a prior for every term")
        if (
            (self.drift or self.calibration == "varying")
            and (self.prefilter or self.lowpass)
            and declared
        ):
            raise ValueError("filters keep a declared bound only if the parameters are constant")
        if self.drift and (self.calibration == "varying" or self.outliers):
            raise ValueError(
                "drift cannot be combined with outliers or with calibration = 'varying'"
            )

        bounds = None
        if self.noise is not None:  # a low-pass filter has a gain of 1
            gains = (
                whole_filter(self.prefilter, view).gain() if self.prefilter else 1 for view in views
            )
            bounds = tuple(self.noise * gain for gain in gains)
        return Plan(
            reading, views, bounds, self.noise, lower, upper, drift,
            "drifting" if self.drift else self.calibration, self.margin, self.outliers,
            self.memory, self.accumulate,
            optional_views=not chosen, stuck=self._stuck(relation, by_default=not chosen),
        )  # fmt: skip

    def _stuck(self, relation: Relation, by_default: bool) -> bool | int:
        """By default, watch an output that the relation expects to move: one with lags."""
        plain = isinstance(relation.output, Signal)
        if self.stuck is None:
            return by_default and plain and any(map(max_lag, relation.terms))
        if self.stuck and not plain:
            raise ValueError(f"stuck needs one signal on the left of '~', got {relation.output}")
        return self.stuck


def _place(relation: Relation, key: str, term: str) -> int:
    spelled = str(parse_expression(term))
    if spelled not in relation.parameters:
        raise ValueError(
            f"{key}: {term} is not a term; expected one of {list(relation.parameters)}"
        )
    return relation.parameters.index(spelled)
