"""From the table of a formula to the views, bounds and prior that it asks for."""

import math
from collections.abc import Sequence

import numpy as np

from parity import (
    Relation,
    Signal,
    max_lag,
    parse_expression,
    parse_formula,
    signal_names,
)
from setmem.detectors.relations.stored.views import MAX_VIEWS, View
from setmem.detectors.relations.table.formulas import ROUGHNESS_NEEDS, RelationSection
from setmem.detectors.relations.table.options import reading_of, whole_filter
from setmem.detectors.relations.table.plan import Plan
from zonotopes.arrays import Floats

DEFAULT_SCALES = (1, 2, 4, 8, 16, 32)  # a fault is clearest at one scale, so leave no wide gap
HELD_OUT_POLES = (0.0, 0.6, 0.88, 0.97)  # they smooth like means of 1, 4, 16 and 64 samples
ROUGHNESS_POLES = (0.88, 0.97)


def formula_plan(name: str, section: RelationSection, bounds_table: bool) -> Plan:
    """Return the plan, in a model file with or without a `[bounds]` table."""
    if section.roughness and not bounds_table:
        raise ValueError(ROUGHNESS_NEEDS)
    relation, held_out = parse_formula(section.formula), bounds_table and section.can_hold_out
    chosen = bool(
        section.noise is not None or section.scales or section.lowpass or section.prefilter
    )
    reading = reading_of(name, relation, section, section.prefilter, section.noise is not None)
    views = _views(section, chosen, held_out)
    for view in views if chosen else ():
        reading.reach(view)
    lower, upper = _prior(section, relation)
    return Plan(
        reading=reading,
        views=views,
        optional_views=not chosen,
        options=section,
        lower=lower,
        upper=upper,
        noise=section.noise,
        bounds=_bounds(section, views),
        drift=_drift(section, relation, lower),
        stuck=_stuck(section, relation, by_default=not chosen),
        held_out=held_out,
    )


def _views(section: RelationSection, chosen: bool, held_out: bool) -> tuple[View, ...]:
    scales: Sequence[int] = section.scales or (() if section.lowpass else (1,))
    poles: Sequence[float] = section.lowpass or ()
    if not chosen:
        scales, poles = ((), HELD_OUT_POLES) if held_out else (DEFAULT_SCALES, ())
    views = section.views(scales, poles, section.prefilter, section.noise is not None)
    usual = ROUGHNESS_POLES if held_out and not chosen else ()
    rough = [
        View(lowpass=pole, roughness=True, warmup=views[0].warmup + math.ceil(2 / (1 - pole)))
        for pole in dict.fromkeys(usual if section.roughness is None else section.roughness)
    ]
    if len(views) + len(rough) > MAX_VIEWS:
        raise ValueError(f"expected at most {MAX_VIEWS} scales and filters")
    return tuple(sorted([*views, *rough], key=lambda view: view.scale))


def _bounds(section: RelationSection, views: Sequence[View]) -> tuple[float, ...] | None:
    if section.noise is None:
        return None
    gains = (  # a low-pass filter has a gain of 1
        whole_filter(section.prefilter, view).gain() if section.prefilter else 1 for view in views
    )
    return tuple(section.noise * gain for gain in gains)


def _prior(section: RelationSection, relation: Relation) -> tuple[Floats, Floats]:
    lower, upper = np.full((2, len(relation.terms)), [[-np.inf], [np.inf]])
    for term, limits in section.prior.items():
        place = _place(relation, "prior", term)
        lower[place], upper[place] = np.broadcast_to(limits, 2)
        if lower[place] > upper[place]:
            raise ValueError(
                f"prior: expected [low, high] for {term}, got {list(np.ravel(limits))}"
            )
    return lower, upper


def _drift(section: RelationSection, relation: Relation, lower: Floats) -> Floats | None:
    if not section.drift:
        return None
    drift = np.zeros(len(lower))
    for term, step in section.drift.items():
        drift[_place(relation, "drift", term)] = step
    if section.noise is None or not np.isfinite(lower).all():
        raise ValueError("drift needs a declared noise bound, and a prior for every term")
    return drift


def _stuck(section: RelationSection, relation: Relation, by_default: bool) -> bool | int:
    """By default, watch an output that the relation expects to move: one with lags."""
    plain = isinstance(relation.output, Signal)
    if section.stuck is None:
        return by_default and plain and any(map(max_lag, relation.terms))
    if section.stuck and len(signal_names(relation.output)) != 1:
        raise ValueError(f"stuck needs one signal on the left of '~', got {relation.output}")
    return section.stuck


def _place(relation: Relation, key: str, term: str) -> int:
    spelled = str(parse_expression(term))
    if spelled not in relation.parameters:
        raise ValueError(
            f"{key}: {term} is not a term; expected one of {list(relation.parameters)}"
        )
    return relation.parameters.index(spelled)
