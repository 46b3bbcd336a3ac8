"""Logs that are already in columns: dicts of arrays, and pandas and polars frames."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from setmem.errors import LogError
from setmem.logs.cells.columns import Column, Instants, cell_text, instants, leaves, object_column
from setmem.logs.names import fold
from setmem.logs.pieces import PIECE_ROWS, NoNumberError, library_errors, quoted
from setmem.logs.table import SAMPLE_ROWS, Batch, Plain, Table

if TYPE_CHECKING:
    import polars as pl

_PART_ROWS = 4 * PIECE_ROWS
_PARQUET_ROWS = 16 * PIECE_ROWS


class Stored(NamedTuple):
    """A column that stays in its file until some `rows` of its `length` are read."""

    length: int
    rows: Callable[[slice], Any]


def fetched_table(
    name: str,
    names: Sequence[Any],
    fetch: Callable[[list[int]], Iterator[Sequence[Any]]],
    head: Callable[[int], Any],
) -> Table:
    """Make a table. `fetch` yields the columns at some positions, in parts; `head` begins one."""
    names = list(map(str, names))

    def batches(positions: list[int], _: Plain) -> Iterator[Batch]:
        row = 0
        for part in fetch(positions):
            columns = _equal_columns(part, [names[position] for position in positions], name)
            for start in range(0, len(columns[0]), PIECE_ROWS):
                cut = [column[start : start + PIECE_ROWS] for column in columns]
                yield Batch(cut, range(row, row := row + len(cut[0])))

    @cache
    def sample(position: int) -> list[str]:
        try:
            with library_errors(name, "read it"):
                column = _column(head(position), name)
        except LogError:  # reading the column will say why
            return []
        if isinstance(column, np.ndarray) and column.dtype.kind == "M":
            return [str(cell) for cell in column.astype("M8[us]")]
        if isinstance(column, np.ndarray) and column.dtype.kind == "m":
            column = column / np.timedelta64(1, "s")
        if isinstance(column, np.ndarray):
            return list(map(repr, column.tolist()))
        return list(map(cell_text, column))

    return Table(name, names, batches, sample)


def columns_table(name: str, names: Sequence[Any], columns: Sequence[Any]) -> Table:
    """View arrays, lists, series or `Stored` columns as a table."""

    def fetch(positions: list[int]) -> Iterator[list[Any]]:
        chosen = [columns[position] for position in positions]
        lengths = {one.length for one in chosen if isinstance(one, Stored)}
        if not lengths:
            yield chosen
            return
        _require_equal(list(map(_length, chosen)), [names[i] for i in positions], name)
        for start in range(0, max(lengths), _PART_ROWS):
            yield [_rows(one, slice(start, start + _PART_ROWS)) for one in chosen]

    table = fetched_table(name, names, fetch, lambda at: _rows(columns[at], slice(0, SAMPLE_ROWS)))
    return replace(table, lengths=list(map(_length, columns)))


def _length(column: Any) -> int:
    if isinstance(column, Stored):
        return column.length
    if isinstance(column, np.ndarray):
        return column.size
    return len(column) if hasattr(column, "__len__") else 1


def _rows(column: Any, rows: slice) -> Any:
    if isinstance(column, Stored):
        return column.rows(slice(rows.start, min(rows.stop, column.length)))
    if isinstance(column, np.ndarray):
        return column.reshape(-1)[rows]
    return getattr(column, "iloc", column)[rows]


def mapping_table(name: str, mapping: Mapping[Any, Any]) -> Table:
    """View a dict of arrays or lists as a table."""
    return columns_table(name, list(mapping), list(mapping.values()))


def pandas_table(name: str, frame: Any) -> Table:
    """View a pandas frame as a table. An index counts if it has a name or holds times."""
    names = [" ".join(map(str, key)) if isinstance(key, tuple) else key for key in frame]
    columns = [frame.iloc[:, position] for position in range(len(names))]
    nameless = None
    for level, key in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        own = "time" if key is None and index.dtype.kind in "mM" else key
        taken = fold(str(own)) in {fold(str(other)) for other in names}
        if own is not None and (key is None or not taken):
            names.insert(0, "" if taken else own)
            columns.insert(0, index.to_series())
            nameless = 0 if key is None else None if nameless is None else nameless + 1
    return replace(columns_table(name, names, columns), index=nameless)


def polars_table(name: str, frame: "pl.DataFrame | pl.LazyFrame") -> Table:
    """View a polars frame as a table. A lazy frame is collected a part at a time."""
    import polars as pl

    if isinstance(frame, pl.DataFrame):
        own = [leaf for one in frame.get_columns() for leaf in leaves(one.name, one, one.dtype)]
        return columns_table(name, [key for key, _ in own], [column for _, column in own])
    schema = enumerate(frame.collect_schema().items())
    own = [leaf for at, (key, kind) in schema for leaf in leaves(key, pl.nth(at), kind)]

    def fetch(positions: list[int]) -> Iterator[list[pl.Series]]:
        chosen = frame.select(own[at][1].alias(str(i)) for i, at in enumerate(positions))
        start = 0
        while len(part := chosen.slice(start, _PARQUET_ROWS).collect()):
            yield part.get_columns()
            start += len(part)

    def head(position: int) -> pl.Series:
        return frame.select(own[position][1]).head(SAMPLE_ROWS).collect().to_series()

    return fetched_table(name, [key for key, _ in own], fetch, head)


def _equal_columns(part: Sequence[Any], names: Sequence[str], log: str) -> list[Column]:
    columns: list[Column] = []
    for name, values in zip(names, part, strict=True):
        place = f"{log}, column {quoted(name)}"
        with library_errors(place, "read it"):
            columns.append(_column(values, place))
    _require_equal(list(map(len, columns)), names, log)
    return columns


def _require_equal(lengths: Sequence[int], names: Sequence[str], log: str) -> None:
    for name, length in zip(names, lengths, strict=True):
        if length != lengths[0]:
            raise LogError(
                f"{log}, column {quoted(name)}: expected {lengths[0]} rows, as in "
                f"{quoted(names[0])}, got {length}"
            )


def library_of(value: object) -> set[str]:
    """Name the packages that define a value's class and its bases, without importing them."""
    return {kind.__module__.partition(".")[0] for kind in type(value).__mro__}


