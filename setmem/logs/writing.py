"""Writing a log as CSV."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from setmem.errors import LogError
from setmem.forking import inherited_polars
from setmem.logs.forks import relayed
from setmem.logs.names import FORMULA
from setmem.logs.pieces import PIECE_ROWS
from setmem.records.files import replacing


def write_csv(target: str | os.PathLike[str] | BinaryIO, columns: Mapping[str, ArrayLike]) -> None:
    """Write columns as UTF-8 CSV, with numbers that read back exactly.

    A name or a text that a spreadsheet would take for a formula gets an apostrophe before it,
    which our readers take off.

    Parameters
    ----------
    target
        A binary file, or a path. A file at that path is replaced only once the new one is whole.
    columns
        Arrays of equal length, by name.
    """
    if not isinstance(target, str | os.PathLike):
        _write(target, columns, "CSV output")
        return
    with replacing(target) as draft, draft.open("wb") as file:
        _write(file, columns, os.fsdecode(target))


def _write(file: BinaryIO, columns: Mapping[str, ArrayLike], name: str) -> None:
    arrays = {key: np.asarray(values) for key, values in columns.items()}
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1 or len(min(shapes)) != 1:
        raise LogError(f"{name}: expected columns of one length, got shapes {sorted(shapes)}")
    for text in relayed(name, _texts, arrays) if inherited_polars() else _texts(arrays):
        file.write(text)


def _texts(arrays: Mapping[str, np.ndarray]) -> Iterator[bytes]:
    import polars as pl

    named = {re.sub(f"^(?={FORMULA})", "'", name): array for name, array in arrays.items()}
    frame = pl.DataFrame(named).cast({pl.Float32: pl.Float64})
    for place, cells in enumerate(frame.get_columns()):
        if cells.dtype == pl.String:
            formula = cells.str.contains(f"^{FORMULA}") & cells.cast(float, strict=False).is_null()
            frame.replace_column(place, cells.zip_with(~formula, "'" + cells))
    for start in range(0, max(len(frame), 1), PIECE_ROWS):
        yield frame.slice(start, PIECE_ROWS).write_csv(include_header=not start).encode()
