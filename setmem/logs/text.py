"""Reading a text log, from a file or live."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import BinaryIO

from setmem.logs.assembly import assemble
from setmem.logs.cells.stamps import stated_scale, stated_unit
from setmem.logs.dialects.head import Head, read_head
from setmem.logs.dialects.json_lines import JsonRows
from setmem.logs.dialects.labview import lacks_times, with_times
from setmem.logs.dialects.lines import read_blocks
from setmem.logs.options import DETECT, ReadOptions
from setmem.logs.pieces import (
    BadLine,
    Piece,
    ReadRequest,
    Time,
    advising,
    library_errors,
    time_names,
)
from setmem.logs.renaming import as_requested
from setmem.logs.table import Batch, Plain, Table


def read_stream(
    binary_stream: BinaryIO,
    columns: Sequence[str],
    time: Time = None,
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
        The column of times, if any; or a column of dates and one of times of day.
    options
        What not to detect.
    name
        What to call the stream in messages.

    Yields
    ------
    Piece or BadLine
        The complete lines that are waiting, as pieces. A line that cannot be read gives a
        `BadLine`, and then, if lines are rows, a piece of one sample that is all NaN.

    Raises
    ------
    LogError
        If the stream is empty, the header lacks a column, or an option must settle an ambiguity.
    """
    request = ReadRequest(name, columns, time_names(time), options, live=True)
    with advising(options):
        yield from assemble([(open_text(binary_stream, request), request)], request)


def open_text(stream: BinaryIO, request: ReadRequest) -> Table:
    """Read a text log as far as its first row."""
    with library_errors(request.name, "read it as text"):
        blocks = read_blocks(stream, request)
        head = read_head(blocks, request)

    def batches(positions: list[int], plain: Plain) -> Iterator[Batch]:
        blocks = head.blocks
        if head.layout is None:
            split = JsonRows(request, [head.names[position] for position in positions]).split
        else:
            from setmem.logs.dialects.delimited import DelimitedRows

            split = DelimitedRows(head.layout, head.above, positions, request).split
            if 0 in positions and lacks_times(head.above, head.layout.separator):
                blocks = with_times(blocks, head.above, head.layout.separator, request.name)
        return (split(block, plain()) for block in blocks)

    def sample(position: int) -> list[str]:
        return [row[position] for row in head.sample if position < len(row)]

    table = Table(
        request.name, head.names, batches, sample, 1, index=head.index, advice=head.advice
    )
    if layout := head.layout:
        table = replace(
            table, header=layout.header + 1, separator=layout.separator, units=_units(head)
        )
    return as_requested(table, request) if request.live else table


def _units(head: Head) -> dict[int, str]:
    """Find the units of time in the rows between the header and the data."""
    return {
        i: cell
        for row in head.units
        for i, cell in enumerate(row)
        if stated_unit(cell) or stated_scale(cell)
    }
