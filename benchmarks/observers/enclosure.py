"""Whether the true state is in the set, whether the set stays bounded, and how wide it is."""

import time
from collections import Counter
from typing import NamedTuple, get_args

import numba
import numpy as np

import setmem
from benchmarks.observers.problems import FEATURES, KINDS, Problem, exact_intervals, random_problem
from setmem.detectors.interface import ALARM
from setmem.detectors.observers.stored import Method
from setmem.display.progress import progress
from setmem.display.tables import Cell, Table
from zonotopes.arrays import Floats

METHODS: tuple[Method, ...] = get_args(Method)

_ROWS, _SHORT, _BLOCK = 300, 50, 10**5


class Outcome(NamedTuple):
    """Rows with a state outside its range, and with an alarm; and the share of finite ranges."""

    outside: int
    alarms: int
    known: float


def _outside(truth: Floats, lower: Floats, upper: Floats) -> int:
    return int(np.count_nonzero(~((lower <= truth) & (truth <= upper)).all(axis=0)))


def monitor_of(problem: Problem, method: Method, random: np.random.Generator) -> setmem.Monitor:
    model = {"observers": {"o": {"plant": problem.table, "method": method}}}
    return setmem.calibrate(model, problem.simulate(random, _ROWS, extreme=False)[0])


def trial(problem: Problem, method: Method, seed: int) -> Outcome | None:
    """Check two logs at the extremes; None if the plant is refused, or nothing can be checked."""
    random = np.random.default_rng(seed)
    try:
        monitor = monitor_of(problem, method, random)
        runs = [problem.simulate(random, _ROWS) for _ in range(2)]
        results = [monitor.check(log) for log, _ in runs]
    except (setmem.ModelError, setmem.LogError):
        return None
    truth = np.vstack([states for _, states in runs]).T
    lower, upper = np.concatenate(
        [[(x.lower, x.upper) for x in result.states.values()] for result in results], axis=2
    ).swapaxes(0, 1)
    alarms = sum(int(result.alarms.sum()) for result in results)
    return Outcome(_outside(truth, lower, upper), alarms, float(np.isfinite(lower).mean()))


def soundness(count: int) -> Table:
    """Try random plants until `count` were accepted, with the methods in turn."""
    labels = (*KINDS, *FEATURES, *METHODS, "all")
    found: dict[str, list[Outcome]] = {label: [] for label in labels}
    refused, seed = Counter[str](), 0
    with progress("Random plants", count) as advance:
        while len(found["all"]) < count:
            problem, method = random_problem(seed), METHODS[seed % len(METHODS)]
            outcome, seed = trial(problem, method, seed), seed + 1
            for label in (problem.kind, *problem.features, method, "all"):
                found[label] += [outcome] if outcome else []
                refused[label] += outcome is None
            advance(outcome is not None)
    rows: list[list[Cell]] = []
    for label, outcomes in found.items():
        outside, alarms, known = np.sum(outcomes, axis=0).tolist()
        share = round(100 * known / len(outcomes), 1)
        rows.append([label, len(outcomes), int(outside), int(alarms), share, refused[label]])
    columns = "", "plants", "rows with a state outside", "alarms", "finite ranges, %", "refused"
    return Table(f"Random plants, each on two logs of {_ROWS} rows at the extremes", columns, rows)


@numba.njit
def _closed_loop(step: Floats, feedback: Floats, x: Floats, drive: Floats) -> tuple[Floats, Floats]:
    """Return states and inputs. A row of `drive` is the demand, then the disturbances."""
    states, inputs = np.empty((len(drive), len(x))), np.empty(len(drive))
    for k in range(len(drive)):
        states[k], inputs[k] = x, drive[k, 0] - (feedback * x).sum()
        for i in range(len(x)):
            x[i] = (step[i, : len(x)] * states[k]).sum() + step[i, len(x)] * inputs[k]
            x[i] += (step[i, len(x) + 1 : -1] * drive[k, 1:]).sum()
    return states, inputs


def long_runs(steps: int) -> Table:
    """Follow the first plant of each kind that has 3 states or more and uncertain parameters."""
    problems = [random_problem(seed, frozenset({"parameters"})) for seed in range(60)]
    rows: list[list[Cell]] = []
    for kind in KINDS:
        problem = next(one for one in problems if one.kind == kind and one.order > 2)
        random, order = np.random.default_rng(0), problem.order
        (detector,) = monitor_of(problem, "strips", random).calibrated.detectors.values()
        run, x, matrix = detector.start("direct"), np.zeros(order), problem.matrix
        matrix, outside, alarms, widths = matrix + problem.slopes.sum(axis=0), 0, 0, []
        for start in range(0, steps, _BLOCK):
            drive = random.choice([-1.0, 1.0], (_BLOCK, 1 + order))
            states, inputs = _closed_loop(matrix[:order], problem.feedback(), x, drive)
            outputs = np.column_stack([states, inputs]) @ matrix[order:, : order + 1].T
            outputs += problem.noise * random.choice([-1.0, 1.0], outputs.shape)
            trace = run.feed(np.vstack([inputs, outputs.T]).copy(), start + np.arange(_BLOCK))
            lower, upper = np.swapaxes(list(run.estimates().values()), 0, 1)
            outside += _outside(states.T, lower, upper)
            alarms += int((trace.status == ALARM).sum())
            widths.append(float((upper - lower)[:, _BLOCK // 100 :].max()))
        rows.append([kind, order, outside, alarms, widths[0], widths[-1], max(widths)])
    columns = "plant", "states", "outside", "alarms", "widest range: first", "last", "any block"
    return Table(f"{steps:,} steps in closed loop, in blocks of {_BLOCK:,}", columns, rows)


def widths(count: int) -> Table:
    """Hold the ranges at the end of a short run against those of a program over all its rows."""
    ratios: dict[Method, list[float]] = {method: [] for method in METHODS}
    seconds: dict[str, list[float]] = {method: [] for method in METHODS}
    for seed in range(count):
        problem, random = random_problem(seed, frozenset()), np.random.default_rng(seed)
        log = problem.simulate(random, _SHORT, extreme=False)[0]
        exact = np.diff(exact_intervals(problem, log, _SHORT - 1))[:, 0]
        for method in METHODS:
            try:
                monitor = monitor_of(problem, method, random)
            except setmem.ModelError:
                continue
            states = monitor.check(log).states.values()
            ratios[method] += ([x.upper[-1] - x.lower[-1] for x in states] / exact).tolist()
            longer, start = problem.simulate(random, 1000, False)[0], time.process_time()
            monitor.check(longer)
            seconds[method].append((time.process_time() - start) / 1000)
    rows: list[list[Cell]] = []
    for method, own in ratios.items():
        rows.append([method, len(seconds[method]), *np.quantile(own, [0, 0.5, 0.9]).round(2)])
        rows[-1].append(float(f"{1e6 * np.median(seconds[method]):.2g}"))
    columns = "method", "plants", "least", "median", "90th percentile", "median us a row"
    return Table(f"Width over the exact width, after {_SHORT} rows of uniform noise", columns, rows)
