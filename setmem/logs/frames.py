"""Logs that are already in columns: dicts of arrays, and pandas and polars frames."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from setmem.errors import LogError
from setmem.logs.cells import Column, Converter, object_column
from setmem.logs.names import fold, match_columns
from setmem.logs.pieces import PIECE_ROWS, Piece, Wanted, library_errors, quoted

if TYPE_CHECKING:
    import polars as pl

_PARQUET_ROWS = 16 * PIECE_ROWS


@dataclass(frozen=True)
class HeldColumns:
    """Named columns. `fetch` yields those at the given positions, whole or in parts."""

    names: list[str]
    fetch: Callable[[list[int]], Iterator[Sequence[Any]]]


def _held_table(names: Sequence[Any], columns: Sequence[Any]) -> HeldColumns:
    return HeldColumns(
        list(map(str, names)), lambda positions: iter([[columns[i] for i in positions]])
    )


def mapping_table(mapping: Mapping[Any, Any]) -> HeldColumns:
    """View a dict of arrays or lists as a table."""
    return _held_table(list(mapping), list(mapping.values()))


def pandas_table(frame: Any, time: str | None) -> HeldColumns:
    """View a pandas frame as a table. An index counts if it has a name or holds times."""
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame]
    columns = [frame.iloc[:, position] for position in range(len(names))]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is None and index.dtype.kind in "mM":
            name = time or "time"
        if name is not None and fold(str(name)) not in {fold(str(other)) for other in names}:
            names.insert(0, name)
            columns.insert(0, index.to_series())
    return _held_table(names, columns)


def polars_table(frame: "pl.DataFrame | pl.LazyFrame") -> HeldColumns:
    """View a polars frame as a table. A lazy frame is collected a part at a time."""
    import polars as pl

    if isinstance(frame, pl.DataFrame):
        return _held_table(frame.columns, frame.get_columns())

    def fetch(positions: list[int]) -> Iterator[list[pl.Series]]:
        chosen = frame.select(pl.nth(at).alias(str(i)) for i, at in enumerate(positions))
        start = 0
        while len(part := chosen.slice(start, _PARQUET_ROWS).collect()):
            yield part.get_columns()
            start += len(part)

    return HeldColumns(frame.collect_schema().names(), fetch)


def read_table(table: HeldColumns, request: Wanted) -> Iterator[Piece]:
    """Yield the requested columns of a table."""
    parts = table.fetch(match_columns(request.wanted, table.names, request.name))
    converter = Converter(request)
    row = 0
    while True:
        with library_errors(request.name, "read its columns"):
            part = next(parts, None)
            if part is None:
                return
            columns = _equal_columns(part, request)
        for start in range(0, len(columns[0]), PIECE_ROWS):
            cut = [column[start : start + PIECE_ROWS] for column in columns]
            yield _convert(cut, converter, request.name, row)
            row += len(cut[0])


def _convert(columns: list[Column], converter: Converter, name: str, first_row: int) -> Piece:
    with library_errors(name, "read its columns"):
        piece, problems = converter.convert(columns, lambda row: f"row {first_row + row}")
    if problems:
        raise LogError(problems[min(problems)])
    return piece


def _equal_columns(part: Sequence[Any], request: Wanted) -> list[Column]:
    columns: list[Column] = []
    for name, values in zip(request.wanted, part, strict=True):
        place = f"{request.name}, column {quoted(name)}"
        with library_errors(place, "read it"):
            columns.append(_column(values, place))
        if len(columns[-1]) != len(columns[0]):
            raise LogError(
                f"{place}: expected {len(columns[0])} rows, as in "
                f"{quoted(request.wanted[0])}, got {len(columns[-1])}"
            )
    return columns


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
    array = np.asarray(values)
    if array.ndim == 0 or array.size not in (*array.shape, 0):
        got = f"shape {array.shape}" if array.ndim else quoted(values)
        raise LogError(f"{place}: expected one value for each row, got {got}")
    array = array.reshape(-1)
    if array.dtype.kind in "OUST":
        return object_column(array.tolist())
    if array.dtype.kind in "mM":
        return array
    if array.dtype.kind not in "biuf":
        raise LogError(f"{place}: expected real numbers, got {array.dtype}")
    array = array.astype(np.float64, copy=False)
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values).reshape(-1), np.nan, array)
    return array


def _pandas_array(series: Any) -> np.ndarray:
    if series.dtype.kind in "biuf":
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    if series.dtype.kind in "mM":
        return series.to_numpy(dtype=f"{series.dtype.kind}8[us]")
    cells = series.to_numpy(dtype=object, copy=True)
    cells[np.asarray(series.isna())] = None
    return cells


def _polars_column(series: "pl.Series", place: str) -> Column:
    import polars as pl

    kind = series.dtype
    if kind.is_numeric() or kind in (pl.Boolean, pl.Null):
        return series.cast(pl.Float64).to_numpy()
    if kind in (pl.Datetime, pl.Date, pl.Duration):
        return series.to_numpy()
    if kind == pl.Object:
        return object_column(series.to_list())
    if kind == pl.Time:
        return series.dt.to_string("%H:%M:%S%.f")
    if kind.is_nested():
        raise LogError(f"{place}: expected one number for each row, got {kind}")
    return series.cast(pl.String)
