"""What becomes of the time of a log that is learned from, and of the logs in an archive."""

import zipfile

import numpy as np
import pytest
from scipy.signal import lfilter

import setmem
from setmem.cli.running import run
from setmem.logs import ReadOptions, write_csv

ROWS = np.arange(200)


def plant(seed=0):
    random = np.random.default_rng(seed)
    u = random.uniform(-1, 1, len(ROWS))
    return {"u": u, "y": lfilter([0, 0.5], [1, -0.5], u) + random.uniform(-0.01, 0.01, len(u))}


@pytest.mark.parametrize(
    ("time", "kept"),
    [(np.cumsum(np.where(ROWS < 40, 0.25, 300)), True), (ROWS // 4, True), (ROWS % 120, False)],
    ids=["two periods", "coarse", "backwards"],
)
def test_lags_need_a_steady_time_or_the_word_to_do_without(time, kept):
    log = plant() | {"time": time}
    found = setmem.suggest(log, max_delay=2, max_order=1)
    assert found.time == ("time" if kept else None) and "u[-1]" not in found.text
    assert kept != ("not used as the time" in found.warnings[0])
    assert any(
        "no relation has lags" in text and "--ignore time" in text for text in found.warnings
    )
    assert "u[-1]" in setmem.suggest(log, ignore="time", max_delay=2, max_order=1).text


def test_series_that_follow_each_other_are_learned():
    table = {"_time": ROWS, "table": ROWS // 100, "_field": ["temp"] * 200, "_value": plant()["u"]}
    table["room"] = np.where(ROWS < 100, "hall", "lab")
    monitor = setmem.learn(table, options=ReadOptions(long="_field,_value"))
    assert monitor.columns == ("temp{room=hall}", "temp{room=lab}")
    assert monitor.check(table).consistent


def test_a_time_in_parts_is_kept_by_the_monitor(tmp_path):
    log = plant() | {"Year": 0 * ROWS + 2025, "Month": 0 * ROWS + 3, "Day": ROWS // 24 + 1}
    setmem.learn(log := log | {"Hour": ROWS % 24}).save(tmp_path / "m.json")
    monitor = setmem.load(tmp_path / "m.json")
    assert monitor.columns == ("u", "y") and monitor.check(log | {"Month": 0 * ROWS + 4}).consistent


def test_an_archive_stands_for_its_logs(tmp_path, capsys):
    with zipfile.ZipFile(path := tmp_path / "days.zip", "w") as archive:
        for day in range(2):
            with archive.open(f"{day}.csv", "w") as member:
                write_csv(member, plant(day) | {"t": ROWS})
    model = {"time": "t", "relations": {"r": {"formula": "y ~ y[-1] + u[-1]", "noise": 0.02}}}
    results = (monitor := setmem.calibrate(model, path)).check_many([path])
    assert [(one.log, one.samples) for one in results] == [(f"{path}/{n}.csv", 200) for n in (0, 1)]
    monitor.save(saved := tmp_path / "m.json")
    assert run(["check", str(saved), str(path)]) == 0
    assert capsys.readouterr().out.count("consistent in 200 rows") == 2
    setmem.calibrate(model, path, options=ReadOptions(sheet="1.csv")).save(saved)
    assert run(["check", str(saved), str(path)]) == 0
    assert capsys.readouterr().out.count("consistent in 200 rows") == 1
