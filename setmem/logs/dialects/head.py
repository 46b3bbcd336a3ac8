"""Reading the first lines of a text log, until they show what it is."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import chain
from typing import Any

from setmem.errors import LogError
from setmem.logs.cells.columns import cell_text
from setmem.logs.cells.numerals import is_missing, is_word
from setmem.logs.cells.times import spelled_kind
from setmem.logs.dialects.json_lines import first_records
from setmem.logs.dialects.layout import (
    MAX_PREAMBLE,
    Layout,
    evident_layout,
    given_layout,
    layout_above,
    named_layout,
    rows_of,
)
from setmem.logs.dialects.lines import MAX_LINE_BYTES, TOO_LONG, Block
from setmem.logs.names import fold
from setmem.logs.options import kept_names
from setmem.logs.pieces import ReadRequest, quoted
from setmem.logs.table import SAMPLE_ROWS
from setmem.records.decoding import CODE_PAGES, is_utf8, lenient_text, likely_text

_MAX_HEAD_BYTES = 4 * MAX_LINE_BYTES
_MAX_HEAD_LINES = 100_000
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class Head:
    """The names in a text log, the `blocks` from its first row on, and a `sample` of its rows.

    JSON Lines have no `layout`. `above` holds the lines before the first row, and `units` the
    cells of those below the header. `index` and `advice` are as in a `Table`.
    """

    names: list[str]
    layout: Layout | None
    sample: list[list[str]]
    blocks: Iterator[Block]
    above: Sequence[str] = ()
    units: Sequence[list[str]] = ()
    index: int | None = None
    advice: str = ""


def read_head(blocks: Iterator[Block], request: ReadRequest) -> Head:
    """Take as few blocks as are needed to find the table."""
    options = request.options
    skipped = (options.header_line or (options.names and options.data_line) or 1) - 1
    if options.data_line and options.data_line <= (options.header_line or 0):
        raise LogError(f"{request.name}: --data-line: expected a line below --header-line")
    if skipped and kept_names(options) and (opening := next(blocks, None)):
        blocks = chain([opening], blocks)  # line numbers that were kept for a table do not fit JSON
        line = lenient_text(opening.data.partition(b"\n")[0])
        skipped *= not first_records([line], request, final=False)
    if skipped:
        blocks = _from_line(blocks, skipped + 1)
        first = options.data_line and options.data_line - skipped
        options = replace(options, header_line=options.header_line and 1, data_line=first)
        request = replace(request, options=options)
    most = MAX_PREAMBLE + min(options.data_line or 0, _MAX_HEAD_LINES)
    held: list[Block] = []
    raw: list[bytes] = []
    while True:
        block = next(blocks, None)
        if block is not None:
            if block.too_long and not request.live:
                raise LogError(f"{request.name}, line {block.line}: {TOO_LONG}")
            held.append(block)
            raw += block.data.split(b"\n", most - len(raw))[:-1]
        final = block is None or len(raw) >= most or sum(map(len, raw)) > _MAX_HEAD_BYTES
        lines = [lenient_text(line) for line in raw]
        if records := first_records(lines, request, final):
            return _json_head(records, request, chain(held, blocks))
        if len(raw) >= (options.data_line or 0) and (layout := _find(raw, lines, request, final)):
            layout = _below_settings(layout, lines, request, skipped)
            rows = _from_line(chain(held, blocks), skipped + layout.start + 1)
            head = _table_head(layout, lines, request, rows)
            advice = _advice(layout, not is_utf8(b"".join(raw)))
            return replace(
                head, layout=replace(layout, header=skipped + layout.header), advice=advice
            )
        if final:
            raise LogError(f"{request.name}: {_no_table(raw, held, skipped, request)}")


def _json_head(
    records: list[dict[str, Any]], request: ReadRequest, blocks: Iterator[Block]
) -> Head:
    names = list(records[0])
    if not request.tags:  # any record may lack a signal
        names = list(dict.fromkeys(key for record in records for key in record))
        known = set(map(fold, names))
        absent = [name for name in request.columns if fold(name) not in known]
        strange = known - set(map(fold, request.wanted))
        misspelt = any(get_close_matches(fold(name), strange) for name in absent)
        # A stream cannot wait to see whether a signal comes. If it does not, that is an outage.
        if request.options.resample or (request.live and not misspelt and known - strange):
            names += absent
    sample = [[cell_text(record.get(name)) for name in names] for record in records]
    return Head(names, None, sample, blocks)


def _first_kinds(rows: dict[int, list[str]]) -> dict[int, str | None]:
    """Return how each row spells its first cell, with None for a label."""
    firsts = {line: row[0] for line, row in rows.items() if len(row) > 1 and not is_missing(row[0])}
    return {line: spelled_kind(cell) for line, cell in firsts.items() if not is_word(cell)}


def _below_settings(layout: Layout, lines: list[str], request: ReadRequest, skipped: int) -> Layout:
    """Move the start of the table past lines that begin with a label, where the rest do not."""
    if request.options.data_line or fold(layout.names[0]) in map(fold, request.wanted):
        return layout
    rows = rows_of(lines[layout.start : layout.start + SAMPLE_ROWS], layout.separator)
    kinds = _first_kinds(rows)
    labelled = [line for line, kind in kinds.items() if kind is None]
    start = next((line for line, kind in kinds.items() if kind), 0)
    if not labelled or start < labelled[-1] or len(kinds) - len(labelled) < 2:
        return layout
    first = skipped + layout.start + 1
    request.note(
        "settings",
        f"{quoted(rows[labelled[0]][0])} on line {first + labelled[0]} seems to begin a setting, "
        f"so the data are read from line {first + start}; --data-line sets that",
    )
    return replace(layout, start=layout.start + start)


def _table_head(
    layout: Layout, lines: list[str], request: ReadRequest, blocks: Iterator[Block]
) -> Head:
    rows = rows_of(lines[layout.start : layout.start + SAMPLE_ROWS], layout.separator)
    units = list(rows_of(lines[layout.header + 1 : layout.start], layout.separator).values())
    names, index, wanted = list(layout.names), None, set(map(fold, request.wanted))
    kinds = _first_kinds(rows)
    if request.options.data_line and request.wanted:
        used = [place for place, name in enumerate(names) if fold(name) in wanted]
        last = units[-1] if units else []
        if used and used[-1] < len(last) and all(spelled_kind(last[i]) for i in {0, *used}):
            request.note("data line", "--data-line passes over lines that look like data")
    if not names[0] and next(iter(kinds.values()), None) in ("date", "clock"):  # pandas' index
        names[0], index = "" if "time" in map(fold, names) else "time", 0
    return Head(names, layout, list(rows.values()), blocks, lines[: layout.start], units, index)


def _find(raw: list[bytes], lines: list[str], request: ReadRequest, final: bool) -> Layout | None:
    options, data = request.options, b"\n".join(raw)
    start = (options.data_line or 0) - 1
    legacy = not is_utf8(data)
    choices = [request.wanted, [*request.columns, *request.time] if request.tags else []]
    for wanted in filter(None, choices):
        # The right code page is the one in which the header has the model's names.
        pages = CODE_PAGES if legacy and not "".join(wanted).isascii() else ()
        others = (data.decode(page, "replace").split("\n") for page in pages)
        for reading in chain([lines], others):
            above = reading if start < 0 else reading[:start]
            layout = named_layout(above, wanted, options, final or start >= 0)
            if layout and not (options.names and _repeats(layout.names, wanted)):
                return replace(layout, start=start) if start >= 0 else layout
    if options.names:
        return given_layout(lines, options.names, options)
    if not final and (not request.live or named_layout(lines, request.wanted, options, True)):
        return None
    if _is_binary(data):
        return None
    lines = likely_text(data).split("\n") if legacy else lines
    layout = (
        evident_layout(lines, options, final) if start < 0 else layout_above(lines, start, options)
    )
    return None if layout and not final and _is_preamble(layout, lines, request) else layout


def _is_preamble(layout: Layout, lines: list[str], request: ReadRequest) -> bool:
    """Tell whether a stream's first table is more likely the details of the export."""
    rows = list(rows_of(lines[layout.start :], layout.separator).values())
    if set(map(fold, request.wanted)) & set(map(fold, layout.names)):
        return False
    if set(map(fold, request.columns)) & set(map(fold, chain(*rows))):
        return False  # one row per reading
    return len(layout.names) < len(request.wanted) or not (rows and spelled_kind(rows[0][0]))


