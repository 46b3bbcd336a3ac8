import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import setmem

ROWS, FAULT = 9000, slice(4000, 4500)


def pump(seed, faulty=False, stops=(), zone="UTC"):
    """A simulated pump, a row every ten minutes. The fault adds to its bearing's temperature."""
    random = np.random.default_rng(seed)
    speed = 50 + 8 * np.repeat(random.uniform(-1, 1, ROWS // 20), 20)
    for start in stops:
        speed[start : start + 150] = 0
    noise = random.normal(size=(2, ROWS))
    log = pd.DataFrame(
        {
            "time": pd.date_range("2025-03-01", periods=ROWS, freq="10min", tz=zone),
            "speed": speed,
            "flow": 2 * speed + 0.2 * noise[0] * (speed > 0),
            "bearing": 45 + lfilter([0.05], [1, -0.9], speed - 50) + 0.1 * noise[1],
        }
    )
    log.loc[FAULT.start : FAULT.stop - 1, "bearing"] += 4 * faulty
    return log


def finds_the_fault(monitor):
    alarms = monitor.check(pump(1, True)).alarms
    return alarms[FAULT].mean() > 0.9 and alarms[: FAULT.start].mean() < 0.002


def test_a_fault_in_the_history_is_named_and_set_aside_only_on_request():
    named, cleaned = (setmem.learn(pump(0, True), "speed", history=flag) for flag in (False, True))
    for monitor, aside in ((named, False), (cleaned, True)):
        (one,) = monitor.suspects
        assert FAULT.start - 150 < one.row <= FAULT.start and 0 <= one.end_row - 4499 < 150
        assert (one.signals, one.set_aside) == (("bearing",), aside)
        assert one.time == pump(0)["time"][one.row].timestamp() and one.when.startswith(
            "2025-03-28"
        )
        assert any("--history" in text for text in monitor.warnings) != aside
    assert finds_the_fault(cleaned) and not finds_the_fault(named)


@pytest.mark.parametrize("dated", [True, False])
def test_the_model_file_holds_the_stretches_and_can_confirm_them(dated, tmp_path):
    log = pump(0, True, zone="Europe/Madrid").iloc[:, 0 if dated else 1 :]
    found, learned = (make(log, "speed", history=True) for make in (setmem.suggest, setmem.learn))
    (entry,) = found.model["history"]["suspects"]
    assert ("dates" in entry, "rows" in entry) == (dated, not dated)
    assert setmem.calibrate(found.model, log).calibrated.content() == learned.calibrated.content()
    learned.save(tmp_path / "monitor.json")
    assert setmem.load(tmp_path / "monitor.json").suspects == learned.suspects
    model = found.model
    model["history"]["suspects"][0]["set_aside"] = False
    assert not finds_the_fault(setmem.calibrate(model, log))


@pytest.mark.parametrize(
    ("exclude", "rows"),
    [
        ("2025-03-28..2025-04-01", 5 * 144),
        ("2025-03-28 18:40..2025-04-01 05:50", 500),
        (["2025-03-28", "2025-03-29..2025-04-01"], 5 * 144),
        ("2025-03-28..", ROWS - 27 * 144),
        ("label > 0", 500),
        ("label > 0 or label[-10] > 0", 510),
    ],
)
def test_exclude_takes_dates_and_conditions(exclude, rows):
    log = pump(0, True).assign(label=np.isin(np.arange(ROWS), np.arange(ROWS)[FAULT]) * 1.0)
    monitor = setmem.learn(log, "speed", ignore="label", exclude=exclude)
    assert monitor.calibrated.healthy.excluded == rows and "label" not in monitor.columns
    assert finds_the_fault(monitor) and not monitor.suspects
    model = setmem.suggest(log, "speed", ignore="label", exclude=exclude).model
    assert setmem.calibrate(model, log).calibrated.healthy.excluded == rows


def test_a_day_is_one_of_the_logs_own_zone():
    log = pump(0, zone="Europe/Madrid")  # summer time begins on 30 March
    assert setmem.learn(log, exclude="2025-03-30").calibrated.healthy.excluded == 23 * 6


def test_what_is_excluded_does_not_pass_for_a_healthy_gap():
    monitor, log = setmem.learn(pump(0), exclude="2025-03-10..2025-03-30"), pump(1)
    log.loc[100:200, "flow"] = np.nan
    assert [one.row for one in monitor.check(log).outages] == [100]


@pytest.mark.parametrize(
    ("exclude", "words"),
    [
        ("2025-04-20..2025-04-07", "earlier end first"),
        ("7.4.2025..20.4.2025", "expected a date such as"),
        ("2025-13-01", "expected a date such as"),
        ("speed <", "expected dates as A..B or a condition"),
        ("rpm < 5", "rpm"),
        ("3", "a condition on a column"),
        (3, "as text"),
        ("speed > 0", "every row"),
    ],
)
def test_a_bad_exclusion_is_refused_with_its_cause(exclude, words):
    with pytest.raises(setmem.SetmemError, match=words):
        setmem.learn(pump(0), exclude=exclude)


def test_an_exclusion_that_meets_no_row_or_no_dates_is_told():
    assert (
        "no row is excluded by '2020-01-01'" in setmem.learn(pump(0), exclude="2020-01-01").warnings
    )
    with pytest.raises(setmem.CalibrationError, match="time column of dates"):
        setmem.learn(pump(0).iloc[:, 1:], exclude="2020-01-01")


@pytest.mark.parametrize("stops", [(1000, 4000, 7000), range(300, 8800, 700)])
def test_stops_and_starts_are_the_plant(stops):
    monitor = setmem.learn(pump(0, stops=stops), history=True)
    assert not monitor.suspects and monitor.check(pump(1, stops=stops)).alarms.mean() < 0.002


def test_a_short_regular_stop_is_no_bad_value():
    def log(seed):
        flow = 100 + np.random.default_rng(seed).normal(size=3000)
        return {"flow": flow * (np.arange(3000) % 300 < 292)}

    monitor = setmem.learn(log(0))
    assert monitor.check(log(0)).consistent and monitor.check(log(1)).consistent


def test_the_stated_share_is_what_check_gives():
    log = pump(0)
    log.loc[[700, 3000, 8000], "flow"] = -9999
    monitor = setmem.learn(log)
    assert monitor.calibrated.healthy.in_alarm == monitor.check(log).alarms.mean() > 0


def test_rows_that_a_logger_repeated_are_always_set_aside():
    log = pump(0)
    log.iloc[2000:2030, 1:] = log.iloc[1999, 1:].to_numpy(float)
    (one,) = setmem.learn(log).suspects
    assert (one.row, one.end_row, one.set_aside) == (2000, 2029, True)


def test_the_stated_offset_shows_and_half_of_it_does_not():
    monitor, log = setmem.learn(pump(0), "speed"), pump(1)
    for name in ("flow", "bearing"):
        size = monitor.calibrated.detectors["relations"].offsets[name].size
        shares = [
            monitor.check(log.assign(**{name: log[name] + factor * size})).alarms.mean()
            for factor in (1.5, 0.4)
        ]
        assert shares[0] > 0.8 and shares[1] < 0.1


@pytest.mark.parametrize(("rows", "pole"), [(60, 0.5), (1000, 1.0)])
def test_a_short_log_and_a_random_walk_get_a_warning(rows, pole):
    for seed in range(5):
        log = {"x": lfilter([1], [1, -pole], np.random.default_rng(seed).normal(size=rows))}
        assert any("expect false alarms" in text for text in setmem.learn(log).warnings)


def test_a_set_point_between_two_healthy_ones_is_not_new():
    def log(seed, points):
        wanted = np.repeat(points, 2000 // len(points))
        return {"set": wanted, "temp": wanted + np.random.default_rng(seed).normal(0, 0.02, 2000)}

    monitor = setmem.learn(log(0, [6.6, 6.8, 7.2, 6.8] * 2))
    assert monitor.check(log(1, [6.7, 7.0])).consistent
    assert not monitor.check(log(1, [6.7]) | {"temp": log(1, [7.1])["temp"]}).consistent


def test_a_curve_is_learned_and_widens_beyond_the_healthy_range():
    def log(seed, top=16):
        random = np.random.default_rng(seed)
        wind = random.uniform(2, top, 4000)
        power = 3600 * ((wind.clip(3, 12) - 3) / 9) ** 2
        return {"wind": wind, "power": power + random.normal(0, 20, 4000)}

    monitor = setmem.learn(log(0), "wind")
    assert monitor.check(log(1)).consistent and monitor.check(log(1, 17)).consistent
    assert {event.nature for event in monitor.check(log(1, 25)).events} <= {"new"}
    assert monitor.check(log(1) | {"power": log(1)["power"] - 200}).alarms.mean() > 0.9


@pytest.mark.parametrize("middle", [0, 180])
def test_directions_wrap(middle):
    def log(seed, offset=0):
        random = np.random.default_rng(seed)
        wind = middle + lfilter([8], [1, -0.95], random.normal(size=2000))
        a, b = wind + random.normal(size=(2, 2000))
        return {"a": a % 360, "b": (b + offset) % 360}

    monitor = setmem.learn(log(0))
    assert monitor.check(log(1)).consistent and monitor.check(log(1, 15)).alarms.mean() > 0.9


def test_a_frozen_signal_is_found_through_gaps():
    def log(seed):
        return {"x": np.random.default_rng(seed).normal(20, 1, 1000).round(1)}

    frozen = log(1)
    frozen["x"][200:] = 20.0
    frozen["x"][::6] = np.nan
    assert np.mean(setmem.learn(log(0)).check(frozen).alarms[400:]) > 0.8


def test_too_many_signals_are_refused():
    with pytest.raises(setmem.SetmemError, match="at most 2,000 signals, got 2,001"):
        setmem.learn({f"s{index}": np.zeros(50) for index in range(2001)})
