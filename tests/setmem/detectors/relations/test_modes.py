import numpy as np
import pytest

import setmem


def plant(seed, on):
    """Where the fan is off, the output is anything."""
    u, noise, junk = np.random.default_rng(seed).uniform(-1, 1, (3, len(on)))
    return {"on": on * 1.0, "u": u, "y": np.where(on, 2 * u + 0.01 * noise, 100 * junk)}


def calibrated(on, formula="y ~ u", **keys):
    relation = {"formula": formula, "when": "on > 0.5"} | keys
    return setmem.calibrate({"relations": {"r": relation}}, plant(0, on))


ON = np.arange(1000) // 100 % 2 == 1


@pytest.mark.parametrize("settle", [0, 15])
def test_a_relation_is_checked_only_in_its_mode_once_settled(settle):
    log = plant(1, ON)
    monitor = calibrated(ON, noise=0.01, settle=settle)
    result = monitor.check(log)
    checked = ON & (np.arange(1000) % 100 >= settle)
    assert (result.traces["r"].status == checked).all() and not result.warnings
    log["y"][350] += 0.1
    assert [(event.row, event.guarantee) for event in monitor.check(log).events] == [(350, "proof")]


def test_no_stretched_lag_reaches_out_of_the_mode():
    monitor = calibrated(ON, "y ~ u + u[-1]", scales=[8])
    assert np.flatnonzero(monitor.check(plant(1, ON)).traces["r"].status)[0] == 100 + 8 + 7


def test_a_mode_that_the_healthy_logs_lack_is_reported():
    always = np.ones(1000, dtype=bool)
    result = calibrated(always).check(plant(1, ON))
    assert not result.traces["r"].status[~ON].any()
    assert any(
        "500 rows, first at row 0" in text and "never showed" in text for text in result.warnings
    )
    with pytest.raises(setmem.LogError, match="never showed that mode"):
        calibrated(always).check(plant(1, ~always))
    with pytest.raises(setmem.CalibrationError, match=r"where on > 0\.5: add a healthy log"):
        calibrated(~always)


def test_a_hold_outside_the_mode_is_not_a_stuck_output():
    log = plant(1, ON)
    log["y"][~ON] = 0.5
    assert calibrated(ON, stuck=20).check(log).consistent


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"when": None, "settle": 3}, "give when too"),
        ({"when": "1 < 2"}, "a condition on signals"),
        ({"when": "on = 1"}, "== to compare"),
        ({"roughness": [0.9]}, r"relations\.r: roughness needs a \[bounds\] table"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(setmem.ModelError, match=message):
        calibrated(ON, **keys)
