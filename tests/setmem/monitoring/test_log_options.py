"""What a monitor keeps of how its logs were read, and what their shape allows it to claim."""

import io
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import setmem
from setmem import LogError, ModelError, ReadOptions
from setmem.cli.running import run
from setmem.logs import write_csv
from setmem.monitoring.calibrated import from_content
from setmem.monitoring.live.watching import Watcher
from setmem.monitoring.monitor import Monitor

CASES = Path(__file__).parents[2] / "cases" / "logs"
MODEL, FAULTY = CASES / "model.toml", CASES / "faulty.csv"
LINE = {"time": "t", "relations": {"r": {"formula": "y ~ u + 1", "noise": 0.011}}}
LAG = {"time": "t", "relations": {"r": {"formula": "y ~ u[-1] + 1", "noise": 0.011}}}


def line(seed, rows=300, fault=None, lag=0):
    random = np.random.default_rng(seed)
    u = random.uniform(-1, 1, rows).round(3)
    y = (2 * np.roll(u, lag) + random.uniform(-0.01, 0.01, rows)).round(3)
    y[rows if fault is None else fault :] += 0.5
    return {"t": np.arange(float(rows)), "u": u, "y": y}


def as_readings(log):
    values = np.column_stack([log["u"], log["y"]]).ravel()
    return {"tag": np.tile(["u", "y"], len(log["t"])), "t": log["t"].repeat(2), "value": values}


def claims(result):
    return [(event.row, event.guarantee) for event in result.events]


def watched(monitor, path):
    told, warnings = [], []
    watcher = Watcher(
        monitor.calibrated, "inverse", SimpleNamespace(tell=told.append, warn=warnings.append)
    )
    watcher.watch(io.BytesIO(path.read_bytes()), ReadOptions(), KeyboardInterrupt)
    return [(one["row"], one["guarantee"]) for one in told if one["type"] == "end"], warnings


@pytest.mark.parametrize("missing", [None, [-9999]])
def test_a_code_for_no_value_does_not_hide_a_fault(missing):
    monitor = setmem.calibrate(MODEL, CASES / "sentinel.csv", options=ReadOptions(missing=missing))
    assert monitor.check(FAULTY).events[0].row == 20
    again = monitor.check(CASES / "sentinel.csv")
    assert again.consistent == bool(missing)
    for warnings in (monitor.warnings, again.warnings):
        assert ("--missing -9999" in " ".join(warnings)) == (not missing)


def test_options_are_kept_overridden_and_forgotten(tmp_path):
    model = LAG | {"log": {"time_format": "h", "missing": [7]}}
    monitor = setmem.calibrate(model, line(0, lag=1), options=ReadOptions(time_format="ms"))
    monitor.save(tmp_path / "monitor.json")
    loaded, log = setmem.load(tmp_path / "monitor.json"), line(1, lag=1)
    log["y"][50] = 7
    assert loaded.calibrated.healthy.period == 0.001 and loaded.check(log).consistent
    assert loaded.check(
        log | {"t": log["t"] * 1000}, options=ReadOptions(time_format="us")
    ).consistent
    assert claims(loaded.check(log, options=ReadOptions(forget=["missing"]))) == [(50, "proof")]
    with pytest.raises(LogError, match=r"no column 'u'.*\n.*time_format = 'ms'.*--forget"):
        loaded.check({"t": [0], "y": [0]})


def test_kept_line_numbers_skip_no_json(tmp_path):
    monitor = setmem.calibrate(LINE, line(0), options=ReadOptions(header_line=2))
    (path := tmp_path / "log").write_text('{"t":0,"u":0,"y":1}\n{"t":1,"u":0,"y":0}\n')
    assert claims(monitor.check(path)) == [(0, "proof")]


def test_learning_takes_marks_of_quality_for_what_they_are():
    log = line(0) | {"Quality": np.where(np.arange(300) % 9 == 4, 0, 192)}
    log["y"][log["Quality"] == 0] = 0
    monitor = setmem.learn(log)
    assert set(monitor.columns) == {"u", "y"} and not monitor.check(line(1, fault=90)).consistent


