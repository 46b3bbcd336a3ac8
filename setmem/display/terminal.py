"""Printing to a terminal. Text from the user's files is never read as markup or control codes."""

from collections.abc import Iterable

from setmem.display.tables import Table, cell_text


def plain(text: str) -> str:
    """Return `text` with control characters, other than line breaks, spelled out."""
    return "".join(
        letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text
    )


def print_tables(tables: Iterable[Table]) -> None:
    """Print tables to standard output, wrapped to fit only when that is a terminal."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    console = Console()
    if not console.is_terminal:
        console.width = 10_000
    for table in tables:
        console.print(Text(plain(table.title), style="bold"))
        if table.rows:
            grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for column in table.columns:
                grid.add_column(Text(plain(column)), overflow="fold")
            for row in table.rows:
                grid.add_row(*(Text(plain(cell_text(cell))) for cell in row))
            console.print(grid)
        for note in table.notes:
            console.print(Text(plain(note)))
        console.print()
