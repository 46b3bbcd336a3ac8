"""Readings, each of one signal at one time: made from rows, put in order, and merged."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, pairwise
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple

import numpy as np

from setmem.display.tables import counted
from setmem.errors import LogError
from setmem.logs.clock import backwards
from setmem.logs.pieces import PIECE_ROWS, BadLine, Piece, ReadRequest, library_errors, quoted
from setmem.logs.zones import ends_summer_time
from zonotopes.arrays import Floats, Ints

TICK = -1
"""The signal of a reading that only shows how far the log's time has come."""

_RECORD = np.dtype([("time", "f8"), ("signal", "i4"), ("value", "f8")])
_LEAP = 100
_SPOOLED_BYTES = 2**18
_JOINED_READINGS = 2**13  # at a time from each table of a join


class Readings(NamedTuple):
    """Some readings. `until` is the last time of their log, if that is known ahead."""

    time: Floats
    signal: Ints
    value: Floats
    dated: bool
    until: float = -np.inf

    def at(self, places: slice | np.ndarray) -> "Readings":
        """Return some of them."""
        return Readings(self.time[places], self.signal[places], self.value[places], *self[3:])


def together(parts: Sequence[Readings]) -> Readings:
    """Put readings end to end."""
    time, signal, value, dated, until = zip(*parts, strict=True)
    return Readings(
        np.concatenate(time), np.concatenate(signal), np.concatenate(value), any(dated), max(until)
    )


Stream = Iterator[Readings | BadLine]


def from_rows(items: Iterable[Piece | BadLine], request: ReadRequest) -> Stream:
    """Yield each cell of some rows as a reading. In a file, time may not run backwards."""
    last, row = -np.inf, 0
    for item in items:
        if isinstance(item, BadLine):
            yield item
            continue
        assert item.time is not None
        known = np.flatnonzero(np.isfinite(item.time))
        times = np.r_[last, item.time[known]]
        if not request.live and len(back := np.flatnonzero(np.diff(times) < 0)):
            place = f"{request.name}, row {row + known[back[0]]}"
            raise backwards(
                place, times[back[0]], times[back[0] + 1], request.notes.zone, item.dated
            )
        last, row = times[-1], row + len(item.time)
        values = item.values if len(item.values) else np.full((1, len(item.time)), np.nan)
        signals = np.arange(len(values)) if len(item.values) else np.array([TICK])
        yield Readings(
            np.repeat(item.time, len(values)),
            np.tile(signals, len(item.time)),
            values.T.ravel(),
            item.dated,
        )


def timed(stream: Stream, request: ReadRequest) -> Stream:
    """Leave out the readings that have no time."""
    count = 0
    for item in stream:
        if isinstance(item, Readings) and (untimed := np.isnan(item.time)).any():
            count += int(np.count_nonzero(untimed & np.isfinite(item.value)))
            text = f"left out {counted(count, 'value')} without a time"
            request.note("untimed", text if count else None)
            item = item.at(~untimed)
        if isinstance(item, BadLine) or len(item.time):
            yield item


def sorted_by_time(stream: Stream, request: ReadRequest) -> Iterator[Readings]:
    """Read a file to its end; return its readings in the order of time, between two ticks.

    Whether they are in order shows only at the end, so they wait in a temporary file. They are
    held in memory only if they must be sorted.
    """
    first, last, newest, ordered, dated = np.inf, -np.inf, -np.inf, True, False
    with (
        library_errors(request.name, "keep its readings in a temporary file"),
        ExitStack() as stack,
    ):
        spool = stack.enter_context(SpooledTemporaryFile(_SPOOLED_BYTES))
        for item in stream:
            assert isinstance(item, Readings)
            first, last, dated = min(first, item.time.min()), max(last, item.time.max()), item.dated
            if len((own := item.at(item.signal != TICK)).time):
                ordered &= bool((np.diff(own.time, prepend=newest) >= 0).all())
                newest = own.time[-1]
                spool.write(np.rec.fromarrays(own[:3], dtype=_RECORD).tobytes())
        if first > last:
            return iter(())
        spool.seek(0)
        ends = Readings(np.array([first, last]), np.full(2, TICK), np.full(2, np.nan), dated, last)
        replay = _replayed(spool, ends, ordered, request)
        opening = next(replay)
        stack.pop_all()
    return chain([opening], replay)


def _replayed(
    spool: IO[bytes], ends: Readings, ordered: bool, request: ReadRequest
) -> Iterator[Readings]:
    count = _JOINED_READINGS if request.part else PIECE_ROWS
    with spool:
        yield ends.at(slice(1))
        while data := spool.read(count * _RECORD.itemsize if ordered else -1):
            records = np.frombuffer(data, _RECORD)
            readings = Readings(records["time"], records["signal"], records["value"], ends.dated)
            order = np.arange(len(records)) if ordered else _sorting(readings, request)
            for start in range(0, len(order), count):
                yield readings.at(order[start : start + count])
        yield ends.at(slice(1, None))


def _sorting(readings: Readings, request: ReadRequest) -> Ints:
    """Return the order of time, unless it would shuffle the two passes of an autumn hour."""
    unzoned = readings.dated and request.options.timezone is None
    balance = 0
    for signal, name in enumerate(request.columns):
        own = readings.at(readings.signal == signal)
        signs = np.sign(np.diff(own.time))
        balance += signs.sum()
        way = -1 if signs.sum() < 0 else 1
        times, values = own.time[::way], own.value[::way]
        turns = np.flatnonzero(np.diff(times) < 0)
        for turn in turns if unzoned and 4 * len(turns) < len(times) else ():
            before, after = times[turn : turn + 2]
            if ends_summer_time(before, after):
                again = (times[: turn + 1] == after) & (values[: turn + 1] == values[turn + 1])
                if not again.any():
                    place = f"{request.name}, signal {quoted(name)}"
                    raise backwards(place, before, after, request.notes.zone, True)
    if balance < 0:  # of two readings with one stamp, the later is then the one above
        return len(readings.time) - 1 - np.argsort(readings.time[::-1], kind="stable")
    return np.argsort(readings.time, kind="stable")


