import json

import numpy as np
import pytest

import setmem
from setmem.cli.running import run
from setmem.logs import write_csv

PLANT = {"inputs": ["u"], "outputs": ["y"], "A": [[0.8]], "B": [[0.2]], "noise": {"y": 0.1}}
RELATION = {"time": "t", "relations": {"r": {"formula": "y ~ y[-1] + u[-1]", "noise": 0.2}}}
KINDS = "systems", "thresholds", "observers"
METHODS = ["CUSUM", "likelihood ratio", "recursive least squares"]


def lag(seed, offset=0.0):
    random, y = np.random.default_rng(seed), np.zeros(2000)
    u = np.repeat(random.uniform(-1, 1, 100), 20)
    for k in range(1999):
        y[k + 1] = 0.8 * y[k] + 0.2 * u[k]
    y += random.uniform(-0.1, 0.1, 2000) + offset * (np.arange(2000) >= 1000)
    return {"t": np.arange(2000.0), "u": u, "y": y}


@pytest.mark.parametrize("model", [RELATION, *({kind: {"d": {"plant": PLANT}}} for kind in KINDS)])
def test_quiet_on_the_healthy_logs_and_alarmed_by_a_fault(model):
    healthy = [lag(0), lag(1)]
    healthy[1]["y"][700] = np.nan
    monitor = setmem.calibrate(model, healthy)
    found = setmem.compare(monitor, [*healthy, lag(0, 1.0)], onset=1000, healthy=healthy)
    assert [score.test for score in found.statistical] == METHODS * 3
    assert [score.alarms for score in found.statistical[:6]] == [0] * 6
    for score in found.statistical[6:]:
        assert score.false_alarms == 0 and score.delay < 100


def test_rows_count_as_in_the_log_after_a_jump_in_time():
    log = lag(0, 5.0)
    log["t"][500:] += 40
    found = setmem.compare(setmem.calibrate(RELATION, lag(0)), log, healthy=lag(0))
    assert found.statistical[0].first_alarm == found.scores[0].first_alarm == 1000


def test_the_command_finds_the_healthy_logs_unless_they_changed(tmp_path, monkeypatch, capsys):
    def statistical(*more):
        assert run(["compare", "m.json", "bad.csv", "--onset", "1000", "--json", *more]) == 0
        return json.loads(capsys.readouterr().out)["statistical"]

    monkeypatch.chdir(tmp_path)
    for name, log in {"healthy": lag(0), "copy": lag(0), "bad": lag(2, 1.0)}.items():
        write_csv(f"{name}.csv", log)
    setmem.calibrate(RELATION, "healthy.csv").save("m.json")
    own = statistical()
    assert list(own) == METHODS and own["CUSUM"]["guarantee"] == "evidence"
    assert run(["compare", "m.json", "bad.csv"]) == 0
    assert "CUSUM (evidence)" in capsys.readouterr().out
    write_csv("healthy.csv", lag(2, 1.0))
    assert statistical() == {}
    assert statistical("--healthy", "copy.csv") == own
    assert run(["compare", "m.json", "bad.csv", "--healthy", "absent.csv"]) == 2
