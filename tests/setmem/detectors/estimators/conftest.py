import copy

import numpy as np
import pytest

import setmem

TABLE = {
    "inputs": ["u"],
    "outputs": ["y1", "y2"],
    "A": [["a", 0.1], [0, "0.6 - gain*(a - 0.8)"]],
    "B": [[0.2], ["2*gain"]],
    "C": [[1, 0], [0, "1 + c"]],
    "D": [[0.3], [0]],
    "parameters": {"a": [0.78, 0.83], "c": [0, 0.04], "gain": 0.5},
    "noise": {"y1": 0.05, "y2": 0.02},
    "disturbance": {"states": [[0.03], [0.01]]},
    "input_bounds": {"u": 2},
    "operating_point": {"u": 10, "y2": -3},
    "initial_state": [1, 0],
    "faults": {
        "first": {"sensor": "y1", "size": 5},
        "second": {"sensor": "y2", "size": 0.2},
        "valve": {"actuator": "u", "size": 0.5},
    },
    "window": 5,
}


def _simulate(u, a=0.8, c=0.02, w=0, v=(0, 0), start=(0, 0), first=0, second=0, valve=0):
    """The plant of TABLE, written out; `u` is the deviation from the operating point."""
    w, first, second, valve = (np.broadcast_to(s, len(u)) for s in (w, first, second, valve))
    x1, x2, states = *start, []
    for k, drive in enumerate(u + valve):
        states.append((x1, x2))
        x1 = a * x1 + 0.1 * x2 + 0.2 * drive + 0.03 * w[k]
        x2 = (1 - a / 2) * x2 + drive + 0.01 * w[k]
    x1, x2 = np.transpose(states)
    y1 = x1 + 0.3 * (u + valve) + 0.05 * v[0] + first
    return {"u": u + 10, "y1": y1, "y2": (1 + c) * x2 + 0.02 * v[1] + second - 3}


@pytest.fixture
def table():
    return copy.deepcopy(TABLE)


@pytest.fixture(scope="session")
def simulate():
    return _simulate


@pytest.fixture(scope="session")
def monitor():
    return setmem.calibrate({"estimators": {"rig": TABLE}}, _simulate(np.sin(np.arange(200) / 9)))
