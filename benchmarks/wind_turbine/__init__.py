"""Our monitor and that of Blesa et al. on the same simulated runs of the wind turbine."""

import math
import resource
import sys
import time
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

import numpy as np

import setmem
from benchmarks.wind_turbine.figures import draw_paper_figures, draw_slow_faults
from benchmarks.wind_turbine.scores import AFTERMATH, Outcome, false_alarms, outcome
from setmem.detectors.interface import Test
from setmem.display.progress import progress
from setmem.display.tables import Cell, Table
from setmem.monitoring.monitor import Monitor
from setmem.plants.simulation import Columns, Scenario, model_text
from setmem.plants.wind_turbine import FAULTS, PLANT, simulate

_TESTS: Mapping[str, Test] = {"ours": "inverse", "paper": "zonotope"}
_SEED = 2000  # the model files were designed on other runs
_KINDS = ("healthy", "standard", "moved")
_SLOT = 470  # seconds; each moved fault has one slot to itself

# Table 3 of Blesa et al., in seconds: their method, a state-set method and an interval observer.
_PUBLISHED: Mapping[str, tuple[Cell, Cell, Cell]] = {
    "f1": (0.04, 0.01, 0.03),
    "f2": (7.38, 4.21, 0.06),
    "f3": (0.03, 0.01, 0.03),
    "f4": (0.08, 0.05, 0.03),
    "f5": (0.01, 0.01, 0.03),
    "f6": ("missed", 51.69, 0.06),
    "f7": (47.11, 24.83, 11.6),
    "f8": (0.01, 0.01, 0.04),
    "f9": (None, None, None),
}


@dataclass
class _Record:
    """One monitor's results. Outcomes are kept by "standard", "partial load" and "full load"."""

    monitor: Monitor
    calibration_seconds: float
    check_seconds: list[float] = field(default_factory=list)
    false: Counter[str] = field(default_factory=Counter)
    outcomes: dict[tuple[str, str], list[Outcome]] = field(default_factory=dict)


def run(output: Path, quick: bool) -> Iterator[Table]:
    """Yield the tables for 20 runs of each kind, or with `quick` for 2, and draw the figures."""
    runs = 2 if quick else 20
    healthy = PLANT.healthy(_SEED)
    records = {"ours": _calibrated("ours", healthy)}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = round(peak * (1 if sys.platform == "darwin" else 1024) / 1e6)
    records["paper"] = _calibrated("paper", healthy)
    shown = _scenario("standard", 0)
    draw_paper_figures(output, records["paper"].monitor, _TESTS["paper"], shown)
    draw_slow_faults(output / "wind-turbine-slow-faults.png", records["ours"].monitor, shown)

    with progress("Checking runs", runs * len(_KINDS)) as advance:
        for index in range(runs):
            for kind in _KINDS:
                scenario = _scenario(kind, index)
                for label, record in records.items():
                    _score(record, _TESTS[label], kind, scenario)
                advance(1)

    yield _delays(records, runs)
    yield _moved(records, runs)
    for label, record in records.items():
        yield _confusion(f"{label}, standard runs", record, ["standard"])
        yield _confusion(f"{label}, moved faults", record, ["partial load", "full load"])
    yield _costs(records, runs, megabytes)


def _calibrated(label: str, healthy: Columns) -> _Record:
    model = tomllib.loads(model_text(PLANT.models[label]))
    start = {name: column[:12_000] for name, column in healthy.items()}
    setmem.calibrate(model, start).check(start)  # so that nothing timed compiles
    began = time.process_time()
    monitor = setmem.calibrate(model, healthy)
    return _Record(monitor, time.process_time() - began)


def _scenario(kind: str, index: int) -> Scenario:
    """Simulate a run. From one moved run to the next, every fault goes on to the next slot."""
    random = np.random.default_rng([_SEED + 1 + index, _KINDS.index(kind)])
    if kind != "moved":
        return simulate(random, FAULTS if kind == "standard" else {})
    moved = {}
    for place, (name, (start, end)) in enumerate(FAULTS.items(), index):
        onset = 150 + _SLOT * (place % len(FAULTS)) + int(random.integers(100))
        moved[name] = onset, onset + end - start
    return simulate(random, moved)


