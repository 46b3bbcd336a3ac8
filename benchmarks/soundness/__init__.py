"""The guarantees, tried on seeded random problems whose true parameter is known."""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import setmem
from benchmarks.diagnosis.soundness import campaign
from benchmarks.soundness import monitor_trials
from benchmarks.soundness.array_problems import TRAITS, Problem, random_problem
from benchmarks.soundness.monitor_problems import HARDSHIPS, KINDS
from benchmarks.soundness.monitor_trials import Outcome
from benchmarks.soundness.rational import strips_meet
from setmem.display.progress import progress
from setmem.display.tables import Cell, Table
from setmem.sets import FeasibleSet
from zonotopes import SolverError


def healthy_claims(problem: Problem) -> dict[str, bool]:
    """Return whether each promise about healthy samples held."""
    samples = problem.regressors, problem.outputs, problem.noise
    prior, truth = problem.prior, problem.truth
    half = len(problem.outputs) // 2
    exact = setmem.identify(problem.regressors[:half], problem.outputs[:half], problem.noise, prior)
    assert isinstance(exact, FeasibleSet)
    tight = exact.to_zonotope()
    claims = {
        "the exact set holds the truth": exact.contains(truth),
        "its interval hull does": exact.interval_hull().contains(truth),
        "the zonotope round it does": tight.contains(truth),
        "Bravo's zonotope does": setmem.identify(*samples, prior, "bravo").contains(truth),
    }
    for name, start in (("prior", prior), ("calibrated set", exact)):
        claims |= {
            f"no direct alarm from the {name}": setmem.direct_test(
                *samples, start
            ).consistent.all(),
            f"no exact alarm from the {name}": setmem.inverse_test(
                *samples, start
            ).consistent.all(),
        }
    for name, start in (("prior", prior), ("calibrated set", tight)):
        outcome = setmem.inverse_test(*samples, start, "zonotope")
        claims[f"no zonotope alarm from the {name}"] = outcome.consistent.all()
    return {claim: bool(held) for claim, held in claims.items()}


def conflict_confirmed(problem: Problem, seed: int) -> bool | None:
    """Add a fault, and check the first alarm's rows exactly; None without an alarm."""
    rng = np.random.default_rng([seed, 1])
    regressors, outputs = problem.regressors[:400], problem.outputs[:400].copy()
    size = problem.noise or 1e-6 * np.abs(outputs).max()
    outputs[len(outputs) // 2 :] += size * 10 ** rng.uniform(-3, 1)
    rows = list(
        setmem.inverse_test(regressors, outputs, problem.noise, problem.prior).conflicting_rows
    )
    if not rows:
        return None
    return not strips_meet(problem.prior, regressors[rows], outputs[rows], problem.noise)


def monitor_claim(problem: Problem) -> bool:
    """Calibrate a monitor with the declared bound and low-pass views, and check the other half."""
    hull, half = problem.prior.interval_hull(), len(problem.outputs) // 2
    names = [f"x{index}" for index in range(len(problem.truth))]
    relation = {
        "formula": "y ~ " + " + ".join(names),
        "noise": problem.noise,
        "lowpass": [0, 0.9],
        "prior": {n: [float(hull.lower[i]), float(hull.upper[i])] for i, n in enumerate(names)},
    }
    log = dict(zip(names, problem.regressors.T, strict=True)) | {"y": problem.outputs}
    healthy = {name: column[:half] for name, column in log.items()}
    monitor = setmem.calibrate({"relations": {"r": relation}}, healthy)
    return all(monitor.check(log, test).consistent for test in ("inverse", "zonotope", "direct"))


def trial(seed: int, long_run: int) -> tuple[tuple[str, ...], dict[str, bool | None]]:
    """Return a problem's traits and whether each claim held on it; None where it did not apply."""
    problem = random_problem(seed, long_run)
    try:
        claims: dict[str, bool | None] = dict(healthy_claims(problem))
        claims["no alarm from a calibrated monitor"] = monitor_claim(problem)
        claims["the conflict holds in rational arithmetic"] = conflict_confirmed(problem, seed)
    except (SolverError, setmem.SetmemError):
        return problem.traits, {"no error": False}
    return problem.traits, claims | {"no error": True}


def monitor_trial(seed: int) -> list[Outcome] | str:
    """Return the outcomes of a whole monitor, or its error."""
    try:
        return monitor_trials.trial(seed)
    except (SolverError, setmem.SetmemError) as error:
        return f"seed {seed}: {error}"


def monitor_tables(outcomes: Sequence[Outcome]) -> Iterator[Table]:
    """Count by kind and by hardship. A fault counts only where the stamps allow a proof."""
    groups = {kind: [one for one in outcomes if one.kind == kind] for kind in KINDS}
    groups |= {name: [one for one in outcomes if name in one.hardships] for name in HARDSHIPS}
    rows: list[Sequence[Cell]] = []
    for name, own in (*groups.items(), ("all", outcomes)):
        even = [one for one in own if "uneven stamps" not in one.hardships]
        proved = sum(one.fault == "proof" for one in even)
        alarms = [sum(one.false_alarm for one in part) for part in (even, own)]
        share = round(100 * proved / len(even), 1) if even else None
        false = sum(one.false_proof for one in own)
        rows.append((name, len(own), false, alarms[0], alarms[1] - alarms[0], share))
    columns = "", "healthy logs", "with a proof", "with an alarm, even stamps", "uneven"
    named = [one.named for one in outcomes if one.named is not None]
    note = f"The true fault of a bank was a candidate in {sum(named)} of {len(named)} logs."
    yield Table("Whole monitors", (*columns, "faults proved, %"), rows, [note])


def run(output: Path, quick: bool) -> Iterator[Table]:
    yield from _monitors(40 if quick else 1_000)
    yield from _arrays(quick)
    yield from campaign(50 if quick else 1_000)


def _monitors(count: int) -> Iterator[Table]:
    outcomes: list[Outcome] = []
    failures = []
    pool = ProcessPoolExecutor(mp_context=get_context("spawn"))
    with pool, progress("Random monitors", count) as advance:
        for seed, found in enumerate(pool.map(monitor_trial, range(count), chunksize=5)):
            if isinstance(found, str):
                failures.append(found)
            else:
                outcomes += found
                failures += [
                    f"seed {seed}: {x}" for x in found if x.false_proof or x.named is False
                ]
            advance(1)
    yield from monitor_tables(outcomes)
    if failures:
        raise SystemExit("\n".join(["a guarantee was broken", *failures[:30]]))


def _arrays(quick: bool) -> Iterator[Table]:
    problems = 200 if quick else 10_000
    tried: Counter[str] = Counter()
    traits: Counter[str] = Counter()
    failures: dict[str, list[int]] = {}
    pool = ProcessPoolExecutor(mp_context=get_context("spawn"))
    with pool, progress("Random problems", problems) as advance:
        work = partial(trial, long_run=5_000 if quick else 20_000)
        for seed, (found, claims) in enumerate(pool.map(work, range(problems), chunksize=25)):
            traits.update(found)
            for claim, held in claims.items():
                tried[claim] += held is not None
                failures.setdefault(claim, []).extend([seed] * (held is False))
            advance(1)
    yield Table("Problems", ("trait", "problems"), [(trait, traits[trait]) for trait in TRAITS])
    rows = [
        (claim, tried[claim], len(seeds), str(seeds[:5])[1:-1]) for claim, seeds in failures.items()
    ]
    yield Table("Claims", ("claim", "tried", "failed", "first seeds"), rows)
    if any(failures.values()):
        raise SystemExit("a guarantee was broken")
