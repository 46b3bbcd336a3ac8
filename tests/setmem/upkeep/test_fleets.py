import json

import numpy as np
import pandas as pd
import pytest

import setmem
from benchmarks.pump import DAY, INPUTS, pump
from setmem.cli.running import run

BUILDS = {"P1": 0.97, "P2": 1.0, "P3": 1.03, "P4": 0.985, "P5": 1.02}


def table(seed, days, builds=BUILDS, faults={}):  # noqa: B006
    logs = (
        pd.DataFrame(pump(seed + i, days, 90, faults.get(name, ()), build)).assign(unit=name)
        for i, (name, build) in enumerate(builds.items())
    )
    return pd.concat(logs).sort_values("time", kind="stable")


@pytest.fixture(scope="module")
def fleet():
    return setmem.learn(table(100, 10), INPUTS, machine="unit")


def test_each_machine_is_quiet_and_watched_as_closely_as_a_lone_one(fleet, tmp_path):
    fleet.save(tmp_path / "m.json")
    fleet = setmem.load(tmp_path / "m.json")
    assert fleet.check(table(200, 6)).consistent and set(fleet.machines) == set(BUILDS)
    lone = setmem.learn(pump(102, 10, build=1.03), INPUTS)
    for fault in ("flow", "pressure", "current"):
        faults = [(fault, 0.25, 2, 6)]
        result = fleet.check(table(200, 6, faults={"P3": faults}))
        assert [name for name, one in result.machines.items() if one.events] == ["P3"]
        alone = lone.check(pump(202, 6, 90, faults, 1.03)).alarms.mean()
        assert result.machines["P3"].alarms.mean() > 0.9 * alone > 0.4
        assert result.machines["P3"].episodes[0].row >= 2 * DAY


def test_an_unknown_machine_is_said_to_be_so_and_a_day_adds_it(fleet, tmp_path):
    new, small = {"P9": 1.04}, {"P9": [("flow", 0.4, 2, 6)]}
    result = fleet.check(table(300, 6, new))
    assert result.consistent and "P9 is unknown" in result.warnings[0]
    assert not fleet.check(table(300, 6, new, {"P9": [("flow", 4, 2, 6)]})).consistent
    fleet.accept(table(301, 1, new)).save(tmp_path / "m.json")
    more = setmem.load(tmp_path / "m.json")
    assert "is new" in more.changes()[0].notes[0]
    result = more.check(table(302, 6, BUILDS | new))
    assert result.consistent and "machine" not in {one.kind for one in result.notices}
    assert more.check(table(300, 6, new, small)).machines["P9"].alarms.mean() > 0.5


def test_accepting_for_one_machine_leaves_the_others(fleet):
    gauge = [("pressure", 1, 0, 9)]
    moved = fleet.accept(table(400, 2, {"P2": 1.0}, {"P2": gauge}), replace=True)
    result = moved.check(table(401, 4, faults={"P2": gauge, "P4": gauge}))
    assert [name for name, one in result.machines.items() if one.events] == ["P4"]


def test_check_watch_and_step_agree_and_watch_resumes(fleet, watch, tmp_path):
    log = table(500, 5, faults={"P1": [("flow", 1, 1, 2)], "P5": [("bearing", 2, 0.5, 2.5)]})
    machines = fleet.check(log).machines
    events = {
        (name, e.relation, e.row, e.end_row) for name in machines for e in machines[name].events
    }
    lines = watch(fleet, log[:1000], tmp_path / "s", 5000)[0] + watch(fleet, log, tmp_path / "s")[0]
    ends = [line for line in lines if line["type"] == "end"]
    assert {(e["machine"], e["relation"], e["row"], e["end_row"]) for e in ends} == events != set()
    stepped = np.array([not fleet.step(row).consistent for row in log.to_dict("records")])
    fleet.reset()
    assert all((stepped[log["unit"] == name] == machines[name].alarms).all() for name in BUILDS)


def test_the_worst_machine_comes_first_in_every_output(fleet, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fleet.save("m.json")
    faults = {"P2": [("flow", 1, 2.5, 3)], "P4": [("impeller", 1, 0.5, 3)]}
    log = table(600, 3, faults=faults)
    log.loc[log["unit"] == "P5", "flow":"vibration"] = np.nan
    log.to_csv("log.csv", index=False)
    assert (
        run(["check", "m.json", "log.csv", "--json", "--no-diagnosis", "--report", "r.html"]) == 1
    )
    assert list(json.loads(capsys.readouterr().out)["machines"])[:3] == ["P4", "P2", "P5"]
    page = (tmp_path / "r.html").read_text()
    assert "Faults in 2 of 5 machines" in page
    assert page.index("(P4)") < page.index("(P2)") < page.index("(P5)") < page.index("(P1)")


@pytest.mark.parametrize("shape", ["in turn", "stacked", "numbered", "staggered"])
def test_machines_are_never_pooled_in_silence(shape, year):
    log = table(700, 2)
    log = log.sort_values("unit", kind="stable") if shape == "stacked" else log
    number = log["unit"].str[1].astype(int)
    log["unit"] = number if shape == "numbered" else log["unit"]
    log["time"] += 120 * number * (shape == "staggered")
    with pytest.raises(setmem.LogError, match=r"'unit'.*--machine unit"):
        setmem.learn(log)
    with pytest.raises(setmem.LogError, match="--machine unit"):
        year.check(log)
    assert len(year.check(log, options=setmem.ReadOptions(machine="unit")).machines) == 5


@pytest.mark.parametrize("time", [{"time": "time"}, {}])
def test_a_monitor_without_lags_warns_of_pooled_machines(time):
    monitor = setmem.calibrate({"relations": {"r": {"formula": "flow ~ speed"}}} | time, pump(1, 4))
    assert "--machine unit" in monitor.check(table(700, 1)).warnings[0]
    assert not monitor.check(table(700, 1, {"P2": 1.0})).warnings


def test_a_column_of_states_is_no_fleet():
    log = pd.DataFrame(pump(1, 4)).assign(shift=np.resize(np.repeat(list("ABC"), 48), 4 * DAY))
    assert not any("--machine" in text for text in setmem.learn(log).warnings)


def test_a_row_without_its_machine_is_named(fleet, watch):
    log = table(800, 1).reset_index(drop=True)
    log.loc[7, "unit"] = None
    with pytest.raises(setmem.LogError, match="row 7: expected the name of a machine"):
        fleet.check(log)
    assert "line 9: expected the name of a machine" in watch(fleet, log)[1][0]


def test_the_model_file_of_a_fleet_calibrates_to_the_same(fleet):
    log = table(100, 10)
    again = setmem.calibrate(setmem.suggest(log, INPUTS, machine="unit").model, log)
    assert again.calibrated.content()["detectors"] == fleet.calibrated.content()["detectors"]
