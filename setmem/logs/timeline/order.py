"""The rows of one table, oldest first and each only once."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from setmem.display.tables import counted
from setmem.errors import LogError
from setmem.logs.pieces import NEWEST, BadLine, Piece, ReadRequest, show_time, whole
from zonotopes.arrays import Bools, Floats

REMEMBERED_ROWS = 2**18
"""How far back a repeated row is sure to be recognised."""

_FIRST_STEPS = 3
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def in_order(items: Iterator[Piece | BadLine], request: ReadRequest) -> Iterator[Piece | BadLine]:
    """Yield the rows oldest first, without those that repeat an earlier one."""
    repeats = _Repeats(request)
    for item in _never_newest_first(items, request) if request.live else _turned(items, request):
        if isinstance(item, BadLine) or not request.columns:
            yield item
        elif (piece := repeats.new_rows(item)).values.size:
            yield piece


def _steps(time: Floats) -> Floats:
    steps = np.diff(time[np.isfinite(time)])
    return steps[steps != 0]


def _turned(items: Iterator[Piece | BadLine], request: ReadRequest) -> Iterator[Piece]:
    """Reverse a file in which most of the first steps run backwards. That takes all of it."""
    pieces = (item for item in items if isinstance(item, Piece))
    first = [piece for _, piece in zip(range(2), pieces, strict=False)]
    times = [piece.time for piece in first if piece.time is not None]
    if not times or np.sign(_steps(np.concatenate(times))).sum() >= 0:
        yield from chain(_drained(first), pieces)
        return
    log = whole([*_drained(first), *pieces])
    assert log.time is not None
    request.note(NEWEST, "the newest row comes first, so the rows are counted from the last up")
    yield from replace(log, values=log.values[:, ::-1], time=log.time[::-1]).cut(0, len(log.time))


def _drained(pieces: list[Piece]) -> Iterator[Piece]:
    while pieces:
        yield pieces.pop(0)


def _never_newest_first(
    items: Iterator[Piece | BadLine], request: ReadRequest
) -> Iterator[Piece | BadLine]:
    first = np.empty(0)
    for item in items:
        if isinstance(item, Piece) and item.time is not None and len(first) <= _FIRST_STEPS:
            times = np.r_[first, item.time[np.isfinite(item.time)]]
            first = times[np.diff(times, prepend=np.inf) != 0][: _FIRST_STEPS + 1]
            if len(first) > _FIRST_STEPS and (np.diff(first) < 0).all():
                raise LogError(
                    f"{request.name}: the newest row comes first; send the rows from oldest to "
                    "newest, or give the file to check"
                )
        yield item


class _Repeats:
    """Drops a row that has the time and the values of an earlier one.

    Once two rows in succession share their time but not their values, the stamps are too coarse
    to tell a repeat from a new sample, and such rows are all kept.
    """

    def __init__(self, request: ReadRequest) -> None:
        self._request = request
        self._times, self._digests = np.empty(1024), np.empty(1024, dtype=np.uint64)
        self._count = self._dropped = 0
        self._last, self._coarse, self._first = np.nan, False, ""

    def new_rows(self, piece: Piece) -> Piece:
        assert piece.time is not None
        rows = np.flatnonzero(np.isfinite(piece.time))
        if not len(rows):
            return piece
        times, digests = piece.time[rows], _digests(piece.values)[rows]
        repeated = np.zeros(len(piece.time), dtype=bool)
        self._make_room(len(rows))
        if (np.diff(times) > 0).all() and not (self._count and times[0] <= self._newest()):
            start, self._count = self._count, self._count + len(rows)
            self._times[start : self._count], self._digests[start : self._count] = times, digests
            self._last = times[-1]
        else:
            repeated[rows] = self._one_by_one(times, digests)
        if not repeated.any():
            return piece
        self._dropped += int(repeated.sum())
        self._first = self._first or show_time(piece, piece.time[repeated][0])
        self._request.note(
            "repeats",
            f"left out {counted(self._dropped, 'row')} with the time and the values of an earlier "
            f"one, first at {self._first}",
        )
        values = np.ascontiguousarray(piece.values[:, ~repeated])
        return replace(piece, values=values, time=piece.time[~repeated])

    def _newest(self) -> float:
        return float(self._times[self._count - 1])

    def _one_by_one(self, times: Floats, digests: np.ndarray) -> Bools:
        repeated = np.zeros(len(times), dtype=bool)
        for row, (time, digest) in enumerate(zip(times.tolist(), digests.tolist(), strict=True)):
            again, self._last = time == self._last, time
            if self._count and time <= self._newest():
                known = self._times[: self._count]
                alike = slice(known.searchsorted(time), known.searchsorted(time, "right"))
                at_end = again and time == self._newest()
                if not (at_end and self._coarse) and digest in self._digests[alike].tolist():
                    repeated[row] = True
                    continue
                self._coarse |= at_end
                if time < self._newest():  # the clock was set back, so what came before is over
                    self._count = 0
            self._times[self._count], self._digests[self._count] = time, digest
            self._count += 1
        return repeated

    def _make_room(self, rows: int) -> None:
        if self._count + rows > len(self._times):
            kept = slice(max(self._count - REMEMBERED_ROWS, 0), self._count)
            self._count = kept.stop - kept.start
            size = self._count + max(rows, self._count // 2)
            self._times = np.resize(self._times[kept], size)
            self._digests = np.resize(self._digests[kept], size)


def _digests(values: Floats) -> np.ndarray:
    """Return 64 bits for each row, which are equal for equal values and by chance otherwise."""
    digests = np.zeros(values.shape[1], dtype=np.uint64)
    for column in values:  # one at a time stays in the processor's cache
        alike = column + 0.0
        alike[~np.isfinite(alike)] = np.inf
        digests ^= alike.view(np.uint64)
        digests *= _MIXER
        digests ^= digests >> np.uint64(29)
    return digests
