import numpy as np
import pytest
from scipy.signal import lfilter

import setmem
from parity import parse_formula, signal_names
from setmem.logs import read_log


def simulate(seed, poles, gains, rows=2000, noise=0.02, hold=5):
    """Simulate a plant. `gains` has, for each input, its delay and its coefficients."""
    random = np.random.default_rng(seed)
    log, drive = {"Time (s)": 0.5 * np.arange(rows)}, random.uniform(-noise, noise, rows)
    for name, (delay, coefficients) in gains.items():
        log[name] = np.repeat(random.uniform(-1, 1, rows // hold + 1), hold)[:rows]
        drive += lfilter([0] * delay + coefficients, [1], log[name])
    return log | {"y": 20 + lfilter([1], np.poly(poles), drive)}


PLANTS = [
    ([], {"u": (0, [2.0])}),
    ([0.8], {"u": (1, [0.5])}),
    ([0.95], {"u": (17, [0.1])}),
    ([0.9, 0.6], {"u": (4, [0.4, 0.3])}),
    ([0.8, 0.6 + 0.5j, 0.6 - 0.5j], {"u": (2, [1.0])}),
    ([0.9, 0.5], {"u": (2, [0.5]), "v": (9, [0.4, -0.2]), "idle": (0, [0.0])}),
]


@pytest.mark.parametrize(("poles", "gains"), PLANTS)
@pytest.mark.parametrize(("seed", "noise"), [(0, 0.02), (1, 0.1), (2, 0.0)])
def test_order_and_delays_are_recovered(poles, gains, seed, noise):
    found = setmem.suggest(simulate(seed, poles, gains, noise=noise), list(gains), "y")
    lags = {name: range(delay, delay + len(b)) for name, (delay, b) in gains.items() if any(b)}
    relation = found.relations["y"]
    assert (relation.order, relation.lags) == (len(poles), lags)
    assert relation.bound == pytest.approx(noise, rel=0.1, abs=1e-9)
    assert (found.time, found.warnings) == ("Time (s)", ())


def test_the_delay_is_found_through_sensor_noise():
    log = simulate(0, [0.9], {"u": (6, [0.3])}, noise=0)
    log["y"] += np.random.default_rng(1).normal(0, 0.02, 2000)
    assert setmem.suggest(log, "u", "y").relations["y"].lags["u"].start == 6


def test_a_few_steps_in_a_long_log_are_not_sampled_away():
    log = simulate(0, [0.7], {"u": (8, [1.0])}, rows=300_000, hold=60_000)
    relation = setmem.suggest(log, "u", "y").relations["y"]
    assert (relation.order, relation.lags) == (1, {"u": range(8, 9)})


def test_no_lag_reaches_across_a_gap_a_jump_or_two_logs():
    first, second = (simulate(seed, [0.9], {"u": (3, [1.0])}, rows=600) for seed in (0, 1))
    first = {name: np.delete(column, slice(300, 350)) for name, column in first.items()}
    second["u"][::97] = np.nan
    relation = setmem.suggest([first, second], "u", "y").relations["y"]
    assert (relation.order, relation.lags) == (1, {"u": range(3, 4)})
    assert relation.bound < 0.025


@pytest.mark.parametrize("name", ["Flow, total (l/s)", 'a`b"\\c\x1b', "温度\n2", "sqrt"])
def test_the_file_calibrates_whatever_the_names(name, tmp_path):
    logs = [simulate(seed, [0.8], {name: (5, [0.5])}) for seed in (0, 1)]
    for log in logs:
        log[f"{name} out"] = log.pop("y")
    found = setmem.suggest(logs[0], name, f"{name} out")
    assert found.text.replace("\n", "").isprintable()
    assert signal_names(parse_formula(found.relations[f"{name} out"].formula).terms[1]) == (name,)
    found.save(tmp_path / "model.toml")
    monitor = setmem.calibrate(tmp_path / "model.toml", logs[0])
    assert monitor.check(logs[1]).consistent
    logs[1][f"{name} out"][1000:] += 0.2
    assert monitor.check(logs[1]).events[0].row == 1000


def test_doubts_are_named():
    log = simulate(0, [0.5], {"u": (12, [1.0])})
    log |= {"off": np.zeros(2000), "noise": np.random.default_rng(5).uniform(size=2000)}
    found = setmem.suggest(log, "U, off", ["y", "noise"], max_delay=8, max_order=1)
    doubts = ("off never changes", "raise --max-delay", "little of noise")
    assert all(doubt in " ".join(found.warnings) for doubt in doubts)


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (20, {}, "too few rows"),
        (200, {"inputs": "uu"}, "nearest: 'u'"),
        (200, {"outputs": "flat"}, "to vary"),
        (200, {"outputs": []}, "at least one"),
        (200, {"inputs": "empty"}, "only empty cells"),
        (200, {"min_delay": 5, "max_delay": 4}, "max delay: expected"),
        (200, {"time": "u"}, "time"),
    ],
)
def test_bad_input_is_refused(rows, arguments, message):
    log = simulate(0, [0.5], {"u": (1, [1.0])}, rows)
    log |= {"flat": np.ones(rows), "empty": np.full(rows, np.nan)}
    with pytest.raises(setmem.SetmemError, match=message):
        setmem.suggest(log, **{"inputs": "u", "outputs": "y"} | arguments)


def test_a_short_log_narrows_the_search():
    log = simulate(0, [0.5], {"u": (1, [1.0])}, 60)
    found = setmem.suggest(log, "u", "y")
    assert found.relations["y"].formula == "y ~ y[-1] + u[-1] + 1"
    assert setmem.calibrate(found.model, log).check(log).consistent


def test_a_suggested_monitor_passes_new_runs_of_a_heater(data):
    first, second = (sorted(data.glob(f"tclab/*_run_{run}.csv")) for run in (1, 2))
    monitor = setmem.calibrate(setmem.suggest(first, "Q1,Q2", "T1").model, first)
    assert [result.consistent for result in monitor.check_many(second)] == [True] * 4


def test_a_suggested_monitor_finds_the_pulses_on_a_servo(data):
    names = ["qg", "qm", "vir"]  # read once, as each reading of a MAT file starts a process
    healthy = dict(zip(names, read_log(data / "emps" / "DATA_EMPS.mat", names).values, strict=True))
    model = setmem.suggest(healthy, ["qg", "qm"], "vir").model
    model["relations"]["vir"]["scales"] = [
        1
    ]  # the longer ones only cost time here; 343 has a trace
    monitor = setmem.calibrate(model, healthy)
    assert monitor.check(data / "emps" / "DATA_EMPS_PULSES.mat").events[0].row in (343, 344)
