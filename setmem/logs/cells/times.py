"""The time of a log, in whatever spelling, as seconds."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal
from zoneinfo import ZoneInfo

import numpy as np

from setmem.logs.cells import stamps
from setmem.logs.cells.columns import Column, Instants, as_text
from setmem.logs.cells.dates import (
    DAY,
    Digits,
    Spelling,
    day_number,
    seconds_of,
    split_cell,
    split_column,
    stated_offset,
)
from setmem.logs.cells.numerals import PADDING, is_missing, is_number, parse_number, parse_numbers
from setmem.logs.pieces import ReadRequest, UnsettledError, quoted
from setmem.logs.zones import LogZone, WallClock, named_offset
from zonotopes.arrays import Floats, Ints

if TYPE_CHECKING:
    import polars as pl

Kind = Literal["number", "date", "clock"]

_ORDERS = ("dmy", "mdy", "ymd")
_MIDNIGHT = r"[ T]00:00(?::00(?:\.0+)?)?$"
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


def one_cell(first: str, second: str) -> str:
    """Join a date and a time of day, which may come in either order."""
    date, clock = (second, first) if spelled_kind(first) == "clock" else (first, second)
    return f"{date.removesuffix('T00:00:00').removesuffix('.0')} {clock}" if date and clock else ""


def _one_column(columns: Sequence[Column], declared: str | None) -> "pl.Series":
    date, clock = (as_text(column).str.strip_chars(PADDING) for column in columns)
    if "clock" in map(spelled_kind, date.drop_nulls().head(1)):
        date, clock = clock, date
    if declared in ("excel", "datenum"):
        days = date.cast(float, strict=False)
        seconds = stamps.scale_of(0, declared, None).seconds(days.to_numpy())
        date = as_text(seconds.astype("M8[s]")).zip_with(days.is_not_null(), date)
    date = date.str.replace(_MIDNIGHT, "")
    return (date + " " + clock).set(
        (date == "").fill_null(True) | (clock == "").fill_null(True), ""
    )


class _DateOrder:
    """Tells from the dates of one log whether 01/02/24 has the day, the month or the year first."""

    def __init__(self, request: ReadRequest) -> None:
        given = request.options.time_format
        self.order = given if given in _ORDERS else None
        self.settled = self.order is not None
        self._request = request
        self._first: Sequence[int] | None = None

    def learn(self, dates: Sequence[Sequence[int]], spelling: Spelling, cell: str) -> None:
        """Take the three numbers of each date, in the order of the rows."""
        for first, second, third in dates:
            if self.order is None and second > 12 >= first:
                self.order = "mdy"
            elif self.order is None and second <= 12 and third < 100 and first > 31:
                self.order = "ymd"
            elif self.order is None and second <= 12:
                self.order = "dmy" if first > 12 or spelling.words["mark"] == "." else None
        if self.order is None:
            raise UnsettledError(
                f"{quoted(cell)} may have the day or the month first; "
                "give --time-format dmy, mdy or ymd"
            )
        a, b, c = self._first = self._first or dates[0]
        other = next((date for date in dates if list(date) != [a, b, c]), None)
        self.settled = self.order != "dmy" or not 1 <= c <= 31 or other is not None
        if self.order == "dmy" and c <= 31 and other:
            by_day = day_number(other[2], other[1], other[0]) - day_number(c, b, a)
            if abs(day_number(*other) - day_number(a, b, c)) < abs(by_day):
                self.settled = False
                raise UnsettledError(
                    f"{quoted(cell)} may have the day or the year first; "
                    "give --time-format dmy or --time-format ymd"
                )
        doubt = f"{quoted(cell)} is read with the day first; for the year, give --time-format ymd"
        self._request.note(
            "order", None if self.settled or spelling.words["mark"] == "." else doubt
        )


class TimeReader:
    """Reads the time of one log. The first time in it fixes the kind of all the others.

    `unit` is what the source states of its column, besides the name. Dates are `compact` if they
    are spelled in digits alone, and so may come as numbers.
    """

    def __init__(self, request: ReadRequest, unit: str = "") -> None:
        self._request, self._name = request, " ".join(request.time)
        form, zone = request.options.time_format, request.options.timezone
        self._pattern = form if form and "%" in form else None
        self._declared = None if self._pattern or form in _ORDERS else form
        self._stated = stamps.stated_unit(unit) or stamps.stated_unit(self._name)
        self.kind: Kind | None = "date" if self._pattern or len(request.time) > 1 else None
        self.scale: stamps.Scale | None = None
        self.compact = bool(re.fullmatch(r"(%[YymdjHMSf]\.?)+", self._pattern or ""))
        self._order = _DateOrder(request)
        self._zone = None if zone == "UTC" else zone
        self._shown = request.notes.zone
        self._shown.named = ZoneInfo(self._zone) if self._zone else self._shown.named
        self._walls: dict[str, WallClock] = {}
        self._first_numbers: list[float] = []
        self._descending: bool | None = False if request.live else None
        self._last_clock, self._days = math.nan, 0
        self._summer_named = False

    @property
    def dated(self) -> bool:
        """Whether the seconds count from 1970."""
        return self.kind == "date" or bool(self.scale and self.scale.dated)

    def read(
        self, columns: Sequence[Column], decimal: str, signals: Ints | None = None
    ) -> tuple[Floats, dict[int, str]]:
        """Return the seconds, and the cause for each row that holds no time.

        `signals` numbers the signal of each row, in a table with one row per reading.
        """
        column = columns[0] if len(columns) == 1 else _one_column(columns, self._declared)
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
        seconds, valid = seconds_of(spelling, digits, self._order.order)
        if not valid:
            return None
        if not spelling.dated:
            return self._past_midnight(np.array([seconds])).item()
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
        if not (self._declared or self._stated) and stamps.is_compact_date(cell, lengths):
            self.kind, self.compact = "date", True
        return self.kind is not None

    def _fits(self, spelling: Spelling, cell: str) -> bool:
        return self.kind == ("date" if spelling.dated else "clock") and (
            self.compact or not cell.isdigit()
        )

    def _from_numbers(
        self, numbers: Floats, signals: Ints | None, problems: dict[int, str]
    ) -> tuple[Floats, dict[int, str]]:
        judged = self._first_numbers
        if self._declared is None and len(judged) < stamps.JUDGED:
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
        shapes = [
            (rows, spelling, digits)
            for rows, spelling, digits in split_column(cells, self._pattern)
            if self._fits(spelling, cells[int(rows[0])] or "")
        ]
        if not self._order.settled:
            self._learn_order([shape for shape in shapes if "first" in shape[1].numbers], cells)
        seconds = np.full(len(cells), np.nan)
        zones: dict[str, list[Ints]] = {}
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
        return self._past_midnight(seconds) if self.kind == "clock" else seconds, problems

    def _learn_order(self, shapes: list[tuple[Ints, Spelling, Digits]], cells: "pl.Series") -> None:
        if shapes:
            rows = np.concatenate([rows for rows, _, _ in shapes])
            dates = np.hstack([_three(*shape[1:]) for shape in shapes])[:, np.argsort(rows)]
            changes = np.diff(dates, prepend=-1).any(axis=0)
            self._order.learn(dates[:, changes].T.tolist(), shapes[0][1], cells[int(rows.min())])

    def _zone_of(self, spelling: Spelling, seconds: float, cell: str) -> tuple[float, str | None]:
        """Return the offset that the name in a date gives, or else the zone that it is in."""
        name = spelling.words.get("Z")
        if "sign" in spelling.words or not spelling.dated:
            return 0.0, None
        if name is None or "/" in name:
            return 0.0, name or self._zone
        offset = named_offset(name, self._zone, float(seconds))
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
        self, local: Floats, signals: Ints | None, zone: str | None = None
    ) -> tuple[Floats, dict[int, str]]:
        if not (zone := zone or self._zone):
            return local, {}
        if zone not in self._walls:
            self._walls[zone] = WallClock(zone)
            self._shown.named = self._shown.named or ZoneInfo(zone)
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

    def _past_midnight(self, clock: Floats) -> Floats:
        known = np.flatnonzero(np.isfinite(clock))
        if len(known):
            steps = np.diff(clock[known], prepend=self._last_clock)
            way = -1 if self._runs_down((steps + DAY / 2) % DAY - DAY / 2) else 1
            days = self._days + way * np.cumsum((way * steps < -DAY / 2) & (np.abs(steps) < DAY))
            self._last_clock, self._days = clock[known[-1]], int(days[-1])
            clock[known] += days * DAY
        return clock


def _three(spelling: Spelling, digits: Digits) -> list[Any]:
    return [digits(spelling.numbers[code]) for code in ("first", "second", "Y")]


def _on_the_wall(local: float) -> str:
    return LogZone().show(local, True).removesuffix(" UTC")
