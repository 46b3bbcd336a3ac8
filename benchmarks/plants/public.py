"""Monitors learned from thirteen public plants, beside their peers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import setmem
from benchmarks.baselines import Alarms, Log, boosting, dynamic_pca, pca
from setmem.detectors.relations.mathematics import tails
from setmem.display.tables import Cell, Table
from setmem.logs import column_names, read_log
from setmem.suggestion import forward

SHIFTING = "etcher_weeks_later", "gas_turbine", "process_unit"
"""Their later logs really differ from the first ones, so no mean counts them."""

DEFAULTS = list(product((0.02, 0.04, 0.07), (1.5, 2.0, 3.0)))
"""The values that are tried of `forward.GAIN` and `tails.SCATTERS`."""

_HIDDEN, _HIDDEN_SHARE = 3, 0.05


class Plant(NamedTuple):
    calibration: list[Log]
    healthy: list[Log]
    faulty: list[Log]

    @property
    def names(self) -> list[str]:
        return [name for name in self.calibration[0] if name != "time"]


class Score(NamedTuple):
    """The percentages of healthy and of faulty rows in alarm. The faults may be `added` ones."""

    healthy: float
    faulty: float
    added: bool

    def __str__(self) -> str:
        return f"{round(self.healthy, 1):g}; " + ("[{:.0f}]" if self.added else "{:.0f}").format(
            self.faulty
        )


def read(path: Path) -> Log:
    names, timed = column_names(path), "time" in column_names(path)
    log = read_log(path, names, "time" if timed else None)
    return dict(zip(names, log.values, strict=True))


def read_plant(folder: Path) -> Plant:
    return Plant(*([read(path) for path in sorted(folder.glob(f"{p}/*"))] for p in Plant._fields))


def learned(healthy: Sequence[Log], history: bool = False) -> Alarms:
    monitor = setmem.learn(healthy, history=history)
    return lambda log: monitor.check(log).alarms


def score(check: Alarms, plant: Plant) -> Score:
    """With no faulty log, add one standard deviation to each signal in turn, from row 50 to 249."""
    healthy = 100 * float(np.concatenate([check(log) for log in plant.healthy]).mean())
    shares = [check(log)[int(np.argmax(log["fault"] > 0)) :].mean() for log in plant.faulty]
    if not plant.faulty:
        log = {name: values[:250] for name, values in plant.healthy[0].items()}
        quiet = ~check(log)
        late = np.arange(len(quiet)) >= 50
        for name in plant.names:
            size = np.nanstd(np.concatenate([one[name] for one in plant.calibration]))
            found = check(log | {name: log[name] + size * late})[quiet & late]
            shares.append(found.mean() if len(found) else 0.0)
    return Score(healthy, 100 * float(np.mean(shares)), not plant.faulty)


def plant_scores(folder: Path) -> dict[str, Score]:
    plant = read_plant(folder)
    peers = {"PCA": pca, "dynamic PCA": dynamic_pca, "boosting": boosting}
    checks = {"setmem": learned(plant.calibration)}
    checks |= {name: peer(plant.calibration, plant.names) for name, peer in peers.items()}
    return {method: score(check, plant) for method, check in checks.items()}


def _tried(folder: Path) -> list[Score]:
    plant, scores = read_plant(folder), []
    for gain, scatters in DEFAULTS:
        with patch.object(forward, "GAIN", gain), patch.object(tails, "SCATTERS", scatters):
            scores.append(score(learned(plant.calibration), plant))
    return scores


def _best(tried: Sequence[Sequence[Score]]) -> int:
    """Choose the defaults with the fewest plants over 1 % of false rows, then the most found."""
    return min(
        range(len(DEFAULTS)),
        key=lambda i: (sum(own[i].healthy > 1 for own in tried), -sum(o[i].faulty for o in tried)),
    )


def with_hidden_faults(plant: Plant) -> list[Log]:
    """Return the calibration logs, and among them the ends of three faulty ones."""
    logs = list(plant.calibration)
    rows = round(_HIDDEN_SHARE * sum(len(log[plant.names[0]]) for log in logs))
    for index in range(_HIDDEN):
        log = plant.faulty[(2 * index + 1) * len(plant.faulty) // (2 * _HIDDEN)]
        start = max(len(log["fault"]) - rows, int(np.argmax(log["fault"] > 0)))
        end = {name: log[name][start:] for name in plant.calibration[0]}
        logs.insert((index + 1) * len(logs) // (_HIDDEN + 1) + 1, end)
    return logs


def hidden_scores(folder: Path) -> dict[str, Score]:
    plant = read_plant(folder)
    if len(plant.faulty) < _HIDDEN:
        return {}
    hidden = with_hidden_faults(plant)
    return {
        "clean": score(learned(plant.calibration), plant),
        "clean, --history": score(learned(plant.calibration, True), plant),
        "hidden faults": score(learned(hidden), plant),
        "hidden faults, --history": score(learned(hidden, True), plant),
    }


def _mean(scores: Sequence[Score]) -> Score:
    return Score(fmean(one.healthy for one in scores), fmean(one.faulty for one in scores), False)


def _table(title: str, scores: Mapping[str, Mapping[str, Score]], *notes: str) -> Table:
    rows: list[list[Cell]] = [[plant, *map(str, own.values())] for plant, own in scores.items()]
    steady = [own for plant, own in scores.items() if plant not in SHIFTING]
    heads = list(steady[0])
    summaries: dict[str, Callable[[list[Score]], Cell]] = {
        "mean": lambda own: str(_mean(own)),
        "over 1 % healthy": lambda own: sum(one.healthy > 1 for one in own),
    }
    for name, summary in summaries.items():
        rows.append(
            [f"{name}, of {len(steady)}", *(summary([s[h] for s in steady]) for h in heads)]
        )
    return Table(f"{title}: % of healthy; of faulty rows in alarm", ("plant", *heads), rows, notes)


def public_plants(data: Path, quick: bool) -> Iterator[Table]:
    folders = [p for part in ("plants", "histories") for p in sorted(data.glob(f"{part}/*/"))]
    steady = [folder for folder in folders if folder.name not in SHIFTING]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:

        def each(job: Callable[[Path], object], own: Sequence[Path]) -> dict:
            return dict(zip((folder.name for folder in own), pool.map(job, own), strict=True))

        yield _table("With no option", each(plant_scores, folders))
        hidden = {name: own for name, own in each(hidden_scores, steady).items() if own}
        yield _table("Faults hidden in the history", hidden)
        if quick:
            return
        tried = each(_tried, steady)
    left_out = {
        name: {
            "defaults chosen without it": own[_best([o for o in tried.values() if o is not own])]
        }
        for name, own in tried.items()
    }
    chosen = DEFAULTS[_best(list(tried.values()))]
    yield _table("Plants left out", left_out, f"Chosen on all: a gain and scatters of {chosen}.")
    heads = [f"{gain:g}, {scatters:g}" for gain, scatters in DEFAULTS]
    yield _table("Defaults", {n: dict(zip(heads, own, strict=True)) for n, own in tried.items()})
