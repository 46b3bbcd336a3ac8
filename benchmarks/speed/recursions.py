"""The per-sample recursions against plain NumPy and against the paper's linear program."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import linprog

import setmem
from benchmarks.timing import best_time
from setmem.display.tables import Cell, Table
from setmem.sets.consistency import Consistency, Method
from zonotopes import Box
from zonotopes.arrays import Floats

NOISE = 0.1


def noisy_problem(samples: int, width: int) -> tuple[Floats, Floats, float, Box]:
    """Gaussian regressors, and noise uniform within its bound."""
    rng = np.random.default_rng(0)
    regressors = rng.normal(size=(samples, width))
    outputs = regressors @ rng.uniform(-0.5, 0.5, width) + rng.uniform(-NOISE, NOISE, samples)
    return regressors, outputs, NOISE, Box([-1] * width, [1] * width)


def ball_problem(samples: int, width: int) -> tuple[Floats, Floats, float, Box]:
    """The exact test's worst case: every strip touches one ball, so every strip cuts the set."""
    regressors, _, noise, prior = noisy_problem(samples, width)
    regressors /= np.linalg.norm(regressors, axis=1, keepdims=True)
    return regressors, np.zeros(samples), noise, prior


def numpy_bravo(regressors: Floats, outputs: Floats, noise: float, prior: Box) -> Floats:
    """The Bravo recursion for a parallelotope, one NumPy step per sample; returns the radii."""
    center, generators = np.array(prior.center), np.diag(prior.radius)
    for normal, output in zip(regressors, outputs, strict=True):
        extents = normal @ generators
        sizes = np.abs(extents)
        reach, offset = sizes.sum(), output - normal @ center
        low, high = max(offset - noise, -reach), min(offset + noise, reach)
        best = sizes.argmax()
        if (high - low) / 2 < sizes[best]:
            along = generators[:, best] / extents[best]
            center = center + (low + high) / 2 * along
            generators = generators - np.outer(along, extents)
            generators[:, best] = (high - low) / 2 * along
    return np.abs(generators).sum(axis=1)


def paper_program(regressors: Floats, outputs: Floats, noise: float, prior: Box) -> bool:
    """The paper's linear program (36) for the last sample."""
    rows, limits = np.r_[regressors, -regressors], np.r_[outputs + noise, noise - outputs]
    bounds = np.c_[prior.lower, prior.upper]
    return bool(linprog(np.zeros(prior.dimension), rows, limits, bounds=bounds).success)


def against_peers(quick: bool) -> Table:
    samples = 10**5 if quick else 10**6
    rows: list[list[Cell]] = []
    for width in (4, 7):
        problem = noisy_problem(samples, width)
        short = problem[0][:10_000], problem[1][:10_000], *problem[2:]
        ours = setmem.identify(*short, "bravo").interval_hull().radius
        if not np.allclose(ours, numpy_bravo(*short), rtol=1e-4):
            raise SystemExit("the Bravo recursion disagrees with the NumPy loop")
        outcome = setmem.inverse_test(*problem)
        if not (outcome.consistent.all() and paper_program(*short)):
            raise SystemExit("a test rejected healthy samples")
        part = problem[0][:100_000], problem[1][:100_000], *problem[2:]
        loop = best_time(partial(numpy_bravo, *part), 3) / 100_000
        program = best_time(partial(paper_program, *short), 3)
        bravo = best_time(partial(setmem.identify, *problem, "bravo")) / samples
        exact = best_time(partial(setmem.inverse_test, *problem)) / samples
        rows += [
            [
                f"Bravo, {width} parameters",
                1e9 * bravo,
                "a NumPy loop",
                f"{loop / bravo:.0f} times faster",
                "150",
            ],
            [
                f"exact, {width} parameters",
                1e9 * exact,
                "linprog",
                f"{program / exact:.2g} times faster",
                "1e5",
            ],
            [
                f"  ({outcome.strips} strips)",
                None,
                "Bravo",
                f"{exact / bravo:.1f} times its time",
                "5 at most",
            ],
        ]
    notes = ["The NumPy loop is timed on 100,000 samples, and linprog at sample 10,000."]
    return Table(
        f"Recursions over {samples:,} samples",
        ("work", "ns per sample", "against", "ratio", "target"),
        rows,
        notes,
    )


def many_parameters(quick: bool) -> Table:
    rows: list[list[Cell]] = []
    sizes = (10, 10**4), (20, 10**4), (50, 10**4), (20, 10**5), (50, 10**5)
    for width, count in sizes[:1] if quick else sizes:
        problem = noisy_problem(count, width)
        if not setmem.inverse_test(*problem).consistent.all():
            raise SystemExit("the exact test rejected healthy samples")
        bravo = best_time(partial(setmem.identify, *problem, "bravo"))
        exact = best_time(partial(setmem.inverse_test, *problem), 3)
        each = (round(1e6 * seconds / count, 2) for seconds in (bravo, exact))
        rows.append([width, count, *each, round(exact / bravo, 1)])
    columns = (
        "parameters",
        "samples",
        "Bravo, us a sample",
        "exact, us a sample",
        "ratio (20 at most)",
    )
    return Table("Many parameters", columns, rows)


def _measure(work: Callable[[], Consistency]) -> tuple[float, float, Consistency]:
    """Return the time, the most memory allocated beyond the samples, in MB, and the outcome."""
    tracemalloc.start()
    start = time.process_time()
    outcome = work()
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6, outcome


def growth(quick: bool) -> Table:
    sizes = [(10**power, 4) for power in range(4, 6 if quick else 8)]
    sizes += [(10**4, width) for width in ((2, 10) if quick else (2, 7, 10, 20, 50))]
    rows: list[list[Cell]] = []
    for samples, width in sizes:
        typical, worst = noisy_problem(samples, width), ball_problem(samples, width)
        row: list[Cell] = [samples, width]
        methods: tuple[Method, ...] = "bravo", "exact", "exact"
        for problem, method in zip((typical, typical, worst), methods, strict=True):
            seconds, megabytes, outcome = _measure(partial(setmem.inverse_test, *problem, method))
            row += [round(1e9 * seconds / samples), round(megabytes, 1)]
            row += [f"{outcome.strips}{' capped' * outcome.capped}"] * (method == "exact")
        rows.append(row)
    columns = [
        "samples",
        "parameters",
        "Bravo ns",
        "MB",
        "exact ns",
        "MB",
        "strips",
        "worst case ns",
        "MB",
        "strips",
    ]
    return Table("Growth: time per sample, and memory allocated", columns, rows)
