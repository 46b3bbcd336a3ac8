"""Splitting the blocks of a JSON Lines log into the wanted columns."""

import json
from collections.abc import Sequence
from typing import Any

from setmem.errors import LogError
from setmem.logs.cells.columns import leaves, object_column
from setmem.logs.cells.numerals import PADDING
from setmem.logs.dialects.fields import COMMENT_MARKS
from setmem.logs.dialects.lines import TOO_LONG, Block
from setmem.logs.names import fold, match_columns
from setmem.logs.pieces import ReadRequest, quoted
from setmem.logs.table import Batch
from setmem.records.decoding import lenient_text

_JUDGED_LINES = 5
_FEWEST_FOR_POLARS = 100
_MAX_DEPTH = 20


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _flat(record: dict[str, Any], depth: int = _MAX_DEPTH) -> dict[str, Any]:
    """Name the values of nested objects by their path, as ``fields.flow``."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            flat |= {f"{key}.{name}": one for name, one in _flat(value, depth - 1).items()}
        else:
            flat[key] = value
    return flat


def _schema(record: dict[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    """Return the types of polars for those of the `keys` that a record has."""
    import polars as pl

    kinds: dict[str, Any] = {}
    for key, value in record.items():
        inner = (
            [one.removeprefix(f"{key}.") for one in keys if one.startswith(f"{key}.")]
            if isinstance(value, dict)
            else []
        )
        if inner:
            kinds[key] = pl.Struct(_schema(value, inner))
        elif key in keys:
            kinds[key] = {str: pl.String, bool: pl.Boolean}.get(type(value), pl.Float64)
    return kinds


def first_records(lines: Sequence[str], request: ReadRequest, final: bool) -> list[dict[str, Any]]:
    """Return the first records if the lines are JSON Lines, and not a table with a JSON title."""
    filled = [line.strip(PADDING) for line in lines if line.strip(PADDING)]
    if not any(line.startswith("{") for line in filled[:_JUDGED_LINES]):
        return []
    parsed = [_parse(line) if line.startswith("{") else None for line in filled]
    parsed = [record and _flat(record) for record in parsed]
    judged = [record for record in parsed[:_JUDGED_LINES] if record is not None]
    keys = set(map(fold, request.wanted))
    first = next((record for record in judged if keys & set(map(fold, record))), None)
    if first is None and not (len(judged) > 1 or (final and 0 < len(judged) == len(filled))):
        return []
    return [record for record in parsed[parsed.index(first or judged[0]) :] if record is not None]


class JsonRows:
    """Splits lines that each hold one object with the `keys`. One that is absent is a gap.

    A reading needs all of its keys, and a row on a grid its time.
    """

    def __init__(self, request: ReadRequest, keys: Sequence[str]) -> None:
        self._keys, self._key_set, self._request = keys, set(keys), request
        needed = (
            request.wanted if request.tags else request.time if request.options.resample else ()
        )
        self._needed = set(map(fold, needed))

    def split(self, block: Block, plain: Sequence[bool]) -> Batch:
        """Return the rows of a block. JSON marks its numbers, so `plain` adds nothing."""
        if block.too_long:
            return Batch([object_column([None]) for _ in self._keys], [block.line], {0: TOO_LONG})
        text = lenient_text(block.data)
        if (
            block.unfinished
            and not self._request.live
            and text.startswith("{")
            and not _parse(text)
        ):
            self._request.note("short", f"line {block.line} was cut short, and is a gap")
            return Batch([object_column([None]) for _ in self._keys], [block.line])
        return self._regular(text, block.line) or self._irregular(text, block.line)

    def _regular(self, text: str, line: int) -> Batch | None:
        """Parse a long block with polars, if every line is an object with every wanted value."""
        count = text.count("\n")
        if count < _FEWEST_FOR_POLARS or text.count("}\n{") != count - 1:
            return None
        import polars as pl

        first = _parse(text[: text.find("\n")])
        if not isinstance(first, dict) or not _flat(first).keys() >= set(self._keys):
            return None
        try:
            frame = pl.read_ndjson(text.encode(), schema=_schema(first, self._keys))
        except pl.exceptions.PolarsError:
            return None
        found = dict(leaf for one in frame for leaf in leaves(one.name, one, one.dtype))
        columns = [found[key] for key in self._keys]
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
        if not record.keys() >= self._key_set:
            record = _flat(record)
        try:
            return [record[key] for key in self._keys]
        except KeyError:
            present = set(map(fold, record))
            keys = [key for key in self._keys if fold(key) in present | self._needed]
            keys = keys or list(self._keys)  # a record with none of them is of something else
            cells, places = list(record.values()), match_columns(keys, list(record), "this record")
            found = {key: cells[place] for key, place in zip(keys, places, strict=True)}
            return [found.get(key) for key in self._keys]
