"""A `[relations.NAME]` table: one relation, given by a formula."""

import math
from collections.abc import Sequence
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
from setmem.relations.views import MAX_VIEWS, Pole, Scale, View
from zonotopes.arrays import Floats

DEFAULT_SCALES = (1, 2, 4, 8, 16, 32)  # a fault is clearest at one scale, so leave no wide gap
HELD_OUT_POLES = (0.0, 0.6, 0.88, 0.97)  # they smooth like means of 1, 4, 16 and 64 samples
ROUGHNESS_POLES = (0.88, 0.97)


class RelationSection(Options):
    """One `[relations.NAME]` table."""

    formula: str
    noise: NonNegativeFloat | None = None
    scales: Annotated[tuple[Scale, ...], Field(min_length=1)] | None = None
    prefilter: Coefficients | None = None
    prior: dict[str, Range] = Field(default_factory=dict)
    drift: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    stuck: StrictBool | Annotated[int, Field(ge=1, le=10**12)] | None = None
    roughness: tuple[Annotated[Pole, Field(gt=0)], ...] | None = None

    @model_validator(mode="after")
    def _valid(self) -> Self:
        self.plan("", bounds_table=self.roughness is not None)
        return self

    def plan(self, name: str, bounds_table: bool) -> Plan:
        """Return the plan, in a model file with or without a `[bounds]` table."""
        relation = parse_formula(self.formula)
        self._refuse_combinations()
        held_out = bounds_table and self._can_hold_out()
        if self.roughness and not held_out:
            raise ValueError(
                "roughness needs a [bounds] table, and a relation with none of noise, prior, "
                "correlate, noise_follows and calibration = 'varying'"
            )
        chosen = bool(self.noise is not None or self.scales or self.lowpass or self.prefilter)
        reading = reading_of(name, relation, self, self.prefilter)
        views = self._views(chosen, held_out)
        for view in views if chosen else ():
            reading.reach(view)
        lower, upper = self._prior(relation)
        given = "margin" in self.model_fields_set
        return Plan(
            reading=reading,
            views=views,
            bounds=self._bounds(views),
            noise=self.noise,
            lower=lower,
            upper=upper,
            drift=self._drift(relation, lower),
            calibration="drifting" if self.drift else self.calibration,
            margin=self.margin if given or not held_out else 1.0,
            outliers=self.outliers,
            memory=self.memory,
            accumulate=self.accumulate,
            optional_views=not chosen,
            stuck=self._stuck(relation, by_default=not chosen),
            held_out=held_out,
        )

    def _can_hold_out(self) -> bool:
        special = self.prior or self.correlate or self.noise_follows
        return self.noise is None and self.calibration == "constant" and not special

    def _refuse_combinations(self) -> None:
        moving = self.drift or self.calibration == "varying"
        if self.noise is not None:
            self.refuse_without_proof(self.prefilter)
            if set(self.scales or [1]) != {1}:
                raise ValueError(
                    "a declared noise bound says nothing of other scales: use lowpass instead"
                )
            if moving and (self.prefilter or self.lowpass):
                raise ValueError(
                    "filters keep a declared bound only if the parameters are constant"
                )
        if self.drift and (self.calibration == "varying" or self.outliers):
            raise ValueError(
                "drift cannot be combined with outliers or with calibration = 'varying'"
            )

    def _views(self, chosen: bool, held_out: bool) -> tuple[View, ...]:
        scales: Sequence[int] = self.scales or (() if self.lowpass else (1,))
        poles: Sequence[float] = self.lowpass or ()
        if not chosen:
            scales, poles = ((), HELD_OUT_POLES) if held_out else (DEFAULT_SCALES, ())
        views = self.views(scales, poles, self.prefilter, self.noise is not None)
        usual = ROUGHNESS_POLES if held_out and not chosen else ()
        rough = [
            View(lowpass=pole, roughness=True, warmup=views[0].warmup + math.ceil(2 / (1 - pole)))
            for pole in dict.fromkeys(usual if self.roughness is None else self.roughness)
        ]
        if len(views) + len(rough) > MAX_VIEWS:
            raise ValueError(f"expected at most {MAX_VIEWS} scales and filters")
        return tuple(sorted([*views, *rough], key=lambda view: view.scale))

    def _bounds(self, views: Sequence[View]) -> tuple[float, ...] | None:
        if self.noise is None:
            return None
        gains = (  # a low-pass filter has a gain of 1
            whole_filter(self.prefilter, view).gain() if self.prefilter else 1 for view in views
        )
        return tuple(self.noise * gain for gain in gains)

    def _prior(self, relation: Relation) -> tuple[Floats, Floats]:
        lower, upper = np.full((2, len(relation.terms)), [[-np.inf], [np.inf]])
        for term, limits in self.prior.items():
            place = _place(relation, "prior", term)
            lower[place], upper[place] = np.broadcast_to(limits, 2)
            if lower[place] > upper[place]:
                raise ValueError(
                    f"prior: expected [low, high] for {term}, got {list(np.ravel(limits))}"
                )
        return lower, upper

    def _drift(self, relation: Relation, lower: Floats) -> Floats | None:
        if not self.drift:
            return None
        drift = np.zeros(len(lower))
        for term, step in self.drift.items():
            drift[_place(relation, "drift", term)] = step
        if self.noise is None or not np.isfinite(lower).all():
            raise ValueError("drift needs a declared noise bound, and a prior for every term")
        return drift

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
