"""Numbers written as text: decimal marks, thousands, states and marks for no value.

A cell can lack a value in two ways. NaN says that nothing was read there, and `BAD` that the
reading failed. Both end as gaps, but on a grid only the second ends the hold of the value before.
"""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

import numpy as np

from setmem.logs.pieces import quoted
from zonotopes.arrays import Floats

if TYPE_CHECKING:
    import polars as pl

PADDING = " \t\0\x1a\xa0\ufeff"
BAD = math.inf

_MISSING = {
    *("", "-", "--", "---", "\u2013", "\u2014", "?", ".", "na", "n/a", "n.a.", "<na>", "nat"),
    *("null", "none", "nil", "missing", "\\n", "nan", "-nan", "+nan", "nan(ind)", "-nan(ind)"),
    *("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "\u221e", "-\u221e"),
    *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"),
    *("1.#inf", "-1.#inf", "1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan", "undefined", "(null)"),
}
_STATUS = re.compile(
    r"(?:bad|uncertain)(?:[a-z_ (:-][a-z_ ():/-]*)?|\[-\d+\] .*|\*{2,}|[+-]?over(?:load|flow)?"
    r"|no (?:good )?(?:data|value|result|sample|signal)|nodata|i/o timeout|time ?out|timed out"
    r"|(?:comm|calc|sensor|i/o) ?(?:fail(?:ed|ure)?|error|off)|pt created|shutdown|scan off"
    r"|configure|intf shut|not connect(?:ed)?|disconnected|offline|arc off-line|unit down"
    r"|out of serv(?:ice)?|(?:over|under|out of) ?range|inp outrange|(?:over|under) [ul]cl"
    r"|invalid(?: data| float)?|error|err|failed|ovf|burnout|unavailable|not available|unknown"
    r"|tag not found|access denied|equip fail|stale"
)
_STATES = {
    word: value
    for pair in (
        *("on off", "yes no", "open closed", "running stopped", "run stop", "active inactive"),
        *("enabled disabled", "wahr falsch", "ja nein", "ein aus", "vrai faux", "oui non"),
        *("verdadero falso", "vero falso", "verdadeiro falso", "waar onwaar"),
    )
    for word, value in zip(pair.split(), (1.0, 0.0), strict=True)
}
_WORDS = {word: BAD if "inf" in word or "\u221e" in word else math.nan for word in _MISSING}
_WORDS |= {"true": 1.0, "false": 0.0}
_WITH_UNIT = re.compile(r"[+-]?\d[\d.,]* ?[^\d\s.,:]{1,8}")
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


def is_state(cell: str) -> bool:
    """Tell whether a cell holds a word such as On or Off."""
    return _plain(cell) in _STATES


def is_word(cell: str, missing: Collection[float | str] | None = None) -> bool:
    """Tell whether a cell holds a word for a state, or for a reading that failed."""
    text = _plain(cell)
    return text in _STATES or _failed(text, missing)


def _failed(text: str, missing: Collection[float | str] | None) -> bool:
    declared = (_plain(code) for code in missing or () if isinstance(code, str))
    return text in declared or bool(_STATUS.fullmatch(text))


def parse_number(
    cell: str, decimal: str = ".", missing: Collection[float | str] | None = None
) -> float | None:
    """Read one cell: NaN or `BAD` for no value, None if it is not a number."""
    text = _plain(cell)
    if _SPELLINGS[decimal].fullmatch(text):
        return float(text.translate(_TO_PYTHON[decimal]))
    return BAD if _failed(text, missing) else _WORDS.get(text, _STATES.get(text))


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number under either decimal mark, or a truth value."""
    text = _plain(cell)
    return text in ("true", "false") or any(one.fullmatch(text) for one in _SPELLINGS.values())


def numeric_codes(missing: Collection[float | str] | None) -> list[float]:
    """Return the numbers that stand for no value, also as single precision stores them."""
    codes = [float(code) for code in missing or () if not isinstance(code, str)]
    return codes + [float(np.float32(code)) for code in codes if abs(code) < 3.40282357e38]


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


def parse_numbers(
    cells: "pl.Series",
    decimal: str,
    missing: Collection[float | str] | None = None,
    words: set[str] | None = None,
) -> tuple[Floats, dict[int, str]]:
    """Read a column of text. Return the numbers, and the cause for each row that holds none.

    The words for states that it meets are added to `words`.
    """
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
        known = {cell: parse_number(cell, decimal, missing) for cell in set(rest)}
        if words is not None:
            words.update(cell for cell in known if is_state(cell) and known[cell] != BAD)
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
    advice = "if that means no value, name it with --missing"
    if _WITH_UNIT.fullmatch(cell.strip(PADDING)):
        advice = "a unit may change from row to row, so export the values unformatted"
    return f"expected a number, got {quoted(cell)}; {advice}"
