import json
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import setmem
from setmem import LogError
from setmem.logs import pieces, write_csv
from setmem.monitoring.checking.jobs import Job, check_fleet


def rows_of(log):
    return [dict(zip(log, row, strict=True)) for row in zip(*log.values(), strict=True)]


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_step_and_check_agree(rich, rough, seed):
    log = rough(seed)
    verdicts = []
    for index, row in enumerate(rows_of(log)):
        verdicts.append(rich.step(row))
        if index == 100:
            result = rich.check(log)  # must not disturb the stream
    told = [event for verdict in verdicts for event in verdict.events] + list(rich.finish())
    assert list({(e.row, e.relation): e for e in told}.values()) == result.events
    assert [not verdict.consistent for verdict in verdicts] == result.alarms.tolist()
    for name, trace in result.traces.items():
        assert [name in v.unchecked for v in verdicts] == (trace.status == 0).tolist()
        assert [name in v.alarms for v in verdicts] == (np.abs(trace.value) > trace.bound).tolist()
        assert result.unchecked[name] == (trace.status == 0).sum()


def test_a_verdict_names_alarms_candidates_and_gaps(build):
    monitor = build()
    assert monitor.step({"a": 0, "b": 0, "c": 0}).consistent
    verdict = monitor.step({"a": 3, "b": None, "c": 50})
    assert (verdict.row, verdict.consistent) == (1, False)
    assert (verdict.alarms, verdict.unchecked) == (("ra", "rc"), ("rb",))
    assert verdict.warnings == ("c leaves the range seen in calibration (-9 to 9) at row 1",)
    assert [(event.ongoing, event.time) for event in verdict.events] == [(True, None)] * 2
    monitor.reset("direct")
    assert monitor.step({"a": 1.5, "b": 0, "c": 0}).consistent
    assert monitor.step({"a": 3, "b": 0, "c": 0}).candidates == ("a",)


def test_a_refused_row_is_not_counted(build):
    monitor, row = build(), {"a": 0, "b": 0, "c": 0}
    monitor.step(row | {"t": 5})
    for bad in (row | {"t": 1}, {"a": 1}, row | {"b": "high"}):
        with pytest.raises(LogError):
            monitor.step(bad)
    assert monitor.step(row | {"t": 5.5}).row == 1


def test_a_log_in_pieces_gives_the_same_result_and_feeds_the_observer(rich, rough, monkeypatch):
    log = rough(3)
    whole = rich.check(log)
    monkeypatch.setattr(pieces, "PIECE_ROWS", 7)
    monkeypatch.setattr("setmem.logs.frames.PIECE_ROWS", 7)
    seen = []
    assert rich.check(log, traces=False, observer=seen.append) == whole
    assert len(seen) > 1
    assert np.concatenate([piece.rows for piece in seen]).tolist() == list(range(300))
    values = np.hstack([piece.trace.value for piece in seen])
    np.testing.assert_array_equal(values[1], whole.traces["rb"].value)


def test_a_jump_in_time_is_no_fault_and_is_counted(build, quiet):
    log = quiet(a=range(100, 200))
    monitor = build(limits={"ra": {"signal": "a", "change": True}})
    assert not monitor.check(log).consistent
    log["t"][100:] += 60
    log["a"][7] = np.nan
    result = monitor.check(log)
    assert result.consistent
    assert np.flatnonzero(result.traces["ra"].status == 0).tolist() == [0, 7, 8, 100]
    assert [text.split(":")[0] for text in result.warnings] == [
        "empty cells (1 in a)",
        "jumps in time (1)",
    ]


def test_rows_without_a_time_are_counted(build, quiet):
    log = quiet()
    log["t"][50:] = np.nan
    (warning,) = build().check(log).warnings
    assert warning.startswith("empty cells (150 in t): a row without a time")


def test_a_log_with_nothing_checkable_is_an_error(build, quiet):
    monitor, empty = build(), np.full(200, np.nan)
    assert "no row could be checked by ra" in monitor.check(quiet() | {"a": empty}).warnings
    with pytest.raises(LogError, match=r"log 1: none of its 200 rows .* \(200 in a"):
        monitor.check(quiet() | dict.fromkeys("abc", empty))


