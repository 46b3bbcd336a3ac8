import re

import numpy as np
import pytest

import setmem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PRIOR = {"y[-1]": [0.5, 1.0], "u[-1]": [0, 1]}


def test_an_estimated_bound_is_the_margin_times_the_smallest(arx, calibrate, stored):
    view = stored(calibrate(arx(0))).views[0]
    assert view.bound == pytest.approx(1.4 * 0.05, rel=0.01)
    assert (view.lower < [0.8, 0.5]).all() and (view.upper > [0.8, 0.5]).all()
    assert (view.held_out_failures, view.held_out_blocks) == (0, 8)


@pytest.mark.parametrize(
    ("samples", "scales"), [(40, [1]), (300, [1, 2, 4, 8]), (2000, [1, 2, 4, 8, 16, 32])]
)
def test_a_short_log_gets_only_the_scales_it_can_support(arx, calibrate, stored, samples, scales):
    assert [view.scale for view in stored(calibrate(arx(0, samples))).views] == scales


def test_too_few_rows(arx, calibrate):
    with pytest.raises(setmem.CalibrationError, match=r"too few rows.*needs 10.*gave 5"):
        calibrate(arx(0, 6))


def test_no_lag_reaches_across_two_logs(arx, calibrate, stored):
    far = {name: column[50:] * 0.5 for name, column in arx(1).items()}
    assert stored(calibrate([arx(0), far], noise=0.05)).views[0].samples == 1999 + 1949


def test_one_bad_stretch_fails_when_held_out(arx, calibrate, stored):
    log = arx(0)
    log["y"][1100] += 1
    monitor = calibrate(log)
    assert stored(monitor).views[0].held_out_failures == 1
    assert "held-out" in monitor.warnings[-1]


@pytest.mark.parametrize("noise", [0.05, 0.0])
def test_a_contradicted_bound_names_rows_and_a_bound_that_does(arx, calibrate, noise):
    log = arx(0)
    log["y"][1100] += 1
    with pytest.raises(setmem.CalibrationError, match=r"log 1 rows .*110[01]") as caught:
        calibrate(log, noise=noise)
    advised = float(re.search(r"would do is ([\d.]+\d)", str(caught.value))[1])
    assert calibrate(log, noise=advised).residuals[0].guarantee == "proof"
    with pytest.raises(setmem.CalibrationError):
        calibrate(log, noise=0.995 * advised)


@pytest.mark.parametrize("keys", [{"outliers": 3}, {"outliers": 9, "noise": 0.05}])
def test_outliers_are_set_aside_and_listed(arx, calibrate, stored, keys):
    logs = [arx(0), arx(1)]
    logs[0]["y"][[300, 1500]] += 2
    logs[1]["y"][77] -= 3
    monitor = calibrate(logs, **keys)
    assert stored(monitor).outliers == ((0, 300), (0, 1500), (1, 77))
    assert stored(monitor).views[0].bound < 0.071
    assert ("r", "log 2", 77) in next(t for t in monitor.describe() if "Outliers" in t.title).rows


@pytest.mark.parametrize("calibration", ["constant", "varying"])
@pytest.mark.parametrize("test", ["inverse", "zonotope", "direct"])
def test_an_unexcited_term_warns_and_never_alarms(arx, calibrate, test, calibration):
    log = arx(0) | {"w": np.zeros(2000)}
    monitor = calibrate(log, "y ~ y[-1] + u[-1] + w", scales=[1], calibration=calibration)
    assert "did not excite w" in monitor.warnings[0]
    moved = arx(1) | {"w": np.ones(2000)}
    moved["y"] += 5
    assert monitor.check(moved, test).consistent


def test_varying_parameters_are_covered(calibrate, stored):
    def log(seed, gain):
        rng = np.random.default_rng(seed)
        u = rng.uniform(-10, 10, 3000)
        return {"u": u, "y": u * rng.uniform(*gain, 3000) + rng.uniform(-0.01, 0.01, 3000)}

    monitor = calibrate(log(0, (1.9, 2.1)), "y ~ u", noise=0.01, calibration="varying")
    view = stored(monitor).views[0]
    assert [*view.lower, *view.upper] == pytest.approx([1.86, 2.14], abs=0.005)
    assert monitor.residuals[0].guarantee == "evidence"
    assert monitor.check(log(1, (1.9, 2.1))).consistent
    assert not monitor.check(log(1, (2.2, 2.2))).consistent


def test_drift_passes_and_a_jump_does_not(calibrate):
    u = np.random.default_rng(0).uniform(1, 2, 1000)
    gain = 1 + 5e-4 * np.arange(1000)
    keys = {"noise": 0.01, "prior": {"u": [0.5, 2]}}
    with pytest.raises(setmem.CalibrationError, match="no drifting parameters"):
        calibrate({"u": u, "y": gain * u}, "y ~ u", drift={"u": 1e-4}, **keys)
    monitor = calibrate({"u": u, "y": gain * u}, "y ~ u", drift={"u": 5e-4}, **keys)
    assert monitor.check({"u": u, "y": gain[::-1] * u}).consistent
    gain[600:] += 0.1
    assert monitor.check({"u": u, "y": gain * u}).events[0].row == 600
    u[599] = np.nan
    assert monitor.check({"u": u, "y": gain * u}).events[0].row == 600
    u[300:600] = np.nan  # time enough to drift that far
    assert monitor.check({"u": u, "y": (gain - 5e-4 * 200 * (gain > 1.35)) * u}).consistent


def test_a_bound_that_follows_a_signal_finds_a_fault_where_the_noise_is_low(calibrate):
    rng = np.random.default_rng(0)
    level = np.linspace(1, 100, 4000)
    log = {"level": level, "a": 0.01 * level * rng.uniform(-1, 1, 4000), "b": np.zeros(4000)}
    faulty = log | {"b": 0.3 * (level < 5)}
    assert calibrate(log, "a - b ~ 0", scales=[1]).check(faulty).consistent
    monitor = calibrate(log, "a - b ~ 0", scales=[1], noise_follows="level")
    assert monitor.check(log).consistent
    assert monitor.check(faulty).events[0].row == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"noise": 0.1, "scales": [1, 4]}, "says nothing of other scales"),
        ({"noise": 0.1, "lowpass": [0.9], "correlate": ["u"]}, "needs an estimated bound"),
        ({"correlate": ["u"]}, "needs a pole"),
        ({"prior": {"u": [0, 1]}}, "u is not a term"),
        ({"prior": {"u[-1]": [1, 0]}}, r"\[low, high\]"),
        ({"drift": {"u[-1]": 0.1}}, "drift needs"),
        ({"prefilter": {"denominator": [1, -1.1]}}, "stable"),
        ({"margin": 0.5}, "margin"),
        ({"formula": "y ~ y[-90000]", "scales": [2]}, "limit"),
        ({"formula": "y - u ~ 0", "stuck": True}, "one signal"),
    ],
)
def test_options_that_cannot_work_are_refused(arx, calibrate, keys, message):
    with pytest.raises(setmem.ModelError, match=message):
        calibrate(arx(0), **keys)
