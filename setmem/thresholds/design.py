"""The ``[thresholds]`` tables of a model file, and their calibration."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from setmem.detector import Design, HealthyLog
from setmem.errors import CalibrationError
from setmem.thresholds.detector import (
    Fit,
    Reader,
    StoredParameter,
    StoredResidual,
    StoredThreshold,
    ThresholdDetector,
)
from setmem.thresholds.estimation import FOLDS, Healthy, estimate
from setmem.thresholds.generator import require_small_gain, threshold_generator
from setmem.thresholds.section import Section
from setmem.thresholds.small_gain import spectral_radius
from setmem.thresholds.stored import Name, SampledObserver

_SETTLING = 3.0  # time constants of the error
_FORGETTING = 15.0  # time constants after which an unknown initial state is taken to be gone
_KINDS: tuple[Literal["bound", "rate"], ...] = ("bound", "rate")


class ThresholdDesign(Design):
    """Observers with dynamic thresholds, by name."""

    thresholds: dict[Name, Section] = Field(min_length=1)

    def signals(self) -> tuple[str, ...]:
        readers = map(_reader, self.thresholds.values())
        return tuple(dict.fromkeys(name for reader in readers for name in reader.signals))

    def calibrate(self, logs: Sequence[HealthyLog], period: float | None) -> ThresholdDetector:
        calibrated, warnings, names = {}, [], self.signals()
        for name, section in self.thresholds.items():
            reader = _reader(section)
            own = [replace(log, block=reader(log.block, names)) for log in logs]
            try:
                calibrated[name] = _calibrate(section, own, _period(section, period))
            except ValueError as error:
                raise CalibrationError(f"thresholds.{name}: {error}") from None
            warnings += [
                f"thresholds.{name}: {text}" for text in _warnings(section, calibrated[name])
            ]
        return ThresholdDetector(thresholds=calibrated, warnings=tuple(warnings))


def _reader(section: Section) -> Reader:
    return Reader(section.formulation.expressions, section.outputs)


def _period(section: Section, logged: float | None) -> float:
    if section.period is None:
        if logged is None:
            raise ValueError("the sampling period is unknown: name the time column, or set period")
        return logged
    if logged is not None and abs(logged / section.period - 1) > 0.05:
        raise ValueError(f"period: expected the logs' {logged:.6g}, got {section.period:g}")
    return section.period


def _start_is_unknown(section: Section) -> bool:
    plant = section.formulation.plant
    return section.initial is None and bool(np.linalg.matrix_rank(plant.C) < len(plant.A))


def _calibrate(section: Section, logs: Sequence[HealthyLog], period: float) -> StoredThreshold:
    formulation = section.formulation
    observer = threshold_generator(
        formulation.plant,
        formulation.observer,
        period,
        initial=section.initial,
        between=section.between,
        evaluation=section.evaluation,
        span=section.span,
        method=section.impulse,
        form=section.form,
    )._observer
    bounds, free = formulation.bounds, np.isnan(formulation.bounds)
    unknown_start = _start_is_unknown(section)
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
    healthy = Healthy(observer, logs, formulation.parts, warm_up, wary=exact)
    gain = require_small_gain(observer, np.nan_to_num(bounds[0]), healthy.peaks)
    needed = FOLDS * free.sum() + 1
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
        fit = Fit(
            norm=section.norm,
            margin=section.margin,
            optimum=found.optimum,
            samples=len(healthy.residuals),
            crossings=found.crossings,
        )
    thresholds = healthy.thresholds(bounds)
    if (crossed := np.flatnonzero(~(healthy.residuals <= thresholds))).size:
        raise ValueError(
            f"the bounds do not cover the healthy logs: {healthy.place(crossed[0])}, above its "
            f"threshold of {thresholds.flat[crossed[0]]:.4g}. Widen a bound, leave one out to have "
            'it estimated, or set between = "monotone" if the signals are not held'
            + ". If the time stamps are rounded, set period"
            * (section.period is None)
        )

    reached = _signals_by_residual(observer, _reader(section))
    return StoredThreshold(
        expressions=formulation.expressions,
        outputs=section.outputs,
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
                median_threshold=float(np.median(thresholds[:, index])),
            )
            for index, name in enumerate(formulation.parts)
        ),
        guarantee="proof" if exact else "evidence",
        warm_up=warm_up,
        memory=memory,
        loop_gain=gain,
        fit=fit,
        stated_period=section.period is not None,
    )


def _signals_by_residual(observer: SampledObserver, reader: Reader) -> list[tuple[str, ...]]:
    """Return the signals from which there is a path to each residual."""
    (states, ways), outputs = observer.directions.shape, len(observer.C)
    gains = observer.gains()[: len(observer.readout)]
    open_paths = gains > 1e-9 * gains.max(axis=0)
    by_output = open_paths[:, -outputs:] | (observer.feedthrough != 0)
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


def _warnings(section: Section, stored: StoredThreshold) -> Iterator[str]:
    if stored.fit is None and section.formulation.linearised:
        yield (
            "entries that are not affine in the uncertain parameters were linearised, so an alarm "
            "is evidence and no proof. For a proof, name each such expression as one parameter"
        )
    if stored.fit is None and _start_is_unknown(section):
        yield "some states are not measured and initial is not set, so an alarm is no proof"
    if stored.fit is not None and stored.fit.crossings:
        yield (
            f"the threshold was crossed at {stored.fit.crossings} healthy samples that it was not "
            "designed on. Expect false alarms: raise margin, or give longer logs"
        )
