"""From the table of a system to a plan for each of its outputs."""

import numpy as np

from parity import Number, RegressorForm, Relation
from setmem.detectors.relations.stored.relation import PlantFacts
from setmem.detectors.relations.table.options import reading_of, whole_filter
from setmem.detectors.relations.table.plan import Plan
from setmem.detectors.relations.table.systems import SystemSection
from setmem.linear.parity_form import logged_relations, plant_form
from setmem.linear.plant import acting_inputs, exact_and_noisy, refuse_scheduling
from setmem.records.fields import Coefficients
from zonotopes import Box
from zonotopes.arrays import Floats

DEFAULT_POLES = (0.0, 0.75, 0.9, 0.97)  # like the default scales, for lags that are fixed


def system_plans(name: str, section: SystemSection) -> list[list[Plan]]:
    """Return a plan for each output: in one group if they share an unknown parameter."""
    refuse_scheduling(plant := section.plant)
    form = plant_form(plant, section.form)
    relations = logged_relations(plant, form)
    unknown = {n for n, width in zip(form.parameters, form.prior.radius, strict=True) if width}
    uses = [n for one in relations.values() for n in one.parameters if n in unknown]
    declared = {form.noise[output] is not None for output in relations}
    if len(uses) == len(set(uses)) or len(declared) > 1 or section.calibration != "constant":
        return [[_plan(name, section, form, *each)] for each in relations.items()]
    used = {n for one in relations.values() for n in one.parameters}
    shared, plans = tuple(n for n in form.parameters if n in used), []
    for output, one in relations.items():
        terms = dict(zip(one.parameters, one.terms, strict=True))
        padded = Relation(one.output, tuple(terms.get(n, Number(0.0)) for n in shared), shared)
        plans.append(_plan(name, section, form, output, padded))
    return [plans]


def _plan(
    name: str, section: SystemSection, form: RegressorForm, output: str, relation: Relation
) -> Plan:
    prefilter, noise = section.prefilter, form.noise[output]
    if isinstance(prefilter, str):
        prefilter = Coefficients(denominator=tuple(form.denominator(output)))
    declared = noise is not None
    chosen = bool(section.lowpass or prefilter or declared)
    smooths = not chosen or not (section.inline or prefilter)
    poles = section.lowpass or (DEFAULT_POLES if smooths else (0.0,))
    views = section.views((), poles, prefilter, declared)
    bounds = transients = ideal = None
    if declared:
        section.refuse_without_proof(prefilter)
        if section.noise_follows or section.calibration == "varying":
            raise ValueError(
                "noise_follows and calibration = 'varying' need an estimated bound here"
            )
        filters = [(whole_filter(prefilter, view), view.warmup) for view in views]
        found = [_fading(form.noise_profile(output, one), warmup) for one, warmup in filters]
        bounds, transients = tuple(one[0] for one in found), tuple(one[1:] for one in found)
        known = Box(nominal := form.coefficients(), nominal)
        ideal = tuple(float(form.noise_profile(output, one, known)[-1]) for one, _ in filters)
    exact, noisy = exact_and_noisy(section.plant)
    acting = dict(zip(section.plant.inputs, acting_inputs(section.plant), strict=True))
    sensors = {acting.get(name, name): bound for name, bound in section.plant.noise.items()}
    places = [form.parameters.index(parameter) for parameter in relation.parameters]
    return Plan(
        reading=reading_of(f"{name}.{output}", relation, section, prefilter, declared),
        views=views,
        optional_views=not chosen,
        options=section,
        lower=form.prior.lower[places],
        upper=form.prior.upper[places],
        noise=noise,
        bounds=bounds,
        plant=PlantFacts(period=section.plant.period, exact=exact, noisy=noisy, noise=sensors),
        transients=transients,
        ideal=ideal,
    )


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
