"""A table that holds the rows of several machines, and a column that says whose each is."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from setmem.errors import LogError
from setmem.logs.cells.columns import as_text, cell_text, combinations, distinct
from setmem.logs.cells.numerals import PADDING, is_missing, parse_number
from setmem.logs.forks import could_hang
from setmem.logs.formats.opening import is_file
from setmem.logs.guessing import long_advice, time_guesses
from setmem.logs.names import fold, match_columns
from setmem.logs.options import ReadOptions
from setmem.logs.pieces import (
    BadLine,
    Piece,
    ReadRequest,
    Time,
    advising,
    library_errors,
    quoted,
    time_names,
)
from setmem.logs.reading import TableReader
from setmem.logs.sources import Source, open_tables
from setmem.logs.table import SAMPLE_ROWS, Batch, OpenLog, Plain, Table
from setmem.logs.text import open_text
from zonotopes.arrays import Ints

MAX_MACHINES = 2000

NamedLogs = list[tuple[str, Source]]

_NAMED = re.compile(
    r"(unit|machine|asset|device|equipment|turbine|engine|serial)[_.-]?(id|name|no|nr|number)?"
)


def _spelled(cell: str) -> str | None:
    """The machine 3 is the same in a column of text, of integers and of floats."""
    name = re.sub(r"(?<=\d)\.0$", "", cell.strip(PADDING))
    return None if is_missing(name) else name


def machine_in(row: Mapping[str, Any], column: str) -> str:
    """Return the machine that a sample names."""
    if column not in row:
        keys = list(row.keys())
        column = keys[match_columns([column], list(map(str, keys)), "sample")[0]]
    if (name := _spelled(cell_text(row[column]))) is None:
        raise LogError(f"sample, column {quoted(column)}: expected the name of a machine, got none")
    return name


def machine_of(log: Source) -> str | None:
    """Return the machine of a log that `by_machine` has made."""
    return log.machine if isinstance(log, OpenLog) else None


def by_machine(logs: NamedLogs, options: ReadOptions) -> NamedLogs:
    """Put a log for each machine in the place of each log, if the options name their column.

    Such logs are held in memory.
    """
    found: NamedLogs = []
    for name, log in logs:
        if options.machine is None or isinstance(log, OpenLog):
            found.append((name, log))
            continue
        with advising(options), ExitStack() as stack, library_errors(name, "read its rows"):
            found += [(str(own), own) for own in _split(log, name, options, stack)]
    return found


def _split(log: Source, name: str, options: ReadOptions, stack: ExitStack) -> Iterator[OpenLog]:
    if isinstance(log, list | tuple) or hasattr(log, "sources"):
        raise LogError(f"{name}: --machine: expected one table, got files that are split by signal")
    if could_hang(log):
        raise LogError(f"{name}: a forked process cannot read a fleet's log; start it by spawn")
    column = options.machine or ""
    tables = open_tables(log, ReadRequest(name, (), (), options), stack)
    table = next((one for one in tables if one.has(column)), tables[0])
    ((place, *_),), count = table.locate([column]), len(table.names)
    own: dict[str, list[Batch]] = {}
    for batch in table.batches(list(range(count)), lambda: [False] * count):
        for machine, part in _parts(batch, place):
            if machine is not None:
                own.setdefault(machine, []).append(part)
            elif (cause := _nameless(part, column)) is not None:
                raise LogError(f"{name}, {table.place(part.lines[cause[0]])}: {cause[1]}")
        if len(own) > MAX_MACHINES:
            raise LogError(
                f"{name}: expected at most {MAX_MACHINES:,} machines in {quoted(column)}, got more"
            )
    if not own:
        raise LogError(f"{name}: the log has no data rows")
    for machine, batches in own.items():
        yield OpenLog(_held(table, f"{name} ({machine})", batches, place), machine)


def _parts(batch: Batch, place: int) -> Iterator[tuple[str | None, Batch]]:
    """Yield the rows of each machine, in the order in which they first come."""
    if not batch.lines:
        return
    cells, codes = distinct(batch.columns[place])
    numbers: dict[str | None, int] = {}
    codes = np.array([numbers.setdefault(_spelled(cell), len(numbers)) for cell in cells])[codes]
    order, lines = np.argsort(codes, kind="stable"), np.asarray(batch.lines)
    groups = zip(numbers, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True)
    for machine, rows in sorted(groups, key=lambda pair: pair[1][0]):
        faults = {int(np.searchsorted(rows, r)): x for r, x in batch.faults.items() if r in rows}
        yield (
            machine,
            Batch([column[rows] for column in batch.columns], lines[rows].tolist(), faults),
        )


def _nameless(batch: Batch, column: str) -> tuple[int, str] | None:
    """Return the first row that is more than blank, and what is wrong with it."""
    rows, codes = combinations(batch.columns)
    filled = np.array([not all(map(is_missing, row)) for row in rows])[codes]
    if not (places := sorted([*batch.faults, *np.flatnonzero(filled)[:1].tolist()])):
        return None
    usual = f"expected the name of a machine in column {quoted(column)}, got none"
    return places[0], batch.faults.get(places[0], usual)


def _held(table: Table, name: str, own: Sequence[Batch], place: int) -> Table:
    """Return one machine's rows as a table, in which the column at `place` has no name."""

    def batches(positions: list[int], plain: Plain) -> Iterator[Batch]:
        return (replace(one, columns=[one.columns[at] for at in positions]) for one in own)

    def sample(position: int) -> list[str]:
        cells = (as_text(one.columns[position][:SAMPLE_ROWS]) for one in own[:SAMPLE_ROWS])
        return [cell or "" for part in cells for cell in part.to_list()][:SAMPLE_ROWS]

    names = ["" if at == place else column for at, column in enumerate(table.names)]
    return replace(table, name=name, names=names, batches=batches, sample=sample, lengths=())


