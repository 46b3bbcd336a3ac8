import numpy as np
import pytest

import setmem

NOISE = 0.01


class Lag:
    """y = 0.8 y[-1] + 0.5 u[-1] and z = 2 y, each with a bounded error."""

    def log(self, seed, rows=300, onset=150, end=None, drive=0.0, **offsets):
        random, samples = np.random.default_rng(seed), np.arange(rows)
        acts = (onset <= samples) & (samples < (end or rows))
        u, y = np.repeat(random.uniform(-1, 1, rows), 4)[:rows], np.zeros(rows)
        errors = random.uniform(-NOISE, NOISE, (2, rows))
        for k in range(1, rows):
            y[k] = 0.8 * y[k - 1] + 0.5 * (1 + drive * acts[k]) * u[k - 1] + errors[0, k]
        log = {"time": 1.0 * samples, "u": u, "y": y, "z": 2 * y + errors[1]}
        return log | {name: log[name] + size * acts for name, size in offsets.items()}

    def model(self, faults=None, twin=False, **keys):
        relations = {"lag": {"formula": "y ~ y[-1] + u[-1]", "noise": NOISE} | keys}
        relations |= {"twin": {"formula": "z ~ y", "noise": NOISE}} if twin else {}
        return {"time": "time", "relations": relations} | ({"faults": faults} if faults else {})

    def monitor(self, faults=None, twin=False, **keys):
        return setmem.calibrate(self.model(faults, twin, **keys), self.log(0))


@pytest.fixture(scope="session")
def lag():
    return Lag()


@pytest.fixture(scope="session")
def faults():
    return {
        "sensor": {"offset": "y"},
        "drive": {"coefficient": {"lag": "u[-1]"}},
        "frozen": {"stuck": "y"},
    }


@pytest.fixture(scope="session")
def monitor(lag, faults):
    return lag.monitor(faults)
