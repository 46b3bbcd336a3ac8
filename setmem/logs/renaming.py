"""Columns that have been given another name since calibration, or are gone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from setmem.logs.names import fold
from setmem.logs.pieces import ReadRequest
from setmem.logs.table import Batch, Plain, Table


def new_names(request: ReadRequest) -> dict[str, str]:
    """Return, by a folded name that a log may have, the name to read it as.

    The two names of a pair stand for one column, which goes by the one that is wanted; by the new
    one while none is.
    """
    wanted, found = set(map(fold, [*request.columns, *request.wanted])), {}
    for old, new in (request.options.rename or {}).items():
        if fold(old) not in wanted:
            found[fold(old)] = new
        elif fold(new) not in wanted:
            found[fold(new)] = old
    return found


def is_absent(name: str, request: ReadRequest) -> bool:
    """Tell whether a column may be missing, and is then all gaps."""
    return fold(name) in map(fold, request.options.absent or ())


def as_requested(table: Table, request: ReadRequest) -> Table:
    """Return a table with the columns renamed, and an empty one for each that is absent.

    Where it has both names of a pair, the newer column counts.
    """
    if renamed := new_names(request):
        names, olds = list(table.names), set(map(fold, request.options.rename or ()))
        for place, name in enumerate(table.names):
            if other := renamed.get(fold(name)):
                twins = [i for i, own in enumerate(table.names) if fold(own) == fold(other)]
                if not twins or fold(name) not in olds:
                    names = ["" if i in twins else own for i, own in enumerate(names)]
                    names[place] = other
        table = replace(table, names=names)
    gone = [name for name in request.columns if is_absent(name, request) and not table.has(name)]
    return _with_empty(table, gone) if gone and not table.has("".join(request.tags[:1])) else table


def _with_empty(table: Table, names: Sequence[str]) -> Table:
    count = len(table.names)

    def batches(positions: list[int], plain: Plain) -> Iterator[Batch]:
        own = [position for position in positions if position < count]
        for batch in table.batches(own or [0], lambda: plain()[: len(own)] if own else [False]):
            empty = [np.full(len(batch.lines), np.nan) for _ in positions[len(own) :]]
            yield replace(batch, columns=[*batch.columns[: len(own)], *empty])

    def sample(position: int) -> list[str]:
        return table.sample(position) if position < count else []

    return replace(table, names=[*table.names, *names], batches=batches, sample=sample)
