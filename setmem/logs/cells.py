"""Turning the raw columns of any source into a `Piece`."""

import numbers
from collections.abc import Callable, Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from setmem.errors import LogError
from setmem.logs.dates import AmbiguousDateError
from setmem.logs.numerals import PADDING, ambiguity, evident_decimal, is_ambiguous, parse_numbers
from setmem.logs.pieces import Piece, Wanted, quoted
from setmem.logs.times import TimeReader
from zonotopes.arrays import Floats

if TYPE_CHECKING:
    import polars as pl

Column: TypeAlias = "np.ndarray | pl.Series"
"""An array of floats, dates or durations, or a series of text."""

_PLAIN_TYPES = {float, int, bool, type(None)}
_VOTING_CELLS = 100


def cell_text(cell: Any) -> str:
    """Spell a Python object as a text file would."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is np.ma.masked:
        return ""
    if isinstance(cell, timedelta | np.timedelta64):
        return repr(float(np.timedelta64(cell, "us") / np.timedelta64(1, "s")))
    if isinstance(cell, numbers.Real | Decimal | np.bool_):
        try:
            return repr(float(cell))
        except (OverflowError, ValueError):
            return ""
    if isinstance(cell, date | time):
        return cell.isoformat()
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def object_column(cells: Sequence[Any]) -> Column:
    """Make a column of Python objects: floats if they are plain numbers, and otherwise text."""
    if set(map(type, cells)) <= _PLAIN_TYPES:
        try:
            return np.array(cells, dtype=np.float64)
        except OverflowError:
            pass
    import polars as pl

    texts = [cell_text(cell).encode(errors="replace").decode() for cell in cells]
    return pl.Series(texts, dtype=pl.String)


class Converter:
    """Converts the batches of one log, and remembers its decimal mark and spelling of time.

    `separator` and `sample`, some cells of any column, help to settle the decimal mark.
    """

    def __init__(self, request: Wanted, separator: str = "", sample: Sequence[str] = ()) -> None:
        self._request = request
        self._separator = separator
        self._sample = sample
        self._decimal = request.options.decimal
        self._times = TimeReader(request.options.time_format)

    def plain_columns(self) -> list[bool]:
        """Tell which wanted columns are known by now to hold numbers with decimal points."""
        return [
            self._decimal == "." and (name != self._request.time or self._times.kind == "number")
            for name in self._request.wanted
        ]

    def convert(
        self, columns: Sequence[Column], place: Callable[[int], str]
    ) -> tuple[Piece, dict[int, str]]:
        """Convert the wanted columns. Return them with a message for each unreadable row.

        `place` names a row of the batch. An ambiguity is raised, as it spoils every row.
        """
        request = self._request
        named = dict(zip(request.wanted, columns, strict=True))

        def where(row: int, name: str) -> str:
            return f"{request.name}, {place(row)}, column {quoted(name)}"

        self._decimal = self._decimal or self._settle_decimal(named, where)
        read: dict[str, Floats] = {}
        problems: dict[int, str] = {}
        for name, column in named.items():
            try:
                values, causes = self._read(name, column)
            except AmbiguousDateError as error:
                raise LogError(f"{where(0, name)}: {error}") from None
            read[name] = np.where(np.isinf(values), np.nan, values)
            for row, cause in causes.items():
                problems.setdefault(row, f"{where(row, name)}: {cause}")
        table = np.array([read[name] for name in request.columns], dtype=np.float64)
        table = table.reshape(len(request.columns), len(columns[0]))
        seconds = None if request.time is None else read[request.time]
        return Piece(table, seconds, self._times.dated), problems

    def _read(self, name: str, column: Column) -> tuple[Floats, dict[int, str]]:
        timed = name == self._request.time
        if not isinstance(column, np.ndarray):
            parse = self._times.from_text if timed else parse_numbers
            return parse(column, self._decimal or ".")
        if timed:
            return self._times.from_array(column), {}
        if column.dtype.kind != "f":
            return np.full(len(column), np.nan), {0: f"expected a number, got {column[0]}"}
        return column, {}

    def _settle_decimal(
        self, named: dict[str, Column], where: Callable[[int, str], str]
    ) -> str | None:
        """Choose the decimal mark, or None as long as no number has a point or a comma."""
        texts = {name: cells for name, cells in named.items() if not isinstance(cells, np.ndarray)}
        marked = {
            name: cells.filter(cells.str.contains(r"^[^:]*[.,][^:]*$"))
            for name, cells in texts.items()
        }
        spread = [
            cell
            for cells in marked.values()
            for cell in cells.gather_every(len(cells) // _VOTING_CELLS + 1)
        ]
        decimal = evident_decimal(spread)
        doubtful = next(filter(is_ambiguous, spread), None)
        if decimal or doubtful is None:
            return decimal
        if self._separator != "," and (decimal := evident_decimal(self._sample)):
            return decimal
        name = next(name for name, cells in marked.items() if doubtful in cells)
        if "," in doubtful:
            if self._separator == ";":
                return ","
        elif self._separator != ";" or not _has_whole_numbers(texts[name]):
            return "."
        row = (texts[name] == doubtful).arg_true()[0]
        raise LogError(f"{where(row, name)}: {ambiguity(doubtful)}")


def _has_whole_numbers(cells: "pl.Series") -> bool:
    """Whole numbers such as 987 beside 1.002 suggest that the point marks thousands."""
    return cells.str.strip_chars(PADDING).str.contains(r"^[+-]?[1-9]\d\d$").any()
