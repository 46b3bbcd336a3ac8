"""Splitting the blocks of a delimited file into the wanted columns."""

import io
import re
from collections import deque
from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from setmem.display.tables import counted
from setmem.logs.cells.columns import Column
from setmem.logs.cells.numerals import PADDING, is_missing, is_number, is_word
from setmem.logs.cells.times import spelled_kind
from setmem.logs.dialects.fields import BLANKS, filled_width, is_comment, join_dates, split_fields
from setmem.logs.dialects.layout import Layout
from setmem.logs.dialects.lines import MAX_LINE_BYTES, TOO_LONG, Block
from setmem.logs.names import fold, match_columns
from setmem.logs.pieces import CUT, DISJOINT, ReadRequest, quoted
from setmem.logs.table import Batch
from setmem.records.decoding import lenient_text

if TYPE_CHECKING:
    import polars as pl

_SUMMARY = r"(?:grand |sub)?totals?|summe|sum|gesamt|mean|average"
_SUMMARY_FIELD = re.compile(rf"(?:{_SUMMARY}):?", re.IGNORECASE)
_LAST_LINE = re.compile(r"EOF|END|End of (?:file|data)", re.IGNORECASE)
_NOTES = re.compile(r"(?:comment|note|remark)s?", re.IGNORECASE)
_RECENT_ROWS = 20
_DIGITS_ALIKE = bytes.maketrans(b"123456789", b"0" * 9)
_LIKE_A_DATE = b"\n" + b"0" * 12


