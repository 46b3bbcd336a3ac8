import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import setmem
from benchmarks.pump import DAY, INPUTS, pump
from setmem.cli.running import run

FORMATS = Path(__file__).parents[2] / "formats"


def gauge(seed, size, days=6, first=0):
    return pump(seed, days, faults=[("pressure", size, first, days)])


def share(monitor, log):
    return monitor.check(log).alarms.mean()


def test_old_and_new_are_healthy_and_what_lies_between_is_not(year):
    both = year.accept(gauge(40, 1, days=2))
    assert share(year, gauge(41, 1)) > 0.9
    assert share(both, gauge(41, 1)) == share(both, gauge(41, 0)) == 0
    for size in (-0.3, 0.5, 1.3):
        assert share(both, gauge(41, size)) > 0.7
    (between,) = both.check(gauge(41, 0.5)).episodes[0].deviations
    assert abs(between.actual - between.expected) == pytest.approx(0.1, rel=0.15)
    to_and_fro = pump(42, 9, faults=[("pressure", 1, 3, 6)])
    assert share(both, to_and_fro) < 0.01


@pytest.mark.parametrize("level", [0, 1])
def test_a_fault_is_diagnosed_from_the_level_that_the_plant_is_at(year, level):
    log = pump(41, 4, faults=[("pressure", level, 0, 4), ("pressure", 0.4, 2, 4)])
    best = year.accept(gauge(40, 1, days=2)).check(log).diagnoses[0].hypotheses[0]
    assert (best.fault, best.form) == ("pressure", "offset") and best.size[0] < 0.08 < best.size[1]


@pytest.mark.parametrize("first", [0, 2])
def test_replace_makes_the_old_level_a_fault_and_keeps_the_sensitivity(year, first):
    moved = year.accept(gauge(40, 1, days=4, first=first), replace=True)
    assert share(moved, gauge(41, 1)) == 0
    assert share(moved, gauge(41, 0)) > 0.9
    assert share(moved, gauge(41, 1.25)) > 0.9 * share(year, gauge(41, 0.25)) > 0.7


def test_a_change_of_gain_is_followed_over_the_whole_range(year):
    stronger = year.accept(pump(43, 4, build=1.06), replace=True)
    assert share(stronger, pump(44, 8, build=1.06)) < 0.005
    assert share(stronger, pump(44, 8, build=1.06, faults=[("flow", 0.25, 0, 8)])) > 0.8


def test_a_new_season_narrows_the_bounds_that_had_widened_there():
    winter = setmem.learn(pump(45, 30, 0), INPUTS)
    both, fouled = winter.accept(pump(46, 20, 180)), pump(47, 8, 185, [("fouling", 0.5, 0, 8)])
    assert share(both, pump(47, 8, 185)) == share(both, pump(48, 8, 10)) == 0
    assert share(both, fouled) > 0.9 > 0.8 > share(winter, fouled)
    assert both.calibrated.healthy.ranges["ambient"][1] > 20


def test_many_accepts_do_not_grow_the_file_and_every_level_stays_healthy(tmp_path):
    def log(seed, level):
        u, noise = np.random.default_rng(seed).normal(size=(2, 300))
        return {"u": u, "y": u + level + 0.05 * noise}

    monitor, sizes = setmem.learn([log(seed, 0) for seed in range(4)], ["u"]), []
    for step in range(1, 46):
        monitor = monitor.accept(log(step + 10, 0.7 * step))
        monitor.save(tmp_path / "m.json")
        sizes.append((tmp_path / "m.json").stat().st_size)
    assert sizes[-1] < 1.02 * sizes[24]
    assert all(monitor.check(log(99, 0.7 * step)).alarms.mean() < 0.02 for step in range(0, 46, 5))
    assert not monitor.check(log(99, 60)).consistent


def declared_log(seed, gain, noise=0.1):
    random = np.random.default_rng(seed)
    u = random.uniform(1, 2, 500)
    return {"u": u, "y": gain * u + random.uniform(-noise, noise, 500)}


def test_a_declared_bound_is_never_widened_and_a_moved_set_gives_no_proof(tmp_path):
    model = {"relations": {"r": {"formula": "y ~ u", "noise": 0.11}}}
    monitor = setmem.calibrate(model, declared_log(0, 1))
    assert monitor.accept(declared_log(1, 1)).residuals[0].guarantee == "proof"
    with pytest.raises(setmem.CalibrationError, match="never widens"):
        monitor.accept(declared_log(1, 1, noise=0.3))
    monitor.accept(declared_log(1, 2)).save(tmp_path / "m.json")
    both = setmem.load(tmp_path / "m.json")
    assert both.check(declared_log(2, 1)).consistent and both.check(declared_log(2, 2)).consistent
    event = both.check(declared_log(2, 1.5)).events[0]
    assert event.guarantee == "evidence" and "accept" in event.caveat
    assert not both.check(declared_log(2, 2, noise=0.15)).consistent
    assert "evidence" in both.changes()[1].rows[0][1] and "no proof" in both.warnings[-1]


def test_a_sensor_that_may_stand_still_is_quiet_once_accepted(year):
    log = pump(40, 5)
    log["t_out"][200:500] = log["t_out"][200]
    assert share(year.accept(log), log) == 0


def test_an_estimated_bound_is_widened_and_the_cost_is_told():
    monitor = setmem.calibrate({"relations": {"r": {"formula": "y ~ u"}}}, declared_log(0, 1))
    wider = monitor.accept(declared_log(1, 1, noise=0.5))
    assert wider.check(declared_log(2, 1, noise=0.5)).consistent
    assert wider.changes()[1].rows[0][2] > 2 and "need a larger fault" in str(wider.changes()[0])


