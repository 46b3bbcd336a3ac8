import numpy as np
import pytest

import setmem
from setmem.series.resolution import resolution
from setmem.series.statistics import block_edges, persistence
from setmem.sets.fitting import Regression

LINE = {"relations": {"r": {"formula": "y ~ u + 1"}}}


def line(seed, rows=1000):
    random = np.random.default_rng(seed)
    u = random.uniform(0, 1, rows)
    return {"u": u, "y": 3 + 2 * u + random.normal(0, 0.001, rows)}


@pytest.mark.parametrize("seed", range(5))
def test_the_set_holds_every_held_out_fit_and_the_errors_are_theirs(seed):
    random = np.random.default_rng(seed)
    regressors = np.c_[1e4 + random.normal(size=(200, 2)).cumsum(axis=0), np.ones(200)]
    outputs = regressors @ [1, -2, 5] + random.normal(size=200).cumsum()
    regression = Regression(regressors, outputs)
    errors, generators = regression.held_out(block_edges(200))
    for block in np.split(np.arange(200), 8):
        fit = np.linalg.lstsq(np.delete(regressors, block, 0), np.delete(outputs, block))[0]
        assert errors[block] == pytest.approx(outputs[block] - regressors[block] @ fit, abs=1e-4)
        assert np.abs(np.linalg.solve(generators, fit - regression.center)).max() < 1 + 1e-4


@pytest.mark.parametrize("rows", [4000, 200_000])
def test_persistence_is_the_length_of_a_hold(rows):
    held = np.repeat(np.random.default_rng(0).normal(size=rows // 10), 10)
    assert persistence(held) == pytest.approx(10, rel=0.25)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("y", -9999.0, "the value -9999 in log 1 rows 100, 400, 700"),
        ("u", -9999.0, "wild values of u"),
        ("y", None, "a handful of rows set its bound"),
    ],
)
def test_dirt_is_named_and_a_bounds_table_sets_it_aside(column, value, words):
    log, rows = line(0), [100, 400, 700]
    log[column][rows] = log[column][rows] + 0.3 if value is None else value
    warnings = " ".join(setmem.calibrate(LINE, log).warnings)
    assert words in warnings and "100, 400, 700" in warnings
    faulty = line(1) | {"y": line(1)["y"] + 0.01}
    assert setmem.calibrate(LINE | {"bounds": {}}, log).check(faulty).alarms.mean() > 0.9
    assert setmem.calibrate(LINE | {"bounds": {"set_aside": False}}, log).check(faulty).consistent


def test_stops_steps_and_rare_pulses_are_not_dirt():
    rows, noise = np.arange(2000), np.random.default_rng(0).normal(0, 0.01, 2000)
    log = {"volts": (230 + noise) * (rows % 500 < 350), "set": rows // 700 % 2 + noise}
    log["pulse"] = 1.0 * (rows % 600 == 300)
    monitor = setmem.learn(log)
    assert not any("set aside" in warning for warning in monitor.warnings)
    assert monitor.check(log).consistent


def test_a_short_log_gets_longer_scales_without_false_alarms():
    monitors = [setmem.calibrate(LINE, line(seed, 400)) for seed in range(5)]
    views = monitors[0].calibrated.detectors["relations"].relations[0].views
    assert [view.scale for view in views] == [1, 2, 4, 8, 16]
    for monitor in monitors:
        found = [event.conflict.view for event in monitor.check(line(9, 400)).events]
        assert not {"scale 8", "scale 16"} & set(found)


@pytest.mark.parametrize(
    ("values", "step"),
    [([1.25, np.nan, 3], 0.01), ([200, 300], 1), (np.float32([0.1, 20.7]), 0.1), ([np.pi], 0)],
)
def test_resolution(values, step):
    assert resolution(np.array(values, dtype=float)) == pytest.approx(step)


@pytest.mark.parametrize("formula", ["y ~ u + 1", "y ~ u + u**2 + 1"])
def test_a_coarser_log_widens_the_bound_by_its_rounding_and_no_more(formula):
    monitor = setmem.calibrate({"relations": {"r": {"formula": formula}}}, line(0))
    coarse = {name: column.round(2) for name, column in line(1).items()}
    result = monitor.check(coarse)
    assert result.consistent and "y 0.01, u 0.01" in " ".join(result.warnings)
    assert monitor.check(coarse | {"y": coarse["y"] + 0.04}).alarms.mean() > 0.9


def test_a_sensor_that_reads_zero_from_the_start_is_not_taken_for_a_coarse_one():
    small = {name: column / 1000 for name, column in line(0).items()}
    assert setmem.calibrate(LINE, small).check(small | {"y": np.zeros(1000)}).alarms.all()
