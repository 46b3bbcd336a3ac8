"""The thresholds of Bask and Johansson on the two simulated plants, beside constant ones."""

import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import setmem
from setmem.detectors.thresholds.table.section import ThresholdSection
from setmem.display.tables import Cell, Table
from setmem.monitoring.monitor import Monitor
from setmem.plants import flotation, jet_temperature
from setmem.plants.flotation_clogging import (
    PAPER_VALVES,
    clogging_gain,
    estimate_clogging,
    identify_valves,
    thau_test,
)
from setmem.plants.simulation import Columns, model_text

Tables = dict[str, Any]
VALIDATION = 1000  # the first seed; calibration uses 0


def variant(file_name: str, **changes: Any) -> Tables:
    """Return a bundled model with some keys of its one threshold section changed."""
    model = tomllib.loads(model_text(file_name))
    next(iter(model["thresholds"].values())).update(changes)
    return model


def one_level_model() -> Tables:
    """Return the linearised tanks with only the last level measured, as in Paper C."""
    model = variant(
        "flotation_linear.toml",
        outputs=["h4"],
        C=[[0, 0, 0, 1]],
        integral_input=[[0], [0], [0], ["1/17"]],
        names=["valve4"],
        initial=[[0.2, 0.6]] * 4,
        warm_up=3000,
    )
    return model | {"faults": {"valve 4": ["tanks"]}}


@dataclass(frozen=True)
class Case:
    """A monitor, its healthy log, and logs by seed and size of the fault that starts at `onset`."""

    label: str
    monitor: Monitor
    healthy: Columns
    simulate: Callable[[int, float], Columns]
    fault: str
    size: float
    onset: float


def cases(quick: bool) -> list[Case]:
    """Calibrate every monitor."""

    def jet(seed: int, size: float) -> Columns:
        return jet_temperature.simulate(seed, jet_temperature.CHECK_TIME, size)

    def tanks(valve: int, seed: int, size: float) -> Columns:
        return flotation.simulate(seed, flotation.CHECK_TIME, size, valve)

    estimated = partial(variant, "jet_temperature.toml")
    jets = {
        "estimated (Paper D)": estimated(),
        "exponential weight (Paper C)": estimated(evaluation="exponential", span=10),
        "declared": variant("jet_temperature_declared.toml"),
    }
    valves = {
        "measured heads": (variant("flotation.toml"), 2),
        "linearised (Paper E)": (variant("flotation_linear.toml"), 2),
        "constant uncertainty (Paper B)": (variant("flotation_linear.toml", rate=0), 2),
        "last level only (Paper C)": (one_level_model(), 4),
    }
    log = jet_temperature.PLANT.healthy(0)
    noise = "noisy sensor", jet_temperature.PAPER_NOISE, jet_temperature.FAULT_TIME
    found = [
        Case(f"jet, {label}", setmem.calibrate(model, log), log, jet, *noise)
        for label, model in jets.items()
    ]
    log = flotation.PLANT.healthy(0)
    for label, (model, valve) in list(valves.items())[: 1 if quick else None]:
        clogging = f"valve {valve}", flotation.PAPER_CLOGGING, flotation.RAMP[0]
        monitor = setmem.calibrate(model, log)
        found.append(Case(f"tanks, {label}", monitor, log, partial(tanks, valve), *clogging))
    return found


def validation(all_cases: Sequence[Case], runs: int) -> Table:
    """Count false alarms, detections and right names."""
    rows: list[Sequence[Cell]] = []
    for case in all_cases:
        false, named, delays = 0, 0, []
        for seed in range(VALIDATION, VALIDATION + runs):
            false += not case.monitor.check(case.simulate(seed, 0.0), traces=False).consistent
            log = case.simulate(seed, case.size)
            events = case.monitor.check(log, traces=False).events
            if late := [event for event in events if log["time"][event.row] >= case.onset]:
                delays.append(float(log["time"][late[0].row] - case.onset))
                named += all(event.candidates[:1] == (case.fault,) for event in late)
        spread = np.quantile(delays, [0.5, 1]).tolist() if delays else [None, None]
        rows.append((case.label, false, len(delays), named, *spread))
    return Table(
        f"The papers' faults, in {runs} simulated runs",
        (
            "monitor",
            "healthy runs with an alarm",
            "found",
            "rightly named",
            "median delay (s)",
            "longest (s)",
        ),
        rows,
        ["Paper D finds its sensor noise after 1.1 s, and Paper C a smaller one after 10 s."],
    )


