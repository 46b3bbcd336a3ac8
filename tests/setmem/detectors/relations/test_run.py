import numpy as np
import pytest
from scipy.optimize import linprog

import setmem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TESTS = ("inverse", "zonotope", "direct")
FILTERS = {"prefilter": {"denominator": [1, -0.8]}, "lowpass": [0, 0.9]}


def with_offset(log, size, row=1000):
    return log | {"y": log["y"] + size * (np.arange(len(log["y"])) >= row)}


def rows_of(log, rows):
    rows = np.array(rows, dtype=int)
    return np.c_[log["y"][rows - 1], log["u"][rows - 1], log["y"][rows]]


def feasible(samples, noise):
    regressors, outputs = samples[:, :2], samples[:, 2]
    limits = np.r_[outputs + noise, noise - outputs]
    return linprog([0, 0], np.r_[regressors, -regressors], limits, bounds=(None, None)).success


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("keys", [{}, FILTERS])
def test_noise_at_its_declared_bound_raises_no_alarm(arx, calibrate, keys, test):
    monitor = calibrate(arx(0, extreme=True), noise=0.05, **keys)
    assert all(monitor.check(arx(seed, extreme=True), test).consistent for seed in range(1, 6))


@pytest.mark.parametrize("seed", range(5))
def test_the_first_alarm_and_its_rows_are_those_of_the_full_program(arx, calibrate, seed):
    healthy, log = arx(seed), with_offset(arx(seed + 10), 0.0)
    log["u"] = log["u"] * (1 + 0.12 * np.sin(np.arange(2000) / 200))
    event = calibrate(healthy, noise=0.075).check(log).events[0]
    known = rows_of(healthy, range(1, 2000))
    assert feasible(np.r_[known, rows_of(log, range(1, event.row))], 0.075)
    cited = rows_of(healthy, [row for _, row in event.conflict.healthy_rows])
    assert event.conflict.rows[-1] == event.row
    assert not feasible(np.r_[cited, rows_of(log, event.conflict.rows)], 0.075)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("keys", [{}, FILTERS | {"correlate": ["u"], "noise_follows": "2 + u"}])
def test_blocks_steps_and_restored_runs_agree(arx, calibrate, keys, test):
    detector = calibrate(arx(0), **keys).calibrated.detectors["relations"]
    log = with_offset(arx(1), 0.15)
    log["y"][400], log["y"][1500:1800] = np.nan, 0.1
    block, rows = np.array([log[name] for name in detector.signals()]), np.arange(2000)
    whole = detector.start(test).feed(block, rows)
    run, parts = detector.start(test), []
    for piece in np.split(rows, [1, 2, 3, 300, *range(990, 1020), 1600]):
        state, run = run.state(), detector.start(test)
        run.restore(state)
        parts.append(run.feed(block[:, piece].copy(), piece))
    for field in range(3):
        assert np.array_equal(np.hstack([p[field] for p in parts]), whole[field], equal_nan=True)
    assert {key: one for part in parts for key, one in part.conflicts.items()} == whole.conflicts
    assert np.array_equal(whole.status == 2, np.abs(whole.value) > whole.bound)
    assert set(whole.status[0]) == {0, 1, 2}


def test_a_state_that_does_not_fit_is_refused(arx, calibrate):
    run = calibrate(arx(0)).calibrated.detectors["relations"].start("inverse")
    for name in ("counts", "cursor"):
        with pytest.raises(ValueError, match=r"not fit|expected numbers from"):
            run.restore(run.state() | {name: run.state()[name] + 10**6})


@pytest.mark.parametrize("test", ["inverse", "direct"])
@pytest.mark.parametrize("signal", ["y", "u"])
@pytest.mark.parametrize("keys", [{}, FILTERS])
def test_the_detectable_offset_is_always_found(arx, calibrate, keys, signal, test):
    monitor = calibrate(arx(0), noise=0.05, **keys)
    size = monitor.calibrated.detectors["relations"].detectable_offsets()["r", signal]
    assert size < 1
    for seed in range(1, 9):
        log = arx(seed, 300, extreme=True)
        log[signal][150:] += 1.001 * size * (-1) ** seed
        assert not monitor.check(log, test).consistent


def test_a_frozen_output_is_found_unless_it_is_at_the_end_of_its_range(arx, calibrate):
    healthy, still = arx(0), {"u": np.zeros(500), "y": np.full(500, 0.001)}
    event = calibrate(healthy).check(still).events[0]
    assert (event.row, event.conflict.rows, event.conflict.view) == (200, (0, 200), "stuck output")
    assert calibrate(healthy, stuck=False).check(still).consistent
    assert calibrate(healthy, noise=0.05).check(still).consistent
    top = healthy["y"].max()
    assert (
        calibrate(healthy).check({"u": np.full(500, 0.4 * top), "y": np.full(500, top)}).consistent
    )


