"""What `show` says of the faults that a diagnosis can tell apart, and from what size."""

import math

import numpy as np

from setmem.diagnosis.case import Case
from setmem.diagnosis.forms import Suspect
from setmem.diagnosis.separation import Trace, telling_size, trace_of
from setmem.diagnosis.spelling import number_text
from setmem.display.tables import Cell, Table, some
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.diagnosing.suspects import catalogue_of
from setmem.monitoring.engine.recording import Stretch

_MOST_FAULTS, _MOST_RIVALS = 120, 3


def prospects(calibrated: Calibrated) -> list[Table]:
    """Return the table of sizes, if the monitor has healthy rows and faults with a form."""
    columns, excerpt = calibrated.signals.columns, calibrated.healthy.excerpt
    lengths = {len(excerpt.get(column, ())) for column in columns}
    if len(lengths) > 1 or (length := lengths.pop()) < 4:
        return []
    catalogue, block = (
        catalogue_of(calibrated),
        np.array([excerpt[name] for name in columns], dtype=float),
    )
    window = catalogue.window(Stretch(block, np.arange(length), 0, length, 0))
    equations, ranges = catalogue.equations(window), calibrated.healthy.ranges
    case = Case(window, length // 2, equations, plants=catalogue.parameters, ranges=ranges)
    suspects = [one for one in catalogue.suspects(equations) if one.form != "stuck"]
    listed = [one for one in suspects if one.equations]
    if not calibrated.settings.faults and len(listed) > _MOST_FAULTS:
        listed = [one for one in listed if one.form == "offset"]
    with np.errstate(all="ignore"):
        traces = _Traces(case)
        rows = [_row(one, suspects, traces) for one in listed[:_MOST_FAULTS]]
    notes = [
        f"Estimates, for a fault that lasts through the second half of {length:,} healthy rows and "
        "a rival that begins with it. They allow for the worst noise: less often does.",
        *[f"Shown: {len(rows)} of {len(suspects)}."]
        * (len(rows) < sum(bool(one.equations) for one in suspects)),
    ]
    heads = "fault", "form", "shows from", "excludes its nearest rivals"
    return [Table("Telling faults apart by their form", heads, rows, notes)] * bool(rows)


class _Traces(dict[Suspect, Trace]):
    def __init__(self, case: Case) -> None:
        self._case = case

    def __missing__(self, suspect: Suspect) -> Trace:
        return self.setdefault(suspect, trace_of(self._case, suspect) if suspect.equations else {})


def _row(own: Suspect, suspects: list[Suspect], traces: _Traces) -> list[Cell]:
    """A rival is a fault that can disturb the relation in which this one shows first."""
    form, trace = str(own.form), traces[own]

    if math.isinf(seen := telling_size(trace, {})):
        return [own.name, form.replace("_", " "), "not in these rows", None]
    first = max(trace, key=lambda key: np.abs(trace[key]).max())[0]
    sizes = [
        (telling_size(trace, traces[one], one.signature - one.equations), one)
        for one in suspects
        if one is not own and first in one.signature | one.equations
    ]
    repeats = len({one.name for one in suspects}) < len(suspects)
    texts = []
    for size, one in sorted(sizes, key=lambda pair: -pair[0]):
        name = f"{one.name} ({one.form})" if repeats and one.form else one.name
        texts.append(
            f"not {name}" if math.isinf(size) else f"{name} from {number_text(form, size, 2)}"
        )
    rivals = some(texts, _MOST_RIVALS, "; ") or None
    return [own.name, form.replace("_", " "), number_text(form, seen, 2), rivals]
