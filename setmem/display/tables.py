"""A table of results, free of any particular way to show it."""

from collections.abc import Sequence
from dataclasses import dataclass

Cell = str | int | float | None


@dataclass(frozen=True)
class Table:
    """Titled rows of plain text and numbers, with notes to stand below them."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()


def cell_text(cell: Cell) -> str:
    """Spell one cell: floats to five significant digits, a dash for no value."""
    if cell is None:
        return "-"
    return f"{cell:.5g}" if isinstance(cell, float) else str(cell)


def some(items: Sequence[object], most: int = 6, joint: str = ", ") -> str:
    """List the first few `items`, and count the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return joint.join(map(str, items[:most])) + rest


def counted(count: int, noun: str) -> str:
    """Return a number with its noun."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
