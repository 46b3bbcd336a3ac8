"""Reading one sample at a time from a mapping."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from setmem.errors import LogError
from setmem.logs.cells.columns import cell_text
from setmem.logs.cells.numerals import numeric_codes, parse_number
from setmem.logs.cells.parts import one_cell
from setmem.logs.cells.quality import Quality, quality_columns
from setmem.logs.cells.stamps import SECONDS
from setmem.logs.cells.times import TimeReader
from setmem.logs.names import fold, match_columns
from setmem.logs.options import DETECT, ReadOptions
from setmem.logs.pieces import ReadRequest, Time, UnsettledError, quoted, time_names
from setmem.logs.renaming import is_absent, new_names

_PLACE = "sample"
_EPOCH = datetime(1970, 1, 1)


class RowReader:
    """Reads samples given as mappings, with the same rules for names and cells as a log.

    Parameters
    ----------
    columns
        The keys to read, in order.
    time
        The key of the time, if any, or those of a date and a time. A sample may leave it out.
    options
        Of these, a sample is subject to those on the time and on values that are not valid.

    Attributes
    ----------
    dated : bool
        Whether the last time was a date, and so counts from 1970 in UTC.
    """

    def __init__(
        self, columns: Sequence[str], time: Time = None, options: ReadOptions = DETECT
    ) -> None:
        self._columns, self._time = list(columns), time_names(time)
        self._request = ReadRequest(
            _PLACE, columns, self._time, replace(options, long=None), live=True
        )
        self._keys: list[Any] = list(columns)
        self._time_keys: list[Any] = list(self._time)
        self._timeless: tuple[Any, ...] | None = None
        self._times = TimeReader(self._request)
        self._moments = TimeReader(
            replace(self._request, options=replace(options, time_format=None))
        )
        self._codes = set(numeric_codes(options.missing))
        self._vouching: list[tuple[int, Any, Quality]] | None = None
        self._in_seconds = self.dated = False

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
        if self._codes or self._vouching != []:
            values = self._screened(mapping, values)
        if not self._time:
            return None, values
        if self._time_keys[-1] not in mapping and not self._find_time(mapping):
            return None, values
        moment = mapping[self._time_keys[-1]]
        if self._in_seconds and type(moment) is float and not moment - moment:
            return moment, values
        if len(self._time) > 1:
            cells = [cell_text(mapping.get(key)) for key in self._time_keys]
            moment = one_cell(self._time, cells, self._request.options.time_format)
        return self._seconds(moment), values

    def _screened(self, mapping: Mapping[str, Any], values: list[float]) -> list[float]:
        """Make gaps of the codes for no value, and of the values that are marked as bad."""
        if self._vouching is None:
            keys = {str(key): key for key in mapping.keys()}  # noqa: SIM118
            try:
                marks = quality_columns(
                    list(keys), self._columns, lambda n: [str(mapping[keys[n]])], self._request
                )
            except LogError:  # samples need not have the marks that the logs had
                marks = {}
            self._vouching = [
                (self._columns.index(signal), keys[name], Quality(name, self._request))
                for signal, name in marks.items()
            ]
        for place, key, quality in self._vouching:
            if quality.is_bad(cell_text(mapping.get(key))):
                values[place] = math.nan
        return [math.nan if value in self._codes else value for value in values]

    def _rematch(self, mapping: Any) -> list[Any]:
        if not hasattr(mapping, "keys"):
            raise LogError(
                f"{_PLACE}: expected a mapping of names to values, got {quoted(mapping)}"
            )
        keys = list(mapping.keys())
        renamed = new_names(self._request)
        names = [renamed.get(fold(str(key)), str(key)) for key in keys]
        present = set(map(fold, names))
        gone = [n for n in self._columns if is_absent(n, self._request) and fold(n) not in present]
        places = match_columns(self._columns, [*names, *gone], _PLACE)
        self._keys = [[*keys, *gone][place] for place in places]
        return [None if key in gone else mapping[key] for key in self._keys]

    def _find_time(self, mapping: Mapping[str, Any]) -> bool:
        keys = tuple(mapping.keys())
        if keys == self._timeless:
            return False
        others = [key for key in keys if key not in self._keys or self._time[-1] in self._columns]
        if fold(self._time[-1]) not in (fold(str(key)) for key in others):
            self._timeless = keys
            return False
        places = match_columns(self._time, list(map(str, others)), _PLACE)
        self._time_keys = [others[place] for place in places]
        return True

    def _number(self, name: str, cell: Any) -> float:
        if isinstance(cell, float):
            return float(cell) if math.isfinite(cell) else math.nan
        if type(cell) is int and cell.bit_length() < 1000:
            return float(cell)
        if name in self._time:
            return self._seconds(cell)
        text = cell_text(cell)
        value = None if "," in text else parse_number(text, ".", self._request.options.missing)
        if value is None:
            raise LogError(
                f"{_PLACE}, column {quoted(name)}: expected a number, got {quoted(cell)}"
            )
        return value if math.isfinite(value) else math.nan

    def _seconds(self, cell: Any) -> float:
        """A number stays seconds among dates, and a date is one among numbers."""
        times = self._times
        if type(cell) is datetime and (cell.tzinfo or not self._request.options.timezone):
            self.dated = True
            return (cell - (_EPOCH.replace(tzinfo=UTC) if cell.tzinfo else _EPOCH)).total_seconds()
        if isinstance(cell, int | float) and abs(cell) < 1e300:
            if self._in_seconds or (times.kind in ("date", "clock") and not times.compact):
                return float(cell)
        elif isinstance(cell, datetime):
            times = self._moments
        text = cell_text(cell) if isinstance(cell, str) else cell_text(cell).removesuffix(".0")
        try:
            seconds = times.from_cell(text)
            cause = "" if seconds is not None else times.cause(text)
        except UnsettledError as error:
            seconds, cause = None, str(error)
        if seconds is None:
            advice = "give seconds, a datetime or a date such as '2024-01-31 10:00:00'"
            raise LogError(
                f"{_PLACE}, column {quoted(self._time[-1])}: {cause.partition('; ')[0]}; {advice}"
            )
        self.dated, self._in_seconds = times.dated, self._times.scale == SECONDS
        return seconds
