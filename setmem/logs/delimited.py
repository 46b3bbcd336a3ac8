"""Splitting the blocks of a delimited file into the wanted columns."""

import re
from collections.abc import Sequence
from itertools import compress

import polars as pl

from setmem.logs.batches import Batch
from setmem.logs.cells import Column
from setmem.logs.decoding import lenient_text
from setmem.logs.fields import BLANKS, filled_width, is_comment, join_dates, split_fields
from setmem.logs.layout import Layout
from setmem.logs.lines import TOO_LONG, Block
from setmem.logs.numerals import PADDING, is_number
from setmem.logs.times import spelled_kind

_SUMMARY = r"(?:grand |sub)?totals?|summe|sum|gesamt|mean|average"
_SUMMARY_FIELD = re.compile(rf"(?:{_SUMMARY}):?", re.IGNORECASE)
_SPECIAL_LINE = re.compile(rf'\n(?!\d)[ \t,;|"]*+(?:[#%`/]|(?i:{_SUMMARY}))'.encode())


class DelimitedRows:
    """Splits the lines below a header. Regular blocks go through polars, others line by line."""

    def __init__(self, layout: Layout, positions: Sequence[int], live: bool) -> None:
        self._separator = layout.separator
        self._positions = positions
        self._live = live
        self._most = len(layout.names)
        self._one_column = self._most == 1
        self._least = self._most
        self._first_row: list[str] | None = None
        self._blank_lines = 0
        self._all_but_marks = bytes(set(range(256)) - set(f'"\n{self._separator}'.encode()))

    def split(self, block: Block, plain: Sequence[bool]) -> Batch:
        """Return the rows of a block. A `plain` column may come as numbers rather than text."""
        if block.too_long:
            return self._batch([None], [block.line], {0: TOO_LONG})
        data = block.data if block.data.isascii() else lenient_text(block.data).encode()
        if self._first_row is None:
            self._learn(data)
        return self._regular(data, block.line, plain) or self._irregular(data.decode(), block)

    def _learn(self, data: bytes) -> None:
        """Take from the first row how many fields a row needs: trailing notes may be left out."""
        for match in re.finditer(rb".+", data):
            line = match[0].decode()
            fields = split_fields(line, self._separator)
            if fields and filled_width(fields) and not is_comment(line, self._separator):
                self._first_row = [field.strip(PADDING) for field in fields]
                numeric = (i for i in reversed(range(len(fields))) if is_number(fields[i]))
                if self._separator != BLANKS:
                    self._least = min(self._most, 1 + max(next(numeric, 0), *self._positions))
                return

    def _regular(self, data: bytes, line: int, plain: Sequence[bool]) -> Batch | None:
        """Split a block whose lines are all rows of one width; None for any other block."""
        if self._blank_lines or _has_special_line(data):
            return None
        if self._separator == BLANKS:
            data = _single_spaces(data)
        marks = data.translate(None, self._all_but_marks)
        lines: Sequence[int] = range(line, line + marks.count(b"\n"))
        if not self._one_column and (b"\n\n" in marks or marks.startswith(b"\n")):
            parts = data.split(b"\n")
            lines = [number for number, part in enumerate(parts, line) if part]
            data = b"\n".join(filter(None, parts)) + b"\n"
            marks = data.translate(None, self._all_but_marks)
        marks = marks.replace(b'""', b"")
        width = marks.find(b"\n") + 1
        if width < self._least or marks != f"{self._separator * (width - 1)}\n".encode() * len(
            lines
        ):
            return None
        numeric = set(compress(self._positions, plain))
        cells = self._parse(data, width, numeric) or self._parse(data, width, set())
        if cells is None or len(cells[self._positions[0]]) != len(lines):
            return None
        if any(cells[beyond].null_count() < len(lines) for beyond in range(self._most, width)):
            return None
        columns = [cells[position] for position in self._positions]
        if _has_empty_row(columns):
            return None
        padded = b'"' in data and b' "' in data  # polars keeps the quotes after a space
        return Batch([_as_column(column, padded) for column in columns], lines)

    def _parse(self, data: bytes, width: int, numeric: set[int]) -> dict[int, pl.Series] | None:
        """Read the wanted fields, and any beyond the header: as numbers or else as text."""
        taken = sorted({*self._positions, *range(self._most, width)})
        schema = {
            f"column_{i + 1}": pl.Float64 if i in numeric else pl.String for i in range(width)
        }
        try:
            frame = pl.read_csv(
                data, has_header=False, separator=self._separator, schema=schema, columns=taken
            )
        except pl.exceptions.PolarsError:
            return None
        return dict(zip(taken, frame.get_columns(), strict=True))

    def _irregular(self, text: str, block: Block) -> Batch:
        rows: list[list[str] | None] = []
        lines: list[int] = []
        faults = {}
        for number, line in enumerate(text.split("\n")[:-1], block.line):
            if is_comment(line, self._separator):
                continue
            fields = split_fields(line, self._separator)
            if fields is not None and not filled_width(fields):
                # In a single column an empty line between rows is an empty cell.
                self._blank_lines += self._one_column
                continue
            if fields and self._is_summary(fields):
                continue
            rows += [None] * self._blank_lines
            lines += range(number - self._blank_lines, number + 1)
            self._blank_lines = 0
            cause = self._fault(fields)
            cut_short = block.unfinished and len(fields or ()) < self._least and not self._live
            if cause and not cut_short:
                faults[len(rows)] = cause
            rows.append(None if cause else fields)
        return self._batch(rows, lines, faults)

    def _is_summary(self, fields: list[str]) -> bool:
        """Tell a row of totals by its label, where the first row has a value or a time."""
        label = fields[0].strip(PADDING)
        if not _SUMMARY_FIELD.fullmatch(label) or not self._first_row:
            return False
        return bool(spelled_kind(self._first_row[0])) or "total" in label.lower()

    def _fault(self, fields: list[str] | None) -> str | None:
        if fields is None:
            return "a quoted field is not closed"
        if len(fields) < self._least:
            return f"expected {self._most} fields, as in the header, got {len(fields)}"
        if len(fields) > self._most and filled_width(fields) > self._most:
            advice = "; decimal commas need quotes or another separator" * (self._separator == ",")
            return f"expected {self._most} fields, as in the header, got {len(fields)}{advice}"
        return None

    def _batch(
        self, rows: Sequence[list[str] | None], lines: list[int], faults: dict[int, str]
    ) -> Batch:
        columns = [
            pl.Series([row[position] if row else None for row in rows], dtype=pl.String)
            for position in self._positions
        ]
        return Batch(columns, lines, faults)


def _has_special_line(data: bytes) -> bool:
    """Look for a comment or a summary. Every word for a summary has an l, an m or a g."""
    return any(mark in data for mark in b"#%`/lLmMgG") and bool(_SPECIAL_LINE.search(b"\n" + data))


def _as_column(cells: pl.Series, padded: bool) -> Column:
    if cells.dtype == pl.Float64:
        return cells.to_numpy()
    return cells.str.strip_chars(' "') if padded else cells


def _single_spaces(data: bytes) -> bytes:
    data = data.replace(b"\t", b" ")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    data = data.replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip(b" ")
    return join_dates(data.decode()).encode() if b":" in data else data


def _has_empty_row(columns: list[pl.Series]) -> bool:
    """Tell whether some row may be one of bare separators, which only its whole line shows."""
    empty = None
    for column in columns:
        blank = column.is_null()
        if column.dtype == pl.String:
            blank |= column.str.strip_chars(PADDING + '"') == ""
        empty = blank if empty is None else empty & blank
        if not empty.any():
            return False
    return True
