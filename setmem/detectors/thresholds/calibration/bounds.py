"""One observer on the healthy logs: its warm-up, its bounds, and what it can then find."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from setmem.detectors.interface import HealthyLog
from setmem.detectors.thresholds.calibration.estimation import HealthyResiduals, estimate
from setmem.detectors.thresholds.mathematics.generator import (
    require_small_gain,
    threshold_generator,
)
from setmem.detectors.thresholds.mathematics.observer import Observer
from setmem.detectors.thresholds.mathematics.offsets import offset_margins
from setmem.detectors.thresholds.mathematics.system import DiscreteSystem
from setmem.detectors.thresholds.stored.observer import SampledObserver
from setmem.detectors.thresholds.stored.threshold import (
    Estimation,
    ObserverRows,
    StoredParameter,
    StoredResidual,
    StoredThreshold,
)
from setmem.detectors.thresholds.table.options import Formulation, ThresholdOptions
from setmem.series.statistics import BLOCKS
from zonotopes.arrays import Floats, spectral_radius

_SETTLING = 3.0  # time constants of the error
_FORGETTING = 15.0  # time constants after which an unknown initial state is taken to be gone
_LASTING = 100  # samples over which the effect of an offset is averaged
_KINDS: tuple[Literal["bound", "rate"], ...] = ("bound", "rate")


class UncoveredError(ValueError):
    """The healthy logs cross a threshold whose bounds were all given."""


class Calibration(NamedTuple):
    """`sensitivity` is the logarithm of a lasting offset's effect over the usual threshold."""

    stored: StoredThreshold
    sensitivity: float


def reader_of(formulation: Formulation) -> ObserverRows:
    """Return what reads a table's signals."""
    return ObserverRows(formulation.expressions, formulation.outputs)


def start_is_unknown(formulation: Formulation) -> bool:
    """Tell whether a state is neither measured nor given for the first row."""
    plant = formulation.plant
    return formulation.initial is None and bool(np.linalg.matrix_rank(plant.C) < len(plant.A))


