"""Dynamic thresholds: impulse-response bounds, soundness, the two plants, and speed."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

import setmem
from benchmarks.thresholds.plants import (
    VALIDATION,
    Case,
    cases,
    nonlinear_observer,
    sensitivity,
    validation,
    variant,
)
from benchmarks.thresholds.random_systems import Trial, trial
from benchmarks.timing import best_time
from setmem.detectors.thresholds import design_bounds, impulse_bound, threshold_generator
from setmem.detectors.thresholds.stored.threshold import ObserverRows
from setmem.detectors.thresholds.table.section import ThresholdSection
from setmem.display.tables import Cell, Table
from setmem.plants import flotation, jet_temperature
from setmem.report import new_figure, save_figure
from zonotopes.arrays import Floats

# (1 + 2t) exp(-2t) + (cos 20t - 2 sin 20t) exp(-3t) - 3 exp(-5t), the example of Paper F
EXAMPLE = (
    block_diag([[-2, 1], [0, -2]], [[-3, 20], [-20, -3]], -5),
    np.array([1.0, 2, 1, -2, -3]),
    np.array([1.0, 0, 1, 0, 1]),
)


def run(output: Path, quick: bool) -> Iterator[Table]:
    runs = 2 if quick else 20
    yield _example(output)
    yield _soundness(30 if quick else 1000)
    monitors = cases(quick)
    _draw(output, monitors)
    yield validation(monitors, runs)
    yield sensitivity(monitors, runs)
    yield from nonlinear_observer(runs)
    yield _norms()
    yield _design_speed(5_000 if quick else 100_000)
    yield _evaluation_speed(monitors, (10_000, 100_000) if quick else (10_000, 100_000, 1_000_000))


def _example(output: Path) -> Table:
    t = np.linspace(0, 20, 400_001)
    early = t <= 2
    exact = impulse_bound(*EXAMPLE, "delay")
    modulus = exact(t)
    curves = {
        "triangle (h1)": impulse_bound(*EXAMPLE)(t),
        "lp, ramp": impulse_bound(*EXAMPLE, "lp", "ramp")(t),
        "lp, harmonic": impulse_bound(*EXAMPLE, "lp", "harmonic")(t),
        "lp, all forms": impulse_bound(*EXAMPLE, "lp")(t),
        "delay (h4)": modulus,
    }
    figure, (axes,) = new_figure(size=(8, 4.5))
    for label, curve in curves.items():
        axes.plot(t[early], curve[early], label=label)
    axes.set(xlabel="t", ylabel="bound on |g(t)|", title="The example of Paper F")
    axes.legend()
    save_figure(figure, output / "thresholds-impulse.png")

    shared = [np.exp(-2 * t), t * np.exp(-2 * t), np.exp(-5 * t)]
    pairs = {"h2": (1, t), "h3": (3 + np.cos(40 * t), 3 + np.sin(40 * t))}
    for label, pair in pairs.items():
        functions = np.column_stack(shared + [factor * np.exp(-3 * t) for factor in pair])
        grid, needed = functions[early][::4], modulus[early][::4]
        weights = linprog(grid.sum(axis=0), -grid, -needed, bounds=(None, None)).x
        curves[f"the paper's grid program ({label})"] = functions @ weights
    rows = [
        (
            label,
            round(float(np.trapezoid(curve[early], t[early])), 3),
            float((modulus - curve).max().clip(0)),
        )
        for label, curve in curves.items()
    ]
    crossings = ", ".join(f"{crossing:.4f}" for crossing in exact.crossings())
    columns = ("bound", "area on [0, 2]", "deepest dip below the modulus on [0, 20]")
    return Table("The example of Paper F", columns, rows, [f"Zero crossings: {crossings}."])


def _soundness(count: int) -> Table:
    trials: list[Trial] = []
    seed = 0
    while len(trials) < count:
        if (found := trial(seed)) is not None:
            trials.append(found)
        seed += 1
    rows: list[Sequence[Cell]] = []
    for driving in sorted({one.driving for one in trials}):
        chosen = [one for one in trials if one.driving == driving]
        crossings = sum(int(one.result.alarms.sum()) for one in chosen)
        closest = np.quantile([one.closest for one in chosen], [0.5, 1])
        rows.append((driving, len(chosen), crossings, *closest.tolist()))
    return Table(
        f"{count} random systems with their true bounds",
        ("uncertainty", "systems", "crossings", "closest approach: median", "largest"),
        rows,
        [f"{seed - count} more were refused by the small-gain check."],
    )


def _draw(output: Path, monitors: Sequence[Case]) -> None:
    figure, panels = new_figure(len(monitors))
    for axes, case in zip(panels, monitors, strict=True):
        log = case.simulate(VALIDATION, case.size)
        traces = case.monitor.check(log).traces
        trace = traces.get(f"tanks.{case.fault.replace(' ', '')}") or next(iter(traces.values()))
        axes.plot(log["time"], np.abs(trace.value), linewidth=0.6, label="residual")
        axes.plot(log["time"], trace.bound, label="threshold")
        axes.axvline(case.onset, color="grey", linestyle=":", label="fault begins")
        axes.set_title(f"{case.label}: {case.fault} (simulated)", fontsize="medium")
    axes.set_xlabel("time (s)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    save_figure(figure, output / "thresholds-plants.png")


def _norms() -> Table:
    healthy = jet_temperature.PLANT.healthy(0)
    rows: list[Sequence[Cell]] = []
    for substitute in (True, False):
        for norm in (1, 2, "inf"):
            model = variant("jet_temperature.toml", norm=norm, margin=1, substitute=substitute)
            monitor = setmem.calibrate(model, healthy)
            (trace,) = monitor.check(healthy).traces.values()
            excess = (trace.bound - np.abs(trace.value))[trace.status > 0]
            sizes = excess.mean(), np.sqrt((excess**2).mean()), excess.max()
            fit = monitor.calibrated.detectors["thresholds"].model_dump()["thresholds"]["inlet"][
                "fit"
            ]
            program = "linear" if substitute else "quadratic"
            rows.append((program, norm, *(round(float(size), 4) for size in sizes), fit["optimum"]))
    columns = ("constraints", "norm", "mean excess", "root mean square", "largest", "optimum")
    return Table("Paper E's designs on the jet's healthy log, without a margin", columns, rows)


def _design_speed(samples: int) -> Table:
    section = ThresholdSection.model_validate(
        variant("flotation_linear.toml")["thresholds"]["tanks"]
    )
    plant, log = section.formulation.plant, flotation.simulate(0, samples * flotation.PERIOD)
    block = ObserverRows(section.formulation.expressions, section.plant.outputs)(
        np.array([*log.values()]), [*log]
    )
    start = time.process_time()
    generator = threshold_generator(plant, section.formulation.observer, flotation.PERIOD)
    evaluate = partial(generator.evaluate, block[:-4].T, block[-4:].T)
    nothing = dict.fromkeys(plant.parameters, 0.0)
    base = evaluate(nothing)
    responses: Floats = np.column_stack(
        [(evaluate(nothing | {name: 1e-6}).threshold - base.threshold)[:, 1] for name in nothing]
    )
    assembly = time.process_time() - start
    required = np.abs(base.residual[:, 1]) - base.threshold[:, 1]
    responses, required = responses / responses.max(axis=0), required / required.max()

    ours = best_time(lambda: design_bounds(responses, required), repeats=3)
    cost = responses.mean(axis=0)
    start = time.process_time()
    reference = linprog(cost, -responses, -required)
    theirs = time.process_time() - start
    optimum = float(cost @ design_bounds(responses, required).bounds)
    return Table(
        f"The design for {samples} samples of valve 2 and {len(nothing)} parameters",
        ("solver", "seconds", "optimum"),
        [
            ("design_bounds", ours, f"{optimum:.9f}"),
            ("one linprog call", theirs, f"{reference.fun:.9f}"),
        ],
        [f"Ratio {theirs / ours:.0f}. Computing the rows, which both need, took {assembly:.1f} s."],
    )


def _evaluation_speed(monitors: Sequence[Case], lengths: Sequence[int]) -> Table:
    rows: list[Sequence[Cell]] = []
    for case in (monitors[0], *monitors[3:5]):
        detector = case.monitor.calibrated.detectors["thresholds"]
        times = []
        for length in lengths:
            block = np.array([np.resize(case.healthy[name], length) for name in detector.signals()])
            feed = partial(detector.start("inverse").feed, block, np.arange(length))
            times.append(round(1e6 * best_time(feed, repeats=1) / length, 2))
        rows.append((case.label, *times))
    return Table(
        "Microseconds a sample, by the log's length", ("monitor", *map(str, lengths)), rows
    )
