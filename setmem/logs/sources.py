"""Opening a log of any kind, and reading it whole or in pieces."""

import io
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, BinaryIO, Protocol, TypeAlias, cast

import numpy as np

from setmem.errors import LogError
from setmem.logs import frames
from setmem.logs.forks import could_hang, relayed
from setmem.logs.head import Head
from setmem.logs.matlab import matlab_table
from setmem.logs.options import DETECT, ReadOptions
from setmem.logs.pieces import Piece, Wanted, library_errors
from setmem.logs.text import open_text, read_file_rows
from setmem.logs.workbook import open_workbook


class DataFrame(Protocol):
    """A pandas or polars data frame."""

    @property
    def columns(self) -> Any:
        """The names of the columns."""


Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | DataFrame
"""A log: the path of a file, a pandas or polars frame, or a dict of arrays."""

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def source_name(source: Source, index: int = 0) -> str:
    """Return what to call a log in messages and results.

    Parameters
    ----------
    source
        The log. A file goes by its path, as given.
    index
        Its position among several logs, from 0. Any other log is "log 1", "log 2" and so on.
    """
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else f"log {index + 1}"


def column_names(source: Source, options: ReadOptions = DETECT) -> list[str]:
    """Return the names of a log's columns.

    Parameters
    ----------
    source
        The log.
    options
        What not to detect.
    """
    if could_hang(source):
        return list(relayed(source_name(source), column_names, source, options))
    with ExitStack() as stack:
        log, _ = _open(source, Wanted(source_name(source), (), None, options), stack)
        return [name for name in log.names if name]


def read_pieces(
    source: Source,
    columns: Sequence[str],
    time: str | None = None,
    options: ReadOptions = DETECT,
    name: str | None = None,
) -> Iterator[Piece]:
    """Yield a log in pieces of at most 65,536 rows.

    Parameters
    ----------
    source
        The log. A file's format is told from its contents.
    columns
        The columns to read, in the order of `Piece.values`. A name matches exactly, or else
        without regard to letter case and spaces.
    time
        The column of times, if any. It may also be among `columns`.
    options
        What not to detect.
    name
        What to call the log in messages; by default its `source_name`.

    Raises
    ------
    LogError
        If the log cannot be read, lacks a column, has text where a number belongs or has no rows.

    Notes
    -----
    Text and Parquet files are read in memory that does not grow with their length. Workbooks
    and MATLAB files are loaded whole.
    """
    request = Wanted(name or source_name(source), columns, time, options)
    if not request.wanted:
        raise LogError(f"{request.name}: expected at least one column to read, got none")
    if could_hang(source):
        yield from relayed(request.name, read_pieces, source, columns, time, options, request.name)
        return
    empty = True
    with ExitStack() as stack:
        log, request = _open(source, request, stack)
        if isinstance(log, Head):
            pieces = read_file_rows(log, request)
        else:
            pieces = frames.read_table(log, request)
        for piece in pieces:
            empty = False
            yield piece
    if empty:
        raise LogError(f"{request.name}: the log has no data rows")


def read_log(
    source: Source,
    columns: Sequence[str],
    time: str | None = None,
    options: ReadOptions = DETECT,
    name: str | None = None,
) -> Piece:
    """Return a whole log as one piece.

    Parameters
    ----------
    source, columns, time, options, name
        As for `read_pieces`.
    """
    pieces = list(read_pieces(source, columns, time, options, name))
    times = [piece.time for piece in pieces if piece.time is not None]
    values = np.concatenate([piece.values for piece in pieces], axis=1)
    return Piece(values, np.concatenate(times) if times else None, pieces[-1].dated)


def _open(
    source: Source, request: Wanted, stack: ExitStack
) -> tuple[Head | frames.HeldColumns, Wanted]:
    with library_errors(request.name, "read it"):
        if isinstance(source, str | os.PathLike):
            return _open_file(os.fsdecode(source), request, stack)
        if isinstance(source, Mapping):
            return frames.mapping_table(source), request
        libraries = frames.library_of(source)
        if "polars" in libraries and hasattr(source, "collect_schema"):
            return frames.polars_table(cast(Any, source)), request
        if "pandas" in libraries and hasattr(source, "columns"):
            return frames.pandas_table(source, request.time), request
    raise LogError(
        f"{request.name}: expected a path, a data frame or a dict of arrays, "
        f"got {type(source).__name__}"
    )


def _open_file(
    path: str, request: Wanted, stack: ExitStack
) -> tuple[Head | frames.HeldColumns, Wanted]:
    file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    start = file.peek(128)[:128]
    if start.startswith(_WORKBOOK_MARKS):
        return open_workbook(file.read(), request)
    if start.startswith(b"PAR1") and not start[:8].decode("latin-1").isprintable():
        import polars as pl

        with library_errors(request.name, "read it as Parquet"):
            return frames.polars_table(pl.scan_parquet(_seekable(file))), request
    if _is_matlab(start, path):
        return matlab_table(file.read(), request.name), request
    if start.startswith(b"\x1f\x8b"):
        import gzip

        return open_text(cast(BinaryIO, gzip.GzipFile(fileobj=file)), request), request
    return open_text(file, request), request


def _is_matlab(start: bytes, path: str) -> bool:
    """Version 4 has no signature, only the zero bytes of its first number."""
    signed = start.startswith(b"MATLAB") and b"MAT-file" in start[:24]
    return signed or (path.lower().endswith(".mat") and b"\0\0" in start[:4])


def _seekable(file: BinaryIO) -> BinaryIO:
    if not file.seekable():
        return io.BytesIO(file.read())
    file.seek(0, os.SEEK_END)  # drops what `peek` buffered, for readers that use the descriptor
    file.seek(0)
    return file
