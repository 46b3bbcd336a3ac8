import numpy as np
import pytest

from setmem import SetmemError
from setmem.cli import demonstration
from setmem.plants.simulation import InjectedFault, Scenario, SimulatedPlant


def twins(seed, offsets=()):
    a = np.random.default_rng(seed).uniform(-0.1, 0.1, 400)
    for first, last, size in offsets:
        a[first : last + 1] += size
    return {"t": 0.5 * np.arange(400), "a": a, "b": np.zeros(400)}


def scenarios(seed):
    log = twins(seed + 9, [(20, 20, 2), (204, 250, 2)])
    return [Scenario("offset", log, (InjectedFault("a", 200, 250),))]


PLANT = SimulatedPlant("Two sensors.", {"tight": "0.5", "loose": "5"}, twins, scenarios)


@pytest.fixture(autouse=True)
def models(monkeypatch):
    text = 'time = "t"\n[relations.twins]\nformula = "a - b ~ 1"\nscales = [1]\nnoise = {}\n'
    monkeypatch.setattr(demonstration, "model_text", text.format)


def test_the_table_scores_each_fault_and_monitor():
    (table,) = demonstration.demonstrate(PLANT).describe()
    assert table.rows == [
        ("healthy", None, "tight", None, None, 0, None),
        ("healthy", None, "loose", None, None, 0, None),
        ("offset", "a", "tight", 4, 2.0, 1, "a, b"),
        ("offset", "a", "loose", "missed", None, 0, None),
    ]
    assert "by chance" in table.notes[-1]


def test_an_example_replaces_no_changed_file_unasked(tmp_path):
    folder = tmp_path / "new" / "example"
    for _ in range(2):
        demonstration.write_example(PLANT, folder, 0, replace=False)
    (folder / "model.toml").write_text("# mine")
    (folder / "faulty.csv").unlink()
    with pytest.raises(SetmemError, match=r"model\.toml: already there"):
        demonstration.write_example(PLANT, folder, 0, replace=False)
    assert (folder / "model.toml").read_text() == "# mine"
    assert not (folder / "faulty.csv").exists()
    demonstration.write_example(PLANT, folder, 0, replace=True)
    assert "noise = 0.5" in (folder / "model.toml").read_text()
