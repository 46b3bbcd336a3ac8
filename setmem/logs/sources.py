"""Opening a log of any kind, and reading it whole or in pieces."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from operator import ne
from pathlib import PurePath
from typing import Any, NamedTuple, Protocol, Self, TypeAlias, cast

from setmem.display.tables import some
from setmem.errors import LogError
from setmem.logs import frames
from setmem.logs.assembly import Part, assemble, shared_out
from setmem.logs.cells.quality import marks_of_quality
from setmem.logs.forks import could_hang, relayed
from setmem.logs.formats.opening import open_file
from setmem.logs.guessing import is_named_like_value, long_advice, time_guesses
from setmem.logs.names import fold, match_columns
from setmem.logs.options import DETECT, ReadOptions, kept_names
from setmem.logs.pieces import Piece, ReadRequest, Time, advising, library_errors, time_names, whole
from setmem.logs.reading import TableReader
from setmem.logs.renaming import as_requested, is_absent
from setmem.logs.table import OpenLog, Table


class DataFrame(Protocol):
    """A pandas or polars data frame."""

    @property
    def columns(self) -> Any:
        """The names of the columns."""


Source: TypeAlias = (
    str | os.PathLike[str] | Mapping[str, Any] | DataFrame | list[Any] | tuple[Any, ...]
)
"""A log: the path of a file, a pandas or polars frame, a dict of arrays, or a list of those that
are to be joined on their time."""


class Joined(str):
    """The name of a log whose signals are spread over some `sources`. It stands in for a path."""

    sources: tuple[Source, ...]

    def __new__(cls, sources: Sequence[Source]) -> Self:
        names = [source_name(source, index) for index, source in enumerate(sources)]
        joined = super().__new__(cls, some(names, 4, " + "))
        joined.sources = tuple(sources)
        return joined

    def __reduce__(self) -> tuple[Any, ...]:
        return Joined, (self.sources,)


class Contents(NamedTuple):
    """What a log offers to one who has no model yet.

    Attributes
    ----------
    names
        The columns; in a table with one row per reading, its time and its signals.
    header
        The names that can be given as the time.
    times
        Those that look like it, best first: each alone, or a date and a time of day.
    unfit
        Why some of the names are no signals.
    long_advice
        How to read it, if it seems to have one row per reading and was not said to.
    """

    names: list[str]
    header: list[str]
    times: list[tuple[str, ...]]
    unfit: dict[str, str]
    long_advice: str | None

    @property
    def signals(self) -> list[str]:
        """The names that are not those of a time."""
        times = {name for time in self.times for name in time}
        return [name for name in self.names if name not in times]


def source_name(source: Source, index: int = 0) -> str:
    """Return what to call a log in messages and results.

    Parameters
    ----------
    source
        The log. A file goes by its path, as given.
    index
        Its position among several logs, from 0. Any other log is "log 1", "log 2" and so on.
    """
    if isinstance(source, list | tuple) and source:
        return str(Joined(source))
    return str(os.fsdecode(source)) if isinstance(source, str | os.PathLike) else f"log {index + 1}"


def column_names(source: Source, options: ReadOptions = DETECT) -> list[str]:
    """Return the names of a log's columns; with one row per reading, its time and its signals.

    Parameters
    ----------
    source
        The log.
    options
        What not to detect.
    """
    return contents(source, options).names


def contents(source: Source, options: ReadOptions, name: str | None = None) -> Contents:
    """Look into a log. One with a row per reading is read to its end."""
    (found,) = _contents(source, options, name or source_name(source))
    return found


def _contents(source: Source, options: ReadOptions, name: str) -> Iterator[Contents]:
    if could_hang(source):
        yield from relayed(name, _contents, source, options, name)
        return
    with advising(options), ExitStack() as stack:
        if (sources := _joined(source)) is None:
            request = ReadRequest(name, (), (), options)
            parts = [_look(table, request) for table in open_tables(source, request, stack)]
        else:
            parts = [_by_file_name(one, own, options)[0] for own, one in sources]
    first, names = parts[0], list(parts[0].names)
    for part in parts[1:]:
        names += [signal for signal in part.signals if signal not in names]
    unfit = {column: cause for part in parts for column, cause in part.unfit.items()}
    yield first._replace(names=names, unfit=unfit)


def _look(table: Table, request: ReadRequest) -> Contents:
    """A name that the header repeats counts once, if its columns begin alike."""
    if request.tags and "long" in kept_names(request.options) and not table.has(request.tags[0]):
        request = replace(request, options=replace(request.options, long=None))
    names, firsts = [], {name: place for place, name in reversed(list(enumerate(table.names)))}
    for place, name in enumerate(table.names):
        if name and (
            place == firsts[name] or any(map(ne, *map(table.sample, (place, firsts[name]))))
        ):
            names.append(name)
    times = time_guesses(table)
    if request.tags:
        timed = replace(request, time=times[0] if times else ())
        signals = TableReader(table, timed, survey=True).signal_names()
        return Contents([*(times[0] if times else ()), *signals], names, times, {}, None)
    marks = marks_of_quality(names, table.cells_of, request)
    unfit = dict.fromkeys(marks, "it marks the quality of others")
    usual = max(table.lengths, key=lambda n: n * table.lengths.count(n) * (n > 1), default=0)
    for name, length in zip(table.names, table.lengths, strict=False):
        unfit |= {name: f"it does not have {usual:,} rows"} if length != usual else {}
    times = [time for time in times if time[0] not in unfit]
    return Contents(names, names, times, unfit, long_advice(table, request))


def file_signal(source: Source, found: Contents) -> dict[str, str]:
    """In a join, a file's only signal goes by the file's name if its column is just ``value``."""
    signals = [name for name in found.signals if name not in found.unfit]
    values = list(filter(is_named_like_value, signals))
    if isinstance(source, str | os.PathLike) and len(values) == 1 and not found.long_advice:
        return {PurePath(os.fsdecode(source)).stem: values[0]}
    return {}


def _by_file_name(
    source: Source, name: str, options: ReadOptions
) -> tuple[Contents, dict[str, str]]:
    found = contents(source, options, name)
    renamed = file_signal(source, found)
    stems = {column: stem for stem, column in renamed.items()}
    return found._replace(names=[stems.get(column, column) for column in found.names]), renamed


def read_pieces(
    source: Source,
    columns: Sequence[str],
    time: Time = None,
    options: ReadOptions = DETECT,
    name: str | None = None,
) -> Iterator[Piece]:
    """Yield a log in pieces of at most 65,536 rows.

    Parameters
    ----------
    source
        The log. A file's format is told from its contents.
    columns
        The columns to read, in the order of `Piece.values`. A name matches exactly, or else
        without regard to letter case and spaces.
    time
        The column of times, if any, which may also be among `columns`; or the columns that make it
        up, as a date and a time of day do.
    options
        What not to detect.
    name
        What to call the log in messages; by default its `source_name`.

    Raises
    ------
    LogError
        If the log cannot be read, lacks a column, has text where a number belongs or has no rows.

    Notes
    -----
    A log in the order of time is read in memory that does not grow with its length, unless it is a
    workbook, a NumPy archive or a MATLAB file before version 7.3.
    """
    request = ReadRequest(name or source_name(source), columns, time_names(time), options)
    if not (columns or request.time):
        raise LogError(f"{request.name}: expected at least one column to read, got none")
    if could_hang(source):
        yield from relayed(request.name, read_pieces, source, columns, time, options, request.name)
        return
    empty = True
    with advising(options), ExitStack() as stack:
        for piece in assemble(_parts(source, request, stack), request):
            empty = False
            yield cast(Piece, piece)
        if empty:
            raise LogError(f"{request.name}: the log has no data rows")


def read_log(
    source: Source,
    columns: Sequence[str],
    time: Time = None,
    options: ReadOptions = DETECT,
    name: str | None = None,
) -> Piece:
    """Return a whole log as one piece.

    Parameters
    ----------
    source, columns, time, options, name
        As for `read_pieces`.
    """
    return whole(list(read_pieces(source, columns, time, options, name)))


def _joined(source: Source) -> list[tuple[str, Source]] | None:
    sources = source.sources if isinstance(source, Joined) else source
    if not (isinstance(sources, list | tuple) and sources):
        return None
    return [(source_name(one, index), one) for index, one in enumerate(sources)]


def _parts(source: Source, request: ReadRequest, stack: ExitStack) -> Iterator[Part]:
    """Open the tables that hold the wanted signals, one file at a time."""
    if (sources := _joined(source)) is None:
        yield from shared_out(open_tables(source, request, stack), request)
        return
    looks = [_by_file_name(one, name, request.options) for name, one in sources]
    signals = [name for name in request.columns if name not in request.time]
    offered = list(dict.fromkeys(name for found, _ in looks for name in found.names))
    match_columns(signals, offered, request.name)
    for (name, one), (found, renamed) in zip(sources, looks, strict=True):
        keys, columns = set(map(fold, found.names)), {fold(n): c for n, c in renamed.items()}
        own = [signal for signal in signals if fold(signal) in keys]
        if own or not signals:
            has_time = set(map(fold, request.time)) <= set(map(fold, found.header))
            time = request.time if has_time else next(iter(found.times), request.time)
            inner = replace(request, name=name, columns=own, time=time, part=True)
            header = replace(inner, columns=[columns.get(fold(signal), signal) for signal in own])
            with ExitStack() as closing:
                tables = [_answering(table, renamed) for table in open_tables(one, header, closing)]
                yield from shared_out(tables, inner)


def _answering(table: Table, renamed: Mapping[str, str]) -> Table:
    own = {stem: table.names.index(name) for stem, name in renamed.items() if name in table.names}
    return replace(table, aliases={**table.aliases, **own})


def open_tables(source: Source, request: ReadRequest, stack: ExitStack) -> list[Table]:
    """Open a log that is not joined from others, as far as the headers of its tables."""
    tables = _tables(source, request, stack)
    if len(tables) > 1:  # a column is absent only if none of them has it
        lacking = [n for n in request.columns if not any(table.has(n) for table in tables)]
        absent = [name for name in lacking if is_absent(name, request)] or None
        request = replace(request, options=replace(request.options, absent=absent))
    return [as_requested(table, request) for table in tables]


def _tables(source: Source, request: ReadRequest, stack: ExitStack) -> list[Table]:
    name = request.name
    if isinstance(source, OpenLog):
        return [source.table]
    with library_errors(name, "read it"):
        if isinstance(source, str | os.PathLike):
            return open_file(os.fsdecode(source), request, stack)
        if isinstance(source, Mapping):
            return [frames.mapping_table(name, source)]
        libraries = frames.library_of(source)
        if "polars" in libraries and hasattr(source, "collect_schema"):
            return [frames.polars_table(name, cast(Any, source))]
        if "pandas" in libraries and hasattr(source, "columns"):
            return [frames.pandas_table(name, source)]
    raise LogError(
        f"{name}: expected a path, a data frame or a dict of arrays, got {type(source).__name__}"
    )
