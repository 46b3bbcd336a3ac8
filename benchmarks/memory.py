"""Peak memory and time of `setmem check` and `setmem watch` as a simulated log grows."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import setmem
from setmem.display.tables import Cell, Table
from setmem.logs import write_csv
from zonotopes.arrays import Floats

_MODEL = {
    "time": "t",
    "signals": {"mean": "(y + twin) / 2"},
    "relations": {
        "plant": {"formula": "mean ~ mean[-1] + u[-1]", "noise": 0.02},
        "twins": {"formula": "y - twin ~ 1", "noise": 0.025},
    },
}
_ROWS_BETWEEN_FAULTS = 20_000

# A child's peak starts from the size of its parent, so a small process must start the command.
_MEASURE = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime)
sys.exit(status)
"""


def run(output: Path, quick: bool) -> Iterator[Table]:
    """Yield the table; `quick` stops at 10^6 rows."""
    sizes = (10**5, 10**6) if quick else (10**5, 10**6, 10**7)
    rows: dict[str, list[list[Cell]]] = {"check": [], "watch": []}
    with tempfile.TemporaryDirectory() as folder:
        monitor, log = Path(folder, "monitor.json"), Path(folder, "log.csv")
        setmem.calibrate(_MODEL, _simulate(5000, faulty=False)).save(monitor)
        write_csv(log, _simulate(_ROWS_BETWEEN_FAULTS, faulty=True))
        _measure("check", monitor, log)  # so that no measured run compiles
        peaks: dict[str, float] = {}
        for size in sizes:
            write_csv(log, _simulate(size, faulty=True))
            for command, table in rows.items():
                events, peak, seconds = _measure(command, monitor, log)
                ratio = round(peak / peaks[command], 2) if command in peaks else None
                peaks[command] = peak
                size_on_disk = round(log.stat().st_size / 1e6)
                table.append([command, size, size_on_disk, events, round(peak), ratio, seconds])
    yield Table(
        "Peak memory as a simulated log grows",
        ("command", "rows", "CSV, MB", "events", "peak, MB", "ratio to a tenth", "processor, s"),
        [*rows["check"], *rows["watch"]],
    )


def _simulate(rows: int, faulty: bool) -> dict[str, Floats]:
    random = np.random.default_rng(rows)
    u = random.uniform(-1, 1, rows).round(4)
    state = lfilter([0, 0.5], [1, -0.5], u)
    y, twin = ((state + random.uniform(-0.01, 0.01, rows)).round(4) for _ in range(2))
    if faulty:
        y[_ROWS_BETWEEN_FAULTS // 2 :: _ROWS_BETWEEN_FAULTS] += 0.25
    return {"t": np.arange(rows) / 100, "u": u, "y": y, "twin": twin}


def _measure(command: str, monitor: Path, log: Path) -> tuple[int, float, float]:
    """Return a command's number of events, its peak resident megabytes and its processor time."""
    extra = [str(log), "--json"] if command == "check" else []
    line = [sys.executable, "-m", "setmem", command, str(monitor), *extra]
    with log.open("rb") as rows:
        done = subprocess.run(
            [sys.executable, "-c", _MEASURE, *line], stdin=rows, capture_output=True, text=True
        )
    if done.returncode != 1:
        raise RuntimeError(f"setmem {command} found no fault: {done.stderr}")
    *printed, usage = done.stdout.splitlines()
    lines = [json.loads(text) for text in printed]
    ends = lines[0]["events"] if extra else [each for each in lines if each["type"] == "end"]
    peak, seconds = map(float, usage.split())
    return len(ends), peak * (1 if sys.platform == "darwin" else 1024) / 1e6, round(seconds, 1)