def test_another_period_and_an_unknown_test_are_named(build, quiet):
    with pytest.raises(LogError, match=r"period of 0\.5 s, got 0\.1 s"):
        build().check(quiet() | {"t": 0.1 * np.arange(200)})
    with pytest.raises(setmem.SetmemError, match="inverse, zonotope, direct, got 'exact'"):
        build().check(quiet(), test="exact")


def test_leaving_the_calibrated_range_is_said(build, quiet):
    log = quiet()
    log["a"][3], log["b"][[40, 50]] = 9.2, -30
    assert build().check(log).warnings == (
        "b leaves the range seen in calibration (-9 to 9) in 2 rows, first at row 40",
    )


def test_the_json_of_a_log_without_time(build, quiet):
    printed = json.loads(json.dumps(build(time=None).check(quiet(a=[4, 5])).to_dict()))
    assert list(printed)[:4] == ["log", "samples", "consistent", "events"]
    wanted = {"row": 4, "end_row": 5, "time": None, "relation": "ra", "candidates": ["a"]}
    assert wanted.items() <= printed["events"][0].items()


def test_a_log_of_dates_shows_its_events_by_date(build, quiet):
    dates = np.datetime64("2024-01-31T10:00:00") + np.arange(200) * np.timedelta64(500, "ms")
    (table,) = build().check(quiet(a=[4]) | {"t": dates}).describe()
    assert table.rows[0][:3] == (4, 4, "2024-01-31 10:00:02")


def test_calibration_takes_one_log_or_many_of_any_kind(quiet, tmp_path):
    model = {"time": "t", "limits": {"ra": {"signal": "a"}}}
    write_csv(tmp_path / "log.csv", quiet())
    logs = [tmp_path / "log.csv", quiet(), pd.DataFrame(quiet()), pl.DataFrame(quiet())]
    titles = [setmem.calibrate(model, log).describe()[0].title for log in [*logs, iter(logs)]]
    assert titles == [
        *["Calibrated on 200 rows of 1 log, sampling period 0.5"] * 4,
        "Calibrated on 800 rows of 4 logs, sampling period 0.5",
    ]
    with pytest.raises(LogError, match=r"0\.5 s in log 1 and 2 s in log 2"):
        setmem.calibrate(model, [quiet(), quiet() | {"t": 2.0 * np.arange(200)}])
    with pytest.raises(LogError, match="column 'a', got only empty cells"):
        setmem.calibrate(model, quiet() | {"a": np.full(200, np.nan)})
    with pytest.raises(LogError, match="at least one log"):
        setmem.calibrate(model, [])


def test_a_fleet_equals_serial_checks_and_survives_a_bad_log(rich, rough, tmp_path):
    logs = [rough(0), tmp_path / "absent.csv", rough(1)]
    serial = rich.check_many(logs)
    with ThreadPoolExecutor(2) as executor:
        first, bad, last = rich.check_many(logs, executor=executor)
    assert [first, last] == serial[::2]
    assert first == rich.check(logs[0])
    assert isinstance(bad, LogError)
    assert "absent.csv" in str(bad)


def test_a_fleet_keeps_no_result_that_it_has_handed_over(rich, rough):
    job = Job(rich.calibrated, "inverse", setmem.ReadOptions(), traces=True)
    with ThreadPoolExecutor(1) as executor:
        outcomes = check_fleet(job, [("first", rough(0)), ("second", rough(1))], executor)
        first = weakref.ref(next(outcomes))
        next(outcomes)
        assert first() is None


def test_monitors_and_results_can_be_sent_to_other_processes(rich, rough):
    result = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(rich)).check(rough(2))))
    assert result == rich.check(rough(2))
    assert result.alarms.any()


def test_the_summary_says_what_can_be_told_apart(build):
    faults = {"x": ["ra"], "y": ["ra"], "z": ["ra", "rb"], "hidden": []}
    table = build(faults=faults).describe()[-1]
    assert table.rows[0] == ("x", "yes", "ra", "y", "z")
    assert table.rows[3] == ("hidden", "no", None, None, None)
    assert table.notes == ["No listed fault explains an alarm of rc."]


def test_every_exported_name_resolves():
    assert all(getattr(setmem, name).__name__ == name for name in setmem.__all__)
    assert not hasattr(setmem, "absent")
