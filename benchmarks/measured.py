"""The measured logs: a least-squares threshold and setmem's defaults, side by side."""

import os
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

import setmem
from benchmarks.baselines import Alarms, Log
from parity import parse_formula
from setmem.display.tables import Cell, Table
from setmem.logs import column_names, read_log
from zonotopes.arrays import Bools, Floats

DATA = Path(
    os.environ.get("SETMEM_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data"
)
ONSET = 400

CHANGES: dict[str, tuple[str, Callable[[Floats], Floats]]] = {
    "T1 + 1 C": ("T1", lambda tail: tail + 1),
    "T1 drifts 0.05 C/s": ("T1", lambda tail: tail + 0.05 * np.arange(len(tail))),
    "T1 stuck": ("T1", lambda tail: np.full_like(tail, tail[0])),
    "logged Q1 + 30": ("Q1", lambda tail: tail + 30),
}


def on_public_logs(
    jobs: Mapping[str, Callable[[Path], Table | Iterator[Table]]],
) -> Iterator[Table]:
    """Run each job on its folder of DATA, or say that the folder is missing."""
    for name, job in jobs.items():
        if not (DATA / name).is_dir():
            yield Table(name, (), (), [f"Left out: there is no {DATA / name}. Set SETMEM_DATA."])
        else:
            yield from [found] if isinstance(found := job(DATA / name), Table) else found


def read(path: Path) -> dict[str, Floats]:
    names = column_names(path)
    return dict(zip(names, read_log(path, names).values, strict=True))


def baseline(model: Path, healthy: Sequence[Log]) -> Alarms:
    """Least squares, with an alarm above 1.2 times the largest healthy residual."""
    fits = []
    for section in tomllib.loads(model.read_text())["relations"].values():
        relation = parse_formula(section["formula"])
        regressors, outputs = map(
            np.concatenate, zip(*map(relation.regressors, healthy), strict=True)
        )
        fit = np.linalg.lstsq(regressors, outputs)[0]
        fits.append((relation, fit, 1.2 * np.abs(outputs - regressors @ fit).max()))

    def alarms(log: Log) -> Bools:
        found = np.zeros(len(next(iter(log.values()))), dtype=bool)
        for relation, fit, threshold in fits:
            regressors, outputs = relation.regressors(log)
            found[relation.order :] |= np.abs(outputs - regressors @ fit) > threshold
        return found

    return alarms


def product(model: Path, healthy: Sequence[Log]) -> Alarms:
    """The same model file, calibrated and checked with no option."""
    monitor = setmem.calibrate(model, healthy)
    return lambda log: monitor.check(log).alarms


def delay(alarms: Bools, onset: int) -> int | None:
    return int(alarms[onset:].argmax()) if alarms[onset:].any() else None


def changed(log: Log, change: str) -> Log:
    """Return a TCLab log with one of CHANGES applied from row ONSET on."""
    column, alter = CHANGES[change]
    return {**log, column: np.r_[log[column][:ONSET], alter(log[column][ONSET:])]}


def cranfield(folder: Path) -> Table:
    healthy = [read(path) for path in sorted(folder.glob("healthy/*.csv"))]
    faulty = {path.stem: read(path) for path in sorted(folder.glob("faulty/*.csv"))}
    rows: list[list[Cell]] = []
    for name, method in (("baseline", baseline), ("setmem", product)):
        check = method(folder / "model.toml", healthy)
        runs = [(check(log), int(log["fault"].argmax())) for log in faulty.values()]
        false = sum(int(alarms[:onset].sum()) for alarms, onset in runs)
        rows.append([name, *(delay(*run) for run in runs), false])
    return Table("Cranfield: delay in s", ["", *faulty, "false alarms"], rows)


def tclab(folder: Path) -> Table:
    healthy = [read(path) for path in sorted(folder.glob("*_run_1.csv"))]
    fresh = [read(path) for path in sorted(folder.glob("*_run_2.csv"))]
    rows: list[list[Cell]] = []
    for name, method in (("baseline", baseline), ("setmem", product)):
        check = method(folder / "model.toml", healthy)
        cells = []
        for change in CHANGES:
            delays = [delay(check(changed(log, change)), ONSET) for log in fresh]
            caught = sum(found is not None for found in delays)
            cells.append(f"{caught} ({', '.join('-' if d is None else str(d) for d in delays)})")
        rows.append([name, *cells, sum(int(check(log).sum()) for log in fresh)])
    return Table("TCLab: runs caught of 4 (delays in s)", ["", *CHANGES, "false alarms"], rows)


def run(output: Path, quick: bool) -> Iterator[Table]:
    yield from on_public_logs({"cranfield": cranfield, "tclab": tclab})
