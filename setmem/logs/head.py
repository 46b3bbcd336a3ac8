"""Reading the first lines of a text log, until they show what it is."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

from setmem.errors import LogError
from setmem.logs.decoding import CODE_PAGES, is_utf8, lenient_text, likely_text
from setmem.logs.json_lines import first_record
from setmem.logs.layout import MAX_PREAMBLE, Layout, evident_layout, named_layout
from setmem.logs.lines import MAX_LINE_BYTES, TOO_LONG, Block
from setmem.logs.names import fold, match_columns
from setmem.logs.pieces import Wanted

_MAX_HEAD_BYTES = 4 * MAX_LINE_BYTES
_SAMPLE_LINES = 20
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class Head:
    """The names in a text log, the `blocks` from its first row on, and a `sample` of its rows.

    JSON Lines have no `layout`.
    """

    names: list[str]
    layout: Layout | None
    sample: list[str]
    blocks: Iterator[Block]


def read_head(blocks: Iterator[Block], request: Wanted, live: bool) -> Head:
    """Take as few blocks as are needed to find the table."""
    skipped = (request.options.header_line or 1) - 1
    if skipped:
        blocks = _from_line(blocks, skipped + 1)
        request = replace(request, options=replace(request.options, header_line=1))
    held: list[Block] = []
    raw: list[bytes] = []
    while True:
        block = next(blocks, None)
        if block is not None:
            if block.too_long and not live:
                raise LogError(f"{request.name}, line {block.line}: {TOO_LONG}")
            held.append(block)
            raw += block.data.split(b"\n", MAX_PREAMBLE - len(raw))[:-1]
        final = block is None or len(raw) >= MAX_PREAMBLE or sum(map(len, raw)) > _MAX_HEAD_BYTES
        lines = [lenient_text(line) for line in raw]
        record = first_record(lines, request.wanted, final)
        if record is not None:
            return Head(list(record), None, [], chain(held, blocks))
        layout = _find(raw, lines, request, final, live, skipped)
        if layout is not None:
            rows = _from_line(chain(held, blocks), skipped + layout.start + 1)
            sample = lines[layout.start : layout.start + _SAMPLE_LINES]
            return Head(layout.names, replace(layout, header=skipped + layout.header), sample, rows)
        if final:
            raise LogError(f"{request.name}: {_no_table(raw, held, skipped)}")


def _find(
    raw: list[bytes], lines: list[str], request: Wanted, final: bool, live: bool, skipped: int
) -> Layout | None:
    wanted, options = request.wanted, request.options
    data = b"\n".join(raw)
    legacy = not is_utf8(data)
    if wanted:
        # The right code page is the one in which the header has the model's names.
        pages = CODE_PAGES if legacy and not "".join(wanted).isascii() else ()
        others = (data.decode(page, "replace").split("\n") for page in pages)
        for reading in chain([lines], others):
            if layout := named_layout(reading, wanted, options, final):
                return layout
    if not final and (not live or named_layout(lines, wanted, options, final=True)):
        return None
    if _is_binary(data):
        return None
    layout = evident_layout(likely_text(data).split("\n") if legacy else lines, options, final)
    if layout is None:
        return None
    unrelated = set(map(fold, wanted)).isdisjoint(map(fold, layout.names))
    if unrelated and not final and len(layout.names) < len(wanted):
        return None  # more likely details of the export than the table
    try:
        match_columns(wanted, layout.names, f"{request.name}, line {skipped + layout.header + 1}")
    except LogError as error:
        advice = ""
        if "".join(layout.names).startswith(("[{", "{")) or layout.names == ["["]:
            advice = "; JSON is read only as JSON Lines: UTF-8, with one object on each line"
        elif legacy and not "".join(layout.names).isascii():
            advice = "; the file is not UTF-8, and --encoding names its code page"
        elif len(layout.names) == 1 or layout.header:
            advice = "; if this is not the header, give --header-line or --separator"
        raise LogError(f"{error}{advice}") from None
    return layout


def _is_binary(data: bytes) -> bool:
    start = data[:4096]
    return len(_CONTROL.findall(start)) > len(start) / 25


def _no_table(raw: list[bytes], held: list[Block], skipped: int) -> str:
    if any(block.too_long for block in held):
        return TOO_LONG
    if skipped and not raw:
        return f"--header-line is {skipped + 1}, but the file ends before that line"
    if not any(line.strip() for line in raw):
        return "the log is empty"
    if _is_binary(b"\n".join(raw)):
        return (
            "expected CSV, JSON Lines, Parquet, Excel or MATLAB, got other binary data; "
            "if it is text, give --encoding"
        )
    return (
        f"no line of column names in the first {MAX_PREAMBLE} lines; "
        "add one, or point to it with --header-line"
    )


def _from_line(blocks: Iterator[Block], line: int) -> Iterator[Block]:
    for block in blocks:
        if block.line >= line or block.too_long:
            yield block
        elif line - block.line < block.data.count(b"\n"):
            yield replace(block, line=line, data=block.data.split(b"\n", line - block.line)[-1])
