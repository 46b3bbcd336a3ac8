"""Monitors learned from public logs alone, beside PCA and least squares."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

import setmem
from benchmarks import measured
from benchmarks.baselines import Alarms, Log, least_squares, pca
from benchmarks.measured import CHANGES, ONSET, changed, delay, on_public_logs
from benchmarks.plants.cases import CASES
from setmem.display.tables import Cell, Table
from setmem.logs import column_names, read_log
from zonotopes.arrays import Bools

INPUTS = {  # for least squares alone, which explains every other column
    "tennessee_eastman": [f"xmv{number}" for number in range(1, 12)],
    "air_handler": ["oat", "rat", "fan_on", "fan", "oad", "ccv", "hcv"],
    "hydraulic": [],
    "machine_temperature": [],
    "aircraft": ["alt_err", "aspd_err", "pitch_err", "roll_err"],
}
_EVENT_GAP = 50  # rows: false alarms closer than this count as one event, for every method


class Score(NamedTuple):
    """Percentages of rows in alarm, false events, and the faulty logs that were found."""

    healthy: float
    false_events: int
    faulty: float
    found: str
    median_delay: float | None


def read(path: Path) -> Log:
    names, timed = column_names(path), "time" in column_names(path)
    log = read_log(path, names, "time" if timed else None)
    return dict(zip(names, log.values, strict=True))


def learned(healthy: Sequence[Log]) -> Alarms:
    monitor = setmem.learn(healthy)
    return lambda log: monitor.check(log).alarms


def events(alarms: Bools) -> int:
    return int(np.count_nonzero(np.diff(np.flatnonzero(alarms), prepend=-(10**9)) > _EVENT_GAP))


def score(check: Alarms, healthy: Sequence[Log], faulty: Sequence[Log]) -> Score:
    quiet = [check(log) for log in healthy]
    runs = [check(log)[int(np.argmax(log["fault"] > 0)) :] for log in faulty]
    delays = [int(run.argmax()) for run in runs if run.any()]
    return Score(
        round(100 * float(np.concatenate(quiet).mean()), 2),
        sum(map(events, quiet)),
        round(100 * float(np.mean([run.mean() for run in runs])), 1),
        f"{len(delays)} of {len(runs)}",
        float(np.median(delays)) if delays else None,
    )


def plant_scores(folder: Path) -> dict[str, Score]:
    calibration, healthy, faulty = (
        [read(path) for path in sorted((folder / part).iterdir())]
        for part in ("calibration", "healthy", "faulty")
    )
    names, inputs = [name for name in calibration[0] if name != "time"], INPUTS.get(folder.name, [])
    checks = {
        "PCA": pca(calibration, names),
        "least squares": least_squares(calibration, inputs, [n for n in names if n not in inputs]),
        "setmem": learned(calibration),
    }
    return {method: score(check, healthy, faulty) for method, check in checks.items()}


def plants(folder: Path) -> Table:
    scores = {path.name: plant_scores(path) for path in sorted(folder.iterdir()) if path.is_dir()}
    rows: list[Sequence[Cell]] = [
        (plant, method, *one) for plant, own in scores.items() for method, one in own.items()
    ]
    for method in ("PCA", "least squares", "setmem"):
        mean = round(float(np.mean([own[method].faulty for own in scores.values()])), 1)
        rows.append(("mean", method, None, None, mean, None, None))
    columns = "plant", "method", "healthy rows, %", "false events", "faulty rows, %"
    return Table("Rows in alarm", (*columns, "faults found", "median delay, rows"), rows)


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


def _against_margins(folder: Path) -> Table:
    """Time `learn` against the search over named inputs, with worst-case fits at six scales."""
    logs, inputs = sorted((folder / "calibration").iterdir()), INPUTS[folder.name]
    outputs = [name for name in column_names(logs[0]) if name not in inputs]
    setmem.learn(logs)
    start = time.perf_counter()
    setmem.learn(logs)
    middle = time.perf_counter()
    formulas = setmem.suggest(logs, inputs, outputs).relations
    setmem.calibrate({"relations": {k: {"formula": v.formula} for k, v in formulas.items()}}, logs)
    ours, named = middle - start, time.perf_counter() - middle
    row = round(ours, 1), round(named, 1), round(named / ours, 1)
    columns = "learn, s", "named inputs and outputs, with margins, s", "ratio"
    return Table("Time on Tennessee Eastman", columns, [row])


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
    yield from on_public_logs({"plants": plants, "cranfield": cranfield, "tclab": tclab})
    if not quick:
        yield from on_public_logs({"plants/tennessee_eastman": _against_margins})
        yield growth([(200, 10**4), (200, 10**5), (20, 10**5), (20, 10**6)])
