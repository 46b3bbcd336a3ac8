"""Named arrays as tables: NumPy's archives, and what MATLAB, HDF5 and TDMS files come down to."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from setmem.errors import LogError
from setmem.logs.frames import Stored, columns_table
from setmem.logs.guessing import is_named_like_time
from setmem.logs.table import Table

_MAX_COLUMNS = 10_000


class Entry(NamedTuple):
    """A column. It also answers to those of its `aliases` that no other column has."""

    name: str
    column: Any
    aliases: tuple[str, ...] = ()
    unit: str = ""


def entries_of(name: str, array: Any, aliases: tuple[str, ...] = ()) -> Iterator[Entry]:
    """Yield the columns of an array, which has its samples along its longest axis.

    They are named as MATLAB would index them. An array that is still in its file stays there.
    """
    shape = array.shape
    if array.dtype.names and len(shape) == 1:
        for field in array.dtype.names:
            column = Stored(shape[0], lambda rows, field=field: array[rows][field])  # type: ignore[misc]
            yield Entry(f"{name}.{field}", column, (field,))
        return
    if len(shape) == 0 or 0 in shape:
        yield Entry(name, np.asarray(array[()]).reshape(-1), aliases)
        return
    axis = int(np.argmax(shape))
    others = [*shape[:axis], *shape[axis + 1 :]]
    if np.prod(others, dtype=float) > _MAX_COLUMNS:
        return
    for number, place in enumerate(np.ndindex(*others), 1):
        before, after = place[:axis], place[axis:]
        column = Stored(shape[axis], lambda rows, a=before, b=after: array[*a, rows, *b])  # type: ignore[misc]
        if max(others, default=1) == 1:
            yield Entry(name, column, aliases)
        elif sum(size > 1 for size in others) == 1:
            tall, wide = f"{name}(:,{number})", f"{name}({number},:)"
            yield Entry(wide, column, (tall,)) if axis else Entry(tall, column)
        else:
            indices = [*(str(i + 1) for i in before), ":", *(str(i + 1) for i in after)]
            yield Entry(f"{name}({','.join(indices)})", column)


def entries_table(name: str, entries: Sequence[Entry], unique: Sequence[Entry] = ()) -> Table:
    """Make one table. An alias must be unique among the entries of the file, which are `unique`."""
    counts = Counter(alias for entry in unique or entries for alias in {entry.name, *entry.aliases})
    table = columns_table(name, [one.name for one in entries], [one.column for one in entries])
    return replace(
        table,
        aliases={a: i for i, one in enumerate(entries) for a in one.aliases if counts[a] == 1},
        units={place: entry.unit for place, entry in enumerate(entries)},
    )


def tables_by_time(name: str, entries: Sequence[Entry]) -> list[Table]:
    """Make a table of each group, as in ``fast/u``, that has a time of its own; and of the rest."""
    if not entries:
        raise LogError(f"{name}: expected arrays of values in it, got none")
    timed = {re.sub("[^/]*$", "", one.name) for one in entries if is_named_like_time(one.name)}
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        owners = filter(entry.name.startswith, timed if len(timed) > 1 else ())
        groups.setdefault(max(owners, key=len, default=""), []).append(entry)
    tables = [entries_table(name, group, entries) for group in groups.values()]
    return tables if len(tables) == 1 else list(map(_with_index, tables))


def _with_index(table: Table) -> Table:
    places = (place for place, name in enumerate(table.names) if is_named_like_time(name))
    return replace(table, index=next(places, None))


def numpy_table(file: BinaryIO, name: str) -> Table:
    """Open a NumPy archive. Arrays of Python objects would need unpickling, and are left out."""
    entries: list[Entry] = []
    left_out = []
    with np.load(file, allow_pickle=False) as archive:
        for key in archive.files:
            try:
                entries += entries_of(key, archive[key])
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                left_out.append(key)
    advice = f"; {', '.join(left_out)} holds Python objects, which are not read" * bool(left_out)
    return replace(entries_table(name, entries), advice=advice)
