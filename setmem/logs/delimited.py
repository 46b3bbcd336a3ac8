"""Splitting the blocks of a delimited file into the wanted columns."""

import re
from collections.abc import Sequence

import polars as pl

from setmem.logs.batches import Batch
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

    def split(self, block: Block) -> Batch:
        """Return the rows of a block."""
        if block.too_long:
            return self._batch([None], [block.line], {0: TOO_LONG})
        data = block.data if block.data.isascii() else lenient_text(block.data).encode()
        if self._first_row is None:
            self._learn(data)
        return self._regular(data, block.line) or self._irregular(data.decode(), block)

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

    def _regular(self, data: bytes, line: int) -> Batch | None:
        """Split a block whose lines are all rows of one width; None for any other block."""
        separator = self._separator.encode()
        if self._blank_lines or _SPECIAL_LINE.search(b"\n" + data):
            return None
        if self._separator == BLANKS:
            data = _single_spaces(data)
        marks = data.translate(None, self._all_but_marks)
        if b'"' in marks:
            marks = marks.replace(b'""', b"")
        width, count = marks.find(b"\n") + 1, marks.count(b"\n")
        if width < self._least or marks != (separator * (width - 1) + b"\n") * count:
            return None
        taken = sorted({*self._positions, *range(self._most, width)})
        try:
            frame = pl.read_csv(
                data,
                has_header=False,
                separator=self._separator,
                schema={f"column_{index + 1}": pl.String for index in range(width)},
                columns=taken,
            )
        except pl.exceptions.PolarsError:
            return None
        cells = dict(zip(taken, frame.get_columns(), strict=True))
        if len(frame) != count or any(
            cells[i].null_count() < count for i in taken if i >= self._most
        ):
            return None
        columns = [cells[position] for position in self._positions]
        if _has_empty_row(columns):
            return None
        if b' "' in data:  # polars keeps the quotes of a field that begins with a space
            columns = [column.str.strip_chars(' "') for column in columns]
        return Batch(columns, range(line, line + count))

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
        blank = column.str.strip_chars(PADDING + '"').fill_null("") == ""
        empty = blank if empty is None else empty & blank
        if not empty.any():
            return False
    return True
