"""Healthy plants at the edges of the assumptions give no proof, and real faults still do."""

import io
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import lfilter

import setmem
from benchmarks.soundness.monitor_problems import KINDS
from benchmarks.soundness.monitor_trials import trial
from setmem.logs import write_csv
from setmem.monitoring.live.watching import Watcher
from setmem.series.filtering import precise_filter_block

TESTS = ["inverse", "zonotope", "direct"]


def guarantees(monitor, log, test="inverse"):
    return {event.guarantee for event in monitor.check(log, test).events}


def offset(log, column, size, row):
    return log | {column: log[column] + size * (np.arange(len(log[column])) >= row)}


@pytest.mark.parametrize("seed", [*range(len(KINDS) - 1), *range(len(KINDS), 14)])
def test_random_monitors(seed):
    outcomes = trial(seed)
    assert not any(one.false_proof or one.named is False for one in outcomes)
    assert not any(one.false_alarm for one in outcomes if "uneven stamps" not in one.hardships)
    assert any(one.fault == "proof" for one in outcomes)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("loss", ["none", "one cell", "rows"])
def test_a_coefficient_goes_on_drifting_through_a_gap(test, loss):
    rows = np.arange(3000.0)
    u = 1.5 + 0.5 * np.sin(rows / 7)
    pump = {"formula": "y ~ u", "noise": 0.01, "prior": {"u": [0.95, 1.05]}, "drift": {"u": 1e-4}}
    log = {"t": rows, "u": u, "y": (0.95 - 1e-4 * rows) * u}
    if loss == "one cell":
        log["y"][2000] = np.nan
    if loss == "rows":
        log = {name: np.delete(column, slice(500, 2000)) for name, column in log.items()}
    monitor = setmem.calibrate({"time": "t", "relations": {"pump": pump}}, log)
    assert monitor.check(log, test).consistent
    assert guarantees(monitor, offset(log, "y", -0.1, len(log["y"]) - 100), test) == {"proof"}


def valve(peak):
    s, x, levels = np.ones(400), np.zeros(2), []
    s[200:202] = peak
    for opening in s:
        levels.append(x[0])
        x = expm(np.array([[-opening - 1, 1, 0], [0, -0.5, 1], [0, 0, 0]]) * 0.1)[:2] @ [*x, 1.0]
    return {"t": np.arange(400) * 0.1, "u": np.ones(400), "s": s, "y": np.array(levels)}


@pytest.mark.parametrize("peak", [12, np.nan])
def test_initial_is_true_only_at_the_start_of_a_log(peak):
    table = {
        "inputs": ["u"],
        "outputs": ["y"],
        "A": [["-a*s - 1", 1], [0, -0.5]],
        "B": [[0], [1]],
        "C": [[1, 0]],
        "parameters": {"a": [0.98, 1.02]},
        "noise": {"y": 0.01},
        "initial": [[0, 0], [0, 0]],
        "poles": [-4, -5],
    }
    monitor = setmem.calibrate({"time": "t", "thresholds": {"p": table}}, valve(1))
    log = valve(np.nan_to_num(peak, nan=1))
    log["s"][200] = peak
    assert monitor.check(log).consistent
    assert guarantees(monitor, offset(log, "y", 0.2, 330)) == {"proof"}


@pytest.mark.parametrize("hidden", [3.0, 1e6])
def test_a_filter_that_restarts_leaves_no_trace_beside_noise_at_its_bound(hidden):
    def log(u):
        noise = np.resize([0.01, -0.01, -0.01], 900)
        return {"u": u, "y": lfilter([0.3], [1, -0.7], u) + noise}

    u = np.r_[0, np.random.default_rng(0).uniform(-1, 1, 899)]
    smooth = {"expression": "u", "filter": {"numerator": [0.3], "denominator": [1, -0.7]}}
    relation = {"formula": "y - smooth ~ 0", "noise": 0.01}
    monitor = setmem.calibrate(
        {"signals": {"smooth": smooth}, "relations": {"r": relation}}, log(u)
    )
    lost = np.arange(900) // 10 == 30
    gapped = log(np.where(lost, hidden, u)) | {"u": np.where(lost, np.nan, u)}
    assert monitor.check(gapped).consistent
    assert guarantees(monitor, offset(gapped, "y", 1e-6, 700)) == {"proof"}


