"""The smallest offset of a sensor that each kind of detector finds, on the same plant tables."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

import setmem
from benchmarks.observers.problems import Problem
from setmem.detectors.kinds import KINDS
from setmem.detectors.observers.calibration.estimation import least_factor
from setmem.display.tables import Cell, Table
from zonotopes.arrays import Floats

TABLES = ("systems", *list(KINDS)[1:])

_NOISE, _ROWS, _ONSET, _RAMP = 0.01, 1200, 600, 300


def _plant(A: Any, B: Any, sensors: int, push: float, doubt: float) -> Problem:
    """Return a continuous plant whose first states are measured, and whose last is pushed.

    The last entry of A is known to within the share `doubt`.
    """
    order = len(A)
    matrix = np.zeros((order + sensors, 2 * order + 2))
    matrix[:order, : order + 1] = np.column_stack([A, B])
    matrix[order:, :sensors], matrix[order - 1, -2] = np.eye(sensors), push
    slopes = np.zeros((int(doubt > 0), *matrix.shape))
    slopes[:, order - 1, order - 1] = doubt * A[-1][-1]
    return Problem("", frozenset({"continuous"}), matrix, slopes, np.full(sensors, _NOISE), True)


PLANTS = {
    "a lag, known exactly": _plant([[-1]], [1], 1, 0, 0),
    "a lag, to 5 %": _plant([[-1]], [1], 1, 0, 0.05),
    "a lag, disturbed": _plant([[-1]], [1], 1, 0.05, 0),
    "motor, 2 sensors, to 5 %": _plant([[-1, 5], [-2, -10]], [0, 10], 2, 0, 0.05),
    "two lags, 1 sensor, disturbed": _plant([[-1, 1], [0, -2]], [0, 2], 1, 0.1, 0),
    "resonance, 1 sensor, disturbed": _plant([[0, 1], [-4, -0.4]], [0, 4], 1, 0.1, 0),
    "integrator, 1 sensor, disturbed": _plant([[0, 1], [0, -2]], [0, 2], 1, 0.1, 0),
    "unstable, 2 sensors, disturbed": _plant([[0, 1], [4, -0.5]], [0, 4], 2, 0.1, 0),
}


def _found(monitor: setmem.Monitor, logs: Sequence[dict[str, Floats]], shape: Floats) -> Cell:
    """Return the least offset of the first sensor, in noise bounds, that every log shows."""

    def shows(size: float) -> bool:
        faulty = (log | {"y0": log["y0"] + size * _NOISE * shape} for log in logs)
        return not any(monitor.check(log, traces=False).consistent for log in faulty)

    if not all(monitor.check(log).consistent for log in logs):
        raise AssertionError("a healthy log raised an alarm")
    size = least_factor(shows, 1 / 256)
    return float(f"{size:.2g}") if size and size < 1e4 else "missed"


def smallest(runs: int) -> Iterator[Table]:
    """Yield a table for offsets that come in a step, and one for those that creep in."""
    since = np.arange(_ROWS, dtype=np.float64) - _ONSET + 1
    shapes = {"in one step": since.clip(0, 1), f"over {_RAMP} rows": np.clip(since / _RAMP, 0, 1)}
    rows: dict[str, list[list[Cell]]] = {label: [] for label in shapes}
    for name, problem in PLANTS.items():
        random = np.random.default_rng(0)
        # One unit: its parameter is the same in the healthy log and the checked ones.
        values = random.uniform(-1, 1, len(problem.slopes))
        healthy, *logs = (
            problem.simulate(random, _ROWS, False, values)[0] for _ in range(runs + 1)
        )
        monitors = {}
        for kind in TABLES:
            with suppress(setmem.ModelError):
                monitors[kind] = setmem.calibrate({kind: {"d": {"plant": problem.table}}}, healthy)
        for label, shape in shapes.items():
            found = {kind: _found(monitor, logs, shape) for kind, monitor in monitors.items()}
            rows[label].append([name, *(found.get(kind, "refused") for kind in TABLES)])
    for label, own in rows.items():
        title = f"Least offset found in each of {runs} logs, in noise bounds: it comes {label}"
        yield Table(title, ("plant", *TABLES), own)
