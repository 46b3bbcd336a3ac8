"""From the tables of one log to its rows: which table gives which signal, and by what route."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain
from zoneinfo import ZoneInfo

import numpy as np

from setmem.errors import LogError
from setmem.logs.cells.stamps import SECONDS, is_recent
from setmem.logs.guessing import time_guesses
from setmem.logs.names import match_columns
from setmem.logs.pieces import BadLine, Piece, ReadRequest
from setmem.logs.reading import TableReader
from setmem.logs.table import Table
from setmem.logs.timeline import readings
from setmem.logs.timeline.grid import Grid
from setmem.logs.timeline.order import in_order
from setmem.logs.timeline.pivot import Pivot

Part = tuple[Table, ReadRequest]
"""A table, and what is wanted of it."""


def assemble(parts: Iterable[Part], request: ReadRequest) -> Iterator[Piece | BadLine]:
    """Yield the rows of a log. Only a live one has bad lines.

    Of several `parts`, each is read to its end before the next is asked for.
    """
    options = request.options
    if options.hold is not None and options.resample is None:
        raise LogError(f"{request.name}: --hold: expected --resample with it")
    found = ((table, _as_found(table, own)) for table, own in parts)
    table, own = next(found)
    if own.part or own.tags or options.resample:
        items = _aligned(chain([(table, own)], found), request)
    elif own.time:
        items = in_order(TableReader(table, own).rows(), own)
    else:
        items = TableReader(table, own).rows()
    for item in items:
        if isinstance(item, Piece):
            item.values[np.isinf(item.values)] = np.nan
            item = item if request.time else replace(item, time=None, dated=False)
        yield item


def shared_out(tables: Sequence[Table], request: ReadRequest) -> list[Part]:
    """Ask each table of a file for the signals that it has."""
    signals = [name for name in request.columns if name not in request.time]
    for table in tables:
        if len(tables) == 1 or all(map(table.has, [*signals, *request.tags] or request.time)):
            return [(table, replace(request, name=table.name))]
    for name in signals:
        if not any(table.has(name) for table in tables):
            match_columns([name], [n for table in tables for n in table.names], request.name)
    shares = [(table, list(filter(table.has, signals))) for table in tables]
    return [(table, replace(request, columns=own, part=True)) for table, own in shares if own] or [
        (tables[0], request)
    ]


def _as_found(table: Table, request: ReadRequest) -> ReadRequest:
    """A monitor that was calibrated on readings also takes a table with a column for each."""
    if request.tags and not table.has(request.tags[0]) and all(map(table.has, request.columns)):
        return replace(request, options=replace(request.options, long=None))
    return request


def _aligned(parts: Iterable[Part], request: ReadRequest) -> Iterator[Piece | BadLine]:
    signals = [name for name in dict.fromkeys(request.columns) if name not in request.time]
    opened = [(_readings(table, own, signals), table.start) for table, own in parts]
    streams = _on_one_clock(opened, request) if opened[1:] else [opened[0][0]]
    inner, step = replace(request, columns=signals), request.options.resample
    aligner = Pivot(inner) if step is None else Grid(inner, step)

    def arranged(piece: Piece) -> Piece:
        if signals == list(request.columns):
            return piece
        rows = dict(zip(signals, piece.values, strict=True))
        return replace(piece, values=np.array([rows.get(n, piece.time) for n in request.columns]))

    for item in readings.merged(streams):
        yield from [item] if isinstance(item, BadLine) else map(arranged, aligner.feed(item))
    yield from map(arranged, aligner.finish())


def _on_one_clock(
    opened: Sequence[tuple[readings.Stream, datetime | None]], request: ReadRequest
) -> list[readings.Stream]:
    """Make times that count from their own starts count from the earliest; beside dates, dates."""
    zone = ZoneInfo(request.options.timezone or "UTC")
    streams, starts, dated, unknown = [], [], False, False
    for stream, start in opened:
        if isinstance(first := next(stream, None), readings.Readings):
            streams.append(chain([first], stream))
            absolute = first.dated or is_recent(SECONDS, first.time[0])
            start = None if absolute else start
            starts.append(start and start.replace(tzinfo=start.tzinfo or zone).astimezone(UTC))
            dated, unknown = dated or absolute, unknown or not (start or absolute)
    known = set(filter(None, starts))
    if known and unknown:
        text = "only some of its parts state when they start, so all are taken to start together"
        request.note("start", text)
    if unknown or not known or (len(known) == 1 and not dated):
        return list(streams)
    origin = datetime.fromtimestamp(0, UTC) if dated else min(known)

    def moved(stream: readings.Stream, ahead: float) -> readings.Stream:
        for item in stream:
            assert isinstance(item, readings.Readings)
            time = np.round(item.time + ahead, 6 if dated else 9)
            yield item._replace(time=time, until=item.until + ahead, dated=dated)

    return [
        moved(stream, (start - origin).total_seconds() if start else 0.0)
        for stream, start in zip(streams, starts, strict=True)
    ]


def _readings(table: Table, request: ReadRequest, signals: list[str]) -> readings.Stream:
    """Return the readings of one table in the order of time, numbered as in `signals`."""
    own = [name for name in signals if name in request.columns]
    time = request.time
    if not time or (request.part and not all(map(table.has, time))):
        time = next(iter(time_guesses(table)), time)
    if not time:
        raise LogError(f"{request.name}: expected a time column to align the signals by; name one")
    request = replace(request, columns=own, time=time)
    reader = TableReader(table, request)
    if request.tags:
        stream = readings.timed(reader.readings(), request)
    else:
        rows = in_order(reader.rows(), request)
        stream = readings.timed(readings.from_rows(rows, request), request)
    if request.live:
        stream = readings.timely(readings.without_wild_stamps(stream, request), request)
    elif request.tags or request.part:
        stream = readings.sorted_by_time(stream, request)
    numbers = np.array([*map(signals.index, own), readings.TICK])
    return (
        item if isinstance(item, BadLine) else item._replace(signal=numbers[item.signal])
        for item in stream
    )
