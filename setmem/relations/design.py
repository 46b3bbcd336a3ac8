"""The `[relations]` and `[systems]` tables of a model file."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, StrictBool, model_validator

from parity import (
    Number,
    RegressorForm,
    Relation,
    Signal,
    UncertainSystem,
    max_lag,
    parse_expression,
    parse_formula,
    regressor_form,
)
from parity.filters import Filter
from setmem.detector import Design, HealthyLog
from setmem.errors import ModelError
from setmem.expressions import Coefficients, ExpressionText
from setmem.progress import progress
from setmem.relations.calibrated import MIN_MEMORY
from setmem.relations.calibration import calibrate_group
from setmem.relations.detector import RelationDetector
from setmem.relations.plans import Plan
from setmem.relations.summary import calibration_warnings
from setmem.relations.views import (
    MAX_VIEWS,
    Count,
    Pole,
    Reading,
    Scale,
    View,
)
from setmem.schema import Record

DEFAULT_MARGIN = 1.4
DEFAULT_SCALES = (1, 2, 4, 8, 16, 32)  # a fault is clearest at one scale, so leave no wide gap
DEFAULT_POLES = (0.0, 0.75, 0.9, 0.97)  # the same range, for relations whose lags are fixed

Range = float | tuple[float, float]
Matrix = Annotated[list[list[float | str]], Field(min_length=1)]


class Options(Record):
    """The keys that relations and systems share; docs/model-file.md explains each."""

    margin: Annotated[float, Field(ge=1, le=1e6)] = DEFAULT_MARGIN
    outliers: Annotated[int, Field(ge=0, le=1000)] = 0
    calibration: Literal["constant", "varying"] = "constant"
    lowpass: Annotated[tuple[Pole, ...], Field(min_length=1)] | None = None
    correlate: tuple[ExpressionText, ...] = ()
    noise_follows: ExpressionText | None = None
    warmup: Count | None = None
    memory: Annotated[Count, Field(ge=MIN_MEMORY)] | None = None
    accumulate: StrictBool = True

    def views(
        self,
        scales: Sequence[int],
        poles: Sequence[float],
        prefilter: Coefficients | None,
        declared: bool,
    ) -> tuple[View, ...]:
        """Return a view for each pole, for each correlation at each pole, and for each scale."""
        if self.correlate and not any(poles):
            raise ValueError("correlate needs a pole above 0 in lowpass, to average the product")
        wanted: list[tuple[int, float, str | None]] = [(1, pole, None) for pole in poles]
        wanted += [(1, pole, text) for text in self.correlate for pole in poles if pole]
        wanted += [(scale, 0.0, None) for scale in sorted(scales)]
        if len(wanted) > MAX_VIEWS:
            raise ValueError(f"expected at most {MAX_VIEWS} scales and filters, got {len(wanted)}")
        views = []
        for scale, pole, text in dict.fromkeys(wanted):
            warmup = _warmup(prefilter, pole, declared) if self.warmup is None else self.warmup
            views.append(View(scale=scale, lowpass=pole, correlate=text, warmup=warmup + scale - 1))
        return tuple(views)

    def refuse_without_proof(self, prefilter: Coefficients | None) -> None:
        """Refuse the options under which a declared bound implies no bound on a view."""
        if self.correlate or (self.noise_follows and prefilter):
            key = "correlate" if self.correlate else "noise_follows with a prefilter"
            raise ValueError(f"{key} needs an estimated bound: remove noise")


def _warmup(prefilter: Coefficients | None, pole: float, declared: bool) -> int:
    """Return how long a view takes to forget that its filters started from zero.

    With sensor noise, errors cancel from one sample to the next, but the first has none before it
    to cancel against. That can double the filtered error. A declared bound covers it; an estimated
    one would rest on the one start that each healthy log has.
    """
    if prefilter:
        return (prefilter.filter() * Filter.lowpass(pole)).settling()
    return 0 if declared or not pole else math.ceil(math.log(0.05, pole))


def _whole_filter(prefilter: Coefficients | None, view: View) -> Filter:
    smoothing = Filter.lowpass(view.lowpass)
    return prefilter.filter() * smoothing if prefilter else smoothing


def _reading(
    name: str, relation: Relation, options: Options, prefilter: Coefficients | None
) -> Reading:
    return Reading(
        name=name,
        output=str(relation.output),
        terms=tuple(map(str, relation.terms)),
        parameters=relation.parameters,
        prefilter=prefilter,
        noise_follows=options.noise_follows,
    )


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
        reading = _reading(name, relation, self, self.prefilter)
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
                _whole_filter(self.prefilter, view).gain() if self.prefilter else 1
                for view in views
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


class SystemSection(Options):
    """One `[systems.NAME]` table."""

    inputs: tuple[str, ...] = ()
    outputs: Annotated[tuple[str, ...], Field(min_length=1)]
    A: Matrix
    B: Matrix | None = None
    C: Matrix
    D: Matrix | None = None
    parameters: dict[str, Range] = Field(default_factory=dict)
    noise: dict[str, NonNegativeFloat] | None = None
    period: PositiveFloat | None = None
    form: Literal["characteristic", "minimal"] = "characteristic"
    prefilter: Literal["output-error"] | Coefficients | None = None

    @model_validator(mode="after")
    def _valid(self) -> Self:
        self.groups("")
        return self

    @cached_property
    def _form(self) -> RegressorForm:
        system = UncertainSystem(
            self.A,
            self.B or [[] for _ in self.A],
            self.C,
            self.D,
            inputs=self.inputs,
            outputs=self.outputs,
            parameters=self.parameters,
            noise=self.noise,
            period=self.period,
        )
        return regressor_form(system, self.form)

    def groups(self, name: str) -> list[list[Plan]]:
        """Return a plan for each output: in one group if they share an unknown parameter."""
        form = self._form
        unknown = {n for n, width in zip(form.parameters, form.prior.radius, strict=True) if width}
        uses = [n for one in form.relations.values() for n in one.parameters if n in unknown]
        declared = {form.noise[output] is not None for output in form.relations}
        shared = (
            len(uses) > len(set(uses)) and len(declared) == 1 and self.calibration == "constant"
        )
        plans = [self._plan(name, output, shared) for output in form.relations]
        return [plans] if shared else [[plan] for plan in plans]

    def _plan(self, name: str, output: str, shared: bool) -> Plan:
        form, prefilter = self._form, self.prefilter
        relation, noise = form.relations[output], form.noise[output]
        if shared:
            terms = dict(zip(relation.parameters, relation.terms, strict=True))
            padded = tuple(terms.get(parameter, Number(0.0)) for parameter in form.parameters)
            relation = Relation(relation.output, padded, form.parameters)
        if isinstance(prefilter, str):
            prefilter = Coefficients(denominator=tuple(form.denominator(output)))
        chosen = bool(noise is not None or self.lowpass or prefilter)
        views = self.views(
            (), self.lowpass or ((0.0,) if chosen else DEFAULT_POLES), prefilter, noise is not None
        )
        bounds = None
        if noise is not None:
            self.refuse_without_proof(prefilter)
            if self.noise_follows or self.calibration == "varying":
                raise ValueError(
                    "noise_follows and calibration = 'varying' need an estimated bound here"
                )
            bounds = tuple(
                form.noise_bound(output, _whole_filter(prefilter, view), view.warmup)
                if prefilter or view.lowpass
                else noise
                for view in views
            )
        places = [form.parameters.index(parameter) for parameter in relation.parameters]
        return Plan(
            _reading(f"{name}.{output}", relation, self, prefilter), views, bounds, noise,
            form.prior.lower[places], form.prior.upper[places], None,
            self.calibration, self.margin, self.outliers, self.memory, self.accumulate,
            optional_views=not chosen, derived=True,
        )  # fmt: skip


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