def test_a_new_state_of_a_switch_is_accepted():
    def log(seed, states):
        random = np.random.default_rng(seed)
        gear = np.resize(np.repeat(states, 100), 1200).astype(float)
        return {"gear": gear, "speed": 5 * gear.clip(0, 2) + random.normal(0, 0.1, 1200)}

    monitor = setmem.learn(log(0, [0, 1, 2]))
    assert not monitor.check(log(1, [0, 3])).consistent
    more = monitor.accept(log(1, [0, 3]))
    assert more.check(log(2, [0, 3])).consistent and not more.check(log(2, [0, 4])).consistent


def test_a_spike_in_the_accepted_rows_blinds_nothing(year):
    log = gauge(40, 1, days=4)
    log["pressure"][300], log["flow"][400] = 40, -9999
    assert share(year.accept(log, replace=True), gauge(41, 1.25)) > 0.7


@pytest.mark.parametrize(
    "path", sorted(FORMATS.glob("v[12]/*.toml")), ids=lambda p: p.parent.name + p.stem
)
def test_an_earlier_monitor_is_accepted_into_or_says_what_to_do(path):
    monitor, log = setmem.load(path.with_suffix(".json")), path.with_suffix(".csv")
    before = monitor.check(log).alarms.sum()
    try:
        assert monitor.accept(log).check(log).alarms.sum() < before / 10
    except setmem.CalibrationError as error:
        assert "calibrate again" in str(error)


def test_a_learned_monitor_without_its_moments_takes_a_new_level(year):
    content = json.loads(json.dumps(year.calibrated.content()))
    for relation in content["detectors"]["relations"]["relations"]:
        relation.pop("spans")
        for view in relation["views"]:
            view.pop("moments", None)
    older = setmem.Monitor(setmem.monitoring.calibrated.from_content(content, "older"))
    assert share(older.accept(gauge(40, 1, days=2), replace=True), gauge(41, 1)) == 0


def test_watch_carries_on_with_the_accepted_monitor(year, watch, tmp_path):
    log, state = pump(49, 12, faults=[("pressure", 1, 1, 12), ("flow", 1, 9, 12)]), tmp_path / "s"
    early = {name: values[: 4 * DAY] for name, values in log.items()}
    before, _ = watch(year, early, state)
    moved = year.accept(early, replace=True).remember(
        "no flow", pump(3, 3, faults=[("flow", 9, 1, 3)])
    )
    after, warnings = watch(moved, log, state)
    assert any("carrying on" in text for text in warnings)
    ends = {(line["relation"], line["row"]) for line in after if line["type"] == "end"}
    assert {(line["relation"], line["row"]) for line in before} <= ends
    starts = [line for line in after if line["type"] == "start"]
    assert {line["episode"] for line in starts} == {2} and 0 <= starts[0]["row"] - 9 * DAY < 3
    with pytest.raises(setmem.MonitorFileError, match="another monitor"):
        watch(setmem.learn(pump(1, 6)), log, state)


def test_the_commands_take_dates_and_say_what_changed(year, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    year.save("m.json")
    frame = pd.DataFrame(pump(50, 8, faults=[("pressure", 1, 0, 8), ("flow", 1, 5, 8)]))
    frame["time"] = pd.to_datetime(frame["time"].round(), unit="s")
    frame.to_csv("log.csv", index=False)
    assert (
        run(["accept", "m.json", "log.csv", "--to", "1970-04-03", "--replace", "-o", "m.json"]) == 0
    )
    assert "Accepted 432 rows" in (said := capsys.readouterr().out) and "Cost:" in said
    assert run(["remember", "m.json", "bad meter", "log.csv", "-o", "m.json"]) == 0
    assert run(["check", "m.json", "log.csv"]) == 1
    assert "It resembles bad meter." in capsys.readouterr().out
    for flags, words in (("--from 1999-01-01", "no row lies"), ("--from May", "expected a date")):
        assert run(f"accept m.json log.csv {flags} -o n.json".split()) == 2
        assert words in capsys.readouterr().err and not Path("n.json").exists()


@pytest.mark.parametrize("pair", [{"flow": "FI 101"}, {"FI 101": "flow"}])
def test_a_renamed_column_is_read_in_every_way(year, watch, pair):
    log = pump(51, 3, faults=[("flow", 1, 1, 3)])
    renamed = {"FI 101" if name == "flow" else name: values for name, values in log.items()}
    with pytest.raises(setmem.LogError, match="--rename"):
        year.check(renamed)
    options = setmem.ReadOptions(rename=pair)
    assert (
        year.check(renamed, options=options) == year.check(log, options=options) == year.check(log)
    )
    assert watch(year, renamed, rename=pair)[0] == watch(year, log)[0]
    readings = pd.DataFrame(renamed).melt("time")
    long = setmem.ReadOptions(rename=pair, long="variable,value")
    assert year.check(readings, options=long).events == year.check(log).events
    quiet = {name: values[:DAY] for name, values in renamed.items()}
    kept = year.accept(quiet, options=options)
    assert not kept.check(renamed).consistent
    assert kept.step({name: values[0] for name, values in renamed.items()}).consistent


def test_a_column_that_is_gone_is_an_outage_and_hides_no_other_fault(year, watch):
    log = pump(52, 3, faults=[("current", 1, 1, 3)])
    del log["flow"]
    result = year.check(log, options=setmem.ReadOptions(absent=["flow"]))
    assert [(one.signal, one.row) for one in result.outages] == [("flow", 0)]
    assert result.episodes[0].deviations[0].signal == "current"
    lines, warnings = watch(year, log, absent="flow")
    assert lines and any("outage" in text for text in warnings)
