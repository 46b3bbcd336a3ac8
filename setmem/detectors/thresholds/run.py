"""Calibrated observers at work on a log."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from setmem.detectors.interface import ALARM, CONSISTENT, UNCHECKED, Run, Trace
from setmem.detectors.thresholds.kernel.recursion import Recursion
from setmem.detectors.thresholds.stored.threshold import ObserverRows, StoredThreshold
from zonotopes.arrays import Floats, Ints


class ThresholdRun(Run):
    """Several observers, fed with blocks whose rows are `signals`."""

    def __init__(self, thresholds: Iterable[StoredThreshold], signals: Sequence[str]) -> None:
        self._signals = signals
        self._parts = []
        for one in thresholds:
            sizes = np.array([parameter.bound for parameter in one.parameters])
            rates = np.array(
                [math.inf if each.rate is None else each.rate for each in one.parameters]
            )
            reader = ObserverRows(one.expressions, one.outputs)
            recursion = Recursion(one.observer, sizes, rates, wary=one.guarantee == "proof")
            self._parts.append((reader, recursion, one.warm_up))

    def feed(self, block: Floats, rows: Ints) -> Trace:
        found = []
        for reader, recursion, warm_up in self._parts:
            values, thresholds, ages = recursion.feed(reader(block, self._signals))
            values[:, ages < warm_up] = thresholds[:, ages < warm_up] = np.nan
            found.append((values, thresholds))
        value, bound = (np.concatenate(side) for side in zip(*found, strict=True))
        status = np.full(value.shape, CONSISTENT, np.int8)
        status[np.abs(value) > bound] = ALARM
        status[np.isnan(value)] = UNCHECKED
        return Trace(status, value, bound, {})

    def state(self) -> dict[str, np.ndarray]:
        return {
            f"{index}.{name}": array
            for index, (_, recursion, _) in enumerate(self._parts)
            for name, array in recursion.state().items()
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for index, (_, recursion, _) in enumerate(self._parts):
            own = {key.partition(".")[::2]: array for key, array in state.items()}
            recursion.restore(
                {name: array for (at, name), array in own.items() if at == str(index)}
            )