def sensitivity(all_cases: Sequence[Case], runs: int) -> Table:
    """Find, run by run, the smallest fault that each kind of threshold notices."""
    margin = ThresholdSection.model_fields["margin"].default
    rows: list[Sequence[Cell]] = []
    for case in all_cases:
        traces = case.monitor.check(case.healthy).traces
        levels = {name: margin * np.nanmax(np.abs(trace.value)) for name, trace in traces.items()}
        sizes = np.array(
            [
                [_smallest(case, seed, limits) for limits in (None, levels)]
                for seed in range(VALIDATION, VALIDATION + runs)
            ]
        )
        row: list[Cell] = [case.label]
        for dynamic, constant in (np.median(sizes, axis=0), sizes.max(axis=0)):
            row += [float(f"{value:.3g}") for value in (dynamic, constant, constant / dynamic)]
        rows.append(row)
    return Table(
        f"The smallest fault found, in {runs} simulated runs",
        (
            "monitor",
            "median run: dynamic",
            "constant",
            "ratio",
            "every run: dynamic",
            "constant",
            "ratio",
        ),
        rows,
        [
            f"The constant threshold is {margin} times the same residual's largest healthy value.",
            "Sizes are the noise's standard deviation in R, and percent of the valve's travel.",
        ],
    )


def _smallest(case: Case, seed: int, levels: dict[str, float] | None) -> float:
    low, high = case.size / 200, case.size * 5
    for _ in range(9):
        size = (low * high) ** 0.5
        log = case.simulate(seed, size)
        found = any(
            (np.abs(trace.value) > (trace.bound if levels is None else levels[name]))[
                log["time"] >= case.onset
            ].any()
            for name, trace in case.monitor.check(log).traces.items()
        )
        low, high = (low, size) if found else (size, high)
    return high


def nonlinear_observer(runs: int) -> list[Table]:
    """Identify the valves, and try Paper A's observer with its constant thresholds."""
    valves = identify_valves(flotation.PLANT.healthy(0))
    fitted = np.column_stack(
        [valves.slopes, PAPER_VALVES.slopes, valves.offsets, PAPER_VALVES.offsets]
    )
    identified = Table(
        "Valves identified from the simulated log, times 10,000",
        ("valve", "slope", "in the model", "offset", "in the model"),
        [(index, *row) for index, row in enumerate(np.round(1e4 * fitted, 2).tolist(), 1)],
    )
    printed = np.vstack([6 * np.eye(4), 0.04 * np.eye(4)])
    gains = {"printed, stable sign": printed, "ours": clogging_gain()}
    tests = [
        (label, span, thau_test(gain, span))
        for label, gain in gains.items()
        for span in (0.03, 0.1)
    ]
    false, named, delays = 0, 0, []
    for seed in range(VALIDATION, VALIDATION + runs):
        healthy, log = (
            flotation.simulate(seed, flotation.CHECK_TIME, size)
            for size in (0.0, flotation.PAPER_CLOGGING)
        )
        quiet, alarms = (
            np.abs(estimate_clogging(each, valves=valves)) > valves.alarm_levels
            for each in (healthy, log)
        )
        false += bool(quiet.any())
        if alarms[:, 1].any():
            delays.append(log["time"][alarms[:, 1].argmax()] - flotation.RAMP[0])
            named += alarms.any(axis=0).sum() == 1
    thau = Table(
        "Paper A's observer: Thau's test, for clogging up to half the opening",
        ("gain", "levels within (m)", "ratio", "Lipschitz bound", "passed"),
        [
            (label, span, test.ratio, test.lipschitz, "yes" if test.passed else "no")
            for label, span, test in tests
        ],
        [
            f"With our gain and the paper's constant thresholds, in {runs} runs: {false} healthy "
            f"runs with an alarm, {len(delays)} found, {named} rightly named, median delay "
            f"{np.median(delays):.0f} s."
        ],
    )
    return [identified, thau]
