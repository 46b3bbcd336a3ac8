"""With declared bounds, the true fault is never excluded, and its ranges hold the truth."""

import math
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import setmem
from benchmarks.diagnosis.faults import SENSOR_FORMS
from benchmarks.diagnosis.problems import Problem, problem
from setmem.display.progress import progress
from setmem.display.tables import Cell, Table
from zonotopes import SolverError

CLAIMS = ("excluded", "size missed", "onset missed", "estimate outside", "unseen claimed")


class Outcome(NamedTuple):
    """What became of the true fault in one episode. `width` is its range over its size."""

    form: str
    proof: bool
    excluded: bool
    size_missed: bool
    onset_missed: bool
    estimate_outside: bool
    first: bool
    width: float


class Trial(NamedTuple):
    """One problem: its episodes, and those of the `CLAIMS` that it broke."""

    seed: int
    traits: frozenset[str]
    outcomes: list[Outcome]
    broken: frozenset[str]


def outcomes(case: Problem, monitor: setmem.Monitor | None = None) -> list[Outcome]:
    """Diagnose a problem. An episode that begins long after its fault has ended is left out."""
    monitor, fault = monitor or setmem.calibrate(case.model, case.healthy), case.fault
    memory = min(residual.memory for residual in monitor.residuals)
    memory += case.delay * (fault.form != "parameter" and "u" in fault.sizes)
    return [
        _outcome(case, diagnosis)
        for diagnosis in monitor.diagnose(case.faulty, case.test)
        if diagnosis.row < fault.end or diagnosis.row <= fault.onset + memory
    ]


def _outcome(case: Problem, diagnosis: setmem.EpisodeDiagnosis) -> Outcome:
    fault, every = case.fault, diagnosis.hypotheses
    own = (x for x in every if x.fault == case.name and x.form in (fault.form, "signature"))
    kept = next(own, None)
    ranges = list(zip(kept.sizes.values(), fault.sizes.values(), strict=False)) if kept else []
    onset = math.ceil(fault.onset) if fault.form in SENSOR_FORMS else fault.onset
    first, last = kept.onset if kept and kept.onset else (onset, onset)
    estimates = [(x.size, x.estimate) for x in sum(diagnosis.pairs, every) if x.size]
    return Outcome(
        fault.form,
        diagnosis.guarantee == "proof",
        kept is None,
        any(not low <= size <= high for (low, high), size in ranges),
        not first <= onset <= last,
        any(size is not None and not low <= size <= high for (low, high), size in estimates),
        bool(kept and kept is every[0]),
        next(((high - low) / abs(size or 1.0) for (low, high), size in ranges), math.inf),
    )


def claims_the_unseen(case: Problem, monitor: setmem.Monitor) -> bool:
    """Tell whether a state leaves its range, or a fault that no sensor shows is said to show."""
    states = monitor.check(case.healthy).states
    if any(
        ((x.lower > case.healthy[n]) | (x.upper < case.healthy[n])).any() for n, x in states.items()
    ):
        return True
    tables = monitor.describe() if "unseen" in case.model["faults"] else ()
    rows = [dict(zip(x.columns, row, strict=True)) for x in tables for row in x.rows]
    return any(
        row.get("detectable") == "yes" or str(row.get("shows from"))[0].isdigit()
        for row in rows
        if row.get("fault") == "unseen"
    )


def trial(seed: int) -> Trial | None:
    """Try one problem; None if its detector refuses the plant, or can check no row of the log."""
    case = problem(seed)
    try:
        monitor = setmem.calibrate(case.model, case.healthy)
        found = outcomes(case, monitor)
    except (setmem.ModelError, setmem.LogError) as error:
        cause: BaseException | None = error
        while cause := cause and cause.__context__:
            if isinstance(cause, SolverError):
                raise
        return None
    failures = [any(one[place] for one in found) for place in range(2, 6)]
    claims = zip(CLAIMS, [*failures, claims_the_unseen(case, monitor)], strict=True)
    return Trial(seed, case.traits, found, frozenset(claim for claim, broke in claims if broke))


def campaign(problems: int) -> Iterator[Table]:
    """Try so many problems. Raises SystemExit after its tables if a claim was broken."""
    trials: list[Trial] = []
    with progress("Random faults", problems) as advance:
        for seed in range(problems):
            trials += filter(None, [trial(seed)])
            advance(1)
    yield from tables(trials, problems)
    if failures := [f"seed {x.seed}: {', '.join(sorted(x.broken))}" for x in trials if x.broken]:
        raise SystemExit("\n".join(["a guarantee was broken", *failures[:30]]))


def tables(trials: Sequence[Trial], problems: int) -> Iterator[Table]:
    """Count the episodes by form, and the problems by trait."""
    found = [one for each in trials for one in each.outcomes]
    rows: list[list[Cell]] = []
    for form in [*sorted({one.form for one in found}), "all"]:
        own = [one for one in found if form in (one.form, "all")]
        counts = [sum(column) for column in list(zip(*own, strict=True))[1:-1]]
        rows.append([form, len(own), *counts, round(100 * median(one.width for one in own), 1)])
    alarmed = sum(bool(each.outcomes) for each in trials)
    title = (
        f"Random problems with declared bounds (simulated): of {problems:,}, "
        f"{problems - len(trials):,} were refused and {alarmed:,} alarmed"
    )
    columns = "form", "episodes", "proofs", *CLAIMS[:-1], "first", "median width (% of size)"
    yield Table(title, columns, rows)
    rows = []
    for trait in [*sorted({trait for each in trials for trait in each.traits}), "all"]:
        group = [each for each in trials if trait in (*each.traits, "all")]
        rows.append([trait, len(group), *(sum(c in x.broken for x in group) for c in CLAIMS)])
    yield Table("The same, by what they have", ("trait", "problems", *CLAIMS), rows)
