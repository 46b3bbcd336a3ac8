"""The time of a log, in whatever spelling, as seconds."""

import math
import re
from collections.abc import Sequence
from datetime import tzinfo
from typing import TYPE_CHECKING, Any, Literal
from zoneinfo import ZoneInfo

import numpy as np

from setmem.logs.cells import stamps
from setmem.logs.cells.calendars import ORDERS, YEAR, Cycles, DateOrder
from setmem.logs.cells.columns import Column, Instants, as_text
from setmem.logs.cells.dates import (
    DAY,
    Digits,
    Spelling,
    seconds_of,
    split_cell,
    split_column,
    stated_offset,
)
from setmem.logs.cells.numerals import PADDING, is_missing, is_number, parse_number, parse_numbers
from setmem.logs.cells.parts import named_parts, one_column
from setmem.logs.pieces import ReadRequest, UnsettledError, quoted
from setmem.logs.zones import LogZone, WallClock, named_offset, zone_of_column
from zonotopes.arrays import Floats, Ints

if TYPE_CHECKING:
    import polars as pl

Kind = Literal["number", "date", "clock"]
Shape = tuple[Ints, Spelling, Digits]

_YEAR_1900 = -2_208_988_800  # that of a pattern without a year, as in `strptime`
_EXPECTED = {
    None: "seconds, a date or a time of day",
    "number": "a number, as in the rows before",
    "date": "a date",
    "clock": "a time of day",
}


def spelled_kind(cell: str) -> Kind | None:
    """Tell how a cell spells a time or a value, if it does."""
    if is_number(cell):
        return "number"
    spelling = split_cell(cell)[0]
    return None if spelling is None else "date" if spelling.dated else "clock"


