import tomllib

import numpy as np
import pytest

import setmem
from setmem.plants.simulation import model_text
from setmem.plants.wind_turbine import PERIOD, PLANT, simulate

# Seconds. These allow for one unlucky run; the benchmark measures the medians.
LONGEST = {"f1": 0.1, "f2": 10, "f3": 0.1, "f4": 0.1, "f5": 0.1, "f6": 10, "f7": 30, "f8": 0.03}


def calibrated(label, log):
    return setmem.calibrate(tomllib.loads(model_text(PLANT.models[label])), log)


def during(fault, events, after=0):
    return [event for event in events if fault.row <= event.row <= fault.end_row + after]


@pytest.fixture(scope="module")
def ours():
    return calibrated("ours", PLANT.healthy(50))


def test_ours_is_quiet_on_another_healthy_run(ours):
    assert ours.check(PLANT.healthy(51), traces=False).events == []


def test_ours_finds_and_names_every_fault_and_nothing_else(ours):
    (scenario,) = PLANT.scenarios(50)
    events = ours.check(scenario.log, traces=False).events
    assert len(scenario.faults) == 9
    for fault in scenario.faults:
        own = during(fault, events)
        assert (own[0].row - fault.row) * PERIOD <= LONGEST.get(fault.name, 60), fault
        assert {event.candidates[0] for event in own} == {fault.name}
    assert sum(len(during(fault, events, 3000)) for fault in scenario.faults) == len(events)


@pytest.mark.slow
def test_the_papers_monitor_has_twelve_residuals_and_finds_abrupt_faults():
    random = np.random.default_rng(3)
    monitor = calibrated("paper", simulate(random, {}, 200).log)
    assert len(monitor.residuals) == 12
    assert [len(signature) for signature in monitor.faults.values()] == [4, 4, 4, 1, 5, 3, 3, 3]
    scenario = simulate(random, {"f1": (10, 12), "f5": (20, 22), "f8": (30, 32)}, 40)
    events = monitor.check(scenario.log, test="zonotope").events
    for fault in scenario.faults:
        first = during(fault, events)[0]
        assert first.row - fault.row <= 1 and first.candidates[0] == fault.name
