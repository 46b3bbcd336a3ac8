"""The rows that a block of lines holds, before their cells are read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from setmem.logs.cells import Column


@dataclass(frozen=True, eq=False)
class Batch:
    """The wanted `columns` of some rows, and the line that each row stands on.

    `faults` gives the cause for each row that could not be split; its cells are empty.
    """

    columns: Sequence[Column]
    lines: Sequence[int]
    faults: dict[int, str] = field(default_factory=dict)
