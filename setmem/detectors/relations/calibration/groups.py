"""Calibrate relations that share their parameters: bounds first, then the sets they allow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from parity import Signal
from setmem.detectors.interface import HealthyLog
from setmem.detectors.relations.calibration.bounds import (
    Part,
    estimated,
    unit_part,
    weighted_regression,
)
from setmem.detectors.relations.calibration.held_out import (
    SAMPLES_PER_UNKNOWN,
    Draft,
    drafts,
    together,
)
from setmem.detectors.relations.calibration.outliers import blanked, lone_errors, set_aside
from setmem.detectors.relations.calibration.parameter_sets import (
    constant_set,
    drifting_set,
    tolerant_set,
    varying_set,
)
from setmem.detectors.relations.calibration.samples import (
    healthy_samples,
    joined_logs,
    rows_in_mode,
    too_few_rows,
)
from setmem.detectors.relations.calibration.widening import spans
from setmem.detectors.relations.kernel.stuck import StuckCheck, stuck_check
from setmem.detectors.relations.mathematics.coarseness import side_slopes, with_slopes
from setmem.detectors.relations.mathematics.rounding import healthy_allowance
from setmem.detectors.relations.mathematics.tails import cautious_share
from setmem.detectors.relations.stored.relation import (
    MIN_MEMORY,
    CalibratedRelation,
    CalibratedView,
    Place,
)
from setmem.detectors.relations.stored.views import Reading, View
from setmem.detectors.relations.table.options import BoundsSection
from setmem.detectors.relations.table.plan import Plan
from setmem.errors import CalibrationError
from setmem.series.smoothing import lowpass_settling
from setmem.sets.fitting import WorstCaseFit
from setmem.sets.identification import rounded_up
from zonotopes import SolverError

WINDOWS_PER_UNKNOWN = 10
"""The fewest separate windows, per parameter and for the bound, of a default view."""

FEWEST_WINDOWS = 20
"""A default scale with fewer than those is still used from this many, with a wider bound."""

_TOO_FEW_FOR_OUTLIERS = (
    "the healthy logs are too short to allow for that many outliers, and one that does not stand "
    "out may have cut the true parameters from the set"
)


def calibrate_group(
    plans: Sequence[Plan], signals: Sequence[str], logs: Sequence[HealthyLog]
) -> list[CalibratedRelation]:
    """Calibrate relations with the same parameters and options."""
    cleaned = [set_aside(plan, signals, logs) for plan in plans]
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
    confirmed = _confirm(declared, logs) if declared else []
    first, caveat = plans[0], None
    if (
        declared
        and first.options.outliers
        and first.reading.terms
        and first.calibration == "constant"
    ):
        tolerant = tolerant_set(declared, signals, [kept for kept, _ in cleaned])
        confirmed, caveat = tolerant or confirmed, None if tolerant else _TOO_FEW_FOR_OUTLIERS
    for index, view in enumerate(confirmed):
        views[index % len(plans)].append(view)

    return [
        _relation(plan, found, signals, kept, removed, _suspects(plan, signals, kept), caveat)
        for plan, (kept, removed), found in zip(plans, cleaned, views, strict=True)
    ]


class HeldOutGroup:
    """Gathers the relations whose bounds are sized together, for the monitor as a whole."""

    def __init__(
        self,
        bounds: BoundsSection,
        signals: Sequence[str],
        logs: Sequence[HealthyLog],
        resolutions: Mapping[str, tuple[float, float]],
    ) -> None:
        self.plans: list[Plan] = []
        self._bounds, self._signals, self._logs = bounds, signals, logs
        self._resolutions = resolutions
        self._drafts: list[list[Draft]] = []
        self._outliers: list[tuple[list[Place], list[Place]]] = []

    def add(self, plan: Plan) -> None:
        """Fit one more relation."""
        signals = plan.reading.signals(plan.views[0])
        rows = [self._signals.index(name) for name in signals]
        logs = [replace(log, block=log.block[rows]) for log in self._logs]
        logs, removed = set_aside(plan, signals, logs)
        suspects = lone_errors(plan, signals, logs)
        if self._bounds.set_aside:
            logs, removed, suspects = blanked(logs, suspects), sorted(removed + suspects), []
        output = plan.reading.sides[-1]
        grain = self._resolutions[output.name][0] / 2 if isinstance(output, Signal) else 0.0
        self._drafts.append(drafts(plan, signals, logs, grain, self._bounds.false_alarms))
        self._outliers.append((removed, suspects))
        self.plans.append(plan)

    def finish(self) -> tuple[list[CalibratedRelation], float]:
        """Return the relations, and the share of held-out rows at which they raise an alarm."""
        every = together([draft for own in self._drafts for draft in own])
        aim, share = cautious_share(
            [trial for draft in every for trial in draft.trials],
            self._bounds.false_alarms,
            sum(int(np.count_nonzero(log.rows >= 0)) for log in self._logs),
        )
        finished = (draft.finished(aim) for draft in every)
        relations = []
        for plan, own, outliers in zip(self.plans, self._drafts, self._outliers, strict=True):
            views = list(islice(finished, len(own)))
            relations.append(_relation(plan, views, self._signals, self._logs, *outliers))
        return relations, share


def _relation(
    plan: Plan,
    views: Sequence[CalibratedView],
    signals: Sequence[str],
    logs: Sequence[HealthyLog],
    outliers: Sequence[Place],
    suspects: Sequence[Place],
    caveat: str | None = None,
) -> CalibratedRelation:
    reading, is_estimated = plan.reading, plan.bounds is None
    fields = {name: getattr(reading, name) for name in Reading.model_fields}
    if plan.held_out:
        fields["spans"] = spans(reading, signals, logs)
    if is_estimated:
        sides = side_slopes(reading, lambda: joined_logs(reading.read, signals, logs)[0])
        views = [with_slopes(view, reading, sides) for view in views]
    return CalibratedRelation(
        **fields,
        noise="held-out" if plan.held_out else "estimated" if is_estimated else "declared",
        calibration=plan.calibration,
        margin=plan.margin if is_estimated or plan.calibration == "varying" else None,
        drift=plan.drift,
        memory=plan.options.memory or _memory(reading, views),
        stuck=_stuck(plan, signals, logs),
        outliers=tuple(outliers),
        suspects=tuple(suspects),
        accumulate=plan.options.accumulate,
        plant=plan.plant,
        caveat=caveat,
        views=tuple(views),
    )


def _suspects(plan: Plan, signals: Sequence[str], logs: Sequence[HealthyLog]) -> list[Place]:
    return lone_errors(plan, signals, logs) if plan.bounds is None else []


def _stuck(plan: Plan, signals: Sequence[str], logs: Sequence[HealthyLog]) -> StuckCheck | None:
    if not plan.stuck:
        return None
    reading = plan.reading
    block = rows_in_mode(reading, reading.read, signals, logs)
    return stuck_check(
        reading.read, block, None if plan.stuck is True else plan.stuck, plan.held_out
    )


def _memory(reading: Reading, views: Sequence[View]) -> int:
    """Return for how many samples the views go on showing a fault that has ended."""
    prefilter = reading.prefilter.filter().settling() if reading.prefilter else 0
    lengths = (reading.reach(view) + view.scale + lowpass_settling(view.lowpass) for view in views)
    return max(max(lengths) + prefilter, MIN_MEMORY)


def _part(
    plan: Plan, index: int, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> Part | None:
    """Return one view's samples, or None for an optional view that has too few."""
    view, optional = plan.views[index], plan.optional_views and index > 0
    unknowns = int(np.count_nonzero(plan.upper > plan.lower)) + 1
    needed = unknowns if plan.bounds else max(SAMPLES_PER_UNKNOWN * unknowns, 10)
    ample = int(WINDOWS_PER_UNKNOWN * max(unknowns, 5) * view.scale / (1 - view.lowpass))
    if optional:
        needed = ample if view.lowpass else max(needed, FEWEST_WINDOWS) * view.scale
    try:
        plan.reading.reach(view)
    except ValueError:  # the model file was checked, so this is a default scale with long lags
        return None
    healthy = healthy_samples(plan.reading, view, signals, logs)
    if len(healthy.outputs) < needed:
        if optional:
            return None
        raise too_few_rows(plan, view, needed, len(healthy.outputs), logs)
    if plan.bounds is None:
        return replace(
            unit_part(plan, view, healthy), scarce=optional and len(healthy.outputs) < ample
        )
    floor = healthy_allowance(plan.reading, view, healthy.outputs)
    excess, fading = plan.transients[index] if plan.transients else (0.0, 0.0)
    return Part(plan, view, healthy, plan.bounds[index], floor, excess=excess, fading=fading)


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


