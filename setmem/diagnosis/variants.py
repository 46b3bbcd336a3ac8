"""The searches that together cover one fault, where its own cells cannot hold all of it."""

import math
from dataclasses import replace

import numpy as np

from setmem.diagnosis.allowances import LOUDEST
from setmem.diagnosis.case import Case
from setmem.diagnosis.forms import Suspect

Range = tuple[float, float]


def variants(case: Case, suspect: Suspect) -> list[Suspect]:
    """Return a suspect itself; and a drift that is under way, or each sensor of a gain as dead."""
    if suspect.form == "drift":
        return [suspect, replace(suspect, under_way=True)]
    columns = suspect.subjects if suspect.form == "gain" else ()
    return [suspect, *filter(None, (_dead(case, suspect, column) for column in columns))]


def dead_sizes(suspect: Suspect, dead: Suspect) -> dict[str, Range]:
    """Return the sizes of a gain that one of its dead sensors stands for."""
    (column,), left = dead.subjects, 1 / LOUDEST if dead.dead_band else 0.0
    low, high = suspect.limits or (-math.inf, math.inf)
    own = max(-1 - left, low), min(-1 + left, high)
    return dict.fromkeys(suspect.subjects, (low, high)) | {column: own}


def _dead(case: Case, suspect: Suspect, column: str) -> Suspect | None:
    """A gain of 0 cannot be undone: it is a sensor that is stuck at 0.

    Nor can a small one where noise may lie behind it and an equation is not linear. Such a sensor
    is taken to read a small share of its usual size. Nothing is assumed of the fault's other ones.
    """
    equations = [case.equations[name] for name in suspect.equations]
    curved = any(one.declared and case.is_curved(one, column) for one in equations)
    band = case.size_of(column) / (LOUDEST - 1) if curved else 0.0
    others = case.window.downstream([name for name in suspect.subjects if name != column])
    names = frozenset(one.name for one in equations if others.isdisjoint(one.signals))
    dead = replace(
        suspect, form="stuck", subjects=(column,), equations=names, limits=(0, 0), dead_band=band
    )
    low, high = dead_sizes(suspect, dead)[column]
    return dead if low <= high and (np.abs(case.window.signals[column]) <= band).any() else None
