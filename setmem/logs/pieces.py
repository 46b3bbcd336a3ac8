"""What a reader is asked for, and what it hands back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from setmem.errors import LogError
from setmem.logs.options import ReadOptions, kept_advice
from setmem.logs.zones import LogZone
from setmem.notices import Notice, texts
from zonotopes.arrays import Floats

PIECE_ROWS = 65_536

Time: TypeAlias = str | Sequence[str] | None
"""The column of times; or those of a date and a time of day, whole or as year, month and so on."""

CUT = "cut"
"""The kind of notice that the last value of a log may have lost digits."""

DISJOINT = "disjoint"
"""The kind of notice that rows may not follow each other, where no time shows it."""

NEWEST = "newest"
"""The kind of notice that the rows are given in reverse, as the log has its newest first."""


class UnsettledError(LogError):
    """A log that can be read in two ways. The message names the option that settles it."""


class NoNumberError(LogError):
    """A column of values that holds something else."""


class NoColumnError(LogError):
    """A log that lacks a wanted column."""


class RepeatedNameError(LogError):
    """Two different columns of one name."""


class Notes(dict[tuple[str, ...], Notice]):
    """What a reader has to remark on. All pieces of a log share them, and they grow with it.

    So does the `zone` of its dates.
    """

    def __init__(self) -> None:
        self.zone = LogZone()

    def has(self, kind: str) -> bool:
        """Tell whether any file of the log has a notice of this kind."""
        return any(notice.kind == kind for notice in self.values())


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive rows of a log.

    Parameters
    ----------
    values
        One row per requested column and one column per sample, C-ordered. NaN marks a gap.
    time
        The time of each sample in seconds, NaN where the cell is empty; None if not requested.
    dated
        Whether `time` came from dates, and so counts from 1970 in UTC.
    held
        Whether the rows are those of a grid, on which a value may be older than its row.
    """

    values: Floats
    time: Floats | None = None
    dated: bool = False
    held: bool = False
    _notes: Notes = field(default_factory=Notes, repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the reader has had to remark on, in all of the log that it has read by now."""
        return texts(self._notes.values())

    def cut(self, start: int, stop: int) -> Iterator["Piece"]:
        """Yield copies of the samples from `start` up to `stop`, in pieces of bounded length."""
        for first in range(start, stop, PIECE_ROWS):
            rows = slice(first, min(first + PIECE_ROWS, stop))
            time = None if self.time is None else self.time[rows].copy()
            yield replace(self, values=self.values[:, rows].copy(), time=time)


def whole(pieces: Sequence[Piece]) -> Piece:
    """Put the pieces of a log end to end."""
    times = [piece.time for piece in pieces if piece.time is not None]
    values = np.concatenate([piece.values for piece in pieces], axis=1)
    return replace(pieces[-1], values=values, time=np.concatenate(times) if times else None)


def notes_of(piece: Piece) -> Notes:
    """Return the notes of the log that a piece belongs to."""
    return piece._notes


def show_time(piece: Piece, seconds: float) -> str:
    """Spell a time as the log of a piece does."""
    return piece._notes.zone.show(seconds, piece.dated)


def time_names(time: Time) -> tuple[str, ...]:
    """Return the columns that hold the time, if any do."""
    return () if time is None else (time,) if isinstance(time, str) else tuple(time)


@dataclass(frozen=True)
class BadLine:
    """A line of a stream that could not be read.

    Parameters
    ----------
    line
        Its number, counted from 1.
    message
        A full sentence for the user, with the stream's name, the line and the cause.
    """

    line: int
    message: str


@dataclass(frozen=True)
class ReadRequest:
    """The columns to read from the log called `name`, which is `live` if it is a stream.

    It is a `part` if other files or tables belong to the same log. They all share their `notes`.
    """

    name: str
    columns: Sequence[str]
    time: tuple[str, ...]
    options: ReadOptions
    live: bool = False
    part: bool = False
    notes: Notes = field(default_factory=Notes)

    @property
    def wanted(self) -> list[str]:
        """The names that the header must have, once each."""
        if long := self.options.long:
            return [*self.tags, long["value"], *self.time]
        return list(dict.fromkeys([*self.columns, *self.time]))

    @property
    def tags(self) -> tuple[str, ...]:
        """The columns that name the signal in a table with one row per reading."""
        name = self.options.long["name"] if self.options.long else ()
        return (name,) if isinstance(name, str) else name

    def note(self, kind: str, text: str | None, *columns: str) -> None:
        """Make a remark, in place of an earlier one of its kind. None takes that back."""
        if text is None:
            self.notes.pop((kind, self.name, *columns), None)
        else:
            text = f"{self.name}: {text}" if self.part else text
            self.notes[kind, self.name, *columns] = Notice(kind, text, columns)


def quoted(cell: object) -> str:
    """Show a cell or a name in a message: shortened, and with control characters escaped."""
    text = repr(cell)
    return text if len(text) <= 60 else f"{text[:56]}...{text[-1]}"


@contextmanager
def advising(options: ReadOptions) -> Iterator[None]:
    """Add to a reader's error which of its `options` came from the model and not from the user."""
    try:
        yield
    except LogError as error:
        advice = kept_advice(options, isinstance(error, NoColumnError))
        raise type(error)(f"{error}".removesuffix(advice) + advice) from None


@contextmanager
def advising_on_columns() -> Iterator[None]:
    """Add to the error that a monitor's column is missing what can be done about it."""
    try:
        yield
    except NoColumnError as error:
        advice = "If it was renamed, give --rename OLD=NEW; if it is gone, --absent NAME"
        raise NoColumnError(f"{error}\n{advice}") from None


@contextmanager
def library_errors(name: str, action: str) -> Iterator[None]:
    """Turn whatever a third-party parser raises, Rust panics included, into a `LogError`."""
    try:
        yield
    except LogError:
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
        shown = "".join(filter(str.isprintable, cause.splitlines()[0][:200]))
        raise LogError(f"{name}: cannot {action}: {shown}") from None