def read_fleet_stream(
    stream: BinaryIO, columns: Sequence[str], time: Time, options: ReadOptions, name: str
) -> Iterator[tuple[str | None, Piece | BadLine]]:
    """Do what `read_stream` does, and give each item its machine, if that is known."""
    if options.long or options.resample:
        raise LogError(f"{name}: a stream with --machine cannot also take --long or --resample")
    request, column = ReadRequest(name, columns, time_names(time), options, True), options.machine
    machine: str | None = None
    nameless: list[BadLine] = []

    def batches(positions: list[int], plain: Plain) -> Iterator[Batch]:
        nonlocal machine
        every = sorted({*positions, place})

        def plainly() -> list[bool]:
            flags = dict(zip(positions, plain(), strict=True))
            return [at != place and flags[at] for at in every]

        for batch in table.batches(every, plainly):
            for machine, part in _parts(batch, every.index(place)):
                if machine is None and (cause := _nameless(part, column or "")):
                    line = part.lines[cause[0]]
                    nameless.append(BadLine(line, f"{name}, {table.place(line)}: {cause[1]}"))
                if machine is not None:
                    yield replace(part, columns=[part.columns[every.index(at)] for at in positions])

    with advising(options):
        table = open_text(stream, request)
        ((place, *_),) = table.locate([column or ""])
        for item in TableReader(replace(table, batches=batches), request).rows():
            while nameless:
                yield None, nameless.pop(0)
            if isinstance(item, Piece):
                item.values[np.isinf(item.values)] = np.nan
            yield machine, item
        yield from ((None, line) for line in nameless)


def pooling(
    log: Source, options: ReadOptions, name: str, ignored: Sequence[str] = ()
) -> tuple[str, bool] | None:
    """Say so if a log seems to hold several machines, and tell whether its times show it."""
    if isinstance(log, list | tuple | OpenLog) or (
        isinstance(log, str | os.PathLike) and not is_file(log)
    ):
        return None
    if could_hang(log):
        return None
    with suppress(LogError), ExitStack() as stack, library_errors(name, "read it"):
        request = ReadRequest(name, (), (), options)
        table = open_tables(log, request, stack)[0]
        if not (options.long or long_advice(table, request)):
            return _pooling(table, set(map(fold, ignored)))
    return None


def _pooling(table: Table, ignored: set[str]) -> tuple[str, bool] | None:
    times = time_guesses(table)
    timed = {name for time in times for name in time}
    labels = [
        place
        for place, name in enumerate(table.names)
        if name and name not in timed and fold(name) not in ignored
        if _NAMED.fullmatch(fold(name))
        or (times and _is_text(table.sample(place), table.decimal or "."))
    ]
    if not labels:
        return None
    clock = [table.names.index(name) for name in times[0]] if times else []
    places = sorted({*labels, *clock})
    batches = [one for one in table.batches(places, lambda: [False] * len(places)) if one.lines]

    def codes(own: Sequence[int]) -> Ints:
        numbers: dict[Any, int] = {}
        parts = (combinations([one.columns[places.index(at)] for at in own]) for one in batches)
        each = [
            np.array([numbers.setdefault(x, len(numbers)) for x in rows])[c] for rows, c in parts
        ]
        return np.concatenate([np.zeros(0, np.int64), *each])

    stamps, found = codes(clock) if clock else None, None
    for place in labels:
        owners, column = codes([place]), table.names[place]
        count, rows = int(owners.max(initial=0)) + 1, len(owners)
        if not 1 < count <= min(rows / 3, MAX_MACHINES):
            continue
        is_named = bool(_NAMED.fullmatch(fold(column)))
        is_shown = is_named and np.mean(np.diff(owners) != 0) > 0.4
        if stamps is not None:  # the times repeat, but within no machine
            pairs = len(np.unique(stamps * count + owners))
            is_shown |= stamps.max() + 1 < 0.8 * pairs and pairs > 0.95 * rows
        text = (
            f"column {quoted(column)} seems to tell {count:,} machines apart: give --machine "
            f"{column} to take each by itself"
        )
        if is_shown:
            return text, True
        found = found or ((text, False) if is_named else None)
    return found


def _is_text(cells: Sequence[str], decimal: str) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return bool(filled) and all(parse_number(cell, decimal, None) is None for cell in filled)


@contextmanager
def advising_on_machines(log: Source, options: ReadOptions, name: str) -> Iterator[None]:
    """Add to the error of a log that it seems to hold several machines, if it does."""
    try:
        yield
    except LogError as error:
        if not (found := pooling(log, options, name)):
            raise
        raise type(error)(f"{error}; {found[0]}") from None
