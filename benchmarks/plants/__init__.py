"""Monitors learned from public logs alone, and what learning costs."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import setmem
from benchmarks import measured
from benchmarks.measured import CHANGES, ONSET, changed, delay, on_public_logs
from benchmarks.plants.cases import CASES
from benchmarks.plants.public import learned, public_plants, read
from setmem.display.tables import Cell, Table
from zonotopes.arrays import Bools


def _percent(alarms: Sequence[Bools]) -> float:
    return round(100 * float(np.concatenate(alarms).mean()), 1)


def cranfield(folder: Path) -> Table:
    paths = sorted(folder.glob("healthy/*.csv"))
    healthy = [read(path) for path in paths]
    faulty = [read(folder / "faulty" / path.name) for path in paths]
    onsets = [int(log["fault"].argmax()) for log in faulty]
    rows: list[list[Cell]] = []
    for name, check in (
        ("written relations", measured.product(folder / "model.toml", healthy)),
        ("learned", learned(healthy)),
    ):
        runs = [(check(log), onset) for log, onset in zip(faulty, onsets, strict=True)]
        rows.append([f"{name}: delay, s", *(delay(*run) for run in runs)])
        rows.append([f"{name}: false alarms", *(int(run[:onset].sum()) for run, onset in runs)])
    left_out = [
        (learned(healthy[:index] + healthy[index + 1 :])(log), onset)
        for index, (log, onset) in enumerate(zip(faulty, onsets, strict=True))
    ]
    rows.append(["learned without the run: delay, s", *(delay(*run) for run in left_out)])
    rows.append(["and its healthy rows in alarm, %", *(_percent([a[:k]]) for a, k in left_out)])
    return Table("Cranfield", ["", *(path.stem for path in paths)], rows)


def tclab(folder: Path) -> Table:
    paths = sorted(folder.glob("*_run_1.csv"))
    healthy = [measured.read(path) for path in paths]
    fresh = [measured.read(path) for path in sorted(folder.glob("*_run_2.csv"))]
    methods = {
        "written relation": [measured.product(folder / "model.toml", healthy)] * len(fresh),
        "learned": [learned(healthy)] * len(fresh),
        "learned without the pattern": [
            learned(healthy[:index] + healthy[index + 1 :]) for index in range(len(fresh))
        ],
    }
    rows: list[list[Cell]] = []
    for name, checks in methods.items():
        pairs = list(zip(checks, fresh, strict=True))
        found = [[delay(check(changed(log, c)), ONSET) for check, log in pairs] for c in CHANGES]
        cells = [", ".join("-" if one is None else str(one) for one in own) for own in found]
        rows.append(
            [name, *cells, ", ".join(f"{_percent([check(log)]):g}" for check, log in pairs)]
        )
    patterns = ", ".join(path.stem.removesuffix("_run_1") for path in paths)
    return Table(f"TCLab: delays in s on {patterns}", ["", *CHANGES, "healthy rows, %"], rows)


def _wide(signals: int, rows: int) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of learning a simulated plant."""
    import resource

    from scipy.signal import lfilter

    random = np.random.default_rng(0)
    causes = lfilter([0.1], [1, -0.95], random.normal(size=(signals // 5, rows)))
    log = {
        f"s{index}": random.normal(size=2) @ causes[random.choice(len(causes), 2)]
        + 0.03 * random.normal(size=rows)
        for index in range(signals)
    }
    setmem.learn({name: log[name][:3000] for name in ("s0", "s1")})
    start = time.perf_counter()
    setmem.learn(log)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def growth(sizes: Sequence[tuple[int, int]]) -> Table:
    rows = []
    for size in sizes:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, megabytes = pool.submit(_wide, *size).result()
        rows.append((*size, round(seconds, 1), round(megabytes)))
    return Table("Learning a simulated plant", ("signals", "rows", "s", "peak MB"), rows)


def run(output: Path, quick: bool) -> Iterator[Table]:
    rows = [(name, "right" if case() else "WRONG") for name, case in CASES.items()]
    yield Table("Small simulated cases", ("case", "verdict"), rows)
    yield from on_public_logs({"plants": lambda folder: public_plants(folder.parent, quick)})
    yield from on_public_logs({"cranfield": cranfield, "tclab": tclab})
    if not quick:
        yield growth([(1000, 3000), (200, 10**4), (200, 10**5), (20, 10**5), (20, 10**6)])
