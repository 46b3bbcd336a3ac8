"""Detection rate and delay against fault size on the two tanks, for five tests."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import setmem
from benchmarks.measured import delay
from benchmarks.two_tank import ONSET, RUNS, SIZES, healthy_runs, leaking, monitors
from parity import parse_formula
from setmem.detectors.interface import Test
from setmem.display.tables import Cell, Table
from setmem.plants.simulation import Columns
from setmem.plants.two_tank import simulate
from setmem.report import new_figure, save_figure
from setmem.statistical import cusum
from zonotopes.arrays import Bools, Floats

Alarms = Callable[[Columns], Bools]

TESTS: dict[str, Test] = {"direct": "direct", "zonotope": "zonotope", "exact": "inverse"}
RELATIONS = {
    "ours": "h1 - h1[-1] ~ sqrt(h1[-1]) + sqrt(h2[-1]) + v1[-1]",
    "paper": "h1 ~ h1[-1] + h1[-2] + v1[-1] + v1[-2] + v2[-2]",
}
SLACKS = (0.003, 0.01, 0.03, 0.1, 0.5)  # CUSUM's, in standard deviations of the residual


def least_squares(formula: str, healthy: Columns) -> Callable[[Columns], Floats]:
    """Return the least-squares residual, in standard deviations of the healthy one."""
    relation = parse_formula(formula)
    regressors, outputs = relation.regressors(healthy)
    fit = np.linalg.lstsq(regressors, outputs)[0]
    deviation = np.std(outputs - regressors @ fit)

    def residual(log: Columns) -> Floats:
        regressors, outputs = relation.regressors(log)
        return np.r_[np.zeros(relation.order), outputs - regressors @ fit] / deviation

    return residual


def tuned(
    statistic: Callable[[Columns], Floats], healthy: Sequence[Columns], allowed: int
) -> Alarms:
    """Use the lowest threshold at which only `allowed` of the healthy runs alarm."""
    threshold = sorted(statistic(log).max() for log in healthy)[-1 - allowed]
    return lambda log: statistic(log) > threshold


def _alarms(monitor: setmem.Monitor, test: Test, log: Columns) -> Bools:
    return monitor.check(log, test).alarms


def _false(alarms: Alarms, healthy: Sequence[Columns]) -> int:
    return sum(bool(alarms(log).any()) for log in healthy)


def _delays(alarms: Alarms, faulty: Sequence[Sequence[Columns]]) -> Floats:
    """Return a row per size and a column per run; infinite for a miss."""
    found = [[delay(alarms(log), ONSET) for log in logs] for logs in faulty]
    return np.nan_to_num(np.array(found, dtype=float), nan=np.inf, posinf=np.inf)


def methods(
    label: str,
    monitor: setmem.Monitor,
    healthy: Sequence[Columns],
    faulty: Sequence[Sequence[Columns]],
) -> dict[str, Alarms]:
    """Return the five tests. CUSUM gets the slack that finds most of these very faults."""
    found: dict[str, Alarms] = {
        name: partial(_alarms, monitor, test) for name, test in TESTS.items()
    }
    allowed = min(_false(found["exact"], healthy), len(healthy) - 1)
    residual = least_squares(RELATIONS[label], simulate(0))
    found["least squares"] = tuned(lambda log: np.abs(residual(log)), healthy, allowed)

    def with_slack(slack: float) -> Alarms:
        return tuned(lambda log: cusum(residual(log), slack), healthy, allowed)

    found["CUSUM"] = max(
        map(with_slack, SLACKS), key=lambda one: np.isfinite(_delays(one, faulty)).sum()
    )
    return found


def run(output: Path, quick: bool) -> Iterator[Table]:
    runs = 4 if quick else RUNS
    healthy, unseen = healthy_runs(runs), healthy_runs(6 * runs)[runs:]
    faulty = [[leaking(size, run) for run in range(runs)] for size in SIZES]
    figure, axes = new_figure(2, 2, size=(11, 7), sharex=True)
    panels = axes[::2], axes[1::2]
    for (label, monitor), (rates, delays) in zip(
        monitors(simulate(0)).items(), panels, strict=True
    ):
        rows: list[list[Cell]] = []
        for (name, alarms), marker in zip(
            methods(label, monitor, healthy, faulty).items(), "s^o+x", strict=True
        ):
            found = _delays(alarms, faulty)
            rate, median = np.isfinite(found).mean(axis=1), np.median(found, axis=1)
            rates.semilogx(SIZES, 100 * rate, marker=marker, fillstyle="none", label=name)
            delays.semilogx(SIZES, median, marker=marker, fillstyle="none")
            always = [size for index, size in enumerate(SIZES) if rate[index:].min() == 1]
            picks = (median[np.isclose(SIZES, size)].item() for size in (2e-4, 2e-3, 2e-2))
            rows.append(
                [name, _false(alarms, healthy), _false(alarms, unseen), min(always, default=None)]
            )
            rows[-1] += [pick if np.isfinite(pick) else None for pick in picks]
        rates.set(title=f"Relations: {label} (simulated)", ylabel="runs with an alarm (%)")
        delays.set(xlabel="narrowing of the outlet (cm2)", ylabel="median delay (s)")
        rates.legend()
        columns = [
            "test",
            f"false, of {runs}",
            f"false, of {len(unseen)} more",
            "always found from (cm2)",
        ]
        yield Table(
            f"Relations: {label}", [*columns, "delay at 0.0002 (s)", "at 0.002", "at 0.02"], rows
        )
    save_figure(figure, output / "direct-vs-inverse.png")
