"""Observers of the wind turbine's pitch and converter, beside its parity relations."""

import tomllib
from statistics import median
from typing import Any

import numpy as np

import setmem
from benchmarks.wind_turbine.scores import false_alarms, outcome
from setmem.display.progress import progress
from setmem.display.tables import Cell, Table
from setmem.plants.simulation import model_text
from setmem.plants.wind_turbine import FAULTS, PERIOD, PLANT, simulate

_SEED = 2000
_SEEN_BY = {"f1": "pitch1", "f2": "pitch2", "f3": "pitch3", "f6": "pitch2", "f7": "pitch3"}
_SEEN_BY |= {"f8": "converter"}
_FILTER = {"filter": {"numerator": [0.1], "denominator": [1, -0.9]}}


def model(smoothed: bool) -> dict[str, Any]:
    """Return the benchmark's own equations. Its noise is Gaussian, so the bounds are left out.

    With `smoothed` each plant has a second observer, whose signals all pass one low-pass filter.
    """
    timing = {"continuous": True, "period": PERIOD}
    pitch = {"A": [[0, 1], [-(11.11**2), -2 * 0.6 * 11.11]], "B": [[0], [11.11**2]]}
    pitch |= {"C": [[1, 0], [1, 0]]}
    plants: dict[str, dict[str, Any]] = {
        f"pitch{i}": {"inputs": ["beta_ref"], "outputs": [f"beta{i}_m1", f"beta{i}_m2"], **pitch}
        for i in (1, 2, 3)
    }
    plants["converter"] = {"inputs": ["tau_g_ref"], "outputs": ["tau_g"], "A": [[-50]], "B": [[50]]}
    signals: dict[str, Any] = {}
    endings = ("", "_smooth")[: 1 + smoothed]
    for name, plant in list(plants.items()) * smoothed:
        own = {key: [f"{x}_smooth" for x in plant[key]] for key in ("inputs", "outputs")}
        plants[f"{name}_smooth"] = plant | own
        signals |= {f"{x}_smooth": {"expression": x, **_FILTER} for key in own for x in plant[key]}
    return {
        "time": "time",
        "signals": signals,
        "observers": {name: {"plant": plant | timing} for name, plant in plants.items()},
        "faults": {fault: [name + x for x in endings] for fault, name in _SEEN_BY.items()},
    }


def delays(runs: int) -> Table:
    """Check the same runs with each monitor; they hold the faults of those parts alone."""
    healthy = PLANT.healthy(_SEED)
    models = {"observers": model(False), "smoothed": model(True)}
    models["relations"] = tomllib.loads(model_text("wind_turbine.toml"))
    monitors = {label: setmem.calibrate(tables, healthy) for label, tables in models.items()}
    found: dict[tuple[str, str], list[float]] = {(f, m): [] for f in _SEEN_BY for m in monitors}
    false = dict.fromkeys(monitors, 0)
    with progress("Wind turbine", runs) as advance:
        for index in range(runs):
            random = np.random.default_rng([_SEED, 13, index])
            scenario = simulate(random, {name: FAULTS[name] for name in _SEEN_BY})
            for label, monitor in monitors.items():
                events = monitor.check(scenario.log, traces=False).events
                false[label] += false_alarms(scenario.faults, events)
                for fault in scenario.faults:
                    delay = outcome(fault, events, monitor.faults).delay
                    found[fault.name, label] += [] if delay is None else [delay]
            advance(1)
    rows: list[list[Cell]] = [[fault] for fault in _SEEN_BY]
    for row, name in zip(rows, _SEEN_BY, strict=True):
        for own in (found[name, label] for label in monitors):
            row += [len(own), round(median(own), 2) if own else None]
    columns = ["fault", *(f"{m}: {x}" for m in monitors for x in ("found", "median delay, s"))]
    notes = [f"False events, {label}: {count}." for label, count in false.items()]
    return Table(f"Wind turbine, simulated: {runs} runs", columns, rows, notes)