def _confirm(parts: Sequence[Part], logs: Sequence[HealthyLog]) -> list[CalibratedView]:
    """Calibrate all views with declared bounds. These hold together, so they share one set."""
    if parts[0].plan.calibration == "varying":
        return [varying_set(parts[0])]
    if parts[0].plan.drift is not None:
        return [drifting_set(parts[0], logs)]
    regression = weighted_regression(parts)
    fit = regression.chebyshev()
    views = constant_set(parts, regression, fit, 1.0)
    if not views:
        raise _contradiction(parts, fit, [log.name for log in logs])
    return views


def _contradiction(
    parts: Sequence[Part], fit: WorstCaseFit, logs: Sequence[str]
) -> CalibrationError:
    plan = parts[0].plan
    relations = list(dict.fromkeys(part.plan.reading.name for part in parts))
    places = np.unique(np.concatenate([part.healthy.places for part in parts])[fit.rows], axis=0)
    rows = "; ".join(
        f"{logs[log]} rows {', '.join(map(str, places[places[:, 0] == log, 1]))}"
        for log in np.unique(places[:, 0])
    )
    if plan.plant and plan.noise:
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
        f"{'' if plan.plant else f' {plan.noise:g}'}. No parameters{within} explain {rows}; "
        f"{advice}. Raise it, remove it to have it estimated, or set outliers"
    )
