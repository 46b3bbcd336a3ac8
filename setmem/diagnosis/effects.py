"""What faults do to a log, for all sizes, onsets and ends within given ranges at once.

A *cell* has a row (low, high) for each size, and then for each fault a row for its onset and one
for its end. These count samples of the window; a fault acts from its onset up to, but not at, its
end. An onset of 0 stands for any earlier one too, and an end at the window's length for any later.
Where a fault begins or ends between two samples, the later one counts.

A sensor's gain has as its size the factor that undoes it, less 1; a size at `REACH` stands for any
beyond it too. A drift that is under way has a second size, the offset that it has already made.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from parity.affine import ROUNDING, Affine, Value, add, centred, multiply
from setmem.diagnosis.forms import ACTUATOR_FORMS, Suspect
from setmem.diagnosis.window import Window
from setmem.series.smoothing import streaks
from zonotopes.arrays import Bools, Floats, Ints

REACH = 1e6
"""Sizes are tried up to this many times a signal's magnitude, or this relative change."""


class Part(NamedTuple):
    """One size of the fault with the index `fault`."""

    suspect: Suspect
    subject: str
    fault: int


class Span(NamedTuple):
    """Where a fault may act, and where it must."""

    possible: Bools
    certain: Bools


def parts_of(suspects: Sequence[Suspect]) -> list[Part]:
    """Return the sizes of these faults, in the order of a cell's rows."""
    parts = []
    for index, one in enumerate(suspects):
        own = [one, replace(one, form="offset", limits=None)] if one.under_way else [one]
        parts += [Part(each, subject, index) for each in own for subject in one.subjects]
    return parts


@dataclass
class Effect:
    """What undoes the faults of a cell.

    Attributes
    ----------
    parts, cell
        What it was made from.
    unknowns
        How many its enclosures have: the sizes, and then one for each drift's value at its onset.
    spans
        By fault.
    columns
        By the index of a part: the column that a healthy sensor, or the actuator, would have given.
        It allows for the earlier parts with that column too.
    changes
        By the index of a part: the relative change of its coefficients.
    """

    parts: Sequence[Part]
    cell: Floats
    unknowns: int
    spans: list[Span]
    columns: dict[int, Value] = field(default_factory=dict)
    changes: dict[int, Affine] = field(default_factory=dict)

    @cached_property
    def settled(self) -> Ints | None:
        """How long it has been known at each sample which faults act; None if it always is."""
        known = np.all([span.certain | ~span.possible for span in self.spans], axis=0)
        return None if known.all() else streaks(known)


def effect_of(window: Window, parts: Sequence[Part], cell: Floats) -> Effect:
    """Enclose the effect of faults, no two of which may have the same subject."""
    times = cell[len(parts) :]
    drifts = [index for index, part in enumerate(parts) if part.suspect.form == "drift"]
    effect = Effect(parts, cell, len(parts) + len(drifts), spans_of(window, parts, cell))
    undone: dict[str, Value] = {}
    for index, (suspect, subject, fault) in enumerate(parts):
        (low, high), span, form = cell[index], effect.spans[fault], suspect.form
        if form == "parameter":
            continue
        if form == "stuck":
            effect.columns[index] = np.where(span.possible, np.nan, window.signals[subject])
            continue
        least, most = span.certain * 1.0, span.possible * 1.0
        if form == "drift":
            least, most, shared = _ramp(window, times[2 * fault], span)
        rows = np.zeros((effect.unknowns + 2, len(window)))
        rows[0], rows[1 + index] = np.outer([high + low, high - low], (least + most) / 4)
        rows[-1] = (most - least) * ((largest := max(-low, high)) / 2)
        if form == "drift":
            rows[1 + len(parts) + drifts.index(index)] = own = span.certain * (shared * largest / 2)
            rows[-1] = np.maximum(rows[-1] - own, 0.0)
        rows[-1] += ROUNDING * largest * most
        if form == "coefficient":
            effect.changes[index] = Affine(rows)
            continue
        logged = window.signals[subject]
        factor = logged if form in ("gain", "actuator_gain") else np.array(_SIGNS[str(form)])
        corrected = add(multiply(Affine(rows), factor), undone.get(subject, logged))
        effect.columns[index] = undone[subject] = corrected
        assert isinstance(corrected, Affine)
        corrected.rows[-1] += ROUNDING * np.abs(centred(logged)[0]) * span.possible
    return effect


_SIGNS = {"offset": -1.0, "drift": -1.0, "actuator_offset": 1.0}


def spans_of(window: Window, parts: Sequence[Part], cell: Floats) -> list[Span]:
    """Return the span of each fault of a cell.

    An input is held until the next sample, so a fault that comes or goes in between is in doubt.
    """
    suspects, spans = {part.fault: part.suspect for part in parts}, []
    times = cell[len(parts) :].astype(np.int64).reshape(-1, 4).tolist()
    for fault, (first, last, soonest, latest) in enumerate(times):
        if suspects[fault].between_samples and suspects[fault].form in ACTUATOR_FORMS:
            first, soonest = max(first - 1, 0), soonest - (soonest < len(window))
        possible, certain = np.zeros((2, len(window)), dtype=bool)
        possible[first:latest] = certain[last:soonest] = True
        spans.append(Span(possible, certain))
    return spans


def _ramp(window: Window, onset: Floats, span: Span) -> tuple[Floats, Floats, float]:
    """Return the fewest and the most steps that a drift has made, and the doubt that all share.

    It leaves 0 at its onset or up to a row before, and may or may not go on while samples are lost.
    """
    first, last = onset.astype(np.int64).tolist()
    most = window.elapsed + 1 - (window.elapsed[first - 1] + 1 if first else window.elapsed[0])
    least = window.numbers - window.numbers[last]
    return least * 1.0 * span.certain, most * span.possible, float(most[last])