def calibrate_observer(
    section: ThresholdOptions, wanted: Observer, logs: Sequence[HealthyLog], period: float
) -> Calibration:
    """Sample an observer, estimate the bounds that are missing, and hold all to the logs."""
    formulation = section.formulation
    observer = threshold_generator(
        formulation.plant,
        wanted,
        period,
        initial=formulation.initial,
        between=section.between,
        evaluation=section.evaluation,
        span=section.span,
        method=section.impulse,
        form=section.form,
    )._observer
    bounds, free = formulation.bounds, np.isnan(formulation.bounds)
    unknown_start = start_is_unknown(formulation)
    constant = -1 / math.log(max(spectral_radius(observer.error_transition), 0.1))
    weighing = {"modulus": 0, "window": 1, "exponential": 2}[section.evaluation] * observer.span
    memory = math.ceil(_SETTLING * constant + weighing)
    warm_up = memory if free.any() else 0
    if unknown_start:
        slowest = max(constant, observer.span * (section.evaluation == "exponential"))
        warm_up = math.ceil(_FORGETTING * slowest + weighing)
    if section.warm_up is not None:
        warm_up = min(math.ceil(section.warm_up / period), 2**60)

    exact = not (free.any() or unknown_start or formulation.linearised)
    healthy = HealthyResiduals(observer, logs, formulation.parts, warm_up, wary=exact)
    gain = require_small_gain(observer, np.nan_to_num(bounds[0]), healthy.peaks)
    needed = BLOCKS * free.sum() + 1
    if len(healthy.residuals) < needed:
        raise ValueError(
            f"expected at least {needed} healthy samples beyond the warm-up of {warm_up} after "
            f"each start or gap, got {len(healthy.residuals)}. Give longer logs, or set warm_up"
        )
    fit = None
    if free.any():
        found = estimate(healthy, bounds, section.norm, section.margin)
        bounds = found.bounds
        gain = require_small_gain(observer, bounds[0], healthy.peaks)
        fit = Estimation(
            norm=section.norm,
            margin=section.margin,
            optimum=found.optimum,
            samples=len(healthy.residuals),
            crossings=found.crossings,
        )
    thresholds = healthy.thresholds(bounds)
    if (crossed := np.flatnonzero(~(healthy.residuals <= thresholds))).size:
        raise (ValueError if free.any() else UncoveredError)(
            f"the bounds do not cover the healthy logs: {healthy.place(crossed[0])}, above its "
            f"threshold of {thresholds.flat[crossed[0]]:.4g}. Widen a bound, leave one out to have "
            'it estimated, or set between = "monotone" if the signals are not held'
            + ". If the time stamps are rounded, set period"
            * (formulation.period is None)
        )

    reader, usual = reader_of(formulation), np.median(thresholds, axis=0)
    reached = _signals_by_residual(observer, reader)
    margins = offset_margins(observer, bounds, min(max(2 * memory, _LASTING), 10**5))
    settled = observer.model_copy(update={"initial_radius": 0 * observer.initial_radius})
    highest = replace(healthy, observer=settled, wary=False).thresholds(bounds).max(axis=0)
    stored = StoredThreshold(
        expressions=formulation.expressions,
        outputs=formulation.outputs,
        observer=observer,
        parameters=tuple(
            StoredParameter(
                name=name,
                nominal=formulation.nominal[index],
                bound=bounds[0, index],
                rate=bounds[1, index] if np.isfinite(bounds[1, index]) else None,
                estimated=tuple(kind for row, kind in enumerate(_KINDS) if free[row, index]),
            )
            for index, name in enumerate(formulation.plant.parameters)
        ),
        residuals=tuple(
            StoredResidual(
                name=name,
                signals=reached[index],
                largest=healthy.residuals[:, index].max(),
                median_threshold=usual[index],
                offsets={}
                if margins is None
                else _offsets(
                    margins[:, index], highest[index], formulation.outputs, reader, reached[index]
                ),
            )
            for index, name in enumerate(formulation.parts)
        ),
        guarantee="proof" if exact else "evidence",
        warm_up=warm_up,
        memory=memory,
        loop_gain=gain,
        fit=fit,
        stated_period=formulation.period is not None,
        discrete=isinstance(formulation.plant, DiscreteSystem),
        inexact=formulation.inexact,
    )
    if margins is None:
        return Calibration(stored, 0.0)
    effects = margins[..., :_LASTING].clip(0).mean(axis=2) / np.maximum(usual, 1e-300)
    return Calibration(stored, float(np.log(effects.max(axis=1) + 1e-300).sum()))


def _signals_by_residual(observer: SampledObserver, reader: ObserverRows) -> list[tuple[str, ...]]:
    """Return the signals from which there is a path to each residual."""
    (states, ways), outputs = observer.directions.shape, len(observer.C)
    gains = observer.gains()[: len(observer.readout)]
    open_paths = gains > 1e-9 * gains.max(axis=0)
    by_output = open_paths[:, -outputs:] | (observer.feedthrough != 0)
    # At a start, or after a gap, the state is taken from the outputs.
    started = np.abs(observer.start) > 1e-12 * np.abs(observer.start).max(axis=0)
    by_state = open_paths[:, ways : ways + states] | (observer.readout[:, :states] != 0)
    by_output |= (by_state | by_output @ (observer.C != 0)) @ started
    links = np.zeros((len(gains), observer.signals + outputs + 1), bool)
    links[:, -outputs:] = by_output
    for terms, paths in (
        (observer.dynamic_terms, open_paths[:, :ways]),
        (observer.measured_terms, by_output),
    ):
        for term in (term for term in terms if term.parameter == 0):
            for signal, state, _ in term.products:
                links[:, signal] |= paths[:, term.place]
                if state < states:  # it multiplies the known state, which any signal may move
                    links |= paths[:, [term.place]]
    return [
        tuple(dict.fromkeys(name for row in np.flatnonzero(linked) for name in reader.sources[row]))
        for linked in links[:, 1:]
    ]


def _offsets(
    margins: Floats,
    highest: float,
    outputs: Sequence[str],
    reader: ObserverRows,
    reached: Sequence[str],
) -> dict[str, float | None]:
    """An offset that outgrows twice the highest threshold crosses it, whatever the residual was."""
    exact = {name for names in reader.sources[: -len(outputs)] for name in names}
    return {
        name: 2 * highest / margin if margin > 1e-9 else None
        for name, margin in zip(outputs, margins.max(axis=1).tolist(), strict=True)
        if name in reached and name not in exact
    }
