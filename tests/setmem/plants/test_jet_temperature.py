import numpy as np
import pytest

from benchmarks.thresholds.plants import variant
from setmem import calibrate
from setmem.plants.jet_temperature import CHECK_TIME, PLANT, simulate


@pytest.mark.parametrize(
    ("name", "guarantee"),
    [("jet_temperature.toml", "evidence"), ("jet_temperature_declared.toml", "proof")],
)
def test_the_noisy_sensor_is_found_within_seconds(name, guarantee):
    monitor = calibrate(variant(name), PLANT.healthy(0))
    assert monitor.calibrated.detectors["thresholds"].residuals()[0].guarantee == guarantee
    for seed in range(1, 21):
        assert monitor.check(simulate(seed, CHECK_TIME)).consistent
        event = monitor.check(PLANT.scenarios(seed)[0].log).events[0]
        assert 60 <= event.time <= 70
        assert event.candidates == ("noisy sensor",)


def test_the_fault_starts_at_the_stated_row():
    scenario = PLANT.scenarios(3)[0]
    changed = scenario.log["T25"] != simulate([3, 1], CHECK_TIME)["T25"]
    assert np.flatnonzero(changed)[[0, -1]].tolist() == [
        scenario.faults[0].row,
        scenario.faults[0].end_row,
    ]
