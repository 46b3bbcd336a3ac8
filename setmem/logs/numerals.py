"""Numbers written as text: decimal marks, thousands, truth values and marks for no value."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from setmem.logs.pieces import quoted
from zonotopes.arrays import Floats

if TYPE_CHECKING:
    import polars as pl

PADDING = " \t\0\x1a\xa0\ufeff"

_MISSING = {
    *("", "-", "--", "---", "\u2013", "\u2014", "?", ".", "na", "n/a", "n.a.", "<na>", "nat"),
    *("null", "none", "nil", "missing", "\\n", "nan", "-nan", "+nan", "nan(ind)", "-nan(ind)"),
    *("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "\u221e", "-\u221e"),
    *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"),
    *("1.#inf", "-1.#inf", "1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"),
}
_WORDS = dict.fromkeys(_MISSING, math.nan) | {"true": 1.0, "false": 0.0}
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[ed][+-]?\d+)?", re.ASCII
    )


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("d", "e", ", '\u2019"),
    ",": str.maketrans("d,", "e.", ". '\u2019"),
}


def _plain(cell: str) -> str:
    if not cell.isascii():
        # Superscripts would fold into digits of the number itself.
        cell = "".join(c if c.isdigit() and not c.isdecimal() else _narrow(c) for c in cell)
    return cell.strip(PADDING).lower()


def _narrow(character: str) -> str:
    return "-" if character == "\u2212" else unicodedata.normalize("NFKC", character)


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or holds one of the usual marks for no value."""
    return _plain(cell) in _MISSING


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """Read one cell: NaN for no value, None if it is not a number."""
    text = _plain(cell)
    if text in _WORDS:
        return _WORDS[text]
    if not _SPELLINGS[decimal].fullmatch(text):
        return None
    value = float(text.translate(_TO_PYTHON[decimal]))
    return value if math.isfinite(value) else math.nan


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a value under either decimal mark."""
    return not is_missing(cell) and any(parse_number(cell, mark) is not None for mark in ".,")


def evident_decimal(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of most of the cells that can be read in only one way."""
    votes = {".": 0, ",": 0}
    for text in map(_plain, cells):
        if not _EITHER_MARK.fullmatch(text):
            for mark in votes:
                votes[mark] += mark in text and bool(_SPELLINGS[mark].fullmatch(text))
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def is_ambiguous(cell: str) -> bool:
    """Tell whether the one mark in a cell, as in 1,234, may be a decimal or a thousands mark."""
    return bool(_EITHER_MARK.fullmatch(_plain(cell)))


def ambiguity(cell: str) -> str:
    """Say how to settle a cell that `is_ambiguous`."""
    return (
        f"{quoted(cell)} may have a decimal or a thousands mark; "
        "give --decimal point or --decimal comma"
    )


def parse_numbers(cells: "pl.Series", decimal: str) -> tuple[Floats, dict[int, str]]:
    """Read a column of text. Return the numbers, and the cause for each row that holds none."""
    text = cells
    if decimal == ",":
        # A point may mark thousands here, so it must not pass the cast.
        text = text.str.replace(".", "_", literal=True).str.replace(",", ".", literal=True)
    numbers = text.cast(float, strict=False)
    if numbers.null_count() > cells.null_count():
        numbers = text.str.strip_chars(PADDING).cast(float, strict=False)
    values = numbers.to_numpy(writable=True)
    problems = {}
    if numbers.null_count() > cells.null_count():
        rows = (numbers.is_null() & cells.is_not_null()).arg_true()
        rest = cells.gather(rows).to_list()
        known = {cell: parse_number(cell, decimal) for cell in set(rest)}
        values[rows.to_numpy()] = np.array([known[cell] for cell in rest], dtype=np.float64)
        causes = {cell: _cause(cell, decimal) for cell in known if known[cell] is None}
        if causes:
            problems = {r: causes[c] for r, c in zip(rows, rest, strict=True) if c in causes}
    return values, problems


def _cause(cell: str, decimal: str) -> str:
    if is_number(cell):
        return (
            f"expected a number with the decimal mark '{decimal}', got {quoted(cell)}; "
            "--decimal sets the mark"
        )
    return f"expected a number, got {quoted(cell)}"
