"""The `[observers]` tables of a model file, and their calibration."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field

from setmem.detectors.interface import Design, HealthyLog
from setmem.detectors.observers.calibration.estimation import estimated_bounds, least_factor
from setmem.detectors.observers.calibration.models import PlantModels
from setmem.detectors.observers.calibration.tuning import first_alarm, measured, tuned
from setmem.detectors.observers.detector import ObserverDetector
from setmem.detectors.observers.stored import StoredFault, StoredObserver, StoredObservers
from setmem.detectors.observers.table import ObserverSection
from setmem.errors import CalibrationError, ModelError
from setmem.linear.plant import exact_and_noisy, require_period
from setmem.records.fields import Name
from setmem.records.validation import at, blaming
from setmem.sets.identification import rounded_up
from zonotopes.arrays import Floats


class ObserverDesign(Design):
    """Set observers, by name."""

    observers: dict[Name, ObserverSection] = Field(min_length=1)

    def signals(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for one in self.observers.values() for name in one.signals))

    def calibrate(self, logs: Sequence[HealthyLog], period: float | None) -> ObserverDetector:
        """Tune each observer. The logs give the bounds that are missing, and test the rest."""
        found, warnings = {}, []
        for name, section in self.observers.items():
            with blaming(f"observers.{name}", ModelError):
                require_period(section.plant, period)
                found[name] = _calibrated(section, self.signals(), logs)
            warnings += [f"observers.{name}: {text}" for text in _remarks(section, found[name])]
        return ObserverDetector(observers=found, warnings=tuple(warnings))


def plant_models(
    section: ObserverSection, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> PlantModels:
    """Enclose a plant whose signals have the sizes that they have in these logs."""
    sizes, presence = {}, {}
    for name in section.signals:
        values = np.concatenate([log.block[signals.index(name)] for log in logs])
        known = np.isfinite(values)
        size = np.abs(values[known]).max(initial=0.0) + section.plant.noise.get(name, 0.0)
        sizes[name], presence[name] = min(float(size), 1e100) or 1.0, float(known.mean())
    return PlantModels(section, sizes, presence)


def _calibrated(
    section: ObserverSection, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> StoredObservers:
    plant, models = section.plant, plant_models(section, signals, logs)
    noise, pushes = _bounds(section, models, signals, logs)

    def observer(ignored: Sequence[str]) -> StoredObserver:
        one = models.observer(noise, pushes, ignored)
        if not one.checked:
            raise ModelError(
                "the unknown inputs take every sensor, so nothing is left to check. Add a sensor, "
                "or give them a bound as a disturbance"
            )
        return measured(tuned(one, signals, logs, section.generators), signals, logs)

    whole, bank, blind = observer(()), {}, {}
    for fault in section.faults:
        others = [name for name in section.faults if name != fault]
        dedicated = section.scheme == "dedicated"
        name = f"only_{fault}" if dedicated else f"without_{fault}"
        blind[name] = others if dedicated else [fault]
        with at(f"faults.{fault}: no observer can ignore {', '.join(blind[name])}", ModelError):
            bank[name] = observer(blind[name])
    estimated = {
        f"noise of {name}": float(bound)
        for name, bound in zip(plant.outputs, noise, strict=True)
        if name not in plant.noise
    }
    estimated |= {
        f"disturbance of {name}": float(push)
        for name, push in zip(plant.states, pushes, strict=True)
        if push
    }
    exact, noisy = exact_and_noisy(plant)
    return StoredObservers(
        whole=whole,
        bank=bank,
        faults={
            name: StoredFault(
                seen_by=tuple(own for own in bank if name not in blind[own]), sensor=fault.sensor
            )
            for name, fault in section.faults.items()
        },
        estimated=estimated,
        exact=(*exact, *(name for name in plant.scheduling if name not in plant.noise)),
        noisy=noisy,
        period=plant.period,
    )


def _bounds(
    section: ObserverSection,
    models: PlantModels,
    signals: Sequence[str],
    logs: Sequence[HealthyLog],
) -> tuple[Floats, Floats]:
    """Return each sensor's noise, and the push on each state that the table does not declare."""
    plant, still = section.plant, np.zeros(len(section.plant.A))
    noise = np.array([plant.noise.get(name, np.nan) for name in plant.outputs])
    if np.isnan(noise).any():
        if found := estimated_bounds(section, models, signals, logs):
            return found
        raise CalibrationError(
            "no size of the bounds that are left out explains the healthy logs: those that are "
            "declared, the initial state or the model must be wrong"
        )
    one = tuned(models.observer(noise, still), signals, logs, section.generators)
    if not (alarm := first_alarm(one, signals, logs)):
        return noise, still
    if not plant.disturbance[0] and (found := estimated_bounds(section, models, signals, logs)):
        return found

    def fits(factor: float) -> bool:
        wider = {"noise": factor * one.noise, "shocks": factor * one.shocks}
        return first_alarm(one.model_copy(update=wider), signals, logs) is None

    factor = least_factor(fits, 1.0)
    raise CalibrationError(
        f"the healthy data contradict the declared bounds: no state explains {alarm[0]} up to row "
        f"{alarm[1]}. "
        + (
            f"Noise and disturbance {rounded_up(factor)} times as large would do. "
            if factor
            else ""
        )
        + "Raise them, check the model and its initial state, or leave them out to have them "
        "estimated"
    )


def _remarks(section: ObserverSection, found: StoredObservers) -> Iterator[str]:
    if found.estimated and set(section.plant.outputs) <= set(section.plant.noise):
        yield (
            "the healthy logs contradict the plant with its declared noise and no disturbance, so "
            "a disturbance was estimated, and alarms are evidence. Declare one, or raise the "
            "noise, for a proof"
        )
    for name, one in {"": found.whole, **found.bank}.items():
        bounds = zip(one.outputs, one.bounds, one.scales[-len(one.outputs) :], strict=True)
        if blind := [
            y for y, bound, size in bounds if y in one.checked and not 0 < bound < 2 * size
        ]:
            yield (
                f"{name or 'it'} is all but blind to {', '.join(blind)}: on the healthy logs its "
                "bound there is wider than the signal, or no row could be checked"
            )
