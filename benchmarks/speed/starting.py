"""How long the command line takes to start: the first time, and every later time."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import setmem
from setmem.cli.demonstration import write_example
from setmem.display.tables import Cell, Table
from setmem.plants import two_tank


def _wall_time(*command: str, **environment: str) -> float:
    settings = {key: x for key, x in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *command], capture_output=True, env=settings | environment
    )
    if done.returncode > 1:
        raise SystemExit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start


def _row(work: str, ours: float, peer: str, theirs: float, target: str) -> list[Cell]:
    return [work, round(ours, 2), peer, round(theirs, 2), round(ours / theirs, 2), target]


def _short_checks(folder: Path) -> list[list[Cell]]:
    """The commands take turns, and the first round may compile."""
    write_example(two_tank.PLANT, folder, 0, replace=False)
    setmem.calibrate(folder / "model.toml", folder / "healthy.csv").save(folder / "m.json")
    check = "-m", "setmem", "check", str(folder / "m.json")
    commands = {
        "`setmem check`, a short healthy log": (*check, str(folder / "healthy.csv")),
        "a faulty one, with --no-diagnosis": (*check, str(folder / "faulty.csv"), "--no-diagnosis"),
        "a faulty one, diagnosed": (*check, str(folder / "faulty.csv")),
    }
    peer = "import numpy, scipy.optimize"
    rounds = [[_wall_time(*one) for one in (*commands.values(), ("-c", peer))] for _ in range(8)]
    *ours, theirs = map(min, zip(*rounds, strict=True))
    return [_row(*pair, peer, theirs, "1.5") for pair in zip(commands, ours, strict=True)]


def _first_demo(folder: Path) -> list[Cell]:
    demo = "-m", "setmem", "demo", "--report", str(folder / "demo.html")
    first, second = (_wall_time(*demo, NUMBA_CACHE_DIR=str(folder / "cache")) for _ in range(2))
    return _row("the first `setmem demo`", first, "the second", second, "4")


def table(quick: bool) -> Table:
    with tempfile.TemporaryDirectory() as name:
        rows = _short_checks(Path(name))
        rows += [] if quick else [_first_demo(Path(name))]
    return Table("Starting, in wall time", ("work", "s", "against", "s", "ratio", "at most"), rows)
