import tomllib
import tracemalloc

import pytest

import setmem
from setmem.logs import write_csv
from setmem.monitoring.checking.jobs import Job
from setmem.plants import find_plant
from setmem.plants.simulation import model_text
from setmem.report import pages
from setmem.report.checking import check_thinned


def test_the_verdict_comes_first_and_the_reasons_follow(report, monitor, simulate):
    log = simulate(1, 2)
    page = report(monitor, log)
    assert page.within("h1") == ["Fault in log 1"]
    assert "The first alarm came at row 200 of 400 (100 s). This is a proof" in page.text
    assert page.within("h3")[:6] == [
        "Episode 1: rows 200 to 219 (100 to 109.5 s)",
        "Residuals within their bounds",
        "Alarm timeline",
        "Ranked causes",
        "Conflicting rows",
        "Parameter sets",
    ]
    assert (
        page.pictures()[:2]
        == ["Signal y, and what was expected", "Signal y, less what was expected"]
        and "Signals most involved: y, u." in page.text
    )
    assert page.pictures()[2:5] == ["Residual of plant"] * 2 + ["Residual of quiet"]
    assert page.within("li") == ["sensor", "both"]
    healthy = monitor.check(log).events[0].conflict.healthy_rows
    assert f"log 1: {', '.join(str(row) for _, row in healthy)}" in page.within("td")


@pytest.mark.filterwarnings("error")
def test_names_stay_text_and_the_page_asks_for_nothing(report, simulate):
    names = ["<script>alert(1)</script>", "$x_{$ \\$ [bold]", "温度\x1b[2J\"'&amp;"]
    columns = {"y": "<img src=x>", "u": "$\\frac{$</svg>"}
    formula = "`{y}` ~ `{u}`[-1] + 1".format(**columns)
    relations = {name: {"formula": formula, "noise": 0.1} for name in names}
    logs = [{columns[k]: simulate(seed, 2 * seed)[k] for k in columns} for seed in (0, 1)]
    monitor = setmem.calibrate({"relations": relations}, logs[0])
    page = report(monitor, logs[1])
    for name in [*names, f"`{columns['u']}`[-1]"]:
        assert name.replace("\x1b", "\\x1b") in page.within("text")
        assert name.replace("\x1b", "\\x1b") in page.within("td")
    assert not {"script", "img", "image", "iframe"} & {name for name, _ in page.elements}
    attributes = [pair for _, each in page.elements for pair in each.items()]
    assert all(text.startswith(("#", "data:")) for key, text in attributes if key == "href")
    assert not any("//" in text or key == "src" or key[:2] == "on" for key, text in attributes)
    assert "url(" not in "".join(page.within("style"))


def test_a_fleet_lists_every_log_and_draws_the_faulty_first(report, monitor, simulate, monkeypatch):
    monkeypatch.setattr(pages, "MAX_DRAWN_LOGS", 1)
    logs = [simulate(1), {"t": [0.0]}, simulate(2, 2), simulate(3)]
    page = report(monitor, monitor.check_many(logs, traces=True))
    assert page.within("h1") == ["Faults in 1 of 4 logs"]
    assert page.within("a") == ["log 3"]
    assert {"log 1", "log 4"} <= set(page.within("td"))
    assert "log 2: no column" in page.text
    assert page.pictures().count("Alarm timeline") == 1


def test_a_log_that_was_not_checked_is_never_called_consistent(report, monitor, simulate):
    page = report(monitor, monitor.check_many([simulate(1), {"t": [0.0]}]))
    assert page.within("h1") == ["1 of 2 logs could not be checked"]


def test_a_monitor_and_a_comparison_have_pages(report, monitor, simulate):
    page = report(monitor)
    assert page.within("h1") == ["2 relations calibrated"]
    assert "u[-1]" in page.within("td")
    page = report(monitor, setmem.compare(monitor, simulate(1, 2), onset=200))
    assert page.within("h1") == ["All tests find the fault at the same row"]
    assert page.pictures()[0] == "Alarms of each test"


@pytest.mark.parametrize("name", ["jet-temperature", "jet-engine"])
def test_other_kinds_of_detector_have_pages(report, name):
    simulated = find_plant(name)
    model = tomllib.loads(model_text(list(simulated.models.values())[-1]))
    monitor = setmem.calibrate(model, simulated.healthy(0))
    result = monitor.check(simulated.scenarios(0)[0].log, parameter_sets=True)
    page = report(monitor, result)
    assert page.pictures()[0] == f"Residual of {result.events[0].relation}"
    assert page.within("li")[0] == result.events[0].candidates[0]


def test_memory_does_not_grow_with_the_log(monitor, simulate):
    job, peaks = Job(monitor.calibrated, "direct", setmem.ReadOptions(), False), []
    for rows in (400, 280_000, 1_400_000):
        log = simulate(1, rows=rows)
        tracemalloc.start()
        check_thinned(job, log, "log")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_log_is_not_replaced_by_its_report(monitor, simulate, tmp_path):
    write_csv(path := tmp_path / "log.csv", simulate(1))
    with pytest.raises(setmem.SetmemError, match="is also an input"):
        setmem.write_report(path, monitor, path)
