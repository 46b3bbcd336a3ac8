"""The `[estimators]` tables of a model file, and their calibration."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from pydantic import Field

from setmem.detectors.estimators.detector import EstimatorDetector
from setmem.detectors.estimators.mathematics.design import design_bank
from setmem.detectors.estimators.mathematics.threshold import decays, output_bounds
from setmem.detectors.estimators.stored import StoredBank, StoredEstimator
from setmem.detectors.estimators.table import BankSection, by_name
from setmem.detectors.interface import ALARM, Design, HealthyLog
from setmem.errors import ModelError, SetmemError
from setmem.linear.plant import acting_inputs, exact_and_noisy, require_period
from setmem.records.fields import Name
from zonotopes.errors import SolverError

_INPUT_MARGIN = 1.4  # an input bound that is not declared is the logs' peak times this


class EstimatorDesign(Design):
    """Banks of estimators, by name."""

    estimators: dict[Name, BankSection] = Field(min_length=1)

    def signals(self) -> tuple[str, ...]:
        plants = (section.plant for section in self.estimators.values())
        names = (name for plant in plants for name in acting_inputs(plant) + plant.outputs)
        return tuple(dict.fromkeys(names))

    def calibrate(self, logs: Sequence[HealthyLog], period: float | None) -> EstimatorDetector:
        """Design each bank. The logs give the input bounds that are missing, and test the rest."""
        ranges = {}
        for place, name in enumerate(self.signals()):
            values = np.concatenate([log.block[place] for log in logs] or [np.zeros(0)])
            values = values[np.isfinite(values)]
            ranges[name] = (values.min(), values.max()) if values.size else (np.nan, np.nan)
        banks, warnings = {}, []
        for name, section in self.estimators.items():
            pairs = zip(section.plant.inputs, acting_inputs(section.plant), strict=True)
            own = {signal: ranges[acting] for signal, acting in pairs}
            try:
                require_period(section.plant, period)
                banks[name] = _build(section, own)
            except (SetmemError, SolverError) as cause:
                raise ModelError(f"estimators.{name}: {cause}") from None
            for signal, bound in section.input_bounds.items():
                point = section.operating_point.get(signal, 0.0)
                if (peak := max(abs(end - point) for end in own[signal])) > bound * (1 + 1e-9):
                    warnings.append(
                        f"estimators.{name}: {signal} reaches {peak:.6g} in the healthy logs, above"
                        f" its bound {bound:g}; an alarm soon after a start or a gap is no proof"
                    )
        warnings += _healthy_warnings(EstimatorDetector(banks=banks), logs)
        return EstimatorDetector(banks=banks, warnings=tuple(warnings))


def _build(section: BankSection, ranges: Mapping[str, tuple[float, float]]) -> StoredBank:
    """Design the bank. `ranges` holds the least and greatest healthy value of each input."""
    plant, bounds = section.plant, dict(section.input_bounds)
    for name in (name for name in plant.inputs if name not in section.input_bounds):
        peak = max(abs(end - section.operating_point.get(name, 0.0)) for end in ranges[name])
        bounds[name] = _INPUT_MARGIN * peak if peak > 0 else 1.0
    system = section.system(by_name(bounds, plant.inputs, 1.0))
    bank = design_bank(
        system,
        method=section.method,
        seed=section.seed,
        drift_weight=section.drift_weight,
        beta=section.beta,
    )
    ignores_ranges = not section.robust and any(np.ptp(v) for v in plant.parameters.values())
    (input_decay, initial_decay), (exact, noisy) = decays(system), exact_and_noisy(plant)
    return StoredBank(
        inputs=acting_inputs(plant),
        outputs=plant.outputs,
        B=system.B,
        C=system.C,
        D=system.D,
        operating_point=by_name(section.operating_point, plant.inputs + plant.outputs, 0.0),
        input_bounds=system.input_bounds,
        output_bounds=output_bounds(system),
        input_decay=input_decay,
        initial_decay=initial_decay,
        window=section.window,
        exact=exact,
        noisy=plant.outputs if section.inline and section.inline.disturbance.outputs else noisy,
        period=plant.period,
        guarantee="evidence" if ignores_ranges or bounds != section.input_bounds else "proof",
        estimators={
            fault: StoredEstimator(
                transition=found.estimator.transition,
                gain=found.estimator.gain,
                projection=found.estimator.projection[0],
                fixed=found.threshold.fixed,
                input_gains=found.threshold.input_gains,
                initial=found.threshold.initial,
                fault_gain_bound=found.fault_gain_bound,
                fault_gain=found.fault_gain,
                steady_gain=found.steady_gain,
                sensor=section.faults[fault].sensor if section.faults else fault,
            )
            for fault, found in bank.items()
        },
    )


def _healthy_warnings(detector: EstimatorDetector, logs: Sequence[HealthyLog]) -> Iterable[str]:
    """Name the residuals that raise alarms, and those whose start outlasts the logs."""
    full = [one.full_threshold for b in detector.banks.values() for one in b.estimators.values()]
    lowest = np.full(len(full), np.nan)
    for log in logs:
        status, _, bound, _ = detector.start("inverse").feed(log.block, log.rows)
        lowest = np.fmin(lowest, np.fmin.reduce(bound, axis=1))
        for residual, flags in zip(detector.residuals(), status, strict=True):
            if (rows := log.rows[flags == ALARM]).size:
                yield (
                    f"{residual.name} raises alarms at {rows.size:,} rows of {log.name}, first at"
                    f" row {rows[0]}: the healthy plant does not keep to the model and its bounds"
                )
    for residual, least, settled in zip(detector.residuals(), lowest, full, strict=True):
        if least > 2 * settled > 0:
            yield (
                f"{residual.name} does not settle within the healthy logs: its threshold stays over"
                f" {least / settled:.3g} times its final size. After each start or gap it sees"
                " little for that long; [systems.NAME] starts at once"
            )
