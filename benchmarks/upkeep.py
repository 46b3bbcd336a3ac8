"""A monitor over the years: accepting against calibrating again, and remembered faults."""

import json
import re
import time
import timeit
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

import setmem
from benchmarks.baselines import Log
from benchmarks.measured import on_public_logs
from benchmarks.plants.public import Plant, read_plant, score
from benchmarks.pump import DAY, FAULTS, INPUTS, SENSORS, pump
from setmem.display.tables import Cell, Table
from setmem.plants import two_tank

PARTS = 10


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


def caught(monitor: setmem.Monitor, plant: Plant) -> float:
    """Return the percentage of offset rows in alarm, as `plants` counts it with no faulty log."""
    first = plant._replace(healthy=plant.healthy[:1], faulty=[])
    return score(lambda log: monitor.check(log).alarms, first).faulty


def course(plant: Plant, accepts: bool) -> Course:
    """Check each part in turn; if it alarms, accept it, or learn again with all that did."""
    monitor, known = setmem.learn(plant.calibration), list(plant.calibration)
    parts, alarms, seconds = parts_of(plant.healthy, PARTS), [], []
    start = caught(monitor, plant)
    for part in parts:
        alarms.append(np.concatenate([monitor.check(log).alarms for log in part]))
        if alarms[-1].any():
            known, begin = known + part, time.perf_counter()
            monitor = monitor.accept(part) if accepts else setmem.learn(known)
            seconds.append(time.perf_counter() - begin)
    false = 100 * float(np.concatenate(alarms).mean())
    return Course(false, start, caught(monitor, plant), len(seconds), max(seconds, default=0))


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


Example = tuple[str, Log]


def resemblances(name: str, monitor: setmem.Monitor, examples: Sequence[Example]) -> list[Cell]:
    """Remember the first log of each fault that alarms, and ask what each later one resembles.

    A name of any other fault is one that it would get if its own had not been met.
    """
    known, later = set(), []
    for fault, log in examples:
        if monitor.check(log, traces=False).consistent:
            continue
        if fault in known:
            later.append((fault, log))
        else:
            monitor = monitor.remember(fault, log)
            known.add(fault)
    right = wrong = 0
    for fault, log in later:
        episodes = monitor.check(log, traces=False).episodes
        names = max(episodes, key=lambda one: sum(e.alarms for e in one.events)).resembles
        right, wrong = right + (names[:1] == (fault,)), wrong + bool(set(names) - {fault})
    return [name, len(known), len(later), right, wrong]


def simulated_faults() -> Iterator[list[Cell]]:
    monitor = setmem.learn([pump(seed, 20, 90 * seed) for seed in range(3)], INPUTS)
    runs = list(enumerate([(1, 6), (0.5, 4), (2, 3), (1, 8), (4, 5)]))
    examples = [
        (fault, pump(1000 + 10 * k + i, 10, 40 * i + k, [(fault, size, 2, 2 + days)]))
        for k, fault in enumerate(FAULTS)
        for i, (size, days) in runs
    ]
    yield resemblances("pump, simulated", monitor, examples)
    units = {"sensor_offset": 0.25, "outlet_change": -0.005, "pump_change": 0.06}
    examples = [
        (fault, two_tank.simulate(10 * k + i + 1, 1000, onset=300, **{fault: unit * size}))
        for k, (fault, unit) in enumerate(units.items())
        for i, size in enumerate((1, 0.5, 2, 4))
    ]
    monitor = setmem.learn(two_tank.simulate(0), ["v1", "v2"])
    yield resemblances("two tanks, simulated", monitor, examples)


def public_faults(folder: Path) -> Iterator[list[Cell]]:
    """Tennessee Eastman has one run of each fault, so its second half stands for another."""
    for name in ("tennessee_eastman", "hydraulic", "aircraft"):
        plant, paths = read_plant(folder / name), sorted((folder / name).glob("faulty/*"))
        kinds = [re.split(r"[^a-z]", path.name)[0] for path in paths]
        examples = list(zip(kinds, plant.faulty, strict=True))
        if name == "tennessee_eastman":
            examples = [
                (path.name, {column: values[half] for column, values in log.items()})
                for path, log in zip(paths, plant.faulty, strict=True)
                for half in (slice(560), slice(560, None))
            ]
        yield resemblances(name, setmem.learn(plant.calibration), examples)


def _remembered(rows: Iterable[list[Cell]]) -> Table:
    heads = "plant", "faults remembered", "later episodes", "named rightly", "given another's name"
    return Table("Remembered from one example", heads, list(rows))


def fleet() -> Table:
    """Offsets of a quarter of the usual size, in ten pumps whose builds differ by 2 %."""
    builds = 1 + 0.02 * np.random.default_rng(0).normal(size=11)

    def table(seed: int, days: int, units: Iterable[int], fault: str = "") -> Log:
        faults = [(fault, 0.25, 0, days)] if fault else []
        logs = [{**pump(seed + k, days, 90, faults, builds[k]), "unit": np.array(k)} for k in units]
        size = days * DAY
        return {key: np.concatenate([np.resize(x[key], size) for x in logs]) for key in logs[0]}

    def row(name: str, monitors: Mapping[int, setmem.Monitor]) -> list[Cell]:
        options, found = setmem.ReadOptions(machine="unit"), []
        for fault in ("", *SENSORS):
            results = (
                m.check(table(200, 7, [k], fault), options=options) for k, m in monitors.items()
            )
            shares = [one.alarms.mean() for own in results for one in own.machines.values()]
            found.append(100 * float(np.mean(shares)))
        return [name, round(found[0], 2), round(float(np.mean(found[1:])))]

    ten = range(10)
    whole = setmem.learn(table(100, 14, ten), INPUTS, machine="unit")
    lone = {k: setmem.learn(table(100, 14, [k]), INPUTS, ignore="unit") for k in ten}
    rows = [
        row("a monitor for each pump", lone),
        row("one for the fleet", dict.fromkeys(ten, whole)),
        row("an eleventh pump, unknown", {10: whole}),
        row("after accepting a day of it", {10: whole.accept(table(100, 1, [10]))}),
        row("one pump's monitor on the others", dict.fromkeys(range(1, 10), lone[0])),
    ]
    return Table("Ten simulated pumps", ("", "false rows, %", "offset rows caught, %"), rows)


def hundred_accepts() -> Table:
    """Each accepts two days in which another sensor has another offset."""
    monitor, random = setmem.learn(pump(0, 30), INPUTS), np.random.default_rng(0)
    log, rows = pump(1, 100), []
    for count in range(101):
        if count in (0, 25, 50, 100):
            monitor.check(log, traces=False)
            seconds = min(
                timeit.repeat(partial(monitor.check, log, traces=False), number=1, repeat=5)
            )
            rows.append([count, len(json.dumps(monitor.calibrated.content())), seconds])
        fault = random.choice(list(SENSORS)), random.normal(), 0, 2
        monitor = monitor.accept(pump(10 + count, 2, faults=[fault]))
    ratios = [(n, round(size / rows[0][1], 2), round(s / rows[0][2], 2)) for n, size, s in rows]
    return Table("Many accepts", ("accepts", "file, times", "time of a check, times"), ratios)


def run(output: Path, quick: bool) -> Iterator[Table]:
    yield from (fleet(), hundred_accepts(), _remembered(simulated_faults()))
    if not quick:
        yield from on_public_logs({"plants": lambda folder: _remembered(public_faults(folder))})
        yield from on_public_logs({"histories": histories})