def test_a_slow_prefilter_keeps_a_useful_bound_at_any_level():
    system = {
        "inputs": ["u"],
        "outputs": ["y"],
        "A": [[-0.2, 0, 0], [0.2, -0.2, 0], [0, 0.2, -0.2]],
        "period": 0.01,
        "B": [[0.2], [0], [0]],
        "C": [[0, 0, 1]],
        "noise": {"y": 0.001},
        "prefilter": "output-error",
    }

    def rest(level):
        noise = np.random.default_rng(0).choice([-0.001, 0.001], 30_000)
        return {"u": np.full(30_000, level), "y": level + noise}

    monitor = setmem.calibrate({"systems": {"s": system}}, rest(0.0))
    assert "blind" not in " ".join(monitor.warnings)
    for level in (0.0, 300.0):
        result = monitor.check(rest(level))
        assert result.consistent and np.nanmedian(result.traces["s.y"].bound) < 0.01
        assert guarantees(monitor, offset(rest(level), "y", 0.02, 20_000)) == {"proof"}
    vast = monitor.check(rest(1e6))
    assert vast.consistent and "rounding, not noise" in " ".join(vast.warnings)
    system |= {"A": [["-a", 0, 0], *system["A"][1:]], "parameters": {"a": [0.19, 0.21]}}
    assert "all but blind" in " ".join(
        setmem.calibrate({"systems": {"s": system}}, rest(0.0)).warnings
    )


def test_the_precise_filter_against_rational_arithmetic():
    denominator, values = np.poly([0.998] * 3), 300 + np.random.default_rng(0).normal(size=150)
    exact = [Fraction(0)] * 3
    for value in values:
        past = sum(Fraction(a) * y for a, y in zip(denominator[1:], exact[::-1], strict=False))
        exact.append(Fraction(value) - past)
    precise_filter_block(np.eye(4)[0], denominator, np.zeros(4), np.zeros(4), values, 150)
    assert values == pytest.approx(np.array(exact[3:], dtype=float), rel=3e-16)


def test_a_difference_of_large_signals():
    noise = np.resize([0.1, -0.1], 500)
    model = {"relations": {"r": {"formula": "a - b ~ 0", "noise": 0.1}}}
    monitor = setmem.calibrate(model, {"a": noise, "b": np.zeros(500)})
    level = np.random.default_rng(0).uniform(1e6, 2e6, 500)
    assert monitor.check({"a": level + noise, "b": level}).consistent
    assert guarantees(monitor, {"a": level + 1.001 * noise, "b": level}) == {"proof"}


def lag(spans, digits=12, start=0.0):
    u, y = np.repeat(np.resize([5.0, -5.0], len(spans)), 20)[: len(spans)], np.zeros(len(spans))
    for k, pole in enumerate(np.exp(-5 * spans[:-1])):
        y[k + 1] = pole * y[k] + (1 - pole) * u[k]
    even = np.ptp(spans) == 0
    time = np.arange(len(spans)) * spans[0] if even else np.cumsum(spans) - spans
    return {"t": start + time.round(digits), "u": u, "y": y + np.resize([1e-3, -1e-3, 0], len(y))}


def lag_model(kind, period):
    plant = {
        "inputs": ["u"],
        "outputs": ["y"],
        "A": [[-5]],
        "B": [[5]],
        "C": [[1]],
        "noise": {"y": 1e-3},
    }
    pole = np.exp(-5 * period)
    discrete = plant | {"A": [[pole]], "B": [[1 - pole]]}
    return {"time": "t"} | {
        "threshold": {"thresholds": {"p": plant | {"poles": [-8], "period": period}}},
        "system": {"systems": {"p": plant | {"period": period}}},
        "discrete": {"systems": {"p": discrete}},
        "bank": {"estimators": {"p": discrete | {"input_bounds": {"u": 5}}}},
        "formula": {"relations": {"p": {"formula": "y ~ y[-1] + u[-1]", "noise": 2e-3}}},
    }[kind]