class DelimitedRows:
    """Splits the lines below a header. Regular blocks go through polars, others line by line.

    Where exports were put end to end, the header and the lines `above` the first row come again.
    """

    def __init__(
        self, layout: Layout, above: Sequence[str], positions: Sequence[int], request: ReadRequest
    ) -> None:
        self._separator, self._request = layout.separator, request
        self._names, self._positions = layout.names, positions
        self._wanted = [layout.names[position] for position in positions]
        self._least = self._most = len(layout.names)
        self._one_column = self._most == 1
        self._first_row: list[str] | None = None
        self._blank_lines = self._headers = 0
        self._recent: deque[bytes] = deque(maxlen=_RECENT_ROWS)
        self._all_but_marks = bytes(set(range(256)) - set(f'"\n{self._separator}'.encode()))
        fields = {line: split_fields(line, self._separator) or [] for line in above}
        self._above = {line for line in above if _label(fields[line])}
        self._settings = {
            _label(fields[line])
            for line in self._above
            if _label(fields[line]) not in layout.names or any(map(spelled_kind, fields[line]))
        }
        starts = sorted({*self._settings, *(name for name in layout.names if _label([name]))})
        labelled = "".join(
            rf'|{re.escape(start)}[\s"{re.escape(self._separator)}]' for start in starts
        )
        special = rf'\n(?!\d)[ \t,;|"]*+(?:[#%`/]|(?i:{_SUMMARY}|EOF\n|END\n){labelled})'
        self._special_line = re.compile(special.encode(errors="replace"))

    def split(self, block: Block, plain: Sequence[bool]) -> Batch:
        """Return the rows of a block. A `plain` column may come as numbers rather than text."""
        if block.too_long:
            return self._batch([[]], [block.line], {0: TOO_LONG})
        data = block.data if block.data.isascii() else lenient_text(block.data).encode()
        if self._first_row is None:
            self._learn(data)
        batch = None if block.unfinished else self._regular(data, block.line, plain)
        batch = batch or self._irregular(data.decode(), block)
        self._recent.extend(
            data[-(2**14) :].rsplit(b"\n", _RECENT_ROWS + 1)[len(data) > 2**14 : -1]
        )
        return batch

    def _learn(self, data: bytes) -> None:
        """Take from the first row how many fields a row needs: trailing notes may be left out."""
        for match in re.finditer(rb".+", data):
            line = match[0].decode()
            fields = split_fields(line, self._separator)
            if fields and filled_width(fields) and not is_comment(line, self._separator):
                self._first_row = [field.strip(PADDING) for field in fields]
                numeric = (i for i in reversed(range(len(fields))) if is_number(fields[i]))
                if self._separator != BLANKS:
                    needed = (i for i in self._positions if not _NOTES.fullmatch(self._names[i]))
                    self._least = min(self._most, 1 + max([next(numeric, 0), *needed]))
                return

    def _regular(self, data: bytes, line: int, plain: Sequence[bool]) -> Batch | None:
        """Split a block whose lines are all rows of one width; None for any other block."""
        if self._blank_lines or self._special_line.search(b"\n" + data):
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
        if width <= max(
            self._least - 1, *self._positions
        ) or marks != f"{self._separator * (width - 1)}\n".encode() * len(lines):
            return None
        if width == self._most and (bare := self._bare_numbers(data)):
            return Batch(bare, lines)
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

    def _bare_numbers(self, data: bytes) -> list[Column] | None:
        """Read a short log whose spelling leaves nothing to settle, sooner than polars loads."""
        request, mark = self._request, self._separator
        if self._recent or request.live or 2 * len(data) > MAX_LINE_BYTES or not self._positions:
            return None
        if request.tags or request.time[1:] or request.options.time_format:
            return None
        if mark == ";" or request.options.decimal == ",":
            return None
        shapes = b"\n" + data.translate(_DIGITS_ALIKE).replace(mark.encode(), b"\n")
        if shapes.strip(b"0.eE+-\n") or b"\n\n" in shapes or _LIKE_A_DATE in shapes:
            return None
        try:
            return list(
                np.loadtxt(io.BytesIO(data), delimiter=mark, usecols=self._positions, ndmin=2).T
            )
        except ValueError:
            return None

    def _parse(self, data: bytes, width: int, numeric: set[int]) -> "dict[int, pl.Series] | None":
        """Read the wanted fields, and any beyond the header: as numbers or else as text."""
        import polars as pl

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
        rows: list[list[str | None]] = []
        lines: list[int] = []
        faults = {}
        for number, line in enumerate(text.split("\n")[:-1], block.line):
            if is_comment(line, self._separator) and not self._is_reading(line):
                continue
            fields = split_fields(line, self._separator)
            if fields is not None and not filled_width(fields):
                # In a single column an empty line between rows is an empty cell.
                self._blank_lines += self._one_column
                continue
            labelled = fields and not fields[0][:1].isdigit()
            if (
                fields
                and labelled
                and (self._is_summary(fields) or self._is_seam(line, fields, number))
            ):
                continue
            rows += [[]] * self._blank_lines
            lines += range(number - self._blank_lines, number + 1)
            self._blank_lines = 0
            cause, fields = self._fault(fields), fields or []
            if block.unfinished and len(fields) < self._least and not self._request.live:
                self._request.note("short", f"line {number} was cut short, and is a gap")
                cause, fields = None, []
            elif block.unfinished and len(fields) - 1 in self._positions and not cause:
                fields[-1] = self._last_field(fields, number)
            if cause:
                faults[len(rows)] = cause
            rows.append([fields[i] if i < len(fields) else None for i in self._positions])
        return self._batch(rows, lines, faults)

    def _is_reading(self, line: str) -> bool:
        """A signal may be named like a comment, as the address %IW0 is."""
        first = line.partition(self._separator)[0].strip(PADDING)
        return bool(self._request.tags) and first in self._request.columns

    def _last_field(self, fields: list[str], line: int) -> str:
        """Judge the last field of a file without a line end by those above it."""
        rows = (split_fields(one.decode(errors="replace"), self._separator) for one in self._recent)
        others = [row[len(fields) - 1].strip() for row in rows if row and len(row) == len(fields)]
        cell, others = fields[-1].strip(), [one for one in others if spelled_kind(one)]
        if is_missing(cell) or is_word(cell) or len(cell) >= max(map(len, others), default=0):
            return fields[-1]
        decimals = set(map(_decimals, others))
        cut = len(others) > 1 and len(decimals) == 1 and _decimals(cell) < min(decimals)
        text = f"line {line} has no line end, and its last value, {quoted(cell)},"
        if cut or not spelled_kind(cell):
            self._request.note("short", f"{text} was cut short: it is a gap")
            return ""
        self._request.note(CUT, f"{text} may have been cut short")
        return fields[-1]

    def _is_seam(self, line: str, fields: list[str], number: int) -> bool:
        """Tell a header, or a line that came with the first one. Follow the header's columns."""
        names, label = [field.strip(PADDING) for field in fields], _label(fields)
        known = names[: filled_width(names)] == self._names[: filled_width(self._names)]
        like_names = label in self._names and filled_width(names) > 1
        if not (label and (known or (like_names and not any(map(spelled_kind, names))))):
            rows_have_values = self._first_row and not _label(self._first_row)
            return line in self._above or bool(rows_have_values and label in self._settings)
        if not known:
            place = f"{self._request.name}, line {number}: the header changes"
            # Among readings, another series may have other labels.
            needed = self._request.wanted if self._request.tags else self._wanted
            keys = set(map(fold, [*needed, *names]))
            present = [name for name in self._wanted if fold(name) in keys]
            found = dict(zip(present, match_columns(present, names, place), strict=True))
            self._positions = [found.get(name, len(names)) for name in self._wanted]
            self._names, self._most, self._least = names, len(names), 1 + max(found.values())
        self._headers += 1
        if not self._request.tags:
            self._request.note(
                "headers" if self._request.time else DISJOINT,
                f"passed over {counted(self._headers, 'more header')}, the last on line {number}: "
                "the rows below each are taken to follow those above",
            )
        return True

    def _is_summary(self, fields: list[str]) -> bool:
        """Tell a row of totals by its label, where the first row has a value or a time."""
        label = fields[0].strip(PADDING)
        if filled_width(fields) == 1 and _LAST_LINE.fullmatch(label):
            return True
        if self._request.tags and fold(self._names[0]) == fold(self._request.tags[0]):
            return False  # a signal may be called Total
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
        self, rows: Sequence[Sequence[str | None]], lines: list[int], faults: dict[int, str]
    ) -> Batch:
        import polars as pl

        columns = [
            pl.Series([row[index] if row else None for row in rows], dtype=pl.String)
            for index in range(len(self._positions))
        ]
        return Batch(columns, lines, faults)


def _label(fields: Sequence[str]) -> str:
    """Return the first thing that a line holds, unless that is a value."""
    first = next(filter(None, (field.strip(PADDING) for field in fields)), "")
    return "" if spelled_kind(first) or is_missing(first) or is_word(first) else first


def _decimals(cell: str) -> int:
    return len(re.split(r"^[^.,]*[.,]?", cell)[-1])


def _as_column(cells: "pl.Series", padded: bool) -> Column:
    if cells.dtype.is_float():
        return cells.to_numpy()
    return cells.str.strip_chars(' "') if padded else cells


def _single_spaces(data: bytes) -> bytes:
    data = data.replace(b"\t", b" ")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    data = data.replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip(b" ")
    return join_dates(data.decode()).encode() if b":" in data else data


def _has_empty_row(columns: list["pl.Series"]) -> bool:
    """Tell whether some row may be one of bare separators, which only its whole line shows."""
    empty = None
    for column in columns:
        blank = column.is_null()
        if not column.dtype.is_float():
            blank |= column.str.strip_chars(PADDING + '"') == ""
        empty = blank if empty is None else empty & blank
        if not empty.any():
            return False
    return True
