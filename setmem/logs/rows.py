"""Reading one sample at a time from a mapping."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from setmem.errors import LogError
from setmem.logs.cells import cell_text
from setmem.logs.dates import AmbiguousDateError, date_seconds
from setmem.logs.names import fold, match_columns
from setmem.logs.numerals import parse_number
from setmem.logs.pieces import quoted
from setmem.logs.times import TimeReader

_PLACE = "sample"


class RowReader:
    """Reads samples given as mappings, with the same rules for names and cells as a log.

    Parameters
    ----------
    columns
        The keys to read, in order.
    time
        The key of the time, if any. A sample may leave it out.

    Attributes
    ----------
    dated : bool
        Whether the last time was a date, and so counts from 1970 in UTC.
    """

    def __init__(self, columns: Sequence[str], time: str | None = None) -> None:
        self._columns = list(columns)
        self._time = time
        self._keys: list[Any] = list(columns)
        self._time_key: Any = time
        self._timeless: tuple[Any, ...] | None = None
        self._times = TimeReader(None)
        self.dated = False

    def read(self, mapping: Mapping[str, Any]) -> tuple[float | None, list[float]]:
        """Return the time of a sample in seconds, or None if it has none, and its values.

        Parameters
        ----------
        mapping
            The sample. None, NaN and infinity are gaps, and come back as NaN.
        """
        try:
            values = [mapping[key] for key in self._keys]
        except (LookupError, TypeError):
            values = self._rematch(mapping)
        for value in values:
            if type(value) is not float or value - value:  # NaN for NaN and the infinities
                values = list(map(self._number, self._columns, values))
                break
        if self._time is None:
            return None, values
        if self._time_key not in mapping and not self._find_time(mapping, self._time):
            return None, values
        moment = mapping[self._time_key]
        if type(moment) is float and not moment - moment:
            return moment, values
        return self._seconds(moment), values

    def _rematch(self, mapping: Any) -> list[Any]:
        if not hasattr(mapping, "keys"):
            raise LogError(
                f"{_PLACE}: expected a mapping of names to values, got {quoted(mapping)}"
            )
        keys = list(mapping.keys())
        self._keys = [keys[i] for i in match_columns(self._columns, list(map(str, keys)), _PLACE)]
        return [mapping[key] for key in self._keys]

    def _find_time(self, mapping: Mapping[str, Any], time: str) -> bool:
        keys = tuple(mapping.keys())
        if keys == self._timeless:
            return False
        others = [key for key in keys if key not in self._keys or time in self._columns]
        if fold(time) not in (fold(str(key)) for key in others):
            self._timeless = keys
            return False
        self._time_key = others[match_columns([time], list(map(str, others)), _PLACE)[0]]
        return True

    def _number(self, name: str, cell: Any) -> float:
        if isinstance(cell, float):
            return float(cell) if math.isfinite(cell) else math.nan
        if type(cell) is int and cell.bit_length() < 1000:
            return float(cell)
        if name == self._time:
            return self._seconds(cell)
        text = cell_text(cell)
        value = None if "," in text else parse_number(text)
        if value is None:
            raise LogError(
                f"{_PLACE}, column {quoted(name)}: expected a number, got {quoted(cell)}"
            )
        return value

    def _seconds(self, cell: Any) -> float:
        if type(cell) is datetime:
            self.dated = True
            return date_seconds(cell)
        if isinstance(cell, int | float) and abs(cell) < 1e300:
            return float(cell)
        text = cell_text(cell)
        try:
            seconds = self._times.from_cell(text)
            cause = "" if seconds is not None else self._times.cause(text)
        except AmbiguousDateError:
            seconds, cause = None, f"{quoted(text)} may have the day or the month first"
        if seconds is None:
            advice = "give seconds, a datetime or a date such as '2024-01-31 10:00:00'"
            raise LogError(
                f"{_PLACE}, column {quoted(self._time)}: {cause.partition('; --')[0]}; {advice}"
            )
        self.dated = self._times.dated
        return seconds
