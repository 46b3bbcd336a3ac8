import json
import shutil
import subprocess
import sys
import tomllib
from contextlib import chdir
from pathlib import Path

import pytest

from setmem.cli import commands, demonstration
from setmem.cli.running import run
from setmem.logs import write_csv
from setmem.plants.simulation import InjectedFault, Scenario, SimulatedPlant
from setmem.plants.two_tank import simulate

MODEL = 'time = "time"\n[relations.upper]\nformula = "h2 ~ h2[-1] + v2[-1] + 1"\nscales = [1]\n'


def faulty(seed):
    log = simulate(seed + 2, 500)
    log["h2"][300:] += 0.5
    return log


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("reporting")):
        Path("model.toml").write_text(MODEL)
        write_csv("healthy.csv", simulate(0, 1000))
        write_csv("bad.csv", faulty(0))
        assert run(["calibrate", "model.toml", "healthy.csv", "-o", "monitor.json"]) == 0
    return folder


@pytest.fixture
def setmem(files, tmp_path, monkeypatch, capsys):
    def command(line):
        capsys.readouterr()
        return run(line.split()), *capsys.readouterr()

    monkeypatch.chdir(shutil.copytree(files, tmp_path / "files"))
    return command


def page(path="page.html"):
    return Path(path).read_text(encoding="utf-8")


def test_a_report_changes_no_result_and_is_the_same_with_jobs(setmem):
    line = "check monitor.json healthy.csv absent.csv bad.csv --json"
    plain = setmem(line)
    serial = setmem(f"{line} --report page.html")
    assert serial[:2] == plain[:2]
    Path("page.html").rename("serial.html")
    assert setmem(f"{line} --report page.html --jobs 2") == serial
    assert page() == page("serial.html")
    assert json.loads(plain[1].splitlines()[2])["events"][0]["row"] == 300
    assert all(text in page() for text in ("Faults in 1 of 3 logs", "absent.csv", "at row 300"))


def test_calibrate_and_compare_write_pages(setmem):
    assert setmem("calibrate model.toml healthy.csv -o monitor.json --report page.html")[0] == 0
    assert all(text in page() for text in ("1 relation calibrated", "Parameter set of upper"))
    assert setmem("compare monitor.json bad.csv --onset 300 --report page.html")[0] == 0
    assert all(text in page() for text in ("fault from row 300", "Alarms of each test"))


@pytest.mark.parametrize(
    "line",
    [
        "check monitor.json bad.csv --report bad.csv",
        "check monitor.json bad.csv --report nowhere/page.html",
        "check monitor.json absent.csv --report page.html",
        "compare monitor.json bad.csv --report monitor.json",
        "calibrate model.toml healthy.csv -o new --report ./new",
        "suggest healthy.csv --inputs v2 --outputs h2 -o healthy.csv",
        "suggest healthy.csv --inputs v3 --outputs h2 -o new",
    ],
)
def test_bad_input_writes_nothing(setmem, line):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = setmem(line)
    assert (status, out) == (2, "")
    assert "unexpected" not in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_demo_writes_its_page_and_says_where(setmem, monkeypatch):
    scenarios = [Scenario("offset", faulty(0), (InjectedFault("h2", 300, 499),))]
    plant = SimulatedPlant("A tank.", {"linear": MODEL}, simulate, lambda seed: scenarios)
    monkeypatch.setattr(demonstration, "model_text", str)
    monkeypatch.setattr(commands, "find_plant", lambda name: plant)
    status, out, _ = setmem("demo")
    path = Path("setmem-demo", "two-tank.html")
    assert (status, out.splitlines()[-1]) == (0, f"Report: {path}")
    assert "<h1>1 of 1 fault found, 0 false alarms</h1>" in page(path)


def test_check_without_a_report_loads_no_plotting(setmem):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "setmem",
        "check",
        "monitor.json",
        "bad.csv",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "FAULT" in done.stdout
    assert "matplotlib" not in done.stderr
    assert "setmem.report" not in done.stderr


def test_suggest_takes_names_in_any_spelling_and_its_file_calibrates(setmem):
    texts = {
        setmem(f"suggest {arguments} --max-order 2")[1]
        for arguments in (
            "healthy.csv --inputs v1 v2 --outputs h1 h2",
            "healthy.csv --inputs v1,v2 --outputs=h1 h2",
            "--inputs v1 --inputs V2 --outputs `h1` h2 healthy.csv",
        )
    }
    (text,) = texts
    model = tomllib.loads(text)
    assert (model["time"], list(model["relations"])[:2]) == ("time", ["h1", "h2"])
    assert setmem("suggest healthy.csv --inputs v2 --outputs h2 -o first.toml")[0] == 0
    assert setmem("calibrate first.toml healthy.csv -o first.json")[0] == 0
    assert json.loads(setmem("check first.json bad.csv --json")[1])["events"][0]["row"] == 300


def test_learn_writes_a_monitor_a_model_and_a_short_summary(setmem):
    status, out, _ = setmem(
        "learn healthy.csv --ignore v1 h1 -o own.json --model own.toml --false-alarms 0.1%"
    )
    assert status == 0 and len(out.splitlines()) < 24 and "false_alarms allows 0.1 %" in out
    assert "h1" not in Path("own.toml").read_text()
    assert setmem("calibrate own.toml healthy.csv -o again.json")[0] == 0
    status, out, _ = setmem("check own.json bad.csv")
    assert status == 1 and out.splitlines()[1].startswith("Episode 1: rows 300 to 499")
    assert "Signals most involved: h2" in out and "Relations broke inside" in out
    assert (
        setmem("check again.json bad.csv --json")[1] == setmem("check own.json bad.csv --json")[1]
    )
    for wrong in ("--model own.json", "--false-alarms few", "--false-alarms 1", "--ignore nothing"):
        assert setmem(f"learn healthy.csv -o own.json {wrong}")[0] == 2
