"""Splitting the blocks of a JSON Lines log into the wanted columns."""

import json
from collections.abc import Sequence
from typing import Any

from setmem.errors import LogError
from setmem.logs.batches import Batch
from setmem.logs.cells import object_column
from setmem.logs.decoding import lenient_text
from setmem.logs.fields import COMMENT_MARKS
from setmem.logs.lines import TOO_LONG, Block
from setmem.logs.names import fold, match_columns
from setmem.logs.numerals import PADDING
from setmem.logs.pieces import Wanted, quoted

_JUDGED_LINES = 5
_FEWEST_FOR_POLARS = 100


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def first_record(lines: Sequence[str], wanted: Sequence[str], final: bool) -> dict[str, Any] | None:
    """Return the first record if the lines are JSON Lines, and not a table with a JSON title."""
    filled = [line.strip(PADDING) for line in lines if line.strip(PADDING)][:_JUDGED_LINES]
    records = [_parse(line) for line in filled if line.startswith("{")]
    records = [record for record in records if record is not None]
    keys = set(map(fold, wanted))
    for record in records:
        if keys & set(map(fold, record)):
            return record
    return records[0] if len(records) > 1 or (final and 0 < len(records) == len(filled)) else None


class JsonRows:
    """Splits lines that each hold one object. The first one plays the part of a header."""

    def __init__(self, request: Wanted, names: Sequence[str]) -> None:
        self._wanted = request.wanted
        self._keys = [names[i] for i in match_columns(self._wanted, names, request.name)]

    def split(self, block: Block, plain: Sequence[bool]) -> Batch:
        """Return the rows of a block. JSON marks its numbers, so `plain` adds nothing."""
        if block.too_long:
            return Batch([object_column([None]) for _ in self._keys], [block.line], {0: TOO_LONG})
        text = lenient_text(block.data)
        return self._regular(text, block.line) or self._irregular(text, block.line)

    def _regular(self, text: str, line: int) -> Batch | None:
        """Parse a long block with polars, if every line is an object with every wanted value."""
        count = text.count("\n")
        if count < _FEWEST_FOR_POLARS or text.count("}\n{") != count - 1:
            return None
        import polars as pl

        first = _parse(text[: text.find("\n")])
        if not isinstance(first, dict):
            return None
        types = {str: pl.String, bool: pl.Boolean}
        kinds = {key: types.get(type(first.get(key)), pl.Float64) for key in self._keys}
        try:
            frame = pl.read_ndjson(text.encode(), schema=kinds)
        except pl.exceptions.PolarsError:
            return None
        columns = [frame.get_column(key) for key in self._keys]
        if len(frame) != count or any(column.has_nulls() for column in columns):
            return None
        return Batch(
            [c if c.dtype == pl.String else c.cast(float).to_numpy() for c in columns],
            range(line, line + count),
        )

    def _irregular(self, text: str, first: int) -> Batch:
        rows: list[list[Any]] = []
        lines, faults = [], {}
        for number, line in enumerate(text.split("\n"), first):
            if not line.strip(PADDING) or line.lstrip().startswith(COMMENT_MARKS):
                continue
            lines.append(number)
            try:
                rows.append(self._cells(line))
            except LogError as error:
                faults[len(rows)] = str(error)
                rows.append([None] * len(self._keys))
        columns = [object_column([row[i] for row in rows]) for i in range(len(self._keys))]
        return Batch(columns, lines, faults)

    def _cells(self, line: str) -> list[Any]:
        record = _parse(line.strip(PADDING))
        if not isinstance(record, dict):
            raise LogError(f"expected a JSON object, got {quoted(line)}")
        try:
            return [record[key] for key in self._keys]
        except KeyError:
            cells = list(record.values())
            return [cells[i] for i in match_columns(self._wanted, list(record), "this record")]