@pytest.mark.parametrize("kind", ["threshold", "system", "discrete", "bank", "formula"])
def test_uneven_stamps_allow_no_proof(kind):
    even = np.full(600, 0.1)
    monitor = setmem.calibrate(lag_model(kind, 0.1), lag(even))
    for spans in (1.02 * even, even * np.random.default_rng(0).uniform(0.97, 1.03, 600)):
        result = monitor.check(lag(spans))
        assert {event.guarantee for event in result.events} == {"evidence"}
        assert "time stamps show otherwise" in result.events[0].caveat
        assert "time stamps show otherwise" in " ".join(result.warnings)
    for start in (0.0, 1.7e9):
        assert guarantees(monitor, offset(lag(even, start=start), "y", 1, 300)) == {"proof"}


def test_rounded_stamps_need_a_stated_period():
    even, model = np.full(600, 1 / 30), lag_model("threshold", 1 / 30)
    faulty = offset(lag(even, 2), "y", 1, 300)
    stated = setmem.calibrate(model, lag(even, 2))
    assert stated.check(lag(even, 2)).consistent and guarantees(stated, faulty) == {"proof"}
    del model["thresholds"]["p"]["period"]
    calm = lag(even, 2) | {"u": np.zeros(600), "y": np.zeros(600)}
    estimated = setmem.calibrate(model, calm)
    assert guarantees(estimated, faulty) == {"evidence"} and "set period" in estimated.warnings[0]
    assert not any("proof" in row for table in estimated.describe() for row in table.rows)
    assert guarantees(setmem.calibrate(model, lag(even, 9)), faulty) == {"proof"}


def test_a_stream_without_time_may_have_lost_rows_where_it_resumed(tmp_path):
    log, told = offset(lag(np.full(600, 0.1)), "y", 1, 500), []
    model = {"relations": lag_model("formula", 0.1)["relations"]}
    monitor = setmem.calibrate(model, lag(np.full(600, 0.1)))
    for rows in (slice(210), slice(230, None)):
        write_csv(stream := io.BytesIO(), {name: column[rows] for name, column in log.items()})
        sink = SimpleNamespace(tell=told.append, warn=lambda text: None)
        watcher = Watcher(monitor.calibrated, "inverse", sink, tmp_path / "state")
        watcher.watch(io.BytesIO(stream.getvalue()), setmem.ReadOptions(), KeyboardInterrupt)
    ends = [(line["row"], line["guarantee"]) for line in told if line["type"] == "end"]
    assert ends == [(210, "evidence"), (480, "proof")]


@pytest.mark.parametrize("term", ["sqrt(h)", "root"])
def test_a_noisy_output_is_no_exact_input(term):
    table = {
        "inputs": ["q", term],
        "outputs": ["h"],
        "A": [[0]],
        "B": [[1, -1]],
        "noise": {"h": 0.005},
    }
    model = {"thresholds": {"tank": table | {"poles": [-1], "period": 0.05}}}
    log = {"q": np.full(500, 0.2), "h": np.full(500, 0.04)}
    monitor = setmem.calibrate(model | {"signals": {"root": "sqrt(h)"}}, log)
    (event,) = monitor.check(offset(log, "h", 0.00495, 0)).events
    assert event.guarantee == "evidence" and "takes h as an exact input" in event.caveat


@pytest.mark.parametrize("seed", range(6))
def test_outliers_that_do_not_stand_out_leave_the_truth_in_the_set(seed):
    random, count = np.random.default_rng(seed), 1 + seed % 3
    u = random.uniform(0.5, 1, 600)
    y = lfilter([2], [1, -0.5], u + random.uniform(-0.0015, 0.0015, 600))
    y[random.integers(1, 599, count)] += random.choice([-0.014, 0.014], count)
    relation = {"formula": "y ~ y[-1] + u", "noise": 0.01, "outliers": count, "lowpass": [0, 0.9]}
    monitor = setmem.calibrate({"relations": {"r": relation}}, {"u": u, "y": y})
    worst = {"u": u, "y": lfilter([2], [1, -0.5], u + random.choice([-0.005, 0.005], 600))}
    assert monitor.check(worst).consistent
    assert guarantees(monitor, offset(worst, "y", 0.1, 300)) == {"proof"}


