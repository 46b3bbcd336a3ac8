"""Readings to rows on an even grid, each with the last value that every signal had by then."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from setmem.errors import LogError
from setmem.logs.pieces import PIECE_ROWS, Piece, ReadRequest
from setmem.logs.timeline.pivot import MAX_CELLS
from setmem.logs.timeline.readings import TICK, Readings, together
from zonotopes.arrays import EPSILON, Floats, Ints

MAX_ROWS = 10**8
"""The most rows of a file's grid. A stream may run for ever."""

MAX_IDLE_ROWS = 10**7
"""The most rows from one reading to the next."""

_SCAN = 0.05  # of a step: readings this close together belong to one scan of the signals
_JUDGED_STEPS, _JUDGED_READINGS = 3, 100_000
_LONG_SILENCE = 100  # rows


class Grid:
    """The rows fall on whole multiples of the step, and never use a reading from after their time.

    A logger that scans its signals one after another may straddle those times, which would put
    some signals a row behind the others. If the first scans do, the grid moves to just after them.
    """

    def __init__(self, request: ReadRequest, step: float) -> None:
        self._request, self._step, hold = request, step, request.options.hold
        self._hold = np.inf if hold is None else hold
        self._exact = Fraction(step).limit_denominator(10**9)
        self._values, self._times = np.full((2, len(request.columns)), np.nan)
        self._opening: list[Readings] | None = []
        self._shift, self._newest, self._dated = 0.0, -np.inf, False
        self._first = self._next = self._silence = self._waiting = 0

    def feed(self, readings: Readings) -> Iterator[Piece]:
        """Take the next readings, and yield the rows that are now certain."""
        readings = readings._replace(
            signal=np.where(np.isnan(readings.value), TICK, readings.signal)
        )
        if self._opening is not None:
            self._opening.append(readings)
            self._waiting += len(readings.time)
            early = readings.time[-1] <= self._opening[0].time[0] + _JUDGED_STEPS * self._step
            if early and self._waiting < _JUDGED_READINGS:
                return
            readings = self._open(together(self._opening))
        yield from self._take(readings)

    def finish(self) -> Iterator[Piece]:
        """Yield the rows up to the last reading."""
        if self._opening:
            yield from self._take(self._open(together(self._opening)))
        last = self._moments(np.array([self._next]))[0] - self._shift
        if self._opening is None and self._newest >= last - self._blur(last):
            none = np.empty(0, np.int64)
            yield self._rows(1, none, Readings(np.empty(0), none, np.empty(0), False))
        elif self._opening is None and self._next == self._first:
            raise LogError(
                f"{self._request.name}: the log ends before the first row of a grid of "
                f"{self._step:g} s; give a shorter --resample"
            )

    def _blur(self, times: Floats | float) -> Floats:
        return 2 * EPSILON * np.abs(times) + 1e-9 * self._step

    def _moments(self, slots: Ints) -> Floats:
        return slots * float(self._exact.numerator) / self._exact.denominator + self._shift

    def _slots(self, times: Floats) -> Floats:
        """Number the first row that is not before each time."""
        near = np.rint((times - self._shift) / self._step)
        return near + (times > self._moments(near) + self._blur(times))

    def _open(self, readings: Readings) -> Readings:
        self._opening, start = None, readings.time[0]
        if self._blur(start) > self._step / 4:
            raise LogError(
                f"{self._request.name}: times near "
                f"{self._request.notes.zone.show(start, readings.dated)} cannot resolve a grid of "
                f"{self._step:g} s; give a longer --resample"
            )
        early = readings.time <= start + _JUDGED_STEPS * self._step
        early[_JUDGED_READINGS:] = False
        own = readings.at(early & (readings.signal != TICK))
        slots = np.rint(own.time / self._step)
        late = own.time - self._moments(slots)
        after, lags = late > self._blur(own.time), []
        for slot in np.unique(slots).tolist():
            scan = (slots == slot) & (np.abs(late) <= _SCAN * self._step)
            behind = scan & after & ~np.isin(own.signal, own.signal[(slots == slot) & ~after])
            if behind.any() and (scan & ~after).any():
                lags.append(late[behind].max())
        if len(lags) > 1:
            self._shift = round(2 * max(lags), 6)
        self._first = self._next = int(self._slots(start))
        return readings

    def _take(self, readings: Readings) -> Iterator[Piece]:
        self._dated = readings.dated
        reached = np.maximum.accumulate(np.r_[max(self._newest, readings.time[0]), readings.time])
        slots = np.maximum(self._slots(reached[1:]), self._next)
        self._check(readings, np.diff(slots, prepend=self._next), slots[-1])
        self._newest, slots = reached[-1], slots.astype(np.int64)
        own = readings.signal != TICK
        end, slots, readings = int(slots[-1]), slots[own], readings.at(own)
        most = min(PIECE_ROWS, max(MAX_CELLS // max(len(self._values), 1), 1))
        start = 0
        while self._next < end:
            count = min(most, end - self._next)
            stop = int(slots.searchsorted(self._next + count))
            yield self._rows(count, slots[start:stop], readings.at(slice(start, stop)))
            start = stop
        self._advance(1, slots[start:], readings.at(slice(start, None)))

    def _check(self, readings: Readings, idle: Floats, last_slot: float) -> None:
        request, longest = self._request, int(idle.argmax())
        resumed = request.notes.zone.show(readings.time[longest], self._dated)
        rows = max(last_slot, readings.until / self._step) - self._first
        if rows > MAX_ROWS and not request.live:
            raise LogError(
                f"{request.name}: expected at most {MAX_ROWS:,} rows on a grid, got {rows:,.0f} "
                f"or more at {self._step:g} s; give a longer --resample, or look for a wrong time"
            )
        if idle[longest] > MAX_IDLE_ROWS:
            raise LogError(
                f"{request.name}: expected at most {MAX_IDLE_ROWS:,} rows of a grid between two "
                f"readings, got {idle[longest]:,.0f} before {resumed}; give a longer --resample, "
                "or look for a wrong time"
            )
        if idle[longest] > max(self._silence, _LONG_SILENCE) and np.isinf(self._hold):
            self._silence = int(idle[longest])
            request.note(
                "silence",
                f"nothing was logged for {self._silence:,} rows before {resumed}, and the last "
                "values were held throughout; --hold SECONDS makes a gap of such a stretch",
            )

    def _advance(self, count: int, slots: Ints, readings: Readings) -> tuple[Floats, Floats]:
        """Return the last value of each signal and its time, at each of the next rows."""
        width = len(self._values)
        latest = np.repeat(np.arange(width)[:, None], count, axis=1)
        np.maximum.at(latest, (readings.signal, slots - self._next), width + np.arange(len(slots)))
        np.maximum.accumulate(latest, axis=1, out=latest)
        values = np.r_[self._values, readings.value][latest]
        times = np.r_[self._times, readings.time][latest]
        self._values, self._times = values[:, -1].copy(), times[:, -1].copy()
        return values, times

    def _rows(self, count: int, slots: Ints, readings: Readings) -> Piece:
        values, times = self._advance(count, slots, readings)
        moments = self._moments(np.arange(self._next, self._next + count))
        values[moments - times > self._hold + self._blur(moments)] = np.nan
        self._next += count
        return Piece(values, moments, self._dated, True, self._request.notes)
