"""Random plants with declared bounds, each with one fault of known form, size and onset."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.diagnosis.faults import HEALTHY, SENSOR_FORMS, STEPS, Fault, Log, Plant
from benchmarks.diagnosis.formulas import formula_plant
from benchmarks.diagnosis.plants import matrix_plant
from setmem.detectors.interface import Test

_TESTS: tuple[Test, ...] = ("inverse", "inverse", "zonotope", "direct")


@dataclass(frozen=True)
class Problem:
    """A model whose fault `name` is in the `faulty` log; `fault` counts the rows of that log.

    The input acts `delay` rows late.
    """

    model: dict[str, Any]
    healthy: Log
    faulty: Log
    name: str
    fault: Fault
    test: Test
    traits: frozenset[str]
    delay: int


def problem(seed: int) -> Problem:
    """Draw a plant, a fault, two rival faults, and gaps."""
    random = np.random.default_rng(seed)
    plant = (matrix_plant if seed % 2 else formula_plant)(random)
    rows = int(random.choice([300, 600, 1600], p=[0.5, 0.4, 0.1]))
    fault, rival, other = (_fault(random, plant, rows) for _ in range(3))
    faults = {"rival": rival.table(), "true": fault.table(), "other": other.table()} | plant.unseen
    name, traits = "true", plant.traits | _traits(fault)
    plain = len(fault.sizes) == 1 and not (fault.limits or fault.disturbs or plant.unseen)
    plain &= "a bank of observers" not in traits  # which brings a list of its own
    if plain and fault.form in SENSOR_FORMS and random.random() < 0.15:
        faults, (name,) = {}, fault.sizes
        traits.add("no list of faults")
    faulty, kept = plant.simulate(rows, fault), np.ones(rows, dtype=bool)
    for start in random.integers(20, rows - 20, random.choice([0, 0, 1, 4])):
        gap = slice(start, start + random.integers(1, 8))
        traits.add("gaps")
        if random.random() < 0.5:
            kept[gap] = False
        else:
            faulty[str(random.choice(["u", "y"]))][gap] = np.nan
    return Problem(
        plant.model | {"faults": faults},
        plant.simulate(400, HEALTHY),
        {column: values[kept] for column, values in faulty.items()},
        name,
        fault._replace(onset=_row(fault.onset, kept), end=_row(fault.end, kept)),
        _TESTS[random.integers(len(_TESTS))],
        frozenset(traits),
        plant.delay,
    )


def _fault(random: np.random.Generator, plant: Plant, rows: int) -> Fault:
    form = str(random.choice(list(plant.subjects)))
    several = form != "stuck" and form != "parameter" and random.random() < 0.15
    several &= len(plant.subjects[form]) > 1
    subjects = random.choice(plant.subjects[form], 1 + several, replace=False).tolist()
    sizes = {subject: _size(random, plant, form, subject) for subject in subjects}
    if form == "coefficient":
        sizes = dict.fromkeys(subjects, sizes[subjects[0]])
    starts = random.integers(rows - 30), random.integers(3), -int(10 ** random.uniform(0, 4))
    onset = float(
        starts[random.choice(3, p=[0.5, 0.1, 0.4] if form == "drift" else [0.8, 0.1, 0.1])]
    )
    lasting = int(rows ** random.random()) if random.random() < 0.3 else rows
    times = np.array([onset, max(onset, 0) + lasting])
    if form == "drift" or (form != "coefficient" and plant.traits & {"continuous", "formulas"}):
        times = (STEPS * times - random.integers(STEPS, size=2)) / STEPS
    low, high = min(sizes.values()), max(sizes.values())
    room = random.permutation([0, 0.5]) * (max(-low, high) or 1.0)
    limits = (low - room[0], high + room[1]) if random.random() < 0.15 else None
    upsets = "twin" in plant.model.get("relations", {}) and random.random() < 0.1
    behind = form == "gain" and random.random() < 0.6
    return Fault(form, sizes, float(times[0]), float(times[1]), behind, limits, ("twin",) * upsets)


def _size(random: np.random.Generator, plant: Plant, form: str, subject: str) -> float:
    size = float(random.choice([-1, 1]) * plant.step * 10 ** random.uniform(0.3, 2))
    if form == "parameter":
        ends = plant.model["plants"]["p"]["parameters"][subject]
        lost = subject != "lag" and random.random() < 0.15
        return 0.0 if lost else float(np.mean(ends) * 3 ** random.uniform(-1, 1))
    if "gain" in form or form == "coefficient":
        left = random.choice([0, 0, 10 ** random.uniform(-9, -1)])
        return float(
            left - 1 if random.random() < (0.4 if form == "gain" else 0.1) else max(size, -1.5)
        )
    return size / (30 if form == "drift" else 1)


def _traits(fault: Fault) -> set[str]:
    found = {
        "a fault from before the log": fault.onset <= -1,
        "a fault between samples": bool(fault.onset % 1) and fault.form not in SENSOR_FORMS,
        "a sensor all but dead": fault.form == "gain"
        and any(abs(size + 1) < 0.1 for size in fault.sizes.values()),
        "several columns or terms": len(fault.sizes) > 1,
        "limits on the size": bool(fault.limits),
        "a relation that it disturbs": bool(fault.disturbs),
    }
    return {trait for trait, holds in found.items() if holds}


def _row(instant: float, kept: np.ndarray) -> float:
    """Count an instant in the rows that are kept."""
    following = max(math.ceil(instant), 0)
    return max(int(kept[:following].sum()) - (following - instant) % 1, 0.0)
