"""All detectors of a monitor at work, as one."""

from collections.abc import Iterator

import numpy as np

from setmem.detectors.interface import ParameterSets, Test, Trace
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.model.signals import Deriver
from setmem.notices import Notice
from zonotopes.arrays import Floats, Ints


class Detection:
    """Derives the signals from a log's columns, and gives each detector's run its own.

    Without a `test`, the runs are those that only predict.
    """

    def __init__(self, calibrated: Calibrated, test: Test | None) -> None:
        detectors, signals = calibrated.detectors.values(), calibrated.signals
        self.deriver = Deriver(signals)
        self.runs = [one.start(test) if test else one.predictor() for one in detectors]
        self._picks = [signals.picker(detector.signals()) for detector in detectors]
        self._traces: list[Trace] = []

    def feed(self, block: Floats, rows: Ints) -> Trace:
        """Return the trace of all residuals, in the monitor's order."""
        block = self.deriver.derive(block, rows)
        if len(self.runs) == 1:
            return self.runs[0].feed(self._picks[0](block), rows)
        pairs = zip(self.runs, self._picks, strict=True)
        self._traces = traces = [run.feed(pick(block), rows) for run, pick in pairs]
        conflicts, offset = {}, 0
        for trace in traces:
            for (index, row), conflict in trace.conflicts.items():
                conflicts[index + offset, row] = conflict
            offset += len(trace.status)
        status, value, bound = (np.concatenate([one[part] for one in traces]) for part in range(3))
        return Trace(status, value, bound, conflicts)

    def errors(self, trace: Trace) -> tuple[Floats, Floats]:
        """Return the errors and their bounds in their own units, for the latest `trace`."""
        if len(self.runs) == 1:
            return self.runs[0].errors() or (trace.value, trace.bound)
        pairs = zip(self.runs, self._traces, strict=True)
        own = [run.errors() or (one.value, one.bound) for run, one in pairs]
        return np.concatenate([one[0] for one in own]), np.concatenate([one[1] for one in own])

    def notices(self) -> Iterator[Notice]:
        """Yield what limits the runs' verdicts."""
        return (notice for run in self.runs for notice in run.notices())

    def parameter_sets(self) -> list[ParameterSets]:
        """Return the calibrated and the present parameter sets."""
        return [sets for run in self.runs for sets in run.parameter_sets()]

    def estimates(self) -> dict[str, Floats]:
        """Return the lows and the highs of each observed state, over the last block."""
        return {name: ends for run in self.runs for name, ends in run.estimates().items()}
