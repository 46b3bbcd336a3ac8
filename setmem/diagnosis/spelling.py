"""Sizes and rows in words."""

import math
from collections.abc import Sequence
from itertools import groupby

from setmem.diagnosis.forms import RELATIVE_FORMS
from setmem.display.tables import some


def unit_of(form: str) -> tuple[float, str]:
    """Return the factor and the unit with which the sizes of a form are shown."""
    return (100.0, "%") if form in RELATIVE_FORMS else (1.0, "a row" * (form == "drift"))


def number_text(form: str, size: float, digits: int = 3) -> str:
    """Spell one size of a form."""
    factor, unit = unit_of(form)
    return f"{float(f'{size * factor:.{digits}g}'):.7g} {unit}".rstrip()


def range_text(form: str, ends: tuple[float, float]) -> str:
    """Spell a range of sizes, rounded outward to the digits that tell its ends apart."""
    factor, unit = unit_of(form)
    low, high = (end * factor for end in ends)
    if low == high:
        return "at " * (form == "stuck") + number_text(form, ends[0], 7)
    if math.isinf(low) and math.isinf(high):
        return "of any size"
    first, last = _rounded(low, high - low, -1), _rounded(high, high - low, 1)
    text = f"under {last}" if math.isinf(low) else f"over {first}" if math.isinf(high) else None
    return f"{text or f'{first} to {last}'} {unit}".rstrip()


def _rounded(end: float, width: float, side: int) -> str:
    """Keep two digits, or as many as move it by a tenth of the `width` at most."""
    if not end or math.isinf(end):
        return f"{end + 0.0:g}"
    step = 10.0 ** math.floor(math.log10(max(min(abs(end), width) / 10, abs(end) * 1e-6)))
    return f"{side * math.ceil(side * end / step) * step:.8g}"


def rows_text(rows: Sequence[int]) -> str | None:
    """Spell the first few rows, with those that follow on as a span."""
    runs = [[row for _, row in run] for _, run in groupby(enumerate(rows), lambda x: x[1] - x[0])]
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    return some(spans, 4) or None
