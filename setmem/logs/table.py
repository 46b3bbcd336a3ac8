"""The one shape in which every source is opened: named columns, and their cells in batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Self

from setmem.errors import LogError
from setmem.logs.cells.columns import Column
from setmem.logs.names import fold, match_columns
from setmem.logs.zones import without_zone

SAMPLE_ROWS = 60


@dataclass(frozen=True, eq=False)
class Batch:
    """The wanted `columns` of some rows, and the line or row that each one stands on.

    `faults` gives the cause for each row that could not be split.
    """

    columns: Sequence[Column]
    lines: Sequence[int]
    faults: dict[int, str] = field(default_factory=dict)


Plain = Callable[[], Sequence[bool]]
"""Tells which of the wanted columns may by now come as numbers rather than as text."""


@dataclass(frozen=True, eq=False)
class Table:
    """A source whose header has been read.

    Attributes
    ----------
    name, header
        What to call it in messages, and the line of its header if it has lines.
    names, aliases, units
        The columns; the positions of other names that they answer to; and the units that the
        source states, by position.
    batches
        Yields the columns at some positions. It is called once.
    sample
        Returns the first cells of the column at a position, as text.
    index
        The position of a column that is the time by whatever name that is asked for.
    start
        The moment from which the time counts, where that is in seconds and the source states one.
    lengths
        Each column's number of rows, where they may differ.
    separator, decimal
        What stands between the fields of a text, and its decimal mark if that is known.
    advice
        What to add to the message that a column is absent.
    """

    name: str
    names: list[str]
    batches: Callable[[list[int], Plain], Iterator[Batch]]
    sample: Callable[[int], list[str]]
    header: int | None = None
    aliases: Mapping[str, int] = field(default_factory=dict)
    units: Mapping[int, str] = field(default_factory=dict)
    index: int | None = None
    start: datetime | None = None
    lengths: Sequence[int] = ()
    separator: str = ""
    decimal: str | None = None
    advice: str = ""

    def has(self, name: str) -> bool:
        """Tell whether some column answers to a name."""
        return fold(name) in map(fold, [*self.names, *self.aliases])

    def cells_of(self, name: str) -> list[str]:
        """Return the first cells of the first column of a name."""
        return self.sample(self.names.index(name))

    def own_name(self, time: str) -> str:
        """Return what the table calls a column of times, if only the zone in its name differs."""
        key = fold(without_zone(time))
        alike = [name for name in self.names if "\0" in key and fold(without_zone(name)) == key]
        return alike[0] if len(alike) == 1 and not self.has(time) else time

    def locate(self, wanted: Sequence[str]) -> list[list[int]]:
        """Return the position of each name; several, if the header repeats it to the letter."""
        places: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            places.setdefault(name, []).append(position)
        asked = set(map(fold, wanted)).difference(map(fold, places))
        places |= {name: [place] for name, place in self.aliases.items() if fold(name) in asked}
        where = self.name if self.header is None else f"{self.name}, line {self.header}"
        try:
            found, every = match_columns(wanted, list(places), where), list(places.values())
        except LogError as error:
            raise type(error)(f"{error}{self.advice}") from None
        return [every[index] for index in found]

    def place(self, line: int) -> str:
        """Name one of the `lines` of a batch."""
        return f"{'row' if self.header is None else 'line'} {line}"


class OpenLog(str):
    """The name of one `machine`'s log, whose `table` is in memory. It stands in for a path."""

    table: Table
    machine: str

    def __new__(cls, table: Table, machine: str) -> Self:
        log = super().__new__(cls, table.name)
        log.table, log.machine = table, machine
        return log