def test_a_monitor_that_keeps_no_options_takes_its_time_for_seconds():
    log = line(0, lag=1)
    log["t_ms"] = log.pop("t")
    model = LAG | {"time": "t_ms", "log": {"time_format": "s"}}
    content = setmem.calibrate(model, log).calibrated.content()
    del content["settings"]["log"]
    assert Monitor(from_content(content, "older")).check(log).consistent


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"log": {"resampel": 1}}, "log: unknown key 'resampel': did you mean 'resample'"),
        ({"log": {"data_line": "x"}}, "log: data_line: expected a line number"),
        ({"time": ["a", 3]}, "time: expected"),
    ],
)
def test_mistakes_in_the_table(tables, message):
    with pytest.raises(ModelError, match=message):
        setmem.calibrate(LINE | tables, line(0))


def test_readings_allow_a_proof_until_they_are_held(tmp_path):
    model, faulty = LINE | {"log": {"long": {"name": "tag", "value": "value"}}}, line(1, fault=90)
    write_csv(path := tmp_path / "long.csv", as_readings(faulty))
    monitor, grid = setmem.calibrate(model, as_readings(line(0))), ReadOptions(resample=1)
    assert claims(monitor.check(path)) == watched(monitor, path)[0] == [(90, "proof")]
    assert claims(monitor.check(faulty)) == [(90, "proof")]
    (event,) = monitor.check(path, options=grid).events
    assert event.guarantee == "evidence" and "held value" in event.caveat
    held = setmem.calibrate(model, as_readings(line(0)), options=grid)
    assert claims(held.check(faulty, options=ReadOptions(forget="all"))) == [(90, "evidence")]
    assert watched(held, path)[0] == [(90, "evidence")]


def test_a_held_value_is_no_stuck_sensor():
    stuck = {"time": "t", "relations": {"r": {"formula": "y ~ u + 1", "stuck": 20}}}
    log = line(1)
    log["u"][100:], log["y"][100:] = 0.25, 0.5
    for monitor in (setmem.calibrate(stuck, line(0)), setmem.learn(line(0, 2000))):
        assert not monitor.check(log).consistent
        views = [
            e.conflict.view for e in monitor.check(log, options=ReadOptions(resample=1)).events
        ]
        assert not [view for view in views if view.startswith(("stuck", "gone quiet"))]


def test_what_the_reader_doubts_is_no_proof(tmp_path):
    monitor, path = setmem.calibrate(LAG, line(0, lag=1)), tmp_path / "log.csv"
    path.write_text("t,u,y\n0,0.5,0.1\n1,0.25,1.004\n2,1,0.5\n3,0,1")
    assert claims(monitor.check(path)) == watched(monitor, path)[0] == [(3, "evidence")]
    assert "cut short" in watched(monitor, path)[1][0]
    path.write_text(path.read_text() + "\n")
    assert claims(monitor.check(path)) == [(3, "proof")]
    path.write_text("Date,t,u,y\n2024-01-26,10:00:00,1,0\n2024-01-29,10:00:01,0,0\n")
    assert claims(monitor.check(path)) == [(1, "evidence")]


def test_only_relations_with_lags_need_even_rows():
    uneven = {"t": np.linspace(1, 20, 300).cumsum()}
    faulty = line(1, fault=90) | uneven
    for healthy in (line(0), line(0) | uneven):
        assert claims(setmem.calibrate(LINE, healthy).check(faulty)) == [(90, "proof")]
    lagged = LINE | {"signals": {"u": "v[-1]"}}
    for model in (LAG, lagged):
        with pytest.raises(LogError, match="--resample"):
            setmem.calibrate(model, line(0, lag=1) | uneven | {"v": line(0)["u"]})
    ragged = {"t": np.random.default_rng(0).exponential(9, 300).cumsum()}
    assert "--resample" in setmem.calibrate(LAG, line(0, lag=1) | ragged).warnings[0]
    learned = setmem.suggest(line(0) | uneven)
    assert learned.time == "t" and not any(
        "[-" in one.formula for one in learned.relations.values()
    )


