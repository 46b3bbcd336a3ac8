import numpy as np
import pytest

import setmem
from setmem.errors import ModelError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("test", ["inverse", "zonotope", "direct"])
def test_without_accumulate_a_past_fault_leaves_no_mark(calibrate, tmp_path, test):
    healthy = {"u": np.ones(50), "y": np.ones(50)}
    log = {"u": np.ones(300), "y": np.ones(300)}
    log["y"][[20, 200, 250]] = 1.15, 0.85, 1.25  # gains of 0.9 to 1.1 explain the first two singly
    keys = {"formula": "y ~ u", "noise": 0.1}
    assert calibrate(healthy, **keys).check(log).events[0].row == 200
    calibrate(healthy, accumulate=False, **keys).save(tmp_path / "monitor.json")
    events = setmem.load(tmp_path / "monitor.json").check(log, test).events
    assert [event.row for event in events] == [250]


@pytest.mark.parametrize(("memory", "rows"), [(None, [100, 150]), (49, [100, 150]), (50, [100])])
def test_memory_joins_alarms_into_one_event(memory, rows):
    keys = {"memory": memory} if memory else {}
    lag = {"inputs": ["u"], "outputs": ["y"], "A": [[0]], "B": [[1]], "C": [[1]]}
    model = {
        "relations": {"r": {"formula": "y - u[-1] ~ 0", "noise": 0.1, **keys}},
        "systems": {"s": {**lag, "noise": {"y": 0.1}, **keys}},
    }
    log = {"u": np.ones(300), "y": np.ones(300)}
    monitor = setmem.calibrate(model, log)
    log["y"][[100, 150]] = 2
    events = monitor.check(log).events
    for relation in ("r", "s.y"):
        assert [event.row for event in events if event.relation == relation] == rows


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"memory": 9}, "memory"),
        ({"accumulate": False, "drift": {"u": 0.1}, "prior": {"u": [0, 2]}}, "accumulate = true"),
    ],
)
def test_bad_options_are_named(arx, calibrate, keys, message):
    with pytest.raises(ModelError, match=message):
        calibrate(arx(0), "y ~ u", noise=1, **keys)
