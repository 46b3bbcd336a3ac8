"""Files as each release wrote them must open whole. Add a folder for a new version; change none.

For each kind of detector a folder holds a model file, the monitor calibrated from it, a simulated
faulty log, the events that each test found there, and the state of `watch` part of the way through.
"""

import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import setmem
from setmem.monitoring.live.watching import Watcher
from setmem.monitoring.model.reading import read_model
from setmem.records.envelope import VERSION, checksum

HERE = Path(__file__).parent
MODELS = sorted(HERE.glob("v*/*.toml"))
FIELDS = ("relation", "row", "end_row", "alarms", "candidates", "guarantee")


def name_of(model):
    return f"{model.parent.name}/{model.stem}"


def test_the_present_version_has_a_sample_of_each_kind():
    kinds = {model.stem for model in HERE.glob(f"v{VERSION}/*.toml")}
    assert kinds == {"relations", "thresholds", "estimators", "observers"}


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_the_model_file_is_read(model):
    assert list(read_model(model).designs) == [model.stem]


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_the_monitor_gives_its_verdicts_also_when_saved_again(model, tmp_path):
    monitor = setmem.load(model.with_suffix(".json"))
    monitor.save(tmp_path / "again.json")
    again = setmem.load(tmp_path / "again.json")
    assert again.describe() == monitor.describe()
    for test, expected in json.loads(model.with_suffix(".events.json").read_text()).items():
        for one in (monitor, again):
            events = one.check(model.with_suffix(".csv"), test).to_dict()["events"]
            found = [{field: event[field] for field in FIELDS} for event in events]
            assert json.loads(json.dumps(found)) == expected


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_a_saved_state_resumes_to_the_same_events(model, tmp_path):
    """Each state, with its journal if it has one, is that after three quarters of the log."""
    for saved in model.parent.glob(f"{model.stem}.state.json*"):
        shutil.copy(saved, tmp_path)
    state, warnings = tmp_path / f"{model.stem}.state.json", []
    monitor, told = setmem.load(model.with_suffix(".json")), []
    sink = SimpleNamespace(tell=told.append, warn=warnings.append)
    with model.with_suffix(".csv").open("rb") as stream:
        watcher = Watcher(monitor.calibrated, "inverse", sink, state, replay=True)
        watcher.watch(stream, setmem.ReadOptions(), KeyboardInterrupt)
    ends = {(line["relation"], line["row"]): line["alarms"] for line in told if not line["ongoing"]}
    events = {
        (e.relation, e.row): e.alarms for e in monitor.check(model.with_suffix(".csv")).events
    }
    assert ends and ends.items() <= events.items()
    rows = len(model.with_suffix(".csv").read_text().splitlines()) - 1
    assert abs(int(re.search(r"after (\d+) rows", warnings[0])[1]) - 0.75 * rows) <= 1


def test_an_older_monitor_keeps_the_checksum_that_version_2_gave_it_in_state_files():
    for version, named in {"v1": "7f8088544b076f26", "v2": "f4ec57d8752b3456"}.items():
        calibrated = setmem.load(HERE / version / "relations.json").calibrated
        assert checksum(calibrated.content()).startswith(named)


def test_a_polytope_that_views_share_is_stored_once(tmp_path):
    relation = {"formula": "y ~ u + 1", "noise": 0.2, "lowpass": [0, 0.5, 0.9]}
    u = [k % 7 for k in range(300)]
    log = {"u": u, "y": [2 * x + 0.1 * (-1) ** k for k, x in enumerate(u)]}
    (monitor := setmem.calibrate({"relations": {"r": relation}}, log)).save(tmp_path / "m.json")
    assert (tmp_path / "m.json").read_text().count('"witness": ') == 1
    (own,), (loaded,) = (
        one.calibrated.detectors["relations"].relations
        for one in (monitor, setmem.load(tmp_path / "m.json"))
    )
    for before, after in zip(own.views, loaded.views, strict=True):
        assert (before.polytope.strips == after.polytope.strips).all()


def test_a_learned_fleet_keeps_its_history_what_it_was_taught_and_its_state(tmp_path):
    folder = shutil.copytree(HERE / "v3", tmp_path / "v3")
    monitor, expected = setmem.load(folder / "learned.json"), folder / "learned.events.json"
    assert [(one.signals, one.set_aside) for one in monitor.suspects] == [(("bearing",), True)]
    machines = monitor.check(folder / "learned.csv").machines
    found = {
        name: [[one.relation, one.row, one.end_row, one.nature] for one in result.events]
        for name, result in machines.items()
    }
    assert found == json.loads(expected.read_text()) and found["A"] and not found["B"]
    told = []
    sink = SimpleNamespace(tell=told.append, warn=str)
    with (folder / "learned.csv").open("rb") as stream:
        watcher = Watcher(monitor.calibrated, "inverse", sink, folder / "learned.state.json")
        watcher.watch(stream, setmem.ReadOptions(), KeyboardInterrupt)
    assert {(x["type"], x["machine"], *x["resembles"]) for x in told} == {
        ("end", "A", "worn bearing")
    }
