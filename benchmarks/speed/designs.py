"""The calibrations that take longest: banks of estimators with many states."""

import time
from typing import Any

import numpy as np
from scipy.signal import dlsim

import setmem
from setmem.display.tables import Cell, Table


def _bank(states: int, sensors: int, ranges: int) -> list[Cell]:
    """A random stable plant, with a range of 1 % on the first entries of A's diagonal."""
    random = np.random.default_rng(0)
    A = random.normal(size=(states, states))
    A *= 0.8 / np.abs(np.linalg.eigvals(A)).max()
    B, C = random.normal(size=(states, 1)), random.normal(size=(sensors, states))
    u = random.uniform(-1, 1, 2000)
    y = dlsim((A, B, C, np.zeros((sensors, 1)), 1), u)[1]
    log = {f"y{i}": column + random.uniform(-0.01, 0.01, len(u)) for i, column in enumerate(y.T)}
    entries: list[list[Any]] = A.tolist()
    for i in range(ranges):
        entries[i][i] = f"{A[i, i]} * p{i}"
    plant = {"inputs": ["u"], "outputs": list(log), "A": entries, "B": B.tolist(), "C": C.tolist()}
    parameters = {f"p{i}": [0.99, 1.01] for i in range(ranges)}
    table = {"plant": plant | {"noise": dict.fromkeys(log, 0.01), "parameters": parameters}}
    start = time.process_time()
    setmem.calibrate({"estimators": {"bank": table}}, log | {"u": u})
    return [states, sensors, ranges, round(time.process_time() - start, 1)]


def table(quick: bool) -> Table:
    _bank(2, 2, 1)  # loads the kernels
    sizes = [(4, 2, 1)] if quick else [(4, 2, 1), (16, 3, 1), (16, 8, 6)]
    columns = "states", "sensors", "ranges", "processor time, s"
    return Table("Designing a bank of estimators", columns, [_bank(*size) for size in sizes])