@pytest.mark.parametrize("test", TESTS)
def test_the_outlines_hold_the_true_parameters(arx, calibrate, test):
    from matplotlib.path import Path

    (sets,) = (
        calibrate(arx(0, 100), noise=0.06).check(arx(1), test, parameter_sets=True).parameter_sets
    )
    assert sets.parameters == ("y[-1]", "u[-1]")
    assert [Path(outline).contains_point((0.8, 0.5)) for outline in sets.outlines.values()] == [
        True
    ] * 2


@pytest.mark.parametrize(
    "keys", [{}, {"form": "minimal", "lowpass": [0, 0.95]}, {"prefilter": "output-error"}]
)
def test_a_system_with_sensor_noise_at_its_bound_raises_no_alarm(keys):
    def simulate(seed):
        rng = np.random.default_rng(seed)
        u, states = np.repeat(rng.normal(size=60), 10), np.zeros((601, 2))
        for k in range(600):
            states[k + 1] = [[0.9, 0.2], [0, 0.7]] @ states[k] + [0, u[k]]
        noise = 0.02 * np.repeat(rng.choice([-1, 1], (600, 2)), 1 + 9 * (seed % 2), axis=0)[:600]
        return dict(zip("upq", (u, *(states[:-1] + noise).T), strict=True))

    system = {
        "inputs": ["u"],
        "outputs": ["p", "q"],
        "A": [["a", 0.2], [0, "b"]],
        "B": [[0], [1]],
        "C": [[1, 0], [0, 1]],
        "parameters": {"a": [0.88, 0.9], "b": [0.7, 0.75]},
        "noise": {"p": 0.02, "q": 0.02},
    }
    monitor = setmem.calibrate({"systems": {"s": system | keys}}, simulate(0))
    assert [(one.name, one.guarantee) for one in monitor.residuals] == [
        ("s.p", "proof"),
        ("s.q", "proof"),
    ]
    assert all(
        monitor.check(simulate(seed), test).consistent for seed in range(1, 5) for test in TESTS
    )
    faulty = simulate(1)
    faulty["p"][300:] += 1
    assert {(e.relation, e.row) for e in monitor.check(faulty).events[:1]} == {("s.p", 300)}


@pytest.mark.parametrize("test", TESTS)
def test_a_static_relation_is_a_threshold_at_its_bound(calibrate, tmp_path, test):
    log = {"a": np.array([0.1, 0.3, 0.5]), "b": np.array([0.2, 0.3, 0.4])}
    with pytest.raises(setmem.CalibrationError, match=r"would do is 0\.1"):
        calibrate(log, "a - b ~ 0", noise=0.09)
    calibrate(log, "a - b ~ 0", noise=0.1).save(tmp_path / "m.json")
    monitor = setmem.load(tmp_path / "m.json")
    result = monitor.check(
        {"a": [0.1, -0.1, 0.1001, -0.2], "b": [0.0] * 4}, test, parameter_sets=True
    )
    assert result.alarms.tolist() == [False, False, True, True]
    assert monitor.calibrated.detectors["relations"].detectable_offsets()[
        "r", "b"
    ] == pytest.approx(0.2)


def test_an_offset_counts_until_it_reaches_a_nonlinear_term(arx, calibrate):
    monitor = calibrate(arx(0), "y ~ y[-1] + tanh(y[-2]) + u[-1] + u[-2]**3", noise=0.05)
    assert 0.1 < monitor.calibrated.detectors["relations"].detectable_offsets()["r", "y"] < 0.21
    monitor = calibrate(arx(0), "y ~ y[-1] + u[-1] + u**3", noise=0.05)
    assert ("r", "u") not in monitor.calibrated.detectors["relations"].detectable_offsets()


def test_the_start_of_a_filter_is_no_false_alarm(calibrate):
    def noisy(first):
        y = np.random.default_rng(0).uniform(-1, 1, 1000)
        return {"y": np.r_[first, y]}

    keys = {"formula": "y - 0.95 * y[-1] ~ 0", "lowpass": [0.95]}
    assert calibrate(noisy(0), **keys).check(noisy(1)).consistent
    assert not calibrate(noisy(0), warmup=0, **keys).check(noisy(1)).consistent


@pytest.mark.parametrize("test", TESTS)
def test_a_huge_reading_is_an_alarm(arx, calibrate, test):
    log = arx(1)
    log["y"][700] = 1e300
    assert calibrate(arx(0)).check(log, test).events[0].row == 700


def test_a_fault_that_is_over_does_not_conflict_with_later_samples(calibrate):
    monitor = calibrate({"y": np.zeros(50)}, "y ~ 1", noise=1.0, lowpass=[0, 0.9])
    y = np.zeros(3000)
    y[100:200], y[2500:] = 1.8, -0.9  # either level alone fits the calibrated set
    assert monitor.check({"y": y}).events[0].row == 2500
    y[150] = 3.0  # only the unfiltered view alarms at this
    assert [event.row for event in monitor.check({"y": y}).events if event.row > 400] == []
