"""LabVIEW's measurement files that leave the time out of their rows, and state it above them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from setmem.errors import LogError
from setmem.logs.cells.numerals import parse_number
from setmem.logs.dialects.lines import Block


def lacks_times(above: Sequence[str], separator: str) -> bool:
    """Tell whether the lines `above` the first row say that the first column is left empty."""
    return ["X_Columns", "No"] in (line.replace(separator, " ").split() for line in above)


def with_times(
    blocks: Iterator[Block], above: Sequence[str], separator: str, name: str
) -> Iterator[Block]:
    """Begin each row with ``X0 + k Delta_X``, where k counts the rows of its segment."""
    stated, row, mark = {}, 0, "."

    def timed(line: str, number: int) -> str:
        nonlocal row, mark
        key, _, rest = line.partition(separator)
        if key == "Decimal_Separator":
            mark = "," if rest.startswith(",") else "."
        elif key in ("X0", "Delta_X"):
            found = {parse_number(cell, mark) for cell in rest.split(separator) if cell.strip()}
            if len(found) != 1 or (value := found.pop()) is None:
                raise LogError(f"{name}, line {number}: expected one {key} for all channels")
            stated[key], row = value, 0
        elif not key and rest.strip(f" {separator}") and "Delta_X" in stated:
            time, row = stated.get("X0", 0.0) + row * stated["Delta_X"], row + 1
            return f"{time:.14e}".replace(".", mark) + line
        return line

    for number, line in enumerate(above, 1):
        timed(line, number)
    for block in blocks:
        lines = enumerate(block.data.decode("latin-1").split("\n"), block.line)
        text = "\n".join(timed(line, number) for number, line in lines)
        yield replace(block, data=text.encode("latin-1"))
