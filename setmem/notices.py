"""What a log gives cause to remark on. Code decides on a notice's fields; people read its text."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Notice:
    """A remark on a log, which prints as its text.

    Attributes
    ----------
    kind
        What it is about: see docs/command-line.md. Later releases may add kinds.
    text
        The remark in words, which may change between releases.
    signals
        The columns that it is about, if it is about some.
    row, time
        Where in the log it began, if it has such a place.
    """

    kind: str
    text: str
    signals: tuple[str, ...] = ()
    row: int | None = None
    time: float | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return self.text


def texts(notices: Iterable[Notice]) -> tuple[str, ...]:
    """Return the words of some notices."""
    return tuple(notice.text for notice in notices)
