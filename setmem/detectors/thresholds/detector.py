"""Calibrated observers with their thresholds, behind the detector interface."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from pydantic import Field

from setmem.detectors.interface import Detector, Residual, Run, Test
from setmem.detectors.thresholds.run import ThresholdRun
from setmem.detectors.thresholds.stored.threshold import ObserverRows, StoredThreshold
from setmem.display.tables import Table
from setmem.records.fields import Name


class ThresholdDetector(Detector):
    """The calibrated ``[thresholds]`` tables of a model file."""

    thresholds: dict[Name, StoredThreshold] = Field(min_length=1)

    def signals(self) -> tuple[str, ...]:
        readers = (ObserverRows(one.expressions, one.outputs) for one in self.thresholds.values())
        return tuple(dict.fromkeys(name for reader in readers for name in reader.signals))

    def residuals(self) -> tuple[Residual, ...]:
        return tuple(
            each for name, one in self.thresholds.items() for each in _residuals(name, one)
        )

    def start(self, test: Test) -> Run:
        return ThresholdRun(self.thresholds.values(), self.signals())

    def detectable_offsets(self) -> Mapping[tuple[str, str], float]:
        return {
            (f"{name}.{residual.name}", output): math.inf if size is None else size
            for name, one in self.thresholds.items()
            for residual in one.residuals
            for output, size in residual.offsets.items()
        }

    def describe(self) -> Sequence[Table]:
        return [table for name, one in self.thresholds.items() for table in _describe(name, one)]


def _residuals(name: str, one: StoredThreshold) -> Iterator[Residual]:
    sources = ObserverRows(one.expressions, one.outputs).sources[: len(one.expressions)]
    inputs = tuple(dict.fromkeys(signal for names in sources for signal in names))
    noises = zip(one.outputs, one.parameters[-len(one.outputs) :], strict=False)
    noisy = tuple(output for output, noise in noises if noise.bound)
    caveat = None
    if one.guarantee != "proof" and one.fit is None:
        caveat = "its model was linearised, or a state is neither measured nor given in initial"
    for residual in one.residuals:
        yield Residual(
            f"{name}.{residual.name}",
            residual.signals,
            one.guarantee,
            one.memory,
            drivers=tuple(signal for signal in inputs if signal in residual.signals),
            outputs=tuple(signal for signal in one.outputs if signal == residual.name),
            caveat=caveat,
            timing="stated" if one.stated_period else "even" if one.discrete else "logged",
            period=one.observer.period if one.stated_period else None,
            exact=tuple(signal for signal in inputs if signal not in one.inexact),
            noisy=noisy + one.inexact,
            held=one.observer.between == "held",
        )


def _describe(name: str, one: StoredThreshold) -> list[Table]:
    observer, fit = one.observer, one.fit
    notes = [f"Signals are taken as {observer.between} between samples {observer.period:g} apart."]
    poles = sorted(np.abs(np.linalg.eigvals(observer.error_transition)), reverse=True)
    notes = notes * (not one.discrete) + [
        f"Its error fades by the factors {', '.join(f'{pole:.3g}' for pole in poles)} a sample."
    ]
    if one.warm_up:
        notes.append(f"The first {one.warm_up} samples, and as many after a gap, are not checked.")
    if one.loop_gain:
        notes.append(
            f"The loop gain is {one.loop_gain:.3g}; the small-gain condition needs below 1."
        )
    residuals = Table(
        f"Observer {name}",
        ("residual", "an alarm is", "largest when healthy", "median threshold"),
        [(f"{name}.{r.name}", one.guarantee, r.largest, r.median_threshold) for r in one.residuals],
        notes,
    )
    rows = [
        (
            parameter.name,
            parameter.nominal,
            parameter.bound,
            "any" if parameter.rate is None else parameter.rate,
            " and ".join(parameter.estimated) or "nothing",
        )
        for parameter in one.parameters
    ]
    notes = []
    if fit is not None:
        kind = "the global optimum" if fit.optimum == "global" else "only a local optimum"
        notes = [
            f"Estimates are {kind} in the {fit.norm}-norm, times a margin of {fit.margin:g}. They "
            "cover the residuals; they do not measure the parameters.",
            f"Designed without each fifth of the healthy logs in turn, the threshold was crossed "
            f"at {fit.crossings} of {fit.samples} samples.",
        ]
    columns = ("parameter", "nominal", "bound", "rate", "estimated")
    return [residuals, Table(f"Uncertainty of {name}", columns, rows, notes)]
