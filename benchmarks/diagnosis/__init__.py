"""Naming and sizing faults: on random problems, on the bundled plants, and on public logs."""

import time
import tomllib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import setmem
from benchmarks import measured
from benchmarks.diagnosis import soundness
from benchmarks.timing import best_time
from setmem.display.tables import Cell, Table
from setmem.plants import two_tank, wind_turbine
from setmem.plants.simulation import Columns, model_text
from zonotopes.arrays import Floats

TANK_FAULTS = {
    "outlet1": (-0.03, {"outlet_change": -0.03 * two_tank.OUTLET}),
    "pump1": (0.04, {"pump_change": 0.04}),
    "sensor1": (0.25, {"sensor_offset": 0.25}),
}
TURBINE_SIZES = {"f2": [0.2], "f5": [0.1, -0.1], "f8": [100.0]}
TCLAB_FORMS = ("offset", "drift", "stuck", "offset")
TCLAB_SIZES = (1.0, 0.05, None, 30.0)
EASTMAN_ONSET = 160


def _holds(ends: tuple[float, float] | None, value: float) -> bool:
    return ends is not None and ends[0] <= value <= ends[1]


def _find(
    diagnoses: Sequence[setmem.EpisodeDiagnosis], name: str, form: str | None = None
) -> setmem.Hypothesis | None:
    kept = diagnoses[0].hypotheses if diagnoses else ()
    return next((one for one in kept if one.fault == name and form in (None, one.form)), None)


def _first(diagnoses: Sequence[setmem.EpisodeDiagnosis]) -> tuple[str, str] | None:
    """Return the fault and the form that come first, be they kept or only the closest."""
    ranked = [one for each in diagnoses[:1] for one in (*each.hypotheses, *each.rejected)]
    return (ranked[0].fault, ranked[0].form) if ranked else None


def tanks(runs: int) -> Table:
    """Each run has a monitor of its own, from another healthy log."""
    model, onset = tomllib.loads(model_text("two_tank.toml")), 400
    monitors = [setmem.calibrate(model, two_tank.simulate([3, run])) for run in range(runs)]
    rows: list[list[Cell]] = []
    for number, (name, (size, change)) in enumerate(TANK_FAULTS.items()):
        alone, held, misses, widths = 0, 0, [], []
        for run, monitor in enumerate(monitors):
            found = monitor.diagnose(
                two_tank.simulate([4, number, run], 1000, onset=onset, **change)
            )
            if (true := _find(found, name)) and true.size and true.estimate is not None:
                alone += len(found[0].hypotheses) == 1
                held += _holds(true.size, size) and _holds(true.onset, onset)
                misses.append(100 * abs(true.estimate / size - 1))
                widths.append(100 * max(abs(end / size - 1) for end in true.size))
        spreads = max(misses), median(widths), max(widths)
        rows.append([name, size, alone, held, *(round(one, 2) for one in spreads)])
    columns = ["fault", "size", "kept alone", "ranges hold", "estimate off, worst (%)"]
    columns += ["furthest end of the range, median (%)", "worst (%)"]
    return Table(f"Two tanks, {runs} runs each (simulated)", columns, rows)


def turbine(runs: int) -> Table:
    plant = wind_turbine.PLANT
    monitor = setmem.calibrate(tomllib.loads(model_text(plant.models["ours"])), plant.healthy(0))
    found: dict[str, list[tuple[bool, bool, str | None]]] = {name: [] for name in TURBINE_SIZES}
    for run in range(runs):
        (scenario,) = plant.scenarios(run)
        diagnoses = monitor.check(scenario.log, traces=False).diagnoses
        for fault in (one for one in scenario.faults if one.name in found):
            own = [one for one in diagnoses if fault.row <= one.row <= fault.end_row]
            true = _find(own, fault.name) or setmem.Hypothesis(fault.name, "signature")
            sizes = zip(true.sizes.values(), TURBINE_SIZES[fault.name], strict=False)
            holds = _holds(true.onset, fault.row) and all(_holds(*pair) for pair in sizes)
            found[fault.name].append(
                (_first(own) == (true.fault, true.form), holds, true.size_text)
            )
    rows = [
        (
            name,
            ", ".join(map(str, TURBINE_SIZES[name])),
            *(sum(bool(one[i]) for one in own) for i in (0, 1)),
            own[0][2],
        )
        for name, own in found.items()
    ]
    columns = "fault", "true size", "first", "ranges hold", "range in the first run"
    return Table(f"Wind turbine, {runs} runs (simulated)", columns, rows)


