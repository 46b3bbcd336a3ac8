"""Banks of estimators behind the interface that all detectors share."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress

import numpy as np
from pydantic import Field

from setmem.detectors.estimators.run import EstimatorRun
from setmem.detectors.estimators.stored import StoredBank, StoredEstimator
from setmem.detectors.interface import DesignedFault, Detector, Residual, Run, Test
from setmem.display.tables import Table
from setmem.records.fields import Name

_CAVEAT = "an input's bound was estimated from healthy logs, or robust = false ignores a range"


class EstimatorDetector(Detector):
    """Designed banks by name. The residual of a fault is called ``BANK.FAULT``."""

    banks: dict[Name, StoredBank] = Field(min_length=1)

    def _members(self) -> Iterator[tuple[str, str, StoredBank, StoredEstimator]]:
        for name, bank in self.banks.items():
            for fault, estimator in bank.estimators.items():
                yield f"{name}.{fault}", fault, bank, estimator

    def signals(self) -> tuple[str, ...]:
        names = (name for bank in self.banks.values() for name in bank.inputs + bank.outputs)
        return tuple(dict.fromkeys(names))

    def residuals(self) -> tuple[Residual, ...]:
        return tuple(
            Residual(
                name,
                (*bank.inputs, *compress(bank.outputs, estimator.reads)),
                bank.guarantee,
                bank.window,
                drivers=bank.inputs,
                caveat=None if bank.guarantee == "proof" else _CAVEAT,
                timing="stated" if bank.period else "even",
                period=bank.period,
                exact=bank.inputs if bank.exact is None else bank.exact,
                noisy=bank.outputs if bank.noisy is None else bank.noisy,
            )
            for name, _, bank, estimator in self._members()
        )

    def start(self, test: Test) -> Run:
        return EstimatorRun(self.banks.values(), self.signals())

    def faults(self) -> Mapping[str, DesignedFault]:
        members, faults = list(self._members()), {}
        for fault in dict.fromkeys(member[1] for member in members):
            own = [(bank, one) for _, name, bank, one in members if name == fault]
            signals = [
                signal
                for bank, one in own
                for signal in ([one.sensor] if one.sensor else bank.inputs + bank.outputs)
            ]
            faults[fault] = DesignedFault(
                seen_by=[residual for residual, name, *_ in members if name == fault],
                ignored_by=[
                    residual for residual, _, bank, _ in members if fault in bank.estimators
                ],
                signals=signals,
                in_plant=not all(one.sensor for _, one in own),
            )
        return faults

    def detectable_offsets(self) -> Mapping[tuple[str, str], float]:
        """An offset whose steady effect is twice the threshold crosses it, whatever the noise."""
        offsets = {}
        for name, _, bank, estimator in self._members():
            settled = np.linalg.solve(np.eye(len(bank.B)) - bank.step(estimator), estimator.gain)
            gains = np.abs(estimator.projection - estimator.projection @ bank.C @ settled)
            for output, gain in zip(bank.outputs, gains, strict=True):
                if gain > 1e-9 * gains.max():
                    offsets[name, output] = 2 * estimator.full_threshold / float(gain)
        return offsets

    def describe(self) -> Sequence[Table]:
        rows = [
            (
                name,
                ", ".join(compress(bank.outputs, estimator.reads)),
                bank.guarantee,
                estimator.fixed,
                estimator.full_threshold,
                estimator.fault_gain_bound,
                estimator.fault_gain,
                estimator.steady_gain,
                2 * estimator.full_threshold / estimator.steady_gain
                if estimator.steady_gain > 1e-9 * estimator.fault_gain
                else None,
            )
            for name, _, bank, estimator in self._members()
        ]
        columns = (
            "residual",
            "reads",
            "alarm is",
            "threshold, no input",
            "full input",
            "fault gain at most",
            "real gain",
            "steady gain",
            "found above",
        )
        note = (
            "A lasting fault above 'found above' has a steady effect of twice the threshold at"
            " full input, which no disturbance can hide."
            " Other faults that exceed their size can raise an alarm too."
        )
        return [Table("Estimators", columns, rows, [note])]