def without_wild_stamps(stream: Stream, request: ReadRequest) -> Stream:
    """Leave out the readings of one stamp that lies far ahead of those on both sides of it.

    It would make every later reading of a live stream late. So after a leap of a hundred times the
    longest step yet, the readings wait until the next stamp shows whether time really went there.
    """
    newest, longest, count, first = np.nan, 0.0, 0, ""
    held: list[Readings] = []
    for item in stream:
        if isinstance(item, BadLine):
            yield item
            continue
        while len(item.time):
            if held:
                leap = held[0].time[0]
                other = int(np.argmax(np.r_[item.time != leap, True]))
                held.append(item.at(slice(other)))
                if not len((item := item.at(slice(other, None))).time):
                    break
                if item.time[0] > (newest + leap) / 2:
                    newest, longest = leap, leap - newest
                    yield together(held)
                else:
                    count, first = count + 1, first or request.notes.zone.show(leap, item.dated)
                    text = f"left out the readings of {counted(count, 'wild time stamp')}"
                    request.note("wild stamp", f"{text}, first {first}")
                held = []
            reached = np.fmax.accumulate(np.r_[newest, item.time])
            steps = np.nan_to_num(np.diff(reached))
            usual = np.maximum.accumulate(np.r_[longest, steps])
            sound = int(np.argmax(np.r_[(steps > _LEAP * usual[:-1]) & (usual[:-1] > 0), True]))
            newest, longest = reached[sound], usual[sound]
            if sound:
                yield item.at(slice(sound))
            held = [item.at(slice(sound, sound + 1))] if sound < len(steps) else []
            item = item.at(slice(sound + 1, None))
    if held:
        text = request.notes.zone.show(held[0].time[0], held[0].dated)
        request.note("last stamp", f"left out the last readings: their time, {text}, may be wild")


def timely(stream: Stream, request: ReadRequest) -> Stream:
    """Leave out what comes too late in a live stream.

    That is a reading older than the last of its signal, and without a grid, than the last of any.
    """
    gridded = request.options.resample is not None
    newest, count, first = np.full(len(request.columns) + 1, -np.inf), 0, ""
    spans = np.outer([np.inf, -np.inf], np.ones(len(request.columns)))
    for item in stream:
        if isinstance(item, BadLine):
            yield item
            continue
        if np.isinf(spans[0]).any():
            _refuse_sorted_by_signal(item.at(item.signal != TICK), spans, request)
        item = item if gridded else item.at(item.signal != TICK)
        lanes = item.signal if gridded else np.zeros_like(item.signal)
        late = np.zeros(len(lanes), dtype=bool)
        for lane in np.unique(lanes[lanes != TICK]).tolist():
            rows = np.flatnonzero((lanes == lane) & ~(np.isnan(item.value) & gridded))
            reached = np.maximum.accumulate(np.r_[newest[lane], item.time[rows]])
            late[rows], newest[lane] = item.time[rows] < reached[1:], reached[-1]
        if late.any():
            count, time = count + int(late.sum()), item.time[late][0]
            first = first or request.notes.zone.show(time, item.dated)
            autumn = item.dated and ends_summer_time(time + 1, time)
            request.note(
                "late",
                f"left out {counted(count, 'reading')} that came after later ones, first at "
                f"{first}; a stream must be in the order of time"
                + autumn
                * ". If summer time ended there, give --timezone",
            )
        if not late.all():
            yield item.at(~late)


def _refuse_sorted_by_signal(readings: Readings, spans: Floats, request: ReadRequest) -> None:
    """Stop at a signal that begins in another's past. `spans` keeps their first and last times."""
    signals, firsts = np.unique(readings.signal, return_index=True)
    cuts = [0, *sorted(firsts[np.isinf(spans[0, signals])].tolist()), len(readings.time)]
    for start, stop in pairwise(cuts):
        part = readings.at(slice(start, stop))
        first, last = spans[:, spans[0] < spans[1]]
        begins = stop > start and np.isinf(spans[0, part.signal[0]])
        if begins and (part.time[0] < (first + last) / 2).any():
            raise LogError(
                f"{request.name}: {quoted(request.columns[part.signal[0]])} begins at "
                f"{request.notes.zone.show(part.time[0], part.dated)}, after later readings of "
                "another signal; send the readings in the order of time, or give the file to check"
            )
        np.minimum.at(spans[0], part.signal, part.time)
        np.maximum.at(spans[1], part.signal, part.time)


def merged(streams: Sequence[Stream]) -> Stream:
    """Merge streams that are each in the order of time, holding one batch of each."""
    if len(streams) == 1:
        yield from streams[0]
        return
    waiting: dict[int, Readings] = {}
    empty: Iterable[int] = range(len(streams))
    while True:
        for index in empty:
            waiting.pop(index, None)
            if isinstance(item := next(streams[index], None), Readings):
                waiting[index] = item
        if not waiting:
            return
        reached, ready = min(item.time[-1] for item in waiting.values()), []
        for index, item in sorted(waiting.items(), key=lambda pair: pair[0]):
            end = int(item.time.searchsorted(reached, "right"))
            ready.append(item.at(slice(end)))
            waiting[index] = item.at(slice(end, None))
        empty = [index for index, item in waiting.items() if not len(item.time)]
        batch = together(ready)
        yield batch.at(np.argsort(batch.time, kind="stable"))
