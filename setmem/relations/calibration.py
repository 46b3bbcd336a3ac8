"""Calibrate relations that share their parameters: bounds first, then the sets they allow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parity import signal_names
from setmem.detector import HealthyLog
from setmem.errors import CalibrationError
from setmem.relations.bounds import Part, estimated, rounding, unit_part, weighted_regression
from setmem.relations.calibrated import MIN_MEMORY, CalibratedRelation, CalibratedView
from setmem.relations.outliers import set_aside
from setmem.relations.parameter_sets import constant_set, drifting_set, varying_set
from setmem.relations.plans import Plan, healthy_samples
from setmem.relations.stuck import StuckCheck, stuck_check
from setmem.relations.views import Reading, View
from setmem.sets.fitting import Fit
from setmem.sets.identification import rounded_up
from zonotopes import SolverError

SAMPLES_PER_UNKNOWN = 3
"""The fewest samples from which a bound is estimated, per parameter and one for the bound."""

WINDOWS_PER_UNKNOWN = 10
"""The same, in separate windows, for a default time scale to be used."""


def calibrate_group(
    plans: Sequence[Plan], signals: Sequence[str], logs: Sequence[HealthyLog]
) -> list[CalibratedRelation]:
    """Calibrate relations with the same parameters and options."""
    cleaned = [set_aside(plan, signals, logs) for plan in plans]
    names = [log.name for log in logs]
    views: list[list[CalibratedView]] = [[] for _ in plans]
    declared: list[Part] = []
    for index in range(len(plans[0].views)):
        parts = [
            _part(plan, index, signals, kept)
            for plan, (kept, _) in zip(plans, cleaned, strict=True)
        ]
        if None in parts:
            break  # optional views come in order of length
        present = [part for part in parts if part]
        if plans[0].bounds is None:
            for found, view in zip(views, _estimate(present), strict=True):
                found.append(view)
        else:
            declared += present
    for index, view in enumerate(_confirm(declared, names) if declared else ()):
        views[index % len(plans)].append(view)

    return [
        CalibratedRelation(
            **{name: getattr(plan.reading, name) for name in type(plan.reading).model_fields},
            noise="estimated" if plan.bounds is None else "declared",
            calibration=plan.calibration,
            margin=plan.margin if plan.bounds is None or plan.calibration == "varying" else None,
            drift=plan.drift,
            memory=plan.memory or _memory(plan.reading, found),
            stuck=_stuck(plan, signals, logs),
            outliers=tuple(removed),
            views=tuple(found),
        )
        for plan, (_, removed), found in zip(plans, cleaned, views, strict=True)
    ]


def _stuck(plan: Plan, signals: Sequence[str], logs: Sequence[HealthyLog]) -> StuckCheck | None:
    if not plan.stuck:
        return None
    (name,) = signal_names(plan.reading.sides[-1])
    healthy = [log.block[signals.index(name)] for log in logs]
    return stuck_check(name, healthy, None if plan.stuck is True else plan.stuck)


def _memory(reading: Reading, views: Sequence[View]) -> int:
    """Return for how many samples the views go on showing a fault that has ended."""
    prefilter = reading.prefilter.filter().settling() if reading.prefilter else 0
    spans = (  # 4.6 time constants leave 1 %
        reading.reach(view) + view.scale + (4.6 / (1 - view.lowpass) if view.lowpass else 0)
        for view in views
    )
    return max(int(max(spans)) + prefilter, MIN_MEMORY)


def _part(
    plan: Plan, index: int, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> Part | None:
    """Return one view's samples, or None for an optional view that has too few."""
    view, optional = plan.views[index], plan.optional_views and index > 0
    unknowns = int(np.count_nonzero(plan.upper > plan.lower)) + 1
    needed = unknowns if plan.bounds else max(SAMPLES_PER_UNKNOWN * unknowns, 10)
    if optional:
        needed = int(WINDOWS_PER_UNKNOWN * max(unknowns, 5) * view.scale / (1 - view.lowpass))
    try:
        reach = plan.reading.reach(view)
    except ValueError:  # the model file was checked, so this is a default scale with long lags
        return None
    healthy = healthy_samples(plan.reading, view, signals, logs)
    if len(healthy.outputs) < needed:
        if optional:
            return None
        raise CalibrationError(
            f"relation {plan.reading.name}: too few rows. It needs {needed} usable ones at "
            f"{view.label}, but {', '.join(log.name for log in logs)} gave {len(healthy.outputs)}"
            + (
                f" (lags and warm-up take {reach + view.warmup} after each start or gap)"
                * bool(reach + view.warmup)
            )
        )
    if plan.bounds is None:
        return unit_part(plan, view, healthy)
    return Part(plan, view, healthy, plan.bounds[index], rounding(plan, view, healthy))


def _estimate(parts: Sequence[Part]) -> list[CalibratedView]:
    """Calibrate one view of each relation, with estimated bounds."""
    if parts[0].plan.calibration == "varying":
        return [varying_set(part) for part in parts]
    sized = [estimated(part) for part in parts]
    parts = [part for part, _, _ in sized]
    (_, regression, fit), bound = sized[0], parts[0].bound
    if len(parts) > 1:  # to share their parameters, the relations may need wider bounds
        regression = weighted_regression(parts)
        fit = regression.chebyshev()
        bound = max(parts[0].plan.margin * fit.bound * (1 + 1e-9), 1.0)
        parts = [part.times(bound) for part in parts]
    views = constant_set(parts, regression, fit, bound)
    if not views:
        raise SolverError(f"relation {parts[0].plan.reading.name}: the exact test rejects the fit")
    return views


def _confirm(parts: Sequence[Part], logs: Sequence[str]) -> list[CalibratedView]:
    """Calibrate all views with declared bounds. These hold together, so they share one set."""
    if parts[0].plan.calibration == "varying":
        return [varying_set(parts[0])]
    if parts[0].plan.drift is not None:
        return [drifting_set(parts[0], logs)]
    regression = weighted_regression(parts)
    fit = regression.chebyshev()
    views = constant_set(parts, regression, fit, 1.0)
    if not views:
        raise _contradiction(parts, fit, logs)
    return views


def _contradiction(parts: Sequence[Part], fit: Fit, logs: Sequence[str]) -> CalibrationError:
    plan = parts[0].plan
    relations = list(dict.fromkeys(part.plan.reading.name for part in parts))
    places = np.unique(np.concatenate([part.healthy.places for part in parts])[fit.rows], axis=0)
    rows = "; ".join(
        f"{logs[log]} rows {', '.join(map(str, places[places[:, 0] == log, 1]))}"
        for log in np.unique(places[:, 0])
    )
    if plan.derived and plan.noise:
        factor = rounded_up(fit.bound * (1 + 1e-6))
        advice = f"the smallest bounds that would do are {factor} times the declared ones"
    else:
        unit = replace(parts[0], bound=1.0, floor=1e-12 * float(parts[0].healthy.weights.max()))
        smallest = (
            plan.noise * fit.bound if plan.noise else weighted_regression([unit]).chebyshev().bound
        )
        advice = f"the smallest bound that would do is {rounded_up(smallest * (1 + 1e-6))}"
    within = " within the prior" * bool(np.isfinite(plan.lower).any())
    return CalibrationError(
        f"relation {', '.join(relations)}: the healthy data contradict the declared noise bound"
        f"{'' if plan.derived else f' {plan.noise:g}'}. No parameters{within} explain {rows}; "
        f"{advice}. Raise it, remove it to have it estimated, or set outliers"
    )
