import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import lsim

import setmem
from setmem.detectors.interface import UNCHECKED
from setmem.errors import CalibrationError, ModelError

SPRING = {
    "inputs": ["force"],
    "outputs": ["position"],
    "A": [[0, 1], ["-stiffness", "-damping"]],
    "B": [[0], [1]],
    "C": [[1, 0]],
    "parameters": {"stiffness": [3.9, 4.1], "damping": [0.8, 1.2]},
    "noise": {"position": 0.002},
    "initial": [[-2, 2], [-5, 5]],
    "poles": [-4, -5],
}
UNKNOWN = {"parameters": {"stiffness": {"nominal": 4}, "damping": {"nominal": 1}}, "noise": {}}


def spring_log(seed, offset=0.0, rows=1500):
    rng = np.random.default_rng(seed)
    time, force = np.arange(rows) * 0.05, np.repeat(rng.uniform(-3, 3, rows // 50), 50)
    position = lsim(([1], [1, 1.2, 3.9]), force, time, interp=False)[1]
    position += rng.uniform(-0.002, 0.002, rows) + offset * (np.arange(rows) >= 700)
    return {"time": time, "force": force, "position": position}


HEALTHY = spring_log(0)


def calibrate(log=HEALTHY, **changes):
    section = {key: value for key, value in (SPRING | changes).items() if value is not None}
    return setmem.calibrate({"time": "time", "thresholds": {"spring": section}}, log)


def detector(monitor):
    return monitor.calibrated.detectors["thresholds"]


@pytest.mark.parametrize(
    ("changes", "guarantee"),
    [
        ({}, "proof"),
        ({"rate": 0, "impulse": "lp"}, "proof"),
        ({"poles": [-4, -5, -3], "integral_input": [[0], [1]], "residual": "integral"}, "proof"),
        ({"filter": {"numerator": [5], "denominator": [1, 5]}}, "proof"),
        ({"evaluation": "window", "span": 0.3, "impulse": "triangle"}, "proof"),
        ({"impulse": "modal"}, "proof"),
        ({"initial": None}, "evidence"),
        (
            {"A": [[0, 1], ["-stiffness", "-1/(2 - damping)"]], "noise": {"position": 0.003}},
            "evidence",
        ),
        (UNKNOWN, "evidence"),
        (UNKNOWN | {"rate": "estimate", "norm": 2}, "evidence"),
        (UNKNOWN | {"substitute": False, "norm": "inf"}, "evidence"),
    ],
)
def test_a_sensor_offset_is_found_and_a_healthy_log_is_not(changes, guarantee):
    monitor = calibrate(**changes)
    assert [residual.guarantee for residual in detector(monitor).residuals()] == [guarantee]
    assert monitor.check(spring_log(1)).consistent
    event = monitor.check(spring_log(2, offset=0.3)).events[0]
    assert 700 <= event.row < 720
    assert event.relation.startswith("spring.")
    assert "position" in event.candidates


@pytest.mark.parametrize("substitute", [True, False])
def test_without_a_margin_the_threshold_just_covers_the_healthy_log(substitute):
    monitor = calibrate(**UNKNOWN, margin=1, substitute=substitute)
    trace = monitor.check(HEALTHY).traces["spring.position"]
    assert 0.9 < np.nanmax(abs(trace.value) / trace.bound) <= 1
    fit = detector(monitor).thresholds["spring"].fit
    assert fit.optimum == ("global" if substitute else "local")
    assert fit.crossings > 0
    assert "raise margin" in detector(monitor).warnings[0]


def test_the_design_keeps_to_the_small_gain_condition():
    wrong = {"stiffness": 4, "damping": {"nominal": 4}}
    monitor = calibrate(parameters=wrong, noise={}, margin=3)
    assert 0.3 < detector(monitor).thresholds["spring"].loop_gain < 1
    with pytest.raises(CalibrationError, match=r"infeasible.*small-gain"):
        calibrate(parameters=wrong, margin=3)


def test_one_outputs_noise_cannot_cover_another_output():
    noise = np.random.default_rng(0).uniform(-1, 1, (2, 300))
    section = {"outputs": ["a", "b"], "A": [[-1, 0], [0, -2]], "gain": 1, "period": 0.1}
    log = dict(zip("ab", noise, strict=True))
    monitor = setmem.calibrate({"thresholds": {"pair": section}}, log)
    assert [residual.signals for residual in detector(monitor).residuals()] == [("a",), ("b",)]
    with pytest.raises(CalibrationError, match="infeasible: residual a"):
        setmem.calibrate({"thresholds": {"pair": section | {"noise": {"a": 0.1}}}}, log)


@pytest.fixture(scope="module")
def monitor():
    return calibrate(evaluation="window", span=0.3, rate=0.01, warm_up=0.2)


@pytest.fixture(scope="module")
def gappy():
    log = spring_log(3, offset=0.3)
    log["position"][[100, 400, 401]] = np.nan
    log["force"][250] = np.nan
    return log


def test_gaps_restart_the_observer_and_its_warm_up(monitor, gappy):
    result = monitor.check(gappy)
    unchecked = np.flatnonzero(result.traces["spring.position"].status == UNCHECKED)
    assert unchecked.tolist() == [*range(4), *range(100, 105), *range(250, 255), *range(400, 406)]
    assert result.events[0].row >= 700


def test_steps_and_the_saved_monitor_agree_with_the_batch(monitor, gappy, tmp_path):
    monitor.save(tmp_path / "monitor.json")
    loaded = setmem.load(tmp_path / "monitor.json")
    first, second = (one.check(gappy).traces["spring.position"] for one in (monitor, loaded))
    np.testing.assert_array_equal(first.bound, second.bound)
    rows = ({name: column[row] for name, column in gappy.items()} for row in range(800))
    assert [not loaded.step(row).consistent for row in rows] == (first.status[:800] == 2).tolist()


def test_a_run_can_be_cut_and_restored_anywhere(monitor, gappy):
    block, rows = np.array([gappy["force"], gappy["position"]]), np.arange(1500)
    whole = detector(monitor).start("inverse").feed(block, rows)
    run, pieces = detector(monitor).start("inverse"), []
    for part in np.split(rows, [0, 1, 101, 102, 333, 401, 900]):
        state, run = run.state(), detector(monitor).start("inverse")
        run.restore(state)
        pieces.append(run.feed(np.ascontiguousarray(block[:, part]), part).bound)
    np.testing.assert_array_equal(np.hstack(pieces), whole.bound)
    for name, bad in (("0.age", np.array([-1])), ("0.history", np.zeros(3))):
        with pytest.raises(ValueError, match=name[2:]):
            run.restore(state | {name: bad})


def test_a_stored_monitor_runs_without_scipy_submodules(monitor, tmp_path):
    monitor.save(tmp_path / "monitor.json")
    script = (
        "import sys, setmem\n"
        "monitor = setmem.load(sys.argv[1])\n"
        "monitor.calibrated.detectors['thresholds'].start('inverse')\n"
        "assert not {'scipy.linalg', 'scipy.optimize', 'highspy', 'sympy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "monitor.json"], check=True)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("fed_back", [2]),
        ("peak", [[1.0]]),
        ("readout", [[0.0]]),
        ("signals", 0),
        ("transition", [[9, 0], [0, 9]]),
        ("measured_terms", [{"parameter": 1, "place": -1, "products": []}]),
        ("bank", {"transition": [[0]], "entry": [1], "taps": [[0, 99, 0]], "weights": [[1]]}),
    ],
)
def test_a_damaged_observer_is_refused(monitor, key, value):
    stored = json.loads(detector(monitor).model_dump_json())
    stored["thresholds"]["spring"]["observer"][key] = value
    with pytest.raises(ValueError, match="expected"):
        type(detector(monitor)).model_validate(stored)


def test_a_model_without_a_time_column_states_its_period():
    section = SPRING | {"inputs": ["doubled/2"]}
    model = {"signals": {"doubled": "2*force"}, "thresholds": {"spring": section}}
    with pytest.raises(CalibrationError, match="period is unknown"):
        setmem.calibrate(model, HEALTHY)
    section["period"] = 0.05
    assert setmem.calibrate(model, HEALTHY).check(spring_log(1)).consistent


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": [[0, 1], [1]]}, "A, row 2: expected an entry per state"),
        ({"A": [[0, 1], ["-stiffness +", "-damping"]]}, r"A, row 2, column 1: character"),
        ({"A": [[0, 1], [-4, "-damping"]]}, "stiffness: no entry uses it"),
        ({"B": None}, "B: is missing"),
        ({"C": None}, "C: is missing"),
        ({"C": [["force", 0]]}, "C: expected numbers and parameters"),
        (
            {"parameters": {"stiffness": [5, 3]}},
            r"stiffness: its range: expected a number or \[low",
        ),
        ({"noise": {"speed": 1}}, "noise: expected one of position"),
        ({"gain": 3}, "either poles"),
        ({"poles": None, "gain": -3}, "unstable.*Change the gains"),
        ({"names": ["a", "b"]}, "names: expected 1"),
        ({"evaluation": "window"}, "span"),
        ({"margin": 0.5}, "margin"),
    ],
)
def test_bad_models(changes, message):
    with pytest.raises(ModelError, match=f"thresholds.spring.*{message}"):
        calibrate(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"stiffness": 5, "damping": 1}}, r"do not cover.*at row \d+ of.*Widen"),
        ({"parameters": {"stiffness": 4, "damping": [-9, 11]}}, "small-gain.*Narrow"),
        (
            {"inputs": ["force + 0*k"], "parameters": {"stiffness": 5, "damping": 1, "k": {}}},
            r"infeasible.*at row \d+",
        ),
        ({"warm_up": 1000}, "warm-up"),
        ({"period": 1}, "period: expected"),
    ],
)
def test_calibrations_that_cannot_work(changes, message):
    with pytest.raises(CalibrationError, match=f"thresholds.spring.*{message}"):
        calibrate(**changes)
