"""What a reader is asked for, and what it hands back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from setmem.errors import LogError
from setmem.logs.options import ReadOptions
from zonotopes.arrays import Floats

PIECE_ROWS = 65_536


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
    """

    values: Floats
    time: Floats | None = None
    dated: bool = False

    def cut(self, start: int, stop: int) -> Iterator["Piece"]:
        """Yield copies of the samples from `start` up to `stop`, in pieces of bounded length."""
        for first in range(start, stop, PIECE_ROWS):
            rows = slice(first, min(first + PIECE_ROWS, stop))
            time = None if self.time is None else self.time[rows].copy()
            yield Piece(self.values[:, rows].copy(), time, self.dated)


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
class Wanted:
    """The columns to read from the log called `name`."""

    name: str
    columns: Sequence[str]
    time: str | None
    options: ReadOptions

    @property
    def wanted(self) -> list[str]:
        """Every column to fetch, once each."""
        return list(dict.fromkeys([*self.columns, *([] if self.time is None else [self.time])]))


def quoted(cell: object) -> str:
    """Show a cell or a name in a message: shortened, and with control characters escaped."""
    text = repr(cell)
    return text if len(text) <= 60 else f"{text[:56]}...{text[-1]}"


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
