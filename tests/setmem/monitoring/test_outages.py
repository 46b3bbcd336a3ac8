"""A monitor that cannot see must not look like a healthy plant."""

import json
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import setmem
from setmem.cli.running import run
from setmem.logs import write_csv

LINE = {"time": "t", "relations": {"r": {"formula": "y ~ u + 1"}}}


def spans(result):
    return [(outage.signal, outage.row, outage.end_row) for outage in result.outages]


def line(rows=400, seed=0, offset=0.0):
    random = np.random.default_rng(seed)
    u = random.uniform(-1, 1, rows)
    return {"t": np.arange(rows * 1.0), "u": u, "y": offset + u + random.uniform(-0.02, 0.02, rows)}


@given(st.integers(0, 10**6))
def test_outages_are_the_long_runs_of_empty_cells_in_check_and_step(build, quiet, seed):
    log, random, expected = quiet(), np.random.default_rng(seed), []
    for name in "ab":
        for start, length in random.integers([0, 1], [200, 30], (4, 2)):
            log[name][start : start + length] = np.nan
        for empty, rows in groupby(range(200), np.isnan(log[name]).__getitem__):
            if empty and len(rows := list(rows)) > 15:
                expected.append((name, rows[0], rows[-1]))
    monitor = build()
    result = monitor.check(log)
    assert sorted(spans(result)) == expected
    assert all((one.time, one.end_time) == (one.row / 2, one.end_row / 2) for one in result.outages)
    told = {"lost": [], "back": []}
    for row in range(200):
        for notice in monitor.step({name: log[name][row] for name in log}).notices:
            told[notice.kind] += [(signal, notice.row, row) for signal in notice.signals]
    assert sorted(told["lost"]) == [(name, first, first + 15) for name, first, _ in expected]
    assert sorted(told["back"]) == [(name, k + 1, k + 1) for name, _, k in expected if k < 199]


def test_what_is_long_depends_on_the_healthy_logs(tmp_path):
    healthy, log = line(), line(seed=1)
    healthy["y"][100:130] = log["y"][50:170] = log["y"][200:321] = log["u"][10:26] = np.nan
    setmem.calibrate(LINE, healthy).save(tmp_path / "m.json")
    assert spans(setmem.load(tmp_path / "m.json").check(log)) == [("u", 10, 25), ("y", 200, 320)]


def test_rows_that_were_never_logged_are_an_outage_unless_that_is_usual():
    log, shifts = line(seed=1), line()
    log["t"][100:] += 5
    log["t"][200:] += 500
    shifts["t"][300:] += 200
    result = setmem.calibrate(LINE, line()).check(log)
    assert sorted(spans(result)) == [("u", 200, 200), ("y", 200, 200)]
    assert result.outage_lines() == ["Outage: no row was logged before row 200 (204 to 705 s)."]
    assert not setmem.calibrate(LINE, shifts).check(log).outages


@pytest.mark.parametrize(("fault", "strict"), [(0, 3), (1, 1)])
def test_an_outage_shows_in_every_output(tmp_path, monkeypatch, capsys, fault, strict):
    monkeypatch.chdir(tmp_path)
    setmem.calibrate(LINE, line()).save("m.json")
    log = line(seed=1)
    log["y"][20] += fault
    log["y"][100:] = np.nan
    write_csv("log.csv", log)
    assert run(["check", "m.json", "log.csv", "--report", "page.html"]) == fault
    assert "with an OUTAGE of y" in capsys.readouterr().out.splitlines()[0]
    page = (tmp_path / "page.html").read_text()
    assert '<header class="good"' not in page and "no value of y in rows 100 to 399" in page
    assert run(["check", "m.json", "log.csv", "--strict", "--json"]) == strict
    assert json.loads(capsys.readouterr().out)["outages"] == [
        {"signal": "y", "row": 100, "end_row": 399, "time": 100, "end_time": 399}
    ]


def test_rows_in_another_mode_are_not_unchecked():
    relations = {f"r{k}": {"formula": "y ~ u + 1", "when": f"gear == {k}"} for k in (0, 1)}
    monitor = setmem.calibrate({"relations": relations}, line() | {"gear": np.arange(400) // 200})
    log = line(seed=1) | {"gear": np.zeros(400)}
    result = monitor.check(log)
    assert result.unchecked == {"r0": 0, "r1": 0} and not result.warnings
    assert set(result.traces["r1"].status) == {0}
    assert monitor.step({name: log[name][0] for name in log}).unchecked == ()
    log["y"][:3], log["gear"][10:12] = np.nan, np.nan
    result = monitor.check(log)
    assert result.unchecked == {"r0": 5, "r1": 2}
    assert [(notice.kind, notice.signals) for notice in result.notices] == [("gaps", ("y", "gear"))]


@pytest.mark.parametrize("make", [setmem.learn, lambda log: setmem.calibrate(LINE, log)])
def test_a_signal_with_a_large_offset_is_watched_or_named(make):
    monitor, log = make(line(offset=1e9)), line(seed=1, offset=1e9)
    log["y"][200:] += 0.1
    alarms = monitor.check(log).alarms
    assert not alarms[:200].any() and alarms[200:].mean() > 0.95
    assert "y: only the last few digits" in " ".join(make(line(offset=1e13)).warnings)


@pytest.mark.parametrize(
    ("spell", "options", "span"),
    [
        (lambda t: t, None, "01:50:00 CET to 2025-03-30 03:10:00 CEST"),
        (
            lambda t: t.tz_localize(None),
            "Europe/Berlin",
            "01:50:00 CET to 2025-03-30 03:10:00 CEST",
        ),
        (lambda t: t.strftime("%F %T %Z"), None, "01:50:00 CET to 2025-03-30 03:10:00 CEST"),
        (lambda t: t.strftime("%FT%T%z"), None, "01:50:00 UTC+01:00 to 2025-03-30 03:10:00 UTC+02"),
        (lambda t: t.tz_convert(None), None, "00:50:00 to 2025-03-30 01:10:00 UTC"),
    ],
)
def test_times_are_printed_in_the_zone_of_the_log(spell, options, span):
    stamps = pd.date_range("2025-03-30", periods=400, freq="min", tz="Europe/Berlin")
    healthy, log = (pd.DataFrame(line(seed=seed) | {"t": spell(stamps)}) for seed in (0, 1))
    log.loc[110:130, "y"] = np.nan
    result = setmem.calibrate(LINE, healthy, options=setmem.ReadOptions(timezone=options)).check(
        log
    )
    assert span in result.outage_lines()[0]
    assert result.outages[0].time == stamps[110].timestamp()
