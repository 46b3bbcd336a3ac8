"""The one parser of dates and times of day.

A cell's *shape* is its text with every digit as 0. The shape alone tells where each field stands,
so it is matched once, however many cells have it. The arithmetic on the fields is the same for one
cell and for an array of them.
"""

import re
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zonotopes.arrays import Ints

if TYPE_CHECKING:
    import polars as pl

DAY = 86_400

_SHAPE = str.maketrans("123456789\u202f\xa0", "000000000  ")
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
)
_MONTHS = {"mrz": 3} | {
    name[:length]: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for length in (3, 4, 9)
}
_FRACTION = r"(?:[.,:](?P<f>0+))?"
_OFFSET = r"(?P<sign>[+-])(?P<zH>00?)(?::?(?P<zM>00))?"
_NAMED_ZONE = r"(?P<Z>[a-z]+(?:/[a-z_-]+)+|[a-z]{3,5}|Z)"
_ZONE = rf"(?: ?{_NAMED_ZONE})?(?: ?{_OFFSET})?(?(sign)(?: ?[\[(]?[a-z][a-z_/ -]+[\])]?)?)"
_TIME = (
    r"(?:(?:T|,? +|[_:-])(?P<H>00?)[:.](?P<M>00)(?:[:.](?P<S>00)" + _FRACTION + ")?"
    r"(?: ?(?P<p>[AP])\.?M\.?)?" + _ZONE + ")?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_MONTH = r"(?P<b>[a-zä]{3,9})"
_YEAR = r"(?P<Y>0000|00)"
_NO_YEAR = r"(?= +00?:)" + _TIME
_SPELLINGS = (
    r"(?P<Y>0000)[-/.](?P<m>00?)[-/.](?P<d>00?)" + _TIME,
    r"(?P<first>00?)(?P<mark>[-/.])(?P<second>00?)(?P=mark)" + _YEAR + _TIME,
    r"(?P<Y>0000)-day(?P<j>000)" + _TIME,  # these two are made of parts in several columns
    r"--(?P<m>00?)-(?P<d>00?)" + _TIME,
    r"(?P<first>00?)(?P<mark>[-/]|\.(?=00?\.))(?P<second>00?)\.?" + _NO_YEAR,
    _WEEKDAY + rf"{_MONTH} +(?P<d>00?)" + _NO_YEAR,
    _WEEKDAY + rf"(?P<d>00?)\.?[-/ ]?{_MONTH}" + _NO_YEAR,
    _WEEKDAY + rf"(?P<d>00?)\.?[-/ ]?{_MONTH}\.?,?[-/ ]?" + _YEAR + _TIME,
    _WEEKDAY + rf"{_MONTH}\.?[-/ ]+(?P<d>00?),?[-/ ]" + _YEAR + _TIME,
    _WEEKDAY + rf"{_MONTH} +(?P<d>00?)" + _TIME + r" (?P<Y>0000)",
    rf"(?P<Y>0000)[-/ ]{_MONTH}[-/ ](?P<d>00?)" + _TIME,
    r"(?P<Y>0000)(?P<m>00)(?P<d>00)"
    r"(?:[T _-]?(?P<H>00)(?::?(?P<M>00)(?::?(?P<S>00)(?:[.,]?(?P<f>0+))?)?)?" + _ZONE + ")?",
    r"(?P<M>0{1,6}):(?P<S>00)[.,](?P<f>0+)",
    r"(?:(?P<D>0{1,4}) days?,? )?(?P<H>0{1,6}):(?P<M>00)(?::(?P<S>00)" + _FRACTION + ")?"
    r"(?: ?(?P<p>[AP])\.?M\.?)?",
)
_CODES = {code: f"(?P<{code}>00?)" for code in "mdHMS"} | {
    "Y": "(?P<Y>0000)",
    "y": "(?P<Y>00)",
    "I": "(?P<H>00?)",
    "j": "(?P<j>0{1,3})",
    "f": "(?P<f>0+)",
    "p": "(?P<p>[AP])M",
    "z": f"(?:(?P<Z>Z)|{_OFFSET})",
    "Z": _NAMED_ZONE,
    "b": _MONTH,
    "B": _MONTH,
    "a": "[a-z]+",
    "A": "[a-z]+",
    "%": "%",
}

Digits = Callable[[slice], Any]
"""Gives the number at some place in a cell, or an array of those in many cells."""


class Spelling(NamedTuple):
    """Where the `numbers` of a date stand, by their `strptime` codes, and what its `words` are."""

    numbers: dict[str, slice]
    words: dict[str, str]
    dated: bool

    @property
    def yearless(self) -> bool:
        """Whether it is that of a day in no particular year."""
        return "Y" not in self.numbers and not self.numbers.keys().isdisjoint(("d", "first"))


@lru_cache(maxsize=4096)
def _spelling(shape: str, pattern: str | None) -> Spelling | None:
    usual = (re.compile(one, re.IGNORECASE) for one in _SPELLINGS if "0" in shape)
    known = usual if pattern is None else [_translated(pattern)]
    for match in filter(None, (one and one.fullmatch(shape) for one in known)):
        fields = {code: text for code, text in match.groupdict().items() if text}
        numbers = {code: slice(*match.span(code)) for code in fields if fields[code][0] == "0"}
        words = {code: text for code, text in fields.items() if code not in numbers}
        if "b" not in words or words["b"].lower() in _MONTHS:
            dated = pattern is not None or not numbers.keys().isdisjoint(("Y", "d", "first"))
            return Spelling(numbers, words, dated)
    return None


@lru_cache
def _translated(pattern: str) -> re.Pattern[str] | None:
    """Return the shapes that a `strptime` pattern allows; None if it has a code beyond ours."""
    try:
        parts = [
            _CODES[part[1]] if part[0] == "%" else r"\s+" if part.isspace() else re.escape(part)
            for part in re.findall(r"%.?|\s+|.", pattern.translate(_SHAPE))
        ]
        return re.compile("".join(parts), re.IGNORECASE)
    except (LookupError, re.error):
        return None


def _rewritten(cell: str, pattern: str) -> str:
    """Have Python spell out a date whose pattern has a rare code, such as the week."""
    try:
        return datetime.strptime(cell, pattern).isoformat()
    except (ValueError, re.error):
        return "?"


def split_cell(cell: str, pattern: str | None = None) -> tuple[Spelling | None, Digits]:
    """Return how a cell spells a date or a time of day, if it does, and its digits."""
    if pattern and not _translated(pattern):
        cell, pattern = _rewritten(cell, pattern), None
    found = _spelling(cell.translate(_SHAPE), pattern) if len(cell) < 100 else None
    return found, lambda place: int(cell[place])


def split_column(
    cells: "pl.Series", pattern: str | None
) -> Iterator[tuple[Ints, Spelling, Digits]]:
    """Yield the rows of each shape that is a date or a time of day, as `split_cell` would."""
    if pattern and not _translated(pattern):
        cells, pattern = type(cells)([_rewritten(cell or "", pattern) for cell in cells]), None
    lengths = cells.str.len_chars().fill_null(0).to_numpy().astype(np.int64)
    text = cells.str.join("").item()
    encoding, kind = ("ascii", "u1") if text.isascii() else ("utf-32-le", "<u4")
    letters, ends = np.frombuffer(text.encode(encoding), kind), np.cumsum(lengths)
    for length in np.flatnonzero(np.bincount(lengths.clip(max=100))[1:100]) + 1:
        rows = np.flatnonzero(lengths == length)
        if len(rows) * length == len(letters):
            table = letters.reshape(-1, length)
        else:
            table = letters[ends[rows, None] + np.arange(-length, 0)]
        digits = table - ord("0")
        shapes = table - digits * (digits < 10)
        groups: list[Any] = [slice(None)]
        if (shapes != shapes[0]).any():
            codes = np.unique(shapes.view(f"V{shapes[0].nbytes}").ravel(), return_inverse=True)[1]
            groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for group in groups:
            shape = shapes[group][0].tobytes().decode(encoding).translate(_SHAPE)
            if found := _spelling(shape, pattern):
                yield rows[group], found, _numbers_in(digits[group])


def _numbers_in(digits: np.ndarray) -> Digits:
    def number(place: slice) -> Ints:
        total = np.zeros(len(digits), dtype=np.int64)
        for column in digits[:, place].T:
            total = 10 * total + column
        return total

    return number


def day_number(year: Any, month: Any, day: Any) -> Any:
    """Return the days since 1970. Years are taken from March, so that a leap day ends one."""
    year = year - (month <= 2)
    leaps = year // 4 - year // 100 + year // 400
    return 365 * year + leaps + (153 * ((month + 9) % 12) + 2) // 5 + day - 719_469


def stated_offset(spelling: Spelling, digits: Digits) -> Any:
    """Return by how many seconds a date says that it is ahead of UTC; 0 if it gives no number."""
    parts = (("zH", 3600), ("zM", 60))
    size = sum(unit * digits(spelling.numbers[c]) for c, unit in parts if c in spelling.numbers)
    return -size if spelling.words.get("sign") == "-" else size


def seconds_of(
    spelling: Spelling, digits: Digits, order: str | None, year: Any = 1900
) -> tuple[Any, Any]:
    """Return the seconds since 1970 or since midnight, and whether the fields are in range.

    An offset from UTC is applied; a zone's name is not. `order` is that of a date like 01/02/24,
    and `year` that of one without.
    """
    places, words = dict(spelling.numbers), spelling.words
    if "first" in places:
        codes = (order or "dmy").replace("y", "Y")
        given = [places[code] for code in ("first", "second", "Y") if code in places]
        places |= zip(codes if given[2:] else codes.replace("Y", ""), given, strict=True)

    def field(code: str, absent: int = 0) -> Any:
        return digits(places[code]) if code in places else absent

    hour, minute, second = field("H"), field("M"), field("S")
    if "p" in words:
        hour = hour + (hour <= 12) * (hour % 12 + 12 * (words["p"] in "Pp") - hour)
    valid = (minute < 60 if "H" in places else True) & (second < 60 + spelling.dated)
    total = (field("D") * 24 + hour) * 3600 + minute * 60 + second
    if spelling.dated:
        year, day = field("Y", year), field("d", 1)
        if "Y" in places and places["Y"].stop - places["Y"].start <= 2:
            year = year + 1900 + 100 * (year < 69)
        month = _MONTHS[words["b"].lower()] if "b" in words else field("m", 1)
        days = day_number(year, month, day)
        valid &= (total <= DAY) & (year > 0) & (month >= 1) & (month <= 12) & (day >= 1)
        valid &= days < day_number(year + month // 12, month % 12 + 1, 1)
        if "j" in places:
            days = day_number(year, 1, field("j"))
            valid &= (field("j") >= 1) & (days < day_number(year + 1, 1, 1))
        total = total + days * DAY - stated_offset(spelling, digits)
    scale = 1
    if fraction := places.get("f"):
        count = min(fraction.stop - fraction.start, 6 if spelling.dated else 9)
        scale = 10**count
        total = total * scale + digits(slice(fraction.start, fraction.start + count))
    return total / scale, valid
