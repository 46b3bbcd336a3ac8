import json
import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError

import setmem
from setmem.detectors.estimators.detector import EstimatorDetector

ROWS = np.arange(400)
INPUT = 2 * np.sin(ROWS / 7)


def test_a_fault_is_found_and_named_by_a_saved_monitor(monitor, simulate, tmp_path):
    monitor.save(tmp_path / "monitor.json")
    loaded = setmem.load(tmp_path / "monitor.json")
    log = simulate(INPUT, a=0.83, first=4.0 * (ROWS >= 300))
    (event,) = loaded.check(log).events
    assert (event.row, event.relation, event.candidates) == (300, "rig.first", ("first",))
    assert event.guarantee == "proof"
    assert monitor.check(log).events == [event]
    for row in ROWS:
        loaded.step({name: values[row] for name, values in log.items()})
    assert loaded.finish() == (event,)


def test_an_offset_said_to_be_detectable_is_found(monitor, simulate):
    offset = monitor.calibrated.detectors["estimators"].detectable_offsets()["rig.second", "y2"]
    for sign in (-1, 1):
        log = simulate(INPUT, 0.78, 0, w=-sign, v=(-sign, -sign), second=sign * offset)
        events = monitor.check(log).events
        assert ("rig.second", ROWS[-1]) in [(event.relation, event.end_row) for event in events]


def test_a_stored_detector_runs_without_scipy(monitor):
    script = (
        "import sys, json; sys.modules['scipy.optimize'] = sys.modules['scipy.fft'] = None\n"
        "from setmem.detectors.estimators.detector import EstimatorDetector\n"
        "detector = EstimatorDetector.model_validate(json.load(sys.stdin))\n"
        "detector.start('inverse'), detector.describe(), detector.detectable_offsets()\n"
        "assert 'scipy.linalg' not in sys.modules"
    )
    stored = monitor.calibrated.detectors["estimators"].model_dump_json()
    subprocess.run([sys.executable, "-c", script], input=stored, text=True, check=True)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("B", [[1.0]]),
        ("C", [1.0, 2.0]),
        ("D", [[], []]),
        ("inputs", []),
        ("operating_point", [0.0]),
        ("input_bounds", [0.0]),
        ("output_bounds", [-1.0, 1.0]),
        ("input_decay", 1.0),
        ("window", 0),
        ("estimators", {}),
        ("transition", [[1e308, 1e308], [1e308, 1e308]]),
        ("transition", [[3.0]]),
        ("gain", [[1.0, 2.0]]),
        ("projection", [[1.0, 2.0]]),
        ("input_gains", [-1.0]),
        ("fixed", -1.0),
    ],
)
def test_a_damaged_file_is_refused(monitor, key, value):
    content = json.loads(monitor.calibrated.detectors["estimators"].model_dump_json())
    bank = content["banks"]["rig"]
    owner = bank if key in bank else bank["estimators"]["valve"]
    assert key in owner
    owner[key] = value
    with pytest.raises(ValidationError):
        EstimatorDetector.model_validate(content)