def test_more_outliers_than_a_log_can_allow_for_give_evidence():
    u = np.linspace(1, 2, 12)
    relation = {"formula": "y ~ u + 1", "noise": 0.01, "outliers": 8}
    monitor = setmem.calibrate({"relations": {"r": relation}}, {"u": u, "y": 2 * u})
    assert guarantees(monitor, {"u": u, "y": 3 * u}) == {"evidence"}
    assert "too short to allow for" in " ".join(monitor.warnings)


def test_a_banks_fault_can_disturb_the_other_detectors_of_its_plant():
    model = lag_model("bank", 0.1)
    faults = {"leak": {"states": [1], "size": 0.1}, "gauge": {"sensor": "y", "size": 0.1}}
    model["estimators"]["p"]["faults"] = faults
    formulas = {"same": "y ~ y[-1] + u[-1]", "linked": "z ~ u", "apart": "w ~ 1"}
    model["relations"] = {name: {"formula": text} for name, text in formulas.items()}
    log = lag(np.full(600, 0.1))
    signatures = setmem.calibrate(model, log | {"z": log["u"], "w": log["y"]}).faults
    assert signatures["leak"] == {"p.leak", "same", "linked"}
    assert signatures["gauge"] == {"p.gauge", "same"}


def test_the_detectable_offset_comes_with_its_conditions():
    log = lag(np.full(600, 0.1))
    found = setmem.compare(setmem.calibrate(lag_model("system", 0.1), log), log)
    for text in (found.describe()[-1].notes, found.to_dicts()[0]["offset_conditions"]):
        assert all(words in " ".join(text) for words in ("a gap", "low-pass", "noise follows"))


def lag_log(pole=0.9, rows=2000):
    random = np.random.default_rng(0)
    u = np.repeat(random.uniform(-1, 1, rows // 5), 5)
    y = lfilter([0, 5 * (1 - pole)], [1, -pole], u) + random.uniform(-1e-4, 1e-4, rows)
    return {"t": np.arange(float(rows)), "u": u, "y": y}


LAG = {"time": "t", "relations": {"lag": {"formula": "y ~ y[-1] + u[-1]", "noise": 2e-4}}}


@pytest.mark.parametrize("blank", [1, 100])
def test_lost_rows_behind_empty_stamps(blank):
    log = {name: np.delete(column, slice(100, 150)) for name, column in lag_log().items()}
    log["t"][100 : 100 + blank] = np.nan
    monitor = setmem.calibrate(LAG, log)
    assert guarantees(monitor, log) == {"evidence"}
    whole = offset(lag_log(), "y", 0.1, 1000)
    whole["t"][100 : 100 + blank] = np.nan
    assert guarantees(monitor, whole) == {"proof"}


def test_a_slow_clock_behind_stamps_as_coarse_as_the_period():
    monitor = setmem.calibrate(LAG, lag_log())
    slow = lag_log(0.9**1.02) | {"t": np.round(1.02 * np.arange(2000))}
    slow["u"][130:1000] = np.nan
    assert {e.guarantee for e in monitor.check(slow).events if e.row > 130} == {"evidence"}
    assert any("time stamps show otherwise" in text for text in monitor.check(slow).warnings)
    lossy = {name: np.delete(column, [100, 300, 420, 800]) for name, column in lag_log().items()}
    assert guarantees(monitor, offset(lossy, "y", 0.1, 1000)) == {"proof"}


def test_a_restart_carries_a_sensors_fault_to_the_other_residual():
    """No gain leads from y to the residual of z, but the state that a gap leaves does."""
    plant = {"outputs": ["y", "z"], "A": [[0.9, 0], [0.1, 0.5]], "noise": {"y": 1e-3, "z": 1e-3}}
    model = {"thresholds": {"d": {"plant": plant, "gain": [[0, 0], [0, 0.1]]}}}
    monitor = setmem.calibrate(model, {"y": np.zeros(300), "z": np.zeros(300)})
    y = np.r_[np.zeros(100), np.nan, np.ones(199)]
    events = monitor.check({"y": y, "z": np.zeros(300)}).events
    assert "d.z" in {event.relation for event in events}
    assert all("y" in event.candidates for event in events)
