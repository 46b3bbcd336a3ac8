"""A `[systems.NAME]` table: relations derived from an uncertain state-space model."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from parity import (
    Number,
    RegressorForm,
    Relation,
    UncertainSystem,
    regressor_form,
)
from setmem.expressions import Coefficients
from setmem.relations.calibrated import PlantFacts
from setmem.relations.options import Options, Range, reading_of, whole_filter
from setmem.relations.plans import Plan
from zonotopes import Box
from zonotopes.arrays import Floats

DEFAULT_POLES = (0.0, 0.75, 0.9, 0.97)  # the same range, for relations whose lags are fixed

Matrix = Annotated[list[list[float | str]], Field(min_length=1)]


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
        bounds = transients = ideal = None
        if noise is not None:
            self.refuse_without_proof(prefilter)
            if self.noise_follows or self.calibration == "varying":
                raise ValueError(
                    "noise_follows and calibration = 'varying' need an estimated bound here"
                )
            filters = [(whole_filter(prefilter, view), view.warmup) for view in views]
            found = [_fading(form.noise_profile(output, one), warmup) for one, warmup in filters]
            bounds, transients = tuple(one[0] for one in found), tuple(one[1:] for one in found)
            known = Box(nominal := form.coefficients(), nominal)
            ideal = tuple(float(form.noise_profile(output, one, known)[-1]) for one, _ in filters)
        levels = form.system.noise
        facts = PlantFacts(
            period=self.period,
            exact=tuple(name for name in self.inputs if name not in levels),
            noisy=tuple(name for name, level in levels.items() if level),
        )
        places = [form.parameters.index(parameter) for parameter in relation.parameters]
        return Plan(
            reading_of(f"{name}.{output}", relation, self, prefilter), views, bounds, noise,
            form.prior.lower[places], form.prior.upper[places], None,
            self.calibration, self.margin, self.outliers, self.memory, self.accumulate,
            optional_views=not chosen, plant=facts, transients=transients, ideal=ideal,
        )  # fmt: skip


def _fading(profile: Floats, warmup: int) -> tuple[float, float, float]:
    """Cover the worst error at each sample after the warm-up by a bound, an excess and its fading.

    A filter that starts from rest lacks the noise before its start, which would have cancelled that
    after it. Behind slow poles the excess is thousands of times the settled bound.
    """
    profile, settled = profile[min(warmup, len(profile) - 1) :], float(profile[-1])
    if not profile.max() > 2 * settled > 0:
        return float(profile.max()), 0.0, 0.0
    length = int(np.flatnonzero(profile > 1.05 * settled)[-1]) + 1
    bound = float(profile[length:].max())
    fading = float(0.05 * settled / profile.max()) ** (1 / length)
    excess = ((profile[:length] - bound) / fading ** np.arange(length)).max()
    return bound, float(excess) * (1 + 1e-6), fading
