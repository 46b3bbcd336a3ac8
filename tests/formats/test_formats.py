"""Files as each release wrote them must open whole. Add a folder for a new version; change none.

For each kind of detector a folder holds a model file, the monitor calibrated from it, a simulated
faulty log, and the events that each test found there.
"""

import json
from pathlib import Path

import pytest

import setmem
from setmem.monitoring.model import read_model
from setmem.monitoring.storage import VERSION

HERE = Path(__file__).parent
MODELS = sorted(HERE.glob("v*/*.toml"))
FIELDS = ("relation", "row", "end_row", "alarms", "candidates", "guarantee")


def name_of(model):
    return f"{model.parent.name}/{model.stem}"


def test_the_present_version_has_a_sample_of_each_kind():
    kinds = {model.stem for model in HERE.glob(f"v{VERSION}/*.toml")}
    assert kinds == {"relations", "thresholds", "estimators"}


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
