"""The raw columns of any source."""

import numbers
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, time, timedelta, tzinfo
from decimal import Decimal
from typing import TYPE_CHECKING, Any, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np

if TYPE_CHECKING:
    import polars as pl

Column: TypeAlias = "np.ndarray | pl.Series"
"""An array of floats, dates or durations, or a series of text."""

_PLAIN_TYPES = {float, int, bool, type(None)}


class Instants(np.ndarray):
    """Dates that are known to be in UTC, so that no time zone applies to them.

    `zone` is the one that their source shows them in.
    """

    zone: tzinfo | None = None

    def __array_finalize__(self, source: Any) -> None:
        self.zone = getattr(source, "zone", None)


def instants(dates: np.ndarray, zone: tzinfo | str | None) -> np.ndarray:
    """Return the dates of a column that may have a zone, or the name of one."""
    if not zone:
        return dates
    found = dates.view(Instants)
    with suppress(LookupError, ValueError):  # an unknown name leaves them shown in UTC
        found.zone = ZoneInfo(zone) if isinstance(zone, str) else zone
    return found


def cell_text(cell: Any) -> str:
    """Spell a Python object as a text file would."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is np.ma.masked:
        return ""
    if isinstance(cell, timedelta | np.timedelta64):
        exact = getattr(cell, "asm8", cell)  # pandas keeps nanoseconds
        return repr(float(np.timedelta64(exact) / np.timedelta64(1, "s")))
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


def leaves(name: str, column: Any, kind: Any) -> Iterator[tuple[str, Any]]:
    """Yield a series or an expression of polars; or the fields in it, named as ``fields.flow``."""
    for field in getattr(kind, "fields", ()):
        yield from leaves(f"{name}.{field.name}", column.struct.field(field.name), field.dtype)
    if not hasattr(kind, "fields"):
        yield name, column


def as_text(column: Column) -> "pl.Series":
    """Spell a column as a text file would, with whole numbers as such."""
    if not isinstance(column, np.ndarray):
        return column
    import polars as pl

    if column.dtype.kind == "M":
        return pl.Series(np.asarray(column, "M8[us]")).dt.to_string("%Y-%m-%d %H:%M:%S%.f")
    if column.dtype.kind == "m":
        clock = as_text(np.datetime64(0, "us") + column).str.strip_prefix("1970-01-01 ")
        return clock.str.replace("^1970-01-02 00:", "24:")
    return pl.Series(column, nan_to_null=True).cast(pl.String).str.strip_suffix(".0")


def combinations(columns: Sequence[Column]) -> tuple[list[tuple[str, ...]], np.ndarray]:
    """Return the different rows of some columns as text, and which of them each row is."""
    cells, codes = distinct(columns[0])
    rows: list[tuple[str, ...]] = [(cell,) for cell in cells]
    for column in columns[1:]:
        cells, others = distinct(column)
        pairs, codes = np.unique(codes.astype(np.int64) * len(cells) + others, False, True)
        rows = [(*rows[pair // len(cells)], cells[pair % len(cells)]) for pair in pairs.tolist()]
    return rows, codes


def distinct(column: Column) -> tuple[list[str], np.ndarray]:
    """Return the different cells of a column as text, and which of them each row holds."""
    if isinstance(column, np.ndarray):
        cells, codes = np.unique(column, return_inverse=True)
        return [cell_text(cell).removesuffix(".0") for cell in cells.tolist()], codes
    import polars as pl

    column = column.fill_null("")
    texts = column.unique(maintain_order=True).to_list()
    return texts, column.cast(pl.Enum(texts)).to_physical().to_numpy()
