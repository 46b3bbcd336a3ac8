"""Reading a text log, from a file or live."""

from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np

from setmem.errors import LogError
from setmem.logs.batches import Batch
from setmem.logs.cells import Converter
from setmem.logs.fields import split_fields
from setmem.logs.head import Head, read_head
from setmem.logs.json_lines import JsonRows
from setmem.logs.lines import read_blocks
from setmem.logs.names import match_columns
from setmem.logs.options import DETECT, ReadOptions
from setmem.logs.pieces import BadLine, Piece, Wanted, library_errors


def read_stream(
    binary_stream: BinaryIO,
    columns: Sequence[str],
    time: str | None = None,
    options: ReadOptions = DETECT,
    name: str = "standard input",
) -> Iterator[Piece | BadLine]:
    """Yield the rows of a live CSV or JSON Lines stream as soon as they have arrived.

    Parameters
    ----------
    binary_stream
        The stream, such as ``sys.stdin.buffer``.
    columns
        The columns to read, in the order of `Piece.values`.
    time
        The column of times, if any.
    options
        What not to detect.
    name
        What to call the stream in messages.

    Yields
    ------
    Piece or BadLine
        The complete lines that are waiting, as pieces. A line that cannot be read gives a
        `BadLine`, and then a piece of one sample that is all NaN.

    Raises
    ------
    LogError
        If the stream is empty, the header lacks a column, or an option must settle an ambiguity.
    """
    request = Wanted(name, columns, time, options)
    yield from read_rows(open_text(binary_stream, request, live=True), request, live=True)


def open_text(stream: BinaryIO, request: Wanted, live: bool = False) -> Head:
    """Read a text log as far as its first row."""
    with library_errors(request.name, "read it as text"):
        blocks = read_blocks(stream, request.name, request.options.encoding, live)
        return read_head(blocks, request, live)


def read_file_rows(head: Head, request: Wanted) -> Iterator[Piece]:
    """Yield the rows of a text log, and raise at the first bad line."""
    for item in read_rows(head, request, live=False):
        if isinstance(item, BadLine):
            raise LogError(item.message)
        yield item


def read_rows(head: Head, request: Wanted, live: bool) -> Iterator[Piece | BadLine]:
    """Yield the rows of a text log, and its bad lines in their places."""
    if head.layout is None:
        split, converter = JsonRows(request, head.names).split, Converter(request)
    else:
        from setmem.logs.delimited import DelimitedRows

        place = f"{request.name}, line {head.layout.header + 1}"
        positions = match_columns(request.wanted, head.names, place)
        separator = head.layout.separator
        sample = [cell for line in head.sample for cell in split_fields(line, separator) or []]
        split = DelimitedRows(head.layout, positions, live).split
        converter = Converter(request, separator, sample)
    while True:
        with library_errors(request.name, "read it as text"):
            block = next(head.blocks, None)
            if block is None:
                return
            items = list(_convert(split(block, converter.plain_columns()), converter, request.name))
        yield from items


def _convert(batch: Batch, converter: Converter, name: str) -> Iterator[Piece | BadLine]:
    lines = batch.lines
    if not lines:
        return
    piece, problems = converter.convert(batch.columns, lambda row: f"line {lines[row]}")
    problems |= {row: f"{name}, line {lines[row]}: {cause}" for row, cause in batch.faults.items()}
    start = 0
    for row in sorted(problems):
        yield from piece.cut(start, row)
        yield BadLine(lines[row], problems[row])
        gap = None if piece.time is None else np.full(1, np.nan)
        yield Piece(np.full((len(piece.values), 1), np.nan), gap, piece.dated)
        start = row + 1
    yield from piece.cut(start, len(lines))
