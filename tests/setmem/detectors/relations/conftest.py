import numpy as np
import pytest
from scipy.signal import lfilter

import setmem


@pytest.fixture
def arx():
    """Simulate y = 0.8 y[-1] + 0.5 u[-1] + error, with |error| <= 0.05."""

    def simulate(seed, samples=2000, extreme=False):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.uniform(-1, 1, samples // 10 + 1), 10)[:samples]
        errors = rng.uniform(-1, 1, samples)
        if extreme:
            errors = np.repeat(np.sign(errors), 50)[:samples]
        return {"u": u, "y": lfilter([0, 0.5], [1, -0.8], u) + lfilter([0.05], [1, -0.8], errors)}

    return simulate


@pytest.fixture
def calibrate():
    def one_relation(logs, formula="y ~ y[-1] + u[-1]", **keys):
        return setmem.calibrate({"relations": {"r": {"formula": formula, **keys}}}, logs)

    return one_relation


@pytest.fixture
def stored():
    return lambda monitor: monitor.calibrated.detectors["relations"].relations[0]
