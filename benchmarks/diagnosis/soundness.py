"""With declared bounds, the true fault is never excluded, and its ranges hold the truth."""

from collections import Counter
from itertools import count
from statistics import median
from typing import NamedTuple

import setmem
from benchmarks.diagnosis.problems import Problem, problem
from setmem.display.tables import Cell, Table


class Outcome(NamedTuple):
    """What became of the true fault in one episode. `width` is its range over its size."""

    form: str
    proof: bool
    excluded: bool
    size_missed: bool
    onset_missed: bool
    first: bool
    width: float


def outcomes(case: Problem) -> list[Outcome]:
    """Diagnose a problem. An episode that begins long after its fault has ended is left out."""
    monitor, fault, found = setmem.calibrate(case.model, case.healthy), case.fault, []
    memory = min(residual.memory for residual in monitor.residuals)
    for diagnosis in monitor.diagnose(case.faulty):
        if diagnosis.row >= fault.end and diagnosis.row > fault.onset + memory:
            continue
        kept = next((one for one in diagnosis.hypotheses if one.fault == "true"), None)
        low, high = kept.size if kept and kept.size else (-float("inf"), float("inf"))
        first, last = kept.onset if kept and kept.onset else (0, fault.onset)
        found.append(
            Outcome(
                fault.form,
                diagnosis.guarantee == "proof",
                kept is None,
                not low <= fault.size <= high,
                not first <= fault.onset <= last,
                bool(kept and kept is diagnosis.hypotheses[0]),
                (high - low) / abs(fault.size or 1.0),
            )
        )
    return found


def table(problems: int) -> Table:
    """Draw problems until this many have raised an alarm."""
    found: list[Outcome] = []
    alarmed: Counter[str] = Counter()
    for seed in count():
        found += (own := outcomes(problem(seed)))
        alarmed.update(one.form for one in own[:1])
        if alarmed.total() == problems:
            break
    rows: list[list[Cell]] = []
    for form in [*sorted(alarmed), "all"]:
        own = [one for one in found if form in (one.form, "all")]
        counts = [sum(column) for column in list(zip(*own, strict=True))[1:6]]
        width = round(100 * median(one.width for one in own), 1)
        rows.append([form, alarmed[form] or problems, len(own), *counts, width])
    columns = ["form", "problems", "episodes", "proofs", "excluded", "size missed", "onset missed"]
    title = (
        f"Random problems with declared bounds (simulated): {problems:,} of {seed + 1:,} alarmed"
    )
    return Table(title, [*columns, "first", "median width (% of size)"], rows)
