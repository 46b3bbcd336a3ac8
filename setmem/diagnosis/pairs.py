"""Two lasting faults at once, for an episode that no single one explains."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from setmem.diagnosis.case import Case
from setmem.diagnosis.cells import Space
from setmem.diagnosis.fitting import FaultEstimate, Fitter, handicap
from setmem.diagnosis.forms import Suspect
from setmem.diagnosis.search import Search, refine

_KEPT = 2
_LOCAL_STEPS = 12
_GLANCING, _FINDING, _SIZING = 400, 1200, 8000  # the work of each stage


def fitting_pairs(
    case: Case, fitter: Fitter, singles: Sequence[tuple[Suspect, FaultEstimate]]
) -> list[tuple[Search, FaultEstimate]]:
    """Return pairs that were found to explain the case, best first, with all that each allows.

    Least squares picks the pairs and their onsets, so one that is not returned is not excluded.
    The `singles` come best first, each with its fit.
    """
    glanced, until = [], case.work + _GLANCING
    for i, j in sorted(combinations(range(len(singles)), 2), key=sum):
        (first, own), (second, other) = singles[i], singles[j]
        if case.work < until and _can_join(case, first, second):
            space = Space(case, [first, second])
            start = FaultEstimate(0.0, np.zeros(space.count), np.r_[own.times, other.times])
            if (cell := space.lasting()) is not None:
                glanced.append((space, cell, fitter.glance(space, cell, start)))
    glanced.sort(key=lambda one: sum(map(handicap, one[0].suspects)) - one[2].gain)
    found, until = list[tuple[Search, FaultEstimate]](), case.work + _FINDING
    for space, cell, fit in glanced:
        if len(found) == _KEPT or case.work >= until:
            break
        fit = fitter.improved(space, cell, fit, until)
        if (local := _near(space, fit)) and local.fitting:
            search = Search(case, space.suspects)
            search.fitting += local.fitting
            search.space.focus = local.fitting[0][space.count :: 2, 0].tolist()
            found.append((search, fit))
    refine([search for search, _ in found], _SIZING)
    return [(search, fit) for search, fit in found if search.cells]


def _can_join(case: Case, first: Suspect, second: Suspect) -> bool:
    apart = set(first.subjects).isdisjoint(second.subjects)
    shared = any(set(own) & {*second.terms.get(name, ())} for name, own in first.terms.items())
    covered = case.fired <= first.signature | second.signature
    return covered and apart and not shared and not first.form == second.form == "parameter"


def _near(space: Space, fit: FaultEstimate) -> Search | None:
    """Look round a fit for onsets and sizes that meet every bound."""
    reach = np.abs(fit.sizes) / 2 + space.units / 10
    sizes = np.clip(
        np.column_stack([fit.sizes - reach, fit.sizes + reach]), *space.limits.T[..., None]
    )
    times = np.column_stack([fit.times, fit.times])
    times[::2] = np.clip(np.add(times[::2], [-8, 8]), 0, len(space.case.window) - 1)
    if (cell := space.tidy(np.vstack([sizes, times]))) is None:
        return None
    search = Search(space.case, space.suspects, cell)
    search.space.focus = fit.times[::2].tolist()
    if search.cells:
        search.probe(sizes, fit.times)
    for _ in range(_LOCAL_STEPS):
        if not (search.fitting or search.finished):
            search.step()
    return search
