"""A tiny kind of detector, so that these tests depend on the interface alone."""

import numpy as np
import pytest

import setmem
from setmem.detectors import kinds
from setmem.detectors.interface import Conflict, Design, Detector, Residual, Run, Trace
from setmem.display.tables import Table
from setmem.records.schema import Record


class Limit(Record):
    """Alarms when the signal, or with `change` its last step, is beyond the bound."""

    signal: str
    bound: float = 1.0
    memory: int = 2
    change: bool = False


class LimitRun(Run):
    def __init__(self, limits, test):
        self.bounds = np.array([[each.bound * (2 if test == "direct" else 1)] for each in limits])
        self.change = np.array([[each.change] for each in limits])
        self.last = np.full((len(limits), 1), np.nan)

    def feed(self, block, rows):
        joined = np.hstack([self.last, block])
        self.last = joined[:, -1:]
        value = np.where(self.change, np.diff(joined), block)
        bound = np.where(np.isnan(value), np.nan, self.bounds)
        status = np.isfinite(value).astype(np.int8) + (np.abs(value) > bound)
        alarms = np.argwhere(status == 2).tolist()
        conflicts = {(i, int(rows[k])): Conflict((int(rows[k]),)) for i, k in alarms}
        return Trace(status, value, bound, conflicts)

    def state(self):
        return {"last": self.last.copy()}

    def restore(self, state):
        self.last = state["last"].reshape(self.last.shape)


class LimitDetector(Detector):
    limits: dict[str, Limit]

    def signals(self):
        return tuple(each.signal for each in self.limits.values())

    def residuals(self):
        return tuple(
            Residual(name, (each.signal,), "proof", each.memory)
            for name, each in self.limits.items()
        )

    def start(self, test):
        return LimitRun(list(self.limits.values()), test)

    def describe(self):
        return [Table("Limits", ("name",), [(name,) for name in self.limits])]

    def detectable_offsets(self):
        return {(name, each.signal): 2 * each.bound for name, each in self.limits.items()}


class LimitDesign(Design):
    limits: dict[str, Limit] = {}  # noqa: RUF012
    fences: dict[str, Limit] = {}  # noqa: RUF012

    def signals(self):
        return tuple(each.signal for each in (self.limits | self.fences).values())

    def calibrate(self, logs, period):
        return LimitDetector(limits=self.limits | self.fences)


class LimitKind(kinds.Kind):
    def design_class(self):
        return LimitDesign

    def detector_class(self):
        return LimitDetector


@pytest.fixture(scope="module", autouse=True)
def limit_kinds():
    """Register the detector twice, as the kinds `limits` and `fences`."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("limits", "fences"):
            patch.setitem(kinds.KINDS, name, LimitKind((name,), "", ""))
        yield


def _quiet(rows=200, **spikes):
    log = {"t": 0.5 * np.arange(rows), **{name: np.zeros(rows) for name in "abc"}}
    for name, places in spikes.items():
        log[name][list(places)] = 5.0
    return log


@pytest.fixture(scope="session")
def quiet():
    """Make a log of zeros in a, b and c at a period of 0.5, with 5 in the rows named."""
    return _quiet


@pytest.fixture(scope="module")
def build(limit_kinds):
    """Calibrate limits ra, rb and rc on a, b and c; keywords replace or add tables."""

    def calibrated(**tables):
        limits = {f"r{name}": {"signal": name} for name in "abc"}
        healthy = _quiet() | {name: np.linspace(-9, 9, 200) for name in "abc"}
        return setmem.calibrate({"time": "t", "limits": limits} | tables, healthy)

    return calibrated


@pytest.fixture(scope="module")
def rich(build):
    """A monitor with two kinds, memory, a lag, a filter and declared faults."""
    return build(
        signals={
            "slow": {"expression": "b - c[-2]", "filter": {"denominator": [1, -0.5]}, "warmup": 3}
        },
        limits={"ra": {"signal": "a", "change": True}, "rb": {"signal": "slow", "memory": 5}},
        fences={"rc": {"signal": "c", "memory": 1}},
        faults={"one": ["ra"], "two": ["ra", "rb"], "three": ["rb", "rc"]},
        isolation={"gap": 9},
    )


@pytest.fixture(scope="session")
def rough():
    """Make a log with spikes, empty cells, empty times and jumps in time from a seed."""

    def log(seed, rows=300):
        random = np.random.default_rng(seed)
        found = {"t": 0.5 * np.cumsum(random.choice([1, 7], rows, p=[0.98, 0.02]))}
        found["t"][random.random(rows) < 0.01] = np.nan
        for name in "abc":
            found[name] = random.choice([0.0, 0.1, 4.0, np.nan], rows, p=[0.6, 0.36, 0.02, 0.02])
        return found

    return log
