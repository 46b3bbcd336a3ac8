"""A monitor over the years: accepting against calibrating again, and remembered faults."""

import time
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

import setmem
from benchmarks.baselines import Log
from benchmarks.measured import on_public_logs
from benchmarks.plants.public import Plant, read_plant
from setmem.display.tables import Cell, Table

PARTS = 10
_ROWS, _ONSET = 250, 50


class Course(NamedTuple):
    """Percentages: healthy rows in alarm, and offset rows caught at the start and at the end."""

    false: float
    start: float
    end: float
    rounds: int
    seconds: float


def parts_of(logs: Sequence[Log], count: int) -> list[list[Log]]:
    """Cut logs, end to end, into parts of equal length."""
    lengths = [len(next(iter(log.values()))) for log in logs]
    edges, starts = np.linspace(0, sum(lengths), count + 1).astype(int), np.cumsum([0, *lengths])
    return [
        [
            {name: values[max(first - start, 0) : stop - start] for name, values in log.items()}
            for log, start, length in zip(logs, starts, lengths, strict=False)
            if min(stop, start + length) - max(first, start) >= 10
        ]
        for first, stop in pairwise(edges)
    ]


def caught(monitor: setmem.Monitor, plant: Plant, logs: Sequence[Log]) -> float:
    """Add one standard deviation to each signal in turn. Rows that alarm anyway do not count."""
    shares = []
    for whole in logs:
        log = {name: values[:_ROWS] for name, values in whole.items()}
        quiet = ~monitor.check(log).alarms
        late = np.arange(len(quiet)) >= min(_ONSET, len(quiet) // 2)
        for name in plant.names if (quiet & late).any() else ():
            size = np.nanstd(np.concatenate([one[name] for one in plant.calibration]))
            shares.append(
                monitor.check(log | {name: log[name] + size * late}).alarms[quiet & late].mean()
            )
    return 100 * float(np.mean(shares))


def course(plant: Plant, accepts: bool) -> Course:
    """Check each part in turn; if it alarms, accept it, or learn again with all that did."""
    monitor, known = setmem.learn(plant.calibration), list(plant.calibration)
    parts, alarms, seconds = parts_of(plant.healthy, PARTS), [], []
    tried = [max(part, key=lambda log: len(log[plant.names[0]])) for part in parts]
    start = caught(monitor, plant, tried[:1])
    for part in parts:
        alarms.append(np.concatenate([monitor.check(log).alarms for log in part]))
        if alarms[-1].any():
            known, begin = known + part, time.perf_counter()
            monitor = monitor.accept(part) if accepts else setmem.learn(known)
            seconds.append(time.perf_counter() - begin)
    false = 100 * float(np.concatenate(alarms).mean())
    return Course(
        false, start, caught(monitor, plant, tried[:1]), len(seconds), max(seconds, default=0)
    )


def histories(folder: Path) -> Table:
    rows: list[list[Cell]] = []
    for own in sorted(folder.glob("*/")):
        plant = read_plant(own)
        for method, accepts in (("accept", True), ("learn again", False)):
            false, start, end, rounds, seconds = course(plant, accepts)
            kept = round(100 * end / start) if start else None
            rows.append([own.name, method, rounds, round(false, 2), round(start), round(end), kept])
            rows[-1].append(round(seconds, 2))
    heads = "plant", "method", "rounds", "false rows, %", "caught at first", "at last", "kept, %"
    return Table("Ten parts, each accepted if it alarmed", (*heads, "slowest, s"), rows)


def run(output: Path, quick: bool) -> Iterator[Table]:
    yield from on_public_logs({"histories": histories})