class TimeReader:
    """Reads the time of one log. The first time in it fixes the kind of all the others.

    `unit` is what the source states of its column, besides the name. Dates are `compact` if they
    are spelled in digits alone, and so may come as numbers.
    """

    def __init__(self, request: ReadRequest, unit: str = "") -> None:
        self._request, self._name = request, " ".join(request.time)
        form = request.options.time_format
        self._pattern = form if form and "%" in form else None
        self._declared = None if self._pattern or form in ORDERS else form
        self._stated = stamps.stated_unit(unit) or stamps.stated_unit(self._name)
        in_two = len(request.time) > 1 and len(named_parts(request.time)) < len(request.time)
        self.kind: Kind | None = "date" if self._pattern or in_two else None
        self._since = stamps.stated_scale(unit) or stamps.stated_scale(self._name)
        self.scale = None if self._declared else self._since
        self.compact = bool(re.fullmatch(r"(%[YymdjHMSf]\.?)+", self._pattern or ""))
        self._order = DateOrder(request)
        self._zone = zone_of_column(self._name, request.options.timezone)
        self._shown = request.notes.zone
        self._shown.named = self._zone or self._shown.named
        self._walls: dict[tzinfo, WallClock] = {}
        self._first_numbers: list[float] = []
        self._descending: bool | None = False if request.live else None
        self._days, self._years = Cycles(DAY, self._runs_down), Cycles(YEAR, self._runs_down)
        self._yearless: bool | None = None
        self._summer_named = False

    @property
    def dated(self) -> bool:
        """Whether the seconds count from 1970."""
        if self.kind == "date":
            return bool(self._pattern) or not self._yearless
        return bool(self.scale and self.scale.dated)

    def read(
        self, columns: Sequence[Column], decimal: str, signals: Ints | None = None
    ) -> tuple[Floats, dict[int, str]]:
        """Return the seconds, and the cause for each row that holds no time.

        `signals` numbers the signal of each row, in a table with one row per reading.
        """
        column = columns[0]
        if len(columns) > 1:
            column = one_column(self._request.time, columns, self._declared)
        if not isinstance(column, np.ndarray):
            if self.kind is None:
                any(self._decide(cell.strip(PADDING)) for cell in column.drop_nulls())
            if self.kind != "number":
                return self._from_text(column.str.strip_chars(PADDING), signals)
            numbers, problems = parse_numbers(column, decimal)
            return self._from_numbers(numbers, signals, problems)
        if column.dtype.kind == "m":
            return column / np.timedelta64(1, "s"), {}
        if column.dtype.kind == "M":
            self.kind, exact = "date", np.asarray(column, "M8[us]")
            seconds = np.where(np.isnat(exact), np.nan, exact.astype(np.int64) / 1e6)
            if not isinstance(column, Instants):
                return self._local(seconds, signals)
            self._shown.named = self._shown.named or column.zone
            return seconds, {}
        if self.kind is None and len(known := column[np.isfinite(column)]):
            self._decide(f"{known[0]:.15g}")
        if self.compact:
            return self._from_text(as_text(column), signals)
        return self._from_numbers(column, signals, {})

    def from_cell(self, cell: str) -> float | None:
        """Convert one cell: NaN if it is empty, None if it holds no time."""
        cell = cell.strip(PADDING)
        if self.kind is None:
            self._decide(cell)
        if self.kind == "number":
            number = parse_number(cell)
            return None if number is None else self._scaled(np.array([number]), None)[0].item()
        spelling, digits = split_cell(cell, self._pattern)
        if spelling is None or not self._fits(spelling, cell):
            return math.nan if is_missing(cell) else None
        if "first" in spelling.numbers and not self._order.settled:
            self._order.learn([_three(spelling, digits)], spelling, cell)
        if spelling.yearless:
            seconds = self._in_any_year([(np.arange(1), spelling, digits)], 1).item()
            return None if math.isnan(seconds) else seconds
        seconds, valid = seconds_of(spelling, digits, self._order.order)
        if not valid:
            return None
        if not spelling.dated:
            return seconds + DAY * self._days.count(np.array([seconds])).item()
        offset, zone = self._zone_of(spelling, seconds, cell)
        seconds = self._local(np.array([seconds]), None, zone)[0].item() if zone else seconds
        return None if math.isnan(seconds) else seconds - offset

    def cause(self, cell: str) -> str:
        """Say why a cell holds no time."""
        form = self._pattern or self._order.order
        return (
            f"expected {_EXPECTED[self.kind]}{f' ({form})' if form else ''}, got {quoted(cell)}; "
            "--time-format sets the spelling"
        )

    def _decide(self, cell: str) -> bool:
        self.kind = spelled_kind(cell)
        lengths = (8, 10, 12, 14, 17) if self._order.order == "ymd" else (12, 14, 17)
        counted = self._declared or self._stated or self._since
        if not counted and stamps.is_compact_date(cell, lengths):
            self.kind, self.compact = "date", True
        return self.kind is not None

    def _fits(self, spelling: Spelling, cell: str) -> bool:
        if self.kind != ("date" if spelling.dated else "clock"):
            return False
        self._yearless = spelling.yearless if self._yearless is None else self._yearless
        return self._yearless == spelling.yearless and (self.compact or not cell.isdigit())

    def _from_numbers(
        self, numbers: Floats, signals: Ints | None, problems: dict[int, str]
    ) -> tuple[Floats, dict[int, str]]:
        judged = self._first_numbers
        if not (self._declared or self._since) and len(judged) < stamps.JUDGED:
            judged += dict.fromkeys(numbers[np.isfinite(numbers)][:10_000].tolist())
            judged[:] = list(dict.fromkeys(judged))[: stamps.JUDGED]
            if len(judged) >= (stamps.JUDGED if self._request.live else 1):
                stamps.refuse_dates(np.array(judged), self._name, self._stated)
        seconds, skipped = self._scaled(numbers, signals)
        return seconds, skipped | problems

    def _scaled(self, numbers: Floats, signals: Ints | None) -> tuple[Floats, dict[int, str]]:
        if self.scale is None and len(known := numbers[np.isfinite(numbers)]):
            self.scale = stamps.scale_of(float(known[0]), self._declared, self._stated)
        scale = self.scale or stamps.SECONDS
        seconds = scale.seconds(numbers)
        seconds[np.isinf(seconds)] = np.nan
        return self._local(seconds, signals) if scale.local else (seconds, {})

    def _from_text(self, cells: "pl.Series", signals: Ints | None) -> tuple[Floats, dict[int, str]]:
        every = sorted(split_column(cells, self._pattern), key=lambda shape: shape[0][0])
        shapes = [
            (rows, spelling, digits)
            for rows, spelling, digits in every
            if self._fits(spelling, cells[int(rows[0])] or "")
        ]
        if not self._order.settled:
            self._learn_order([shape for shape in shapes if "first" in shape[1].numbers], cells)
        seconds = np.full(len(cells), np.nan)
        if self._yearless:
            seconds, shapes = self._in_any_year(shapes, len(cells)), []
        zones: dict[tzinfo, list[Ints]] = {}
        for rows, spelling, digits in shapes:
            found, valid = seconds_of(spelling, digits, self._order.order)
            found = np.broadcast_to(found, len(rows))
            offset, zone = self._zone_of(spelling, found[0], cells[int(rows[0])])
            seconds[rows] = np.where(valid, found - offset, np.nan)
            if "sign" in spelling.words or offset:
                known = np.isfinite(seconds[rows])
                ahead = np.broadcast_to(offset + stated_offset(spelling, digits), len(rows))
                name = spelling.words["Z"].upper() if offset else None
                self._shown.note(seconds[rows][known], ahead[known], name)
            if zone:
                zones.setdefault(zone, []).append(rows)
        unread = np.flatnonzero(np.isnan(seconds))
        problems = {
            row: self.cause(cell)
            for row, cell in zip(unread.tolist(), cells.gather(unread).to_list(), strict=True)
            if cell and not is_missing(cell)
        }
        for zone, parts in zones.items():
            rows, local = np.concatenate(parts), np.full(len(cells), np.nan)
            local[rows] = seconds[rows]
            local, skipped = self._local(local, signals, zone)
            seconds[rows], problems = local[rows], problems | skipped
        if self.kind == "clock":
            seconds += DAY * self._days.count(seconds)
        return seconds, problems

    def _in_any_year(self, shapes: list[Shape], count: int) -> Floats:
        """Return the seconds since the New Year before the first row, of dates without a year."""
        common, leap = (_seconds(shapes, self._order.order, year, count) for year in (1970, 1972))
        leap -= 2 * YEAR
        times = np.where(np.isnan(common), leap, common)
        times = self._years.with_years(times, np.isnan(common) & ~np.isnan(leap), leap > common + 1)
        return times + (_YEAR_1900 if self._pattern else 0)

    def _learn_order(self, shapes: list[Shape], cells: "pl.Series") -> None:
        if shapes:
            rows = np.concatenate([rows for rows, _, _ in shapes])
            dates = np.hstack([_three(*shape[1:]) for shape in shapes])[:, np.argsort(rows)]
            changes = np.diff(dates, prepend=-1).any(axis=0)
            self._order.learn(
                dates[:, changes].T.tolist(),
                shapes[0][1],
                cells[int(rows.min())],
                lambda order: _seconds(shapes, order, 1972, len(cells))[np.sort(rows)],
            )

    def _zone_of(
        self, spelling: Spelling, seconds: float, cell: str
    ) -> tuple[float, tzinfo | None]:
        """Return the offset that the name in a date gives, or else the zone that it is in."""
        name = spelling.words.get("Z")
        if "sign" in spelling.words or not spelling.dated:
            return 0.0, None
        if name is None or "/" in name:
            return 0.0, ZoneInfo(name) if name else self._zone
        offset = named_offset(name, self._request.options.timezone, float(seconds))
        if offset is None:
            raise UnsettledError(
                f"{quoted(cell)} is in a zone that {name} does not identify; "
                "give one that goes by that name with --timezone, such as Asia/Kolkata"
            )
        self._summer_named |= name == "CDT"
        if name in ("CST", "CDT") and self._request.options.timezone is None:
            doubt = "CST is read as US Central time; for China, give --timezone Asia/Shanghai"
            self._request.note("zone", None if self._summer_named else doubt)
        return offset, None

    def _local(
        self, local: Floats, signals: Ints | None, zone: tzinfo | None = None
    ) -> tuple[Floats, dict[int, str]]:
        if not (zone := zone or self._zone):
            return local, {}
        if zone not in self._walls:
            self._walls[zone] = WallClock(zone)
            self._shown.named = self._shown.named or zone
        wall = self._walls[zone]
        seconds = wall.utc(local, signals, self._runs_down(np.diff(local)))
        twice = wall.unturned and (
            f"{_on_the_wall(wall.unturned)} comes twice in {zone}, and nothing shows "
            "which is meant: it is read as the first that the rows reach"
        )
        if not self._request.live:
            self._request.note("autumn", twice or None)
        return seconds, {
            row: f"there is no {_on_the_wall(local[row])} in {zone}; check --timezone"
            for row in np.flatnonzero(np.isnan(seconds) & ~np.isnan(local)).tolist()
        }

    def _runs_down(self, steps: Floats) -> bool:
        """Tell whether the log has its newest row first, by the first steps that show it."""
        if self._descending is None and (balance := np.nansum(np.sign(steps))):
            self._descending = bool(balance < 0)
        return bool(self._descending)


def _seconds(shapes: list[Shape], order: str | None, year: int, count: int) -> Floats:
    """Return what the wall clock showed in each of `count` rows, or NaN."""
    seconds = np.full(count, np.nan)
    for rows, spelling, digits in shapes:
        found, valid = seconds_of(spelling, digits, order, year)
        seconds[rows] = np.where(valid, found, np.nan)
    return seconds


def _three(spelling: Spelling, digits: Digits) -> list[Any]:
    """Return the numbers of a date as they stand, with 0 if it has no year."""
    first, second = (digits(spelling.numbers[code]) for code in ("first", "second"))
    return [first, second, 0 * first if spelling.yearless else digits(spelling.numbers["Y"])]


def _on_the_wall(local: float) -> str:
    return LogZone().show(local, True).removesuffix(" UTC")
