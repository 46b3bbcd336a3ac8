import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from setmem.cli.running import run
from setmem.logs import write_csv

MODEL = """time = "t"
[relations.plant]
formula = "y ~ y[-1] + u[-1]"
noise = 0.1
[faults]
sensor = ["plant"]
"""
SETMEM = [sys.executable, "-m", "setmem"]


def simulate(seed, offset=0.0):
    random = np.random.default_rng(seed)
    u, y = random.uniform(-1, 1, 400), np.zeros(400)
    for k in range(1, 400):
        y[k] = 0.5 * y[k - 1] + u[k - 1] + random.uniform(-0.1, 0.1)
    y[200:220] += offset
    return {"t": 0.5 * np.arange(400), "u": u, "y": y}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    (folder / "model.toml").write_text(MODEL)
    for name, log in {"healthy": simulate(0), "good": simulate(1), "bad": simulate(2, 2)}.items():
        write_csv(folder / f"{name}.csv", log)
    files = [str(folder / name) for name in ("model.toml", "healthy.csv", "monitor.json")]
    assert run(["calibrate", *files[:2], "-o", files[2]]) == 0
    return folder


@pytest.fixture
def setmem(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def command(line):
        capsys.readouterr()
        return run(line.split()), *capsys.readouterr()

    return command


def test_check_prints_the_verdict_and_exits_by_it(setmem):
    status, out, _ = setmem("check monitor.json good.csv")
    assert (status, out.splitlines()[0]) == (0, "good.csv: consistent in 400 rows")
    status, out, _ = setmem("check monitor.json bad.csv")
    assert status == 1
    assert all(word in out for word in ("FAULT", "sensor", "this log: "))


@pytest.mark.parametrize("test", ["inverse", "zonotope", "direct"])
def test_json_has_one_line_for_each_log(setmem, test):
    status, out, _ = setmem(f"check monitor.json bad.csv good.csv --json --test {test}")
    bad, good = map(json.loads, out.splitlines())
    assert (status, bad["consistent"], good["consistent"], good["events"]) == (1, False, True, [])
    wanted = {"row": 200, "time": 100.0, "relation": "plant", "candidates": ["sensor"]}
    assert wanted.items() <= bad["events"][0].items()


def test_one_bad_log_does_not_lose_the_others(setmem):
    status, out, err = setmem("check monitor.json bad.csv absent.csv good.csv --json")
    assert status == 2
    assert [json.loads(each).get("consistent") for each in out.splitlines()] == [False, None, True]
    assert "error: absent.csv" in err


def test_a_dask_cluster_gives_the_serial_results(setmem):
    distributed = pytest.importorskip("distributed")
    line = "check monitor.json bad.csv good.csv --json"
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert setmem(f"{line} --scheduler {cluster.scheduler_address}")[:2] == setmem(line)[:2]
        for options in (
            "--report serial.html",
            f"--report spread.html --scheduler {cluster.scheduler_address}",
        ):
            assert setmem(f"{line} {options}")[0] == 1
    assert Path("spread.html").read_text() == Path("serial.html").read_text()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_reader_that_leaves_early_loses_neither_the_report_nor_the_status(folder, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "setmem", "check", "monitor.json", "bad.csv", "--report"]
    done = subprocess.run([*command, tmp_path / "r.html"], cwd=folder, stdout=writer, stderr=writer)
    assert done.returncode == 1
    assert "Fault in bad.csv" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("calibrate model.toml healthy.csv -o healthy.csv", "is also an input"),
        ("calibrate model.toml healthy.csv -o absent/out.json", "there is no folder"),
        ("calibrate healthy.csv model.toml -o out.json", "expected a model file in TOML"),
        ("calibrate model.toml healthy.csv", "--output"),
        ("check model.toml good.csv", "expected a monitor file"),
        ("check monitor.json model.toml", "error: model.toml"),
        ("check monitor.json good.csv --test best", "best"),
        ("check monitor.json good.csv --decimal x", "--decimal"),
        ("watch monitor.json --state monitor.json", "is also an input"),
        ("watch monitor.json --replay", "--state"),
        ("show absent.json", "no such file"),
        ("demo reactor", "unknown plant"),
    ],
)
def test_bad_input_exits_with_2(setmem, line, message):
    status, out, err = setmem(line)
    assert (status, out) == (2, "")
    assert message in err
    assert "unexpected" not in err
    assert not os.path.exists("out.json")


@pytest.mark.parametrize("error", [ZeroDivisionError, BrokenPipeError(32, "Broken pipe")])
def test_a_crash_is_never_taken_for_a_fault(folder, error):
    script = (
        "import setmem.cli, setmem.cli.making as commands\n"
        f"def fail(*_): raise {getattr(error, '__name__', repr(error))}\n"
        "commands.check_output = fail\nsetmem.cli.main()"
    )
    command = [sys.executable, "-c", script, "calibrate", "model", "log", "-o", "out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "Traceback" not in done.stderr


def test_show_and_compare(setmem):
    status, out, _ = setmem("show monitor.json")
    assert status == 0
    assert all(word in out for word in ("y[-1]", "sensor"))
    status, out, _ = setmem("compare monitor.json bad.csv --onset 200 --json")
    assert status == 0
    assert [score["delay"] for score in json.loads(out)["tests"].values()] == [0, 0, 0]
    assert "Smallest detectable faults" in setmem("compare monitor.json bad.csv")[1]


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "setmem", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "calibrate" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "scipy", "polars", "pydantic", "matplotlib"}


@pytest.fixture
def watching(folder):
    """Start `setmem watch`, feed it rows up to a fault, and wait for the event."""
    processes = []

    def start(*arguments):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [*SETMEM, "watch", "monitor.json", *arguments]
        processes.append(process := subprocess.Popen(command, cwd=folder, text=True, **pipes))
        process.stdin.writelines((folder / "bad.csv").read_text().splitlines(True)[:202])
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["row"] == 200
        return process

    yield start
    for process in processes:
        with process:
            process.kill()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")
class TestWatch:
    @pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
    def test_a_signal_ends_it_cleanly(self, watching, number):
        process = watching()
        process.send_signal(number)
        assert process.wait(60) == 1
        assert json.loads(process.stdout.read())["type"] == "end"
        assert "Traceback" not in process.stderr.read()

    def test_a_closed_pipe_ends_it_cleanly(self, watching):
        process = watching()
        process.stdout.close()
        assert process.wait(60) == 1
        assert "rror" not in process.stderr.read()

    def test_its_state_is_its_own_until_it_is_killed_and_then_resumes(
        self, watching, setmem, monkeypatch
    ):
        process = watching("--state", "state.json")
        with open("bad.csv") as file:
            header, *rows = file
        process.stdin.writelines(rows[201:210])
        process.stdin.flush()
        for _ in range(600):
            with open("state.json") as file:
                if json.load(file)["rows"] == 210:
                    break
            time.sleep(0.1)
        Path("rest.csv").write_text("".join([header, *rows[210:]]))
        with open("rest.csv") as rest:
            monkeypatch.setattr(sys, "stdin", rest)
            status, _, errors = setmem("watch monitor.json --state state.json")
        assert status == 2 and "state.json: is in use by another" in errors
        process.kill()
        process.wait()
        with open("rest.csv") as rest:
            monkeypatch.setattr(sys, "stdin", rest)
            status, out, _ = setmem("watch monitor.json --state state.json")
        events = json.loads(setmem("check monitor.json bad.csv --json")[1])["events"]
        assert status == 1
        assert json.loads(out.splitlines()[-1]).items() > {"type": "end", **events[-1]}.items()