def eastman(folder: Path, every: int) -> Iterator[Table]:
    """Spoil each signal of the later healthy log in turn, by 3 standard deviations."""
    healthy = [measured.read(path) for path in sorted(folder.glob("calibration/*"))]
    monitor, (log,) = setmem.learn(healthy), map(measured.read, folder.glob("healthy/*"))
    since = np.arange(len(next(iter(log.values())))) - EASTMAN_ONSET
    forms: dict[str, Callable[[Floats, float], tuple[Floats, float]]] = {
        "offset": lambda x, step: (x + step, step),
        "gain": lambda x, step: (x * (1 + step / x.mean()), step / x.mean()),
        "drift": lambda x, step: (x + step / 200 * since, step / 200),
        "stuck": lambda x, step: (0 * x + x[EASTMAN_ONSET], x[EASTMAN_ONSET]),
    }
    rows: list[list[Cell]] = []
    columns = monitor.columns[::every]
    for form, spoil in forms.items():
        counts = np.zeros(4, dtype=int)
        for name in columns:
            spoiled, size = spoil(
                log[name], 3 * np.concatenate([one[name] for one in healthy]).std()
            )
            found = monitor.diagnose(log | {name: np.where(since >= 0, spoiled, log[name])})
            true, first = _find(found, name, form), _first(found) or ("", "")
            holds = (
                true is not None and _holds(true.size, size) and _holds(true.onset, EASTMAN_ONSET)
            )
            counts += bool(found), first[0] == name, first == (name, form), holds
        rows.append([form, *counts.tolist()])
    heads = "form", "alarmed", "right signal first", "and right form", "kept, and ranges hold"
    yield Table(f"Tennessee Eastman (simulated), {len(columns)} signals", heads, rows)
    yield _eastman_time(folder, healthy, log, every)


def _eastman_time(folder: Path, healthy: Sequence[Columns], log: Columns, every: int) -> Table:
    """For an episode of 1,000 rows, two healthy logs are joined and the end is mirrored."""
    learning, monitor = best_time(lambda: setmem.learn(healthy), 3), setmem.learn(healthy)
    longer = {
        name: np.r_[healthy[-1][name], values, values[:-201:-1]] for name, values in log.items()
    }
    step = 3.0 * (np.arange(len(longer[monitor.columns[0]])) >= EASTMAN_ONSET)
    groups = {
        "an offset over 1,000 rows": [
            longer | {name: longer[name] + step * log[name].std()}
            for name in monitor.columns[::every]
        ],
        "the plant's own faults, 800 rows": [
            measured.read(path) for path in sorted(folder.glob("faulty/*"))[::every]
        ],
    }
    rows: list[list[Cell]] = []
    for title, logs in groups.items():
        seconds = []
        for one in logs:
            start = time.process_time()
            if monitor.diagnose(one):
                seconds.append(time.process_time() - start)
        figures = median(seconds), max(seconds), median(seconds) / learning, max(seconds) / learning
        rows.append([title, len(seconds), *(round(figure, 2) for figure in figures)])
    columns = (
        "logs",
        "count",
        "median (s)",
        "longest (s)",
        "median / learning",
        "longest / learning",
    )
    notes = [f"Learning the plant took {learning:.2f} s."]
    return Table("Processor time to check and diagnose a log", columns, rows, notes)


def tclab(folder: Path) -> Table:
    healthy = [measured.read(path) for path in sorted(folder.glob("*_run_1.csv"))]
    fresh = [measured.read(path) for path in sorted(folder.glob("*_run_2.csv"))]
    monitor, rows = setmem.calibrate(folder / "model.toml", healthy), []
    for change, form, size in zip(measured.CHANGES, TCLAB_FORMS, TCLAB_SIZES, strict=True):
        name, first, held, estimates = measured.CHANGES[change][0], 0, 0, []
        for log in fresh:
            found = monitor.diagnose(measured.changed(log, change))
            first += _first(found) == (name, form)
            if true := _find(found, name, form):
                value = log[name][measured.ONSET] if size is None else size
                held += _holds(true.size, value) and _holds(true.onset, measured.ONSET)
                estimates.append("-" if true.estimate is None else f"{true.estimate:.2g}")
        rows.append((change, first, held, ", ".join(estimates)))
    columns = "injected fault", "right signal and form first", "kept, and ranges hold", "estimates"
    return Table(f"TCLab (measured), {len(fresh)} runs each", columns, rows)


def run(output: Path, quick: bool) -> Iterator[Table]:
    yield tanks(3 if quick else 20)
    yield turbine(1 if quick else 5)
    spoiling = partial(eastman, every=8 if quick else 1)
    yield from measured.on_public_logs({"plants/tennessee_eastman": spoiling, "tclab": tclab})
    yield from soundness.campaign(50 if quick else 1000)
