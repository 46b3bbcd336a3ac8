import pytest

import setmem
from benchmarks.baselines import pca
from benchmarks.measured import cranfield, tclab
from benchmarks.plants.public import learned, read_plant, score

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Delays of the exact test at scales 1, 4 and 16, which the defaults must match.
CRANFIELD_DELAYS = (499, 3295, 92, 504, 91, 60, 3)


def test_cranfield(data):
    _, *delays, false_alarms = cranfield(data / "cranfield").rows[1]
    assert false_alarms == 0
    assert all(ours <= limit for ours, limit in zip(delays, CRANFIELD_DELAYS, strict=True))


def test_tclab(data):
    _, *caught, false_alarms = tclab(data / "tclab").rows[1]
    assert false_alarms == 0
    assert [cell[0] for cell in caught] == ["4"] * 4


def test_emps(data):
    formula = "vir ~ qg + qg[-1] + qg[-2] + qm + qm[-1] + qm[-2]"
    healthy = data / "emps" / "DATA_EMPS.mat"
    monitor = setmem.calibrate({"relations": {"servo": {"formula": formula}}}, healthy)
    assert monitor.check(healthy).consistent
    assert monitor.check(data / "emps" / "DATA_EMPS_PULSES.mat").events[0].row == 344


def test_a_heater_that_is_never_on_calibrates_with_a_warning(data):
    model = {"relations": {"heater": {"formula": "T1 ~ T1[-1] + Q1[-1] + Q2[-1] + 1"}}}
    monitor = setmem.calibrate(model, sorted(data.glob("tclab/*_run_1.csv")))
    assert any("did not excite Q2[-1]" in warning for warning in monitor.warnings)


@pytest.mark.parametrize(("plant", "least"), [("tennessee_eastman", 80), ("air_handler", 60)])
def test_a_learned_monitor_beats_the_baselines(data, plant, least):
    logs = read_plant(data / "plants" / plant)
    ours = score(learned(logs.calibration), logs)
    assert ours.healthy <= 1
    assert ours.faulty >= least > score(pca(logs.calibration, logs.names), logs).faulty
