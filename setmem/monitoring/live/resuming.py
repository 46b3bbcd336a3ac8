"""Telling the rows that a resumed stream repeats from those that are new."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from setmem.logs import Piece
from setmem.records.schema import Record


class Position(Record):
    """The last time that was checked, and how many rows came after the first row with that time."""

    time: float | None = None
    trailing: Annotated[int, Field(ge=0)] = 0
    dated: bool = False

    def after(self, piece: Piece) -> "Position":
        """Return the position once `piece` has been checked."""
        count = piece.values.shape[1]
        known = np.empty(0) if piece.time is None else piece.time[np.isfinite(piece.time)]
        if not len(known) or known[-1] == self.time:
            return Position(time=self.time, trailing=self.trailing + count, dated=self.dated)
        first = int(np.argmax(piece.time == known[-1]))
        return Position(time=float(known[-1]), trailing=count - 1 - first, dated=piece.dated)


class Skipper:
    """Drops the first `count` rows of a stream, or else all rows up to `position`."""

    def __init__(self, count: int = 0, position: Position | None = None) -> None:
        self._count = count
        self._position = position
        self._untimed: int | None = 0  # rows without a time, while no other kind has come

    def unseen(self, piece: Piece) -> Iterator[Piece]:
        """Yield the rows of `piece` that have not been checked before."""
        size = piece.values.shape[1]
        position = self._position
        if position is not None and position.time is not None and piece.time is not None:
            reached = np.flatnonzero(piece.time >= position.time)
            first = int(reached[0]) if len(reached) else size
            if np.isfinite(piece.time[:first]).any():
                self._untimed = None
            if first == size:
                self._untimed = None if self._untimed is None else self._untimed + size
                return
            self._position = None
            if piece.time[first] == position.time:
                self._count = first + 1 + position.trailing
            elif self._untimed is None:
                self._count = first
            else:  # the stream carries on, so the rows that were passed over keep their numbers
                blank = np.broadcast_to(np.nan, (len(piece.values), self._untimed))
                yield from replace(piece, values=blank, time=blank[0]).cut(0, self._untimed)
        skipped = min(self._count, size)
        self._count -= skipped
        yield from piece.cut(skipped, size) if skipped else [piece]