def test_the_commands_agree_on_split_files_of_readings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, log in (("good", line(0)), ("bad", line(1, fault=90))):
        for tag in "uy":
            rows = (
                f"{tag};31.01.2024;10:{t // 60:02.0f}:{t % 60:02.0f};{int(t != 7)};{value}\n"
                for t, value in zip(log["t"], log[tag], strict=True)
            )
            Path(f"{name}_{tag}.csv").write_text("Tag;Date;Time;ok;Value\n" + "".join(rows))
    learn = ["learn", "good_u.csv", "good_y.csv", "-o", "m.json", "--model", "m.toml"]
    assert run(learn) == 2 and '--long "name=Tag,value=Value"' in capsys.readouterr().err
    assert run([*learn, "--long", "Tag,Value,ok", "--timezone", "Europe/Berlin"]) == 0
    assert run(["calibrate", "m.toml", "good_u.csv", "good_y.csv", "-o", "again.json"]) == 0
    assert (
        setmem.load("again.json").calibrated.settings == setmem.load("m.json").calibrated.settings
    )
    capsys.readouterr()
    assert (
        run(["check", "m.json", "good_u.csv", "bad_u.csv", "good_y.csv", "bad_y.csv", "--json"])
        == 1
    )
    good, bad = map(json.loads, capsys.readouterr().out.splitlines())
    assert good["consistent"] and "empty cells (1 in" in good["warnings"][0]
    assert (bad["log"], bad["events"][0]["time"]) == ("bad_u.csv + bad_y.csv", 1_706_691_690)
    assert run(["check", "m.json", "bad_u.csv", "bad_y.csv", "--report", "bad_y.csv"]) == 2


@pytest.mark.parametrize(
    ("file", "message"),
    [("dst_autumn.csv", "2024-10-27 02:59:00.*summer time"), ("staggered.csv", "--resample")],
)
def test_suggest_stops_where_check_does(file, message):
    monitor = setmem.calibrate(MODEL, CASES / "healthy.csv")
    for use in (setmem.suggest, monitor.check):
        with pytest.raises(LogError, match=message):
            use(CASES / file)


def test_suggest_finds_the_time_and_the_signals_of_labview():
    found = setmem.suggest(CASES / "labview.lvm")
    assert found.time == "X_Value" and {one.output for one in found.relations.values()} >= {
        "u",
        "y",
    }


def test_step_and_compare_read_as_check_does():
    model = LAG | {"log": {"time_format": "ms", "missing": [7]}}
    monitor, log = setmem.calibrate(model, line(0, lag=1)), line(1, fault=90, lag=1)
    log["y"][50] = 7
    steps = [monitor.step({name: float(log[name][row]) for name in log}) for row in range(300)]
    assert [not step.consistent for step in steps] == monitor.check(log).alarms.tolist()
    scores = setmem.compare(monitor, log, options=ReadOptions(resample=0.001)).scores
    assert [claims(score.result) for score in scores] == [[(90, "evidence")]] * 3


def test_a_state_that_has_seen_held_values_allows_no_proof(tmp_path):
    monitor, told, warnings = setmem.calibrate(LINE, line(0)), [], []
    log = line(1, fault=200) | {"t": np.datetime64("2024-01-31", "ms") + 1000 * np.arange(300)}
    for rows, options in ((100, ReadOptions(resample=1)), (300, ReadOptions())):
        write_csv(stream := io.BytesIO(), {name: column[:rows] for name, column in log.items()})
        sink = SimpleNamespace(tell=told.append, warn=warnings.append)
        watcher = Watcher(monitor.calibrated, "inverse", sink, tmp_path / "state")
        watcher.watch(io.BytesIO(stream.getvalue()), options, KeyboardInterrupt)
    assert (told[0]["row"], told[0]["guarantee"]) == (200, "evidence")
    assert "skipping times to 2024-01-31 00:01:39 UTC" in " ".join(warnings)
