"""Readings to rows, one for each time at which any wanted signal was read."""

from collections.abc import Iterator

import numpy as np

from setmem.display.tables import counted
from setmem.logs.pieces import Piece, ReadRequest, quoted
from setmem.logs.timeline.readings import TICK, Readings
from setmem.notices import Notice

MAX_CELLS = 2**20
"""The most values in a piece that is made from readings."""

APART = Notice(
    "apart",
    "most rows lack a signal, as the signals were not read at the same times; "
    "--resample SECONDS puts them on one grid",
)


class Pivot:
    """Gives a row as soon as it has every signal, or a later time has come. No value is held."""

    def __init__(self, request: ReadRequest) -> None:
        self._request, self._width = request, len(request.columns)
        self._time, self._row = np.nan, np.full(self._width, np.nan)
        self._given, self._dated = True, False
        self._rows = self._partial = self._clashes = self._repeats = 0
        self._first_clash = ""

    def feed(self, readings: Readings) -> Iterator[Piece]:
        """Take the next readings, which are in the order of time."""
        readings = readings.at(readings.signal != TICK) if self._width else readings
        self._dated, start = readings.dated, 0
        most = max(MAX_CELLS // max(self._width, 1), 1)
        starts = np.flatnonzero(np.diff(readings.time))[most - 1 :: most] + 1
        for stop in [*starts.tolist(), len(readings.time)] if len(readings.time) else ():
            yield from self._take(readings.at(slice(start, stop)))
            start = stop

    def finish(self) -> Iterator[Piece]:
        """Yield the last row, if it still waits for a signal."""
        if not self._given:
            yield from self._pieces(self._row[:, None], np.array([self._time]))

    def _take(self, readings: Readings) -> Iterator[Piece]:
        fresh = np.diff(readings.time, prepend=self._time) != 0
        rows, times = np.cumsum(fresh), np.r_[self._time, readings.time[fresh]]
        table = np.full((self._width, len(times)), np.nan)
        read = np.flatnonzero(~np.isnan(readings.value))
        cells = readings.signal[read], rows[read]
        # Of several values for one cell the first stands, as a stream may have passed it on.
        firsts = np.unique(cells[1] * self._width + cells[0], return_index=True)[1]
        table[cells[0][firsts], cells[1][firsts]] = readings.value[read[firsts]]
        before = ~np.isnan(self._row)
        table[before, 0] = self._row[before]
        surplus = len(read) + np.count_nonzero(before) - np.count_nonzero(~np.isnan(table))
        if surplus:
            self._remark(readings.at(read[table[cells] != readings.value[read]]), int(surplus))
        complete = not np.isnan(table[:, -1]).any()
        shown = slice(int(self._given), len(times) - (not complete))
        self._given = complete
        self._time, self._row = times[-1], table[:, -1].copy()
        yield from self._pieces(table[:, shown], times[shown])

    def _remark(self, clashing: Readings, surplus: int) -> None:
        request = self._request
        self._clashes += len(clashing.time)
        self._repeats += surplus - len(clashing.time)
        if self._repeats:
            text = f"left out {counted(self._repeats, 'reading')} that repeat an earlier one"
            request.note("repeated readings", text)
        if len(clashing.time):
            name, time = request.columns[clashing.signal[0]], clashing.time[0]
            first = f"{quoted(name)} at {request.notes.zone.show(time, self._dated)}"
            self._first_clash = self._first_clash or first
            request.note(
                "clashes",
                f"left out {counted(self._clashes, 'reading')} of a signal that had another value "
                f"at the same time, first {self._first_clash}",
            )

    def _pieces(self, table: np.ndarray, times: np.ndarray) -> Iterator[Piece]:
        self._rows += len(times)
        self._partial += int(np.isnan(table).any(axis=0).sum())
        apart = 2 * self._partial > self._rows > (10 if self._request.live else 1)
        self._request.note(APART.kind, APART.text if apart else None)
        piece = Piece(table, times, self._dated, _notes=self._request.notes)
        return piece.cut(0, len(times))
