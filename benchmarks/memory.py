"""Peak memory and time of `setmem check` and `setmem watch` as a simulated log grows."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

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
_TAGS = 50
_LONG = {"long": {"name": "tag", "value": "value"}}

# A child's peak starts from the size of its parent, so a small process must start the command.
_MEASURE = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime)
sys.exit(status)
"""


def run(output: Path, quick: bool) -> Iterator[Table]:
    """Yield the tables; `quick` stops at 10^6 rows."""
    sizes = (10**5, 10**6) if quick else (10**5, 10**6, 10**7)
    measures = ("CSV, MB", "events", "peak, MB", "ratio to a tenth", "processor, s")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if os.path.exists("/proc/self/io"):
            yield _state_writes(folder, 20 if quick else 600)
        wide = _series(folder, _MODEL, _simulate(5000, faulty=False), _write_wide, sizes)
        yield Table("Peak memory as a simulated log grows", ("command", "rows", *measures), wide)
        healthy, rows = _tags(5000, faulty=False), []
        for label, options, write in (
            ("one file", _LONG, partial(_write_long, files=1, stagger=0)),
            (
                "one file, on a grid",
                _LONG | {"resample": 1},
                partial(_write_long, files=1, stagger=1),
            ),
            ("five files, joined", _LONG, partial(_write_long, files=5, stagger=0)),
        ):
            pairs = {
                f"p{i}": {"formula": f"y{i} ~ u{i} + 1", "noise": 0.011} for i in range(_TAGS // 2)
            }
            model = {"time": "time", "log": options, "relations": pairs}
            rows += [[label, *row] for row in _series(folder, model, healthy, write, sizes)]
        title = f"The same with one row for each reading of {_TAGS} simulated tags"
        yield Table(title, ("log", "command", "readings", *measures), rows)


def _state_writes(folder: Path, seconds: int) -> Table:
    """Feed `watch --state` two rows a second of 30 signals, with a wrong value every minute."""
    random, count = np.random.default_rng(0), 9000 + 2 * seconds
    causes = lfilter([0.1], [1, -0.95], random.normal(size=(6, count)))
    values = random.normal(size=(30, 6)) @ causes + 0.03 * random.normal(size=(30, count))
    values[0, 9030::120] += 5
    log = {"time": np.arange(count) / 2} | {f"s{i}": row.round(4) for i, row in enumerate(values)}
    setmem.learn({name: x[:6000] for name, x in log.items()}).save(folder / "slow.json")
    write_csv(folder / "slow.csv", {name: x[6000:] for name, x in log.items()})
    lines, state = (folder / "slow.csv").read_bytes().splitlines(keepends=True), folder / "state"
    command = [sys.executable, "-m", "setmem", "watch", f"{folder}/slow.json", f"--state={state}"]
    none = subprocess.DEVNULL
    for _ in range(2):  # once to fill the state, and once to compile what a resumed run needs
        subprocess.run(command, input=b"".join(lines[:3001]), stdout=none, stderr=none)
    with subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=none, stderr=none) as process:

        def written() -> Floats:
            fields = Path(f"/proc/{process.pid}/io").read_text().split()
            return np.array(
                [float(fields[fields.index(k) + 1]) for k in ("wchar:", "write_bytes:")]
            )

        assert process.stdin is not None
        process.stdin.write(lines[0])
        time.sleep(5)
        start = written()
        for line in lines[3001:]:
            process.stdin.write(line)
            time.sleep(0.5)
        daily = (written() - start) * 86_400 / seconds / 1e9
    columns = "state, MB", "written, GB a day", "of those to the disk, in whole pages"
    row = round(state.stat().st_size / 1e6, 2), *daily.round(2).tolist()
    return Table("What watch --state writes for 30 simulated signals", columns, [row])


def _series(
    folder: Path,
    model: dict[str, Any],
    healthy: dict[str, Any],
    write: Callable[[Path, int], list[Path]],
    sizes: Sequence[int],
) -> list[list[Cell]]:
    """Measure both commands on the files that `write` makes of each size. Watch takes only one."""
    setmem.calibrate(model, healthy).save(monitor := folder / "monitor.json")
    _measure("check", monitor, write(folder, sizes[0]))  # so that no measured run compiles
    rows: dict[str, list[list[Cell]]] = {"check": [], "watch": []}
    peaks: dict[str, float] = {}
    for size in sizes:
        logs = write(folder, size)
        size_on_disk = round(sum(log.stat().st_size for log in logs) / 1e6)
        for command in ("check", "watch") if len(logs) == 1 else ("check",):
            events, peak, seconds = _measure(command, monitor, logs)
            ratio = round(peak / peaks[command], 2) if command in peaks else None
            peaks[command] = peak
            rows[command].append([command, size, size_on_disk, events, round(peak), ratio, seconds])
    return [*rows["check"], *rows["watch"]]


def _write_wide(folder: Path, rows: int) -> list[Path]:
    write_csv(log := folder / "log.csv", _simulate(rows, faulty=True))
    return [log]


def _tags(scans: int, faulty: bool) -> dict[str, Any]:
    """Simulate pairs of tags, scanned every second, with a wrong reading every 2,000 scans."""
    random = np.random.default_rng(scans)
    log: dict[str, Any] = {"time": np.datetime64("2024-01-01", "ms") + 1000 * np.arange(scans)}
    for pair in range(_TAGS // 2):
        log[f"u{pair}"] = u = random.uniform(-1, 1, scans).round(4)
        log[f"y{pair}"] = (2 * u + random.uniform(-0.01, 0.01, scans)).round(4)
    log["y0"][1000::2000] += 0.25 * faulty
    return log


def _write_long(folder: Path, readings: int, files: int, stagger: int) -> list[Path]:
    """Write the readings in the order of time, each tag `stagger` milliseconds after the last."""
    log = _tags(readings // _TAGS, faulty=True)
    scans, paths = log.pop("time"), [folder / f"part{part}.csv" for part in range(files)]
    for part, path in enumerate(paths):
        tags = list(log)[part::files]
        columns = {
            "tag": np.tile(tags, len(scans)),
            "time": (scans[:, None] + 100 * stagger + stagger * np.arange(len(tags))).ravel(),
            "value": np.column_stack([log[tag] for tag in tags]).ravel(),
        }
        write_csv(path, columns)
    return paths


def _simulate(rows: int, faulty: bool) -> dict[str, Floats]:
    random = np.random.default_rng(rows)
    u = random.uniform(-1, 1, rows).round(4)
    state = lfilter([0, 0.5], [1, -0.5], u)
    y, twin = ((state + random.uniform(-0.01, 0.01, rows)).round(4) for _ in range(2))
    if faulty:
        y[_ROWS_BETWEEN_FAULTS // 2 :: _ROWS_BETWEEN_FAULTS] += 0.25
    return {"t": np.arange(rows) / 100, "u": u, "y": y, "twin": twin}


def _measure(command: str, monitor: Path, logs: Sequence[Path]) -> tuple[int, float, float]:
    """Return a command's number of events, its peak resident megabytes and its processor time."""
    extra = [*map(str, logs), "--json"] if command == "check" else []
    line = [sys.executable, "-m", "setmem", command, str(monitor), *extra]
    with logs[0].open("rb") as rows:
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
