"""Telling the rows that a resumed stream repeats from those that are new."""

import math
from collections.abc import Iterator
from itertools import pairwise
from statistics import median_low
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from setmem.display.tables import counted
from setmem.logs import Piece
from setmem.logs.pieces import show_time
from setmem.records.schema import Record
from zonotopes.arrays import Floats

_STAMPS = 3  # so that their median is sound if any one is wild
_OPENING_ROWS = 8
_MOST_HELD = 100

Age = Literal["old", "new", "unknown"]


class Position(Record):
    """How far a stream has come.

    Attributes
    ----------
    stamps
        Its last different times, each with the number of rows from there to the next.
    opening
        The time and the values of its first rows, by which another log can be told from it.
    shown
        Its last time, in words.
    """

    stamps: Annotated[tuple[tuple[float, NonNegativeInt], ...], Field(max_length=_STAMPS)] = ()
    opening: tuple[tuple[float, tuple[float | None, ...]], ...] = ()
    shown: str = ""

    def after(self, piece: Piece) -> "Position":
        """Return the position once `piece` has been checked. Time does not run back within it."""
        if piece.time is None:
            return self
        time, stamps, opening = piece.time, list(self.stamps), list(self.opening)
        known = np.flatnonzero(np.isfinite(time))
        last = stamps[-1][0] if stamps else np.nan
        firsts = np.r_[known[np.diff(time[known], prepend=last) != 0], len(time)].tolist()
        if stamps:
            stamps[-1] = last, stamps[-1][1] + firsts[0]
        stamps += [(float(time[a]), b - a) for a, b in pairwise(firsts[-_STAMPS - 1 :])]
        if len(known) and opening and time[known[0]] < opening[-1][0]:
            opening = []  # the log has started again
        for row in known[: _OPENING_ROWS - len(opening)].tolist():
            values = [x if math.isfinite(x) else None for x in piece.values[:, row].tolist()]
            opening.append((float(time[row]), tuple(values)))
        stamps, shown = stamps[-_STAMPS:], self.shown
        if len(firsts) > 1:
            shown = show_time(piece, stamps[-1][0])
        return Position(stamps=tuple(stamps), opening=tuple(opening), shown=shown)


class Skipper:
    """Drops the first `count` rows of a stream, or else all rows up to `position`.

    Attributes
    ----------
    skipped
        How many it has dropped.
    active
        Whether no new row has come yet.
    another_log
        Whether a row had the time of one of the first rows, but other values.
    """

    def __init__(self, count: int = 0, position: Position | None = None) -> None:
        stamps, opening = (position.stamps, position.opening) if position else ((), ())
        self._count, self._left = count, dict.fromkeys((time for time, _ in stamps), 0)
        for time, rows in stamps:
            self._left[time] += rows
        self._last = stamps[-1][0] if stamps else math.nan
        self._sure = median_low(self._left) if stamps else math.nan
        self._opening = [row for row in opening if row[0] < opening[-1][0]]
        self._stamp = math.nan  # of the last old row that had one
        self._held: list[Piece] = []
        self._ahead = False
        self.skipped, self.active, self.another_log = 0, bool(count or stamps), False

    def unseen(self, piece: Piece) -> Iterator[Piece]:
        """Yield the rows that have not been checked before. One may wait for the next row."""
        if not self.active:
            yield piece
            return
        size = piece.values.shape[1]
        if self._left and piece.time is not None:
            first = self._first_new(piece, piece.time)
        else:
            first = min(self._count - self.skipped, size)
            self.skipped += first
        if first < size:
            yield from self.rest()
            self.active = False
            yield from piece.cut(first, size)

    def rest(self) -> list[Piece]:
        """Return the rows that wait, as new ones."""
        held, self._held = self._held, []
        self.active &= not held
        return held

    def summary(self) -> str:
        """Say what became of the rows before the first new one."""
        skipped = f"skipped {counted(self.skipped, 'row')}"
        if not self.another_log:
            return f"{skipped} that had been checked before"
        return (
            f"{skipped}: the log's time has started again, with other values than before, so it "
            "is checked as a new log"
        )

    def _first_new(self, piece: Piece, time: Floats) -> int:
        marked = np.isin(time, [*self._left, *(stamp for stamp, _ in self._opening)])
        done = 0
        for row in [*np.flatnonzero(marked | ~(time < self._sure)).tolist(), len(time)]:
            if row > done:
                self._drop(row - done, float(time[row - 1]))
            if row == len(time):
                break
            done, stamp = row + 1, float(time[row])
            if (age := self._age(stamp, piece.values[:, row])) == "new":
                return row
            if age == "old":
                self._drop(1, self._stamp if math.isnan(stamp) else stamp)
            else:
                self._held += piece.cut(row, done)
                self._ahead |= not math.isnan(stamp)
        return len(time)

    def _drop(self, count: int, stamp: float) -> None:
        """Drop old rows. Those that wait came before them, and so are old too."""
        self.skipped += count + len(self._held)
        self._held, self._ahead, self._stamp = [], False, stamp
        if stamp in self._left:
            self._left[stamp] -= 1

    def _age(self, stamp: float, values: Floats) -> Age:
        """A row is unknown if it has no time, or if it is ahead while old rows are still coming."""
        if self._left[self._last] <= 0 or len(self._held) >= _MOST_HELD:
            return "new"
        if math.isnan(stamp):
            follows_old = self._stamp < self._sure or self._left.get(self._stamp, 0) > 0
            return "old" if follows_old and not self._held else "unknown"
        firsts = [np.array(own, dtype=float) for time, own in self._opening if time == stamp]
        if firsts and not any(_agree(own, values) for own in firsts):
            self.another_log = True
            return "new"
        if stamp < self._sure or self._left.get(stamp, 0) > 0:
            return "old"
        return "unknown" if self.skipped and not self._ahead else "new"


def _agree(saved: Floats, values: Floats) -> bool:
    """Tell whether two rows have the same values, to five digits, wherever both have one."""
    both = np.isfinite(values) & np.isfinite(saved) if len(saved) == len(values) else None
    return both is None or np.allclose(saved[both], values[both], rtol=1e-5, atol=0)
