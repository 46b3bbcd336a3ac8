"""A time that is spread over several columns, put together as the text of one."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from setmem.logs.cells import stamps
from setmem.logs.cells.columns import Column, as_text
from setmem.logs.cells.dates import split_cell
from setmem.logs.cells.numerals import PADDING, is_number, parse_numbers
from setmem.logs.names import fold
from setmem.logs.pieces import UnsettledError, quoted

if TYPE_CHECKING:
    import polars as pl

_PARTS = {
    "Y": "year|yr|yy|yyyy|jahr",
    "m": "month|mon?|mm|monat",
    "d": "day|dd|dy|tag",
    "j": "doy|day_?of_?year|jday|julian_?day",
    "H": "hours?|hr|hh|stunde",
    "M": "minutes?|min|mn|mi",
    "S": "seconds?|sec|ss|sekunde",
    "f": "milliseconds?|msec|ms",
}
_PART = re.compile("#?(?:" + "|".join(f"(?P<{c}>{words})" for c, words in _PARTS.items()) + ")")
_SECONDS = {"H": 3600, "M": 60, "S": 1, "f": 1e-3}
_MIDNIGHT = r"[ T]00:00(?::00(?:\.0+)?)?$"


@lru_cache(maxsize=4096)
def _code(name: str) -> str | None:
    return getattr(_PART.fullmatch(fold(name)), "lastgroup", None)


def named_parts(names: Sequence[str]) -> dict[str, int]:
    """Return the places of the names that are those of a year, a month and so on, by its code.

    A part counts only with the larger ones: a column ``min`` alone is more likely a minimum.
    """
    found: dict[str, int] = {}
    for place, name in enumerate(names):
        if code := _code(name):
            found.setdefault("M" if fold(name) == "mm" and "H" in found else code, place)
    if not found:
        return {}
    date = next((one for one in ("Ymd", "Yj", "md") if set(one) <= found.keys()), "")
    clock = next(one for one in ("HMSf", "HMS", "HM", "H", "") if set(one) <= found.keys())
    return {code: found[code] for code in date + clock}


def _is_clock(cell: str) -> bool:
    spelling = split_cell(cell)[0]
    return spelling is not None and not spelling.dated


def one_cell(names: Sequence[str], cells: Sequence[str], declared: str | None) -> str:
    """Do what `one_column` does, for one row."""
    if named_parts(names):
        import polars as pl

        return one_column(names, [pl.Series([cell]) for cell in cells], declared).item()
    date, clock = reversed(cells) if _is_clock(cells[0]) else cells
    return f"{date.removesuffix('T00:00:00').removesuffix('.0')} {clock}" if date and clock else ""


def one_column(
    names: Sequence[str], columns: Sequence[Column], declared: str | None
) -> "pl.Series":
    """Join a date and a time of day, in either order. Each may come as numbered parts."""
    texts = [as_text(one).str.strip_chars(PADDING).fill_null("") for one in columns]
    firsts = [next(filter(None, text), "") for text in texts]
    numeric = [
        n if is_number(cell) or not cell else "" for n, cell in zip(names, firsts, strict=True)
    ]
    places = named_parts(numeric)
    parts = {code: texts[at].str.replace(r"[.,]0*$", "") for code, at in places.items()}
    rest = sorted(set(range(len(texts))) - set(places.values()), key=lambda i: _is_clock(firsts[i]))
    whole = [texts[place] for place in rest]
    halves = [*_date(parts), *whole, *_clock(parts)]
    if len(halves) > 2:
        raise UnsettledError(
            f"{quoted(names[rest[-1]])} is not named like a part of a date; expected a date, or a "
            "year, a month and a day, and a time of day, or an hour, a minute and a second"
        )
    if declared in ("excel", "datenum"):
        days = halves[0].cast(float, strict=False)
        seconds = stamps.scale_of(0, declared, None).seconds(days.to_numpy())
        halves[0] = as_text(seconds.astype("M8[s]")).zip_with(days.is_not_null(), halves[0])
    joined = halves[0].str.replace(_MIDNIGHT, "") + " " + halves[1] if halves[1:] else halves[0]
    for text in texts:
        joined = joined.set(text == "", "")
    return joined.fill_null("")


def _date(parts: "dict[str, pl.Series]") -> "list[pl.Series]":
    if "Y" in parts:
        year = parts["Y"].str.replace(r"^(\d\d)$", "20$1")
        day = parts["j"].str.zfill(3) if "j" in parts else parts["m"] + "-" + parts["d"]
        return [year + ("-day" if "j" in parts else "-") + day]
    return ["--" + parts["m"] + "-" + parts["d"]] if "m" in parts else []


def _clock(parts: "dict[str, pl.Series]") -> "list[pl.Series]":
    """The parts add up, so that an hour may have decimals. What is no number stays as it is."""
    cells = {code: parts[code] for code in _SECONDS if code in parts}
    if not cells:
        return []
    seconds = np.zeros(len(parts["H"]))
    for code, text in cells.items():
        seconds += _SECONDS[code] * parse_numbers(text.str.replace(",", "."), ".")[0]
    seconds[~((seconds >= 0) & (seconds <= 86_400))] = np.nan
    clock, (spelled, *others) = as_text(np.rint(seconds * 1e6).astype("m8[us]")), cells.values()
    for text in others:
        spelled = spelled + "/" + text
    return [clock.fill_null(spelled)]
