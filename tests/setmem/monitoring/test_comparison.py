import json

import numpy as np
import pytest

import setmem


@pytest.fixture
def log(quiet):
    """A false alarm at row 20, then a ramp from row 100 that passes 1 at row 105 and 2 at 109."""
    log = quiet(b=[20])
    log["a"][100:150] = np.arange(50) / 4
    log["b"][151] = 5
    return log | {"fault": np.where((log["t"] >= 50) & (log["t"] < 75), 3.0, np.nan)}


@pytest.mark.parametrize("truth", [{"onset": 100}, {"label": "fault"}])
def test_false_alarms_and_delay(build, log, truth):
    found = setmem.compare(build(), log, **truth)
    assert [(s.test, s.first_alarm, s.false_alarms, s.delay) for s in found.scores] == [
        ("direct", 20, 1, 9),
        ("zonotope", 20, 1, 5),
        ("inverse", 20, 1, 5),
    ]
    (printed,) = json.loads(json.dumps(found.to_dicts()))
    assert printed["tests"]["direct"]["delay_seconds"] == 4.5
    assert printed["detectable_offsets"][0] == {"relation": "ra", "signal": "a", "offset": 2}


def test_a_miss_and_an_unknown_onset_are_told_apart(build, log, quiet):
    missed, _, offsets = setmem.compare(build(), [quiet(), log], onset=9).describe()
    assert missed.rows[0][6] == "missed"
    assert offsets.rows[0] == ("ra", "a", 2)
    assert "delay (rows)" not in setmem.compare(build(), log).describe()[0].columns


@pytest.mark.parametrize(
    "truth", [{"onset": 200}, {"onset": -1}, {"onset": 1, "label": "fault"}, {"label": "absent"}]
)
def test_a_bad_onset_or_label_is_refused(build, log, truth):
    with pytest.raises(setmem.SetmemError, match=r"onset|absent"):
        setmem.compare(build(), log, **truth)