def _repeats(names: list[str], wanted: Sequence[str]) -> bool:
    return any(names.count(name) > 1 for name in wanted)


def _advice(layout: Layout, legacy: bool) -> str:
    """Say why the table that was found may lack a column."""
    if "".join(layout.names).startswith(("[{", "{")) or layout.names == ["["]:
        return "; JSON is read only as JSON Lines: UTF-8, with one object on each line"
    if legacy and not "".join(layout.names).isascii():
        return "; the file is not UTF-8, and --encoding names its code page"
    if layout.header == layout.start:
        return "; these are the names given with --names"
    if len(layout.names) == 1 or layout.header:
        return "; if this is not the header, give --header-line or --separator"
    return "; --names gives the first column a name" * (not layout.names[0])


def _is_binary(data: bytes) -> bool:
    start = data[:4096].replace(b"\0\n", b"")  # lines may be padded
    return len(_CONTROL.findall(start)) > len(start) / 25


def _no_table(raw: list[bytes], held: list[Block], skipped: int, request: ReadRequest) -> str:
    options = request.options
    if any(block.too_long for block in held):
        return TOO_LONG
    if options.header_line and skipped and not raw:
        return f"--header-line is {skipped + 1}, but the file ends before that line"
    if len(raw) < (options.data_line or 0):
        return f"--data-line is {skipped + (options.data_line or 0)}, but no such line is in reach"
    if not any(line.strip() for line in raw):
        return "the log is empty"
    if _is_binary(b"\n".join(raw)):
        known = "CSV or JSON Lines" if request.live else "a format that setmem reads"
        return f"expected {known}, got other binary data; if it is text, give --encoding"
    if options.names:
        return f"--names has {len(options.names)} names, and no row has that many values"
    return (
        f"no line of column names in the first {MAX_PREAMBLE} lines; point to it with "
        "--header-line, or give --names if the file has no line of names"
    )


def _from_line(blocks: Iterator[Block], line: int) -> Iterator[Block]:
    for block in blocks:
        if block.line >= line or block.too_long:
            yield block
        elif line - block.line < block.data.count(b"\n"):
            yield replace(block, line=line, data=block.data.split(b"\n", line - block.line)[-1])