def _score(record: _Record, test: Test, kind: str, scenario: Scenario) -> None:
    began = time.process_time()
    events = record.monitor.check(scenario.log, test=test, traces=False).events
    record.check_seconds.append(time.process_time() - began)
    record.false[kind] += false_alarms(scenario.faults, events)
    for fault in scenario.faults:
        load = "full load" if scenario.log["beta_ref"][fault.row] else "partial load"
        group = record.outcomes.setdefault((load if kind == "moved" else kind, fault.name), [])
        group.append(outcome(fault, events, record.monitor.faults))


def _summary(outcomes: Sequence[Outcome]) -> list[Cell]:
    """Return how many were found, and the median and longest delay, a miss counting as endless."""
    delays = [math.inf if each.delay is None else each.delay for each in outcomes]
    if not delays:
        return [None] * 3
    spread = [
        f"{delay:.3g}" if delay < math.inf else None for delay in (median(delays), max(delays))
    ]
    return [f"{sum(map(math.isfinite, delays))}/{len(delays)}", *spread]


def _delays(records: Mapping[str, _Record], runs: int) -> Table:
    rows = []
    for fault, published in _PUBLISHED.items():
        ours, paper = (_summary(record.outcomes["standard", fault]) for record in records.values())
        rows.append([fault, *ours, *paper, *published])
    measured = [f"{label}: {what}" for label in records for what in ("found", "median", "longest")]
    return Table(
        f"Delay in seconds, over {runs} simulated runs with the standard faults",
        ("fault", *measured, "Table 3: parity", "state set", "observer"),
        rows,
        [
            "Table 3 is that of Blesa et al. Its run had another wind and aerodynamic table, so it "
            "compares only roughly. Their parity method found f6 after 77.63 s when 10 % larger.",
            "A miss counts as an endless delay, shown as a dash.",
        ],
    )


def _moved(records: Mapping[str, _Record], runs: int) -> Table:
    rows: list[list[Cell]] = []
    for fault in FAULTS:
        for load in ("partial load", "full load"):
            ours, paper = (_summary(r.outcomes.get((load, fault), [])) for r in records.values())
            rows.append([fault, load, *ours, *paper])
    measured = [f"{label}: {what}" for label in records for what in ("found", "median", "longest")]
    title = f"Delay in seconds, over {runs} simulated runs with the faults moved"
    return Table(title, ("fault", "starts in", *measured), rows)


def _confusion(title: str, record: _Record, groups: Sequence[str]) -> Table:
    rows = []
    for fault in FAULTS:
        outcomes = [each for group in groups for each in record.outcomes.get((group, fault), [])]
        firsts = Counter(
            "missed" if each.delay is None else each.first or "no single" for each in outcomes
        )
        counts = [firsts[name] or None for name in (*FAULTS, "no single", "missed")]
        rows.append([fault, *counts, sum(each.kept for each in outcomes)])
    columns = ("injected", *FAULTS, "no single", "missed", "always a candidate")
    return Table(f"Ranked first at the fault's end: {title}", columns, rows)


def _costs(records: Mapping[str, _Record], runs: int, megabytes: int) -> Table:
    rows: list[list[Cell]] = [
        [
            label,
            *(record.false[kind] for kind in _KINDS),
            round(record.calibration_seconds, 1),
            megabytes if label == "ours" else None,
            round(median(record.check_seconds), 1),
        ]
        for label, record in records.items()
    ]
    return Table(
        f"False alarms in {runs} runs of each kind, and the cost of one run of 440,000 rows",
        ("monitor", *_KINDS, "calibrate, s", "peak, MB", "check, s"),
        rows,
        [
            f"An event is false unless it begins in a fault or within {AFTERMATH:g} s of its end.",
            "Processor times. The peak is the whole process's, after the first calibration.",
        ],
    )
