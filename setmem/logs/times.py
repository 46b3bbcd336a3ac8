"""A column of times, in whatever spelling, as seconds."""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np

from setmem.logs import dates
from setmem.logs.numerals import PADDING, is_missing, is_number, parse_number, parse_numbers
from setmem.logs.options import SECONDS_PER_UNIT
from setmem.logs.pieces import quoted
from zonotopes.arrays import Floats

if TYPE_CHECKING:
    import polars as pl

Kind = Literal["number", "date", "clock"]

_DAY = 86_400.0
_EXCEL_DAY_OF_1970 = 25_569
_JUDGED_TIMES = 5
_YEAR_1000 = -3.1e10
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
    if dates.match_date(cell):
        return "date"
    return None if dates.parse_clock(cell) is None else "clock"


def _are_day_numbers(times: Floats) -> bool:
    """Tell whether times fall in 1982 to 2091 as days, with steps that make sense only as days."""
    if len(times) < _JUDGED_TIMES or not ((times > 30_000) & (times < 70_000)).all():
        return False
    steps = np.diff(times)
    whole_seconds = np.abs(steps * _DAY - np.rint(steps * _DAY)).max() < 0.005
    round_as_seconds = np.abs(steps - steps.round(5)).max() < 1e-9
    return bool(0 < steps.max() < 5e-5 or (whole_seconds and not round_as_seconds))


class TimeReader:
    """Reads the time column of one log. The first time in it fixes the kind of all the others."""

    def __init__(self, time_format: str | None) -> None:
        numeric = time_format == "excel" or time_format in SECONDS_PER_UNIT
        self._unit = time_format if numeric else None
        self._form = None if numeric else time_format
        self.kind: Kind | None = "date" if "%" in (self._form or "") else None
        self._last_clock = math.nan
        self._days = 0
        self._first_numbers: list[float] = []

    @property
    def dated(self) -> bool:
        """Whether the seconds count from 1970."""
        return self.kind == "date" or (self.kind == "number" and self._unit == "excel")

    def from_numbers(self, numbers: Floats) -> Floats:
        """Convert numbers in the declared unit."""
        if self.kind is None and np.isfinite(numbers).any():
            self.kind = "number"
        if self._unit is None and len(self._first_numbers) < _JUDGED_TIMES:
            self._first_numbers += numbers[np.isfinite(numbers)][:_JUDGED_TIMES].tolist()
            if _are_day_numbers(np.array(self._first_numbers[:_JUDGED_TIMES])):
                raise dates.AmbiguousDateError(
                    f"{self._first_numbers[0]} may be seconds or a spreadsheet's date; "
                    "give --time-format s or --time-format excel"
                )
        with np.errstate(over="ignore"):
            if self._unit == "excel":
                return np.round((numbers - _EXCEL_DAY_OF_1970) * _DAY, 3)
            unit = SECONDS_PER_UNIT[self._unit or "s"]
            return numbers * unit if unit >= 1 else numbers / round(1 / unit)

    def from_array(self, array: np.ndarray) -> Floats:
        """Convert numbers, or NumPy's dates and durations."""
        if array.dtype.kind == "f":
            return self.from_numbers(array)
        if array.dtype.kind == "m":
            return array / np.timedelta64(1, "s")
        self.kind = "date"
        return np.where(np.isnat(array), np.nan, array.astype("M8[us]").astype(np.int64) / 1e6)

    def from_text(self, cells: "pl.Series", decimal: str) -> tuple[Floats, dict[int, str]]:
        """Convert text. Return the seconds, and the cause for each row that holds no time."""
        if self.kind is None:
            kinds = (spelled_kind(cell.strip(PADDING)) for cell in cells.drop_nulls())
            self.kind = next(filter(None, kinds), None)
        if self.kind == "number":
            numbers, problems = parse_numbers(cells, decimal)
            return self.from_numbers(numbers), problems
        cells = cells.str.strip_chars(PADDING)
        seconds = self._quick_dates(cells) if self.kind == "date" else np.full(len(cells), np.nan)
        rows = np.flatnonzero(np.isnan(seconds))
        problems = {}
        for row, cell in zip(rows.tolist(), cells.gather(rows).to_list(), strict=True):
            value = math.nan if cell is None else self._parse(cell)
            if value is None:
                problems[row] = self.cause(cell)
            else:
                seconds[row] = value
        return seconds, problems

    def from_cell(self, cell: str) -> float | None:
        """Convert one cell: NaN if it is empty, None if it holds no time."""
        cell = cell.strip(PADDING)
        self.kind = self.kind or spelled_kind(cell)
        self._form = self._form or dates.evident_order(cell)
        return parse_number(cell) if self.kind == "number" else self._parse(cell)

    def cause(self, cell: str) -> str:
        """Say why a cell holds no time."""
        form = f" ({self._form})" if self._form else ""
        return (
            f"expected {_EXPECTED[self.kind]}{form}, got {quoted(cell)}; "
            "--time-format sets the spelling"
        )

    def _parse(self, cell: str) -> float | None:
        value = None
        if self.kind == "date":
            value = dates.parse_date(cell, self._form)
        elif self.kind == "clock" and (value := dates.parse_clock(cell)) is not None:
            self._days += _DAY / 2 < self._last_clock - value < _DAY  # past midnight
            self._last_clock = value
            value += self._days * _DAY
        return math.nan if value is None and is_missing(cell) else value

    def _quick_dates(self, cells: "pl.Series") -> Floats:
        """Read the dates that are spelled like the first one, and leave NaN for the others."""
        import polars as pl

        first = next((cell for cell in cells.head(100) if cell and not is_missing(cell)), "")
        if self._form is None:
            days = cells.str.extract(r"^(\d\d?[-/.]\d\d?[-/.]\d\d)").drop_nulls()
            orders = map(dates.evident_order, days.unique(maintain_order=True))
            self._form = next(filter(None, orders), None)
        if self._form and "%" in self._form:
            pattern: str | None = self._form.replace(".%f", "%.f")
        else:
            pattern = dates.column_pattern(first, self._form)
        unread = np.full(len(cells), np.nan)
        if pattern is None or "%f" in pattern:
            return unread
        try:
            moments = cells.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
        except pl.exceptions.PolarsError:
            return unread
        seconds = moments.to_physical().to_numpy() / 1e6
        seconds[seconds < _YEAR_1000] = np.nan  # %Y also accepts a year of two digits
        return seconds if dates.parse_date(first, self._form) in seconds[:100] else unread
