"""Times that are numbers: their unit and their origin."""

import re
from typing import NamedTuple

import numpy as np

from setmem.logs.cells.dates import DAY, seconds_of, split_cell
from setmem.logs.options import SECONDS_PER_UNIT
from setmem.logs.pieces import UnsettledError
from setmem.logs.zones import named_offset
from zonotopes.arrays import Floats

JUDGED = 5
"""How many of the first times are looked at for signs of a date."""

_RECENT = (9.4e8, 4.2e9)  # the years 2000 to 2100, in seconds since 1970
_TOO_LONG = 1e11  # seconds: three thousand years
_USUAL_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120]) * 60.0
_UNITS = {
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "us": "[u\u00b5\u03bc]s(?:ecs?)?|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "min|mins|minutes?",
    "h": "h|hrs?|hours?",
}
_STATED = re.compile(
    r"(?:^|[\s_/,.(\[-]|(?<=time)(?=..)|(?<=stamp)(?=..))(?:"
    + "|".join(f"(?P<{unit}>{words})" for unit, words in _UNITS.items())
    + r")[)\]\s]*$",
    re.IGNORECASE,
)
_SINCE = re.compile(r"(?<![a-z])([a-z]+) since ([^)\]]+)", re.IGNORECASE)
_GREGORIAN = -12_219_292_800  # 15 October 1582, before which the CF conventions count Julian days


class Scale(NamedTuple):
    """Seconds are the numbers less the `origin`, times the `unit`.

    They count from 1970 if `dated`, and by a wall clock if `local`.
    """

    unit: float
    origin: float = 0.0
    dated: bool = False
    local: bool = False

    def seconds(self, numbers: Floats) -> Floats:
        """Convert numbers. A date is rounded to what its number can resolve."""
        with np.errstate(over="ignore"):
            if self.local:
                return np.round((numbers - self.origin) * self.unit, 3)
            if self.dated:
                return np.rint((numbers - self.origin) * (self.unit * 1e6)) / 1e6
            return numbers * self.unit if self.unit >= 1 else numbers / round(1 / self.unit)


SECONDS = Scale(1.0)
_DAY_NUMBERS = {
    "excel": (Scale(DAY, 25_569, True, True), "a spreadsheet's date"),
    "datenum": (Scale(DAY, 719_529, True, True), "MATLAB's date"),
}
_EPOCHS = (
    *(Scale(unit, 0, True) for unit in (1e-3, 1e-6, 1e-9)),
    Scale(1e-7, 116_444_736e9, True),  # Windows counts from 1601
    Scale(1e-7, 621_355_968e9, True, True),  # and .NET from the year 1
)


def stated_unit(text: str) -> str | None:
    """Return the unit of time that a column's name or its unit ends in, as in ``t (ms)``."""
    match = _STATED.search(text)
    return None if match is None or ":" in text else match.lastgroup


def stated_scale(text: str) -> Scale | None:
    """Return the scale of a unit such as ``days since 2024-01-01``, as the CF conventions have it.

    Without an origin in today's calendar, the times are no dates.
    """
    if not (match := _SINCE.search(text)):
        return None
    is_day = match[1].lower() in ("d", "day", "days")
    if not (unit := DAY if is_day else SECONDS_PER_UNIT.get(stated_unit(match[1]) or "")):
        return None
    spelling, digits = split_cell(re.sub(r":(\d)\b", r":0\1", match[2].strip()))
    if spelling and "Y" in spelling.numbers and "first" not in spelling.numbers:
        origin, valid = seconds_of(spelling, digits, None)
        if valid and origin >= _GREGORIAN:
            ahead = named_offset(spelling.words.get("Z", "Z"), None, origin) or 0
            return Scale(unit, (ahead - origin) / unit, True)
    return Scale(unit)


def is_recent(scale: Scale, number: float) -> bool:
    """Tell whether a time falls in the years 2000 to 2100, if it counts from 1970."""
    return _RECENT[0] < (number - scale.origin) * scale.unit < _RECENT[1]


def scale_of(first: float, declared: str | None, stated: str | None) -> Scale:
    """Choose the scale of a log by the option, or by its own unit, or by its `first` time."""
    if declared in _DAY_NUMBERS:
        return _DAY_NUMBERS[declared][0]
    if unit := declared or (stated if stated != "s" else None):
        scale = Scale(SECONDS_PER_UNIT[unit])
        return scale._replace(dated=scale.unit < 1 and is_recent(scale, first))
    if abs(first) < _TOO_LONG:
        return SECONDS
    for scale in _EPOCHS:
        if is_recent(scale, first):
            return scale
    raise UnsettledError(
        f"{first:.15g} is too large for seconds; give its unit with --time-format ms, us or ns"
    )


def is_compact_date(cell: str, lengths: tuple[int, ...]) -> bool:
    """Tell whether a number with so many digits spells a date, as 202401310930 does."""
    digits = re.fullmatch(r"((?:19[7-9]|20\d)\d+)(?:[.,]\d+)?", cell)
    if not digits or len(digits[1]) not in lengths:
        return False
    spelling, numbers = split_cell(cell)
    return bool(spelling and seconds_of(spelling, numbers, None)[1])


def refuse_dates(times: Floats, name: str, stated: str | None) -> None:
    """Stop at the first `times` of a log if they may be dates, though no option says so."""
    shown = f"{times[0]:.15g}"
    if stated == "ms" and _are_days(times / 1e6, _DAY_NUMBERS["excel"][0], False):
        raise UnsettledError(
            f"{shown} may be milliseconds or millionths of a day; "
            "name a column of dates as the time, or give --time-format ms"
        )
    if stated or len(times) < 2:
        return
    named = bool(re.search("dat[eu]|day", name, re.IGNORECASE))
    for option, (scale, meaning) in _DAY_NUMBERS.items():
        if _are_days(times, scale, named):
            raise UnsettledError(
                f"{shown} may be seconds or {meaning}; "
                f"give --time-format s or --time-format {option}"
            )
    if all(is_compact_date(f"{time:.15g}", (8, 10)) for time in times):
        raise UnsettledError(
            f"{shown} may be seconds or a date; give --time-format s or --time-format ymd"
        )


def _are_days(times: Floats, scale: Scale, named: bool) -> bool:
    """Tell whether times fall in 1982 to 2091 as days, with steps that make sense only as days."""
    if not (np.abs(times - scale.origin - 24_431) < 20_000).all():
        return False
    steps = np.abs(np.diff(times))
    steps = steps[steps > 0]
    if named or not len(steps):
        return named
    as_seconds = all(abs(float(f"{step:.2g}") - steps[0]) < 1e-9 for step in steps)
    usual = np.abs(steps.mean() * DAY / _USUAL_STEPS - 1).min() < 0.005
    whole_seconds = np.abs(steps * DAY - np.rint(steps * DAY)).max() < 0.005
    rounded = np.abs(steps - steps.round(5)).max() < 1e-9
    fine = len(times) >= JUDGED and steps.max() < 5e-5
    return bool(fine or (usual and not as_seconds) or (whole_seconds and not rounded))