def _column(values: Any, place: str) -> Column:
    libraries = library_of(values)
    if "polars" in libraries:
        return _polars_column(values, place)
    if "pandas" in libraries:
        values = _pandas_array(values)
    elif isinstance(values, list | tuple) and not (values and np.ndim(values[0])):
        return object_column(values)
    elif "pyarrow" in libraries:
        values = instants(np.asarray(values), getattr(values.type, "tz", None))
    array = values if isinstance(values, Instants) else np.asarray(values)
    if array.ndim == 0 or array.size not in (*array.shape, 0):
        got = f"shape {array.shape}" if array.ndim else quoted(values)
        raise NoNumberError(f"{place}: expected one value for each row, got {got}")
    array = array.reshape(-1)
    if array.dtype.kind in "OUST":
        return object_column(array.tolist())
    if array.dtype.kind in "mM":
        return array
    if array.dtype.kind not in "biuf":
        raise NoNumberError(f"{place}: expected real numbers, got {array.dtype}")
    array = array.astype(np.float64, copy=False)
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values).reshape(-1), np.nan, array)
    return array


def _pandas_array(series: Any) -> np.ndarray:
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    if series.dtype.kind in "mM":
        kind = getattr(series.dtype, "pyarrow_dtype", series.dtype)
        unit = (
            np.datetime_data(kind)[0] if isinstance(kind, np.dtype) else getattr(kind, "unit", "us")
        )
        array = series.to_numpy(dtype=f"{series.dtype.kind}8[{unit}]")
        return instants(array, getattr(kind, "tz", None))
    cells = series.to_numpy(dtype=object, copy=True)
    cells[np.asarray(series.isna())] = None
    return cells


def _polars_column(series: "pl.Series", place: str) -> Column:
    import polars as pl

    kind = series.dtype
    if kind.is_numeric() or kind in (pl.Boolean, pl.Null):
        return series.cast(pl.Float64).to_numpy()
    if kind in (pl.Datetime, pl.Date, pl.Duration):
        return instants(series.to_numpy(), getattr(kind, "time_zone", None))
    if kind == pl.Object:
        return object_column(series.to_list())
    if kind == pl.Time:
        return series.dt.to_string("%H:%M:%S%.f")
    if kind.is_nested():
        raise NoNumberError(f"{place}: expected one number for each row, got {kind}")
    return series.cast(pl.String)
