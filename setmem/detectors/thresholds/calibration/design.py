"""The ``[thresholds]`` tables of a model file, and their calibration."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from setmem.detectors.interface import Design, HealthyLog
from setmem.detectors.thresholds.calibration.bounds import (
    Calibration,
    UncoveredError,
    calibrate_observer,
    reader_of,
    start_is_unknown,
)
from setmem.detectors.thresholds.detector import ThresholdDetector
from setmem.detectors.thresholds.mathematics.observer import Observer, gain_for_decay
from setmem.detectors.thresholds.mathematics.system import DiscreteSystem
from setmem.detectors.thresholds.stored.threshold import StoredThreshold
from setmem.detectors.thresholds.table.options import Formulation
from setmem.detectors.thresholds.table.section import ThresholdSection
from setmem.errors import CalibrationError
from setmem.records.fields import Name
from setmem.records.validation import at
from zonotopes.arrays import Floats

_DECAYS = (0.999, 0.99, 0.97, 0.9, 0.75, 0.5)  # of the error of the observers tried, a sample
_LONGEST_WARM_UP = 0.1  # of the healthy logs' length, where there is a choice


class ThresholdDesign(Design):
    """Observers with dynamic thresholds, by name."""

    thresholds: dict[Name, ThresholdSection] = Field(min_length=1)

    def signals(self) -> tuple[str, ...]:
        readers = (reader_of(section.formulation) for section in self.thresholds.values())
        return tuple(dict.fromkeys(name for reader in readers for name in reader.signals))

    def calibrate(self, logs: Sequence[HealthyLog], period: float | None) -> ThresholdDetector:
        calibrated, warnings, names = {}, [], self.signals()
        for name, section in self.thresholds.items():
            reader = reader_of(section.formulation)
            own = [replace(log, block=reader(log.block, names)) for log in logs]
            with at(f"thresholds.{name}", CalibrationError):
                calibrated[name] = _calibrate(section, own, _period(section.formulation, period))
            warnings += [
                f"thresholds.{name}: {text}" for text in _warnings(section, calibrated[name])
            ]
        return ThresholdDetector(thresholds=calibrated, warnings=tuple(warnings))


def _period(formulation: Formulation, logged: float | None) -> float:
    if formulation.period is None:
        if logged is None and isinstance(formulation.plant, DiscreteSystem):
            return 1.0
        if logged is None:
            raise ValueError("the sampling period is unknown: name the time column, or set period")
        return logged
    if logged is not None and abs(logged / formulation.period - 1) > 0.05:
        raise ValueError(f"period: expected the logs' {logged:.6g}, got {formulation.period:g}")
    return formulation.period


def _calibrate(
    section: ThresholdSection, logs: Sequence[HealthyLog], period: float
) -> StoredThreshold:
    """Calibrate the table's observer; or else several, and keep the most sensitive."""
    formulation = section.formulation
    if formulation.observer is not None:
        return calibrate_observer(section, formulation.observer, logs, period).stored
    units = _output_units(formulation, logs)
    gains: list[Floats] = []
    found: list[Calibration] = []
    errors: list[ValueError] = []
    for decay in _DECAYS:
        try:
            gain = gain_for_decay(formulation.plant, decay, period, units)
            if not any(np.array_equal(gain, tried) for tried in gains):
                gains.append(gain)
                observer = Observer(gain, substitute=section.substitute)
                found.append(calibrate_observer(section, observer, logs, period))
        except UncoveredError:  # that refutes the model, whichever observer has shown it
            raise
        except ValueError as error:
            errors.append(error)
    if not found:
        raise errors[min(len(gains), len(errors)) // 2]
    patience = _LONGEST_WARM_UP * np.median([len(log.rows) for log in logs])
    return min(found, key=lambda one: (max(one.stored.warm_up, patience), -one.sensitivity)).stored


def _output_units(formulation: Formulation, logs: Sequence[HealthyLog]) -> Floats:
    """Return each output's noise bound, or else the usual size of its steps."""
    count = len(formulation.outputs)
    steps = np.abs(np.hstack([np.diff(log.block[-count:]) for log in logs]))
    usual = np.nansum(steps, axis=1) / max(steps.shape[1], 1)
    noise = formulation.bounds[0, -count:]
    return np.where(noise > 0, noise, np.where(usual > 0, usual, 1.0))


def _warnings(section: ThresholdSection, stored: StoredThreshold) -> Iterator[str]:
    if stored.fit is None and section.formulation.linearised:
        yield (
            "entries that are not affine in the uncertain parameters were linearised, so an alarm "
            "is evidence and no proof. For a proof, name each such expression as one parameter"
        )
    if stored.fit is None and start_is_unknown(section.formulation):
        yield "some states are not measured and initial is not set, so an alarm is no proof"
    if stored.fit is not None and stored.fit.crossings:
        yield (
            f"the threshold was crossed at {stored.fit.crossings} healthy samples that it was not "
            "designed on. Expect false alarms: raise margin, or give longer logs"
        )
