"""From the cells of one table to its rows, or to its readings."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from setmem.errors import LogError
from setmem.logs.cells.columns import Column, combinations, distinct
from setmem.logs.cells.converter import Converter
from setmem.logs.cells.numerals import BAD, PADDING, is_missing
from setmem.logs.cells.quality import Quality, quality_columns
from setmem.logs.cells.times import TimeReader
from setmem.logs.guessing import long_advice, remark_on_shape
from setmem.logs.names import fold, match_columns, unescaped
from setmem.logs.pieces import (
    BadLine,
    NoNumberError,
    Piece,
    ReadRequest,
    RepeatedNameError,
    UnsettledError,
    library_errors,
    quoted,
)
from setmem.logs.renaming import is_absent, new_names
from setmem.logs.series import (
    MAX_SERIES,
    Survey,
    asked_labels,
    possible_labels,
    series_name,
    stated_labels,
)
from setmem.logs.table import Batch, Table
from setmem.logs.timeline.readings import TICK, Readings
from zonotopes.arrays import Bools, Floats, Ints

_BOOKKEEPING = re.compile(r"\$.*\$")  # as in WinCC's $RT_OFF$


class TableReader:
    """Reads the wanted columns of a table, once. Failed readings come as `BAD`.

    A row that cannot be read is an error, or in a live stream a `BadLine`. A reader that is to
    `survey` the signals of a table of readings takes any column that may tell them apart.
    """

    def __init__(self, table: Table, request: ReadRequest, survey: bool = False) -> None:
        if len(request.time) > 1 and table.has(both := " ".join(request.time)):
            request = replace(request, time=(both,))  # one field, among spaces
        if own := {name: table.own_name(name) for name in request.time}:
            columns = [own.get(name, name) for name in request.columns]
            request = replace(
                request, columns=columns, time=tuple(map(own.__getitem__, request.time))
            )
        self._table, self._request = table, request
        long = request.options.long
        self._signals = (
            [long["value"]] if long else [n for n in request.columns if n not in request.time]
        )
        self._vouching = quality_columns(table.names, self._signals, table.cells_of, request)
        self._qualities = {name: Quality(name, request) for name in self._vouching.values()}
        self._asked = asked_labels(table, request) if long else {}
        self._stated = stated_labels(table, request) if long else []
        apart = (self._stated or possible_labels(table, request)) if survey else self._stated
        self._apart = list(dict.fromkeys(chain(apart, *self._asked.values())))
        self._series: dict[str, dict[str, str]] = {}
        self._labels = list(dict.fromkeys([*request.wanted, *self._qualities, *self._apart]))
        self._places = self._locate()
        self._positions = sorted({place for places in self._places.values() for place in places})
        time_places = [self._places[name][0] for name in request.time]
        self._times = TimeReader(
            request, table.units.get(time_places[0], "") if time_places else ""
        )
        self._converter = Converter(
            request,
            table.decimal,
            table.separator,
            lambda: [cell for place in range(len(table.names)) for cell in table.sample(place)],
        )
        self._batch = Batch((), ())
        self._problems: dict[int, LogError] = {}
        self._fresh, self._renamed = True, new_names(request)
        self._tags: dict[str, int] = {}
        self._signal_of = np.full(1, TICK)  # by the number of a tag, and last for no tag
        remark_on_shape(table, request, time_places)

    def rows(self) -> Iterator[Piece | BadLine]:
        """Yield the rows of a table with one column per signal."""
        request = self._request
        for columns in self._batches():
            self._converter.settle({n: columns[n] for n in request.wanted}, self._where)
            bad = {name: one.bad(columns[name]) for name, one in self._qualities.items()}
            read = {name: self._values(name, columns, bad) for name in self._signals}
            seconds = self._seconds(columns) if request.time else None
            read |= dict.fromkeys(request.time, seconds) if seconds is not None else {}
            table = np.array([read[name] for name in request.columns], dtype=np.float64)
            table = table.reshape(len(request.columns), len(self._batch.lines))
            piece, start = Piece(table, seconds, self._times.dated, _notes=request.notes), 0
            for row, line in self._bad_lines():
                yield from piece.cut(start, row)
                yield line
                gap = None if seconds is None else np.full(1, np.nan)
                yield replace(piece, values=np.full((len(table), 1), np.nan), time=gap)
                start = row + 1
            yield from piece.cut(start, table.shape[1])

    def readings(self) -> Iterator[Readings | BadLine]:
        """Yield the rows of a table with one row per reading. Those of other signals are ticks."""
        request, (value,) = self._request, self._signals
        for columns in self._batches():
            tags, signals = self._identify(columns, self._apart)
            own = np.flatnonzero(signals != TICK)
            picked = {name: columns[name][own] for name in (value, *self._qualities)}
            if self._converter.decimal is None:
                numeric = {name: columns[name][own] for name in (value, *request.time)}
                self._converter.settle(numeric, partial(self._where, rows=own))
            bad = {name: one.bad(picked[name]) for name, one in self._qualities.items()}
            values = np.full(len(signals), np.nan)
            values[own] = np.nan_to_num(self._values(value, picked, bad, own), False, BAD, BAD, BAD)
            seconds = self._seconds(columns, tags)
            for row in [row for row in self._problems if signals[row] == TICK]:
                if tags[row] >= 0:  # what is wrong with another signal's row does not matter
                    del self._problems[row]
            for row, line in self._bad_lines():
                values[row] = BAD
                yield line
            yield Readings(seconds, signals, values, self._times.dated)
        if request.columns and self._tags:
            needed = [name for name in request.columns if not is_absent(name, request)]
            match_columns(needed, list(self._tags), f"{request.name}, among the signals")

    def signal_names(self) -> list[str]:
        """Return every signal that a table with one row per reading has."""
        survey = Survey(self._apart, bool(self._stated))
        for columns in self._batches():
            tags, _ = self._identify(columns, ())
            if self._apart:
                seconds = np.full(len(tags), np.nan)
                with suppress(LogError):  # reading the log will say why
                    if self._request.time and not self._stated:
                        seconds = self._seconds(columns, tags)
                survey.add(tags, seconds, columns)
        return [tag for tag in survey.names(list(self._tags)) if not _BOOKKEEPING.fullmatch(tag)]

    def _locate(self) -> dict[str, list[int]]:
        table, time = self._table, self._request.time
        unnamed = {}
        if len(time) == 1 and table.index is not None and not table.has(time[0]):
            unnamed[time[0]] = [table.index]
        named = [name for name in self._labels if name not in unnamed]
        try:
            return dict(zip(named, table.locate(named), strict=True)) | unnamed
        except LogError as error:
            advice = long_advice(table, self._request)
            raise UnsettledError(f"{error}; {advice}") if advice else error from None

    def _batches(self) -> Iterator[dict[str, Column]]:
        name, index = self._request.name, {at: i for i, at in enumerate(self._positions)}
        batches = self._table.batches(self._positions, self._plain)
        while True:
            with library_errors(name, "read its rows"):
                batch = next(batches, None)
            if batch is None:
                return
            if not batch.lines:
                continue
            self._batch, self._problems = batch, {}
            for row, cause in batch.faults.items():
                place = self._table.place(batch.lines[row])
                self._problems[row] = LogError(f"{name}, {place}: {cause}")
            columns = {}
            for label, (first, *others) in self._places.items():
                columns[label] = batch.columns[index[first]]
                for other in others:
                    self._require_same(label, columns[label], batch.columns[index[other]])
            yield columns
            self._fresh = False

    def _plain(self) -> list[bool]:
        numeric = [*self._signals, *(self._request.time if self._times.kind == "number" else ())]
        places = {place for name in numeric for place in self._places[name]}
        return [self._converter.decimal == "." and at in places for at in self._positions]

    def _where(self, row: int, name: str, rows: Ints | None = None) -> str:
        place = self._table.place(self._batch.lines[row if rows is None else rows[row]])
        return f"{self._request.name}, {place}, column {quoted(name)}"

    def _blame(self, name: str, causes: dict[int, str], error: type[LogError]) -> None:
        for row, cause in causes.items():
            if row == 0 and self._fresh and self._table.separator:
                cause += ". If the data begin further down, give --data-line"
            self._problems.setdefault(row, error(f"{self._where(row, name)}: {cause}"))

    def _bad_lines(self) -> list[tuple[int, BadLine]]:
        problems = sorted(self._problems.items())
        if problems and not self._request.live:
            raise problems[0][1]
        return [(row, BadLine(self._batch.lines[row], str(error))) for row, error in problems]

    def _require_same(self, name: str, first: Column, second: Column) -> None:
        """Columns of one name are one column, as long as they are equal."""
        (cells, codes), (others, other_codes) = distinct(first), distinct(second)
        differ = np.array(cells, dtype=object)[codes] != np.array(others, dtype=object)[other_codes]
        if differ.any():
            raise RepeatedNameError(
                f"{self._where(int(differ.argmax()), name)}: {quoted(name)} is ambiguous: two "
                "columns have that name, and they differ; rename one"
            )

    def _values(
        self, name: str, columns: dict[str, Column], bad: dict[str, Bools], rows: Ints | None = None
    ) -> Floats:
        values, causes = self._converter.numbers(name, columns[name])
        if name in self._vouching:
            flags = bad[self._vouching[name]]
            values = np.where(flags, BAD, values)
            causes = {row: cause for row, cause in causes.items() if not flags[row]}
        causes = causes if rows is None else {int(rows[row]): causes[row] for row in causes}
        self._blame(name, causes, NoNumberError)
        return values

    def _seconds(self, columns: dict[str, Column], tags: Ints | None = None) -> Floats:
        names = self._request.time
        with library_errors(self._where(0, names[-1]), "read the time"):
            try:
                seconds, causes = self._times.read(
                    [columns[name] for name in names], self._converter.decimal or ".", tags
                )
            except UnsettledError as error:
                raise UnsettledError(f"{self._where(0, names[-1])}: {error}") from None
        self._blame(names[-1], causes, LogError)
        return seconds

    def _identify(self, columns: dict[str, Column], apart: Sequence[str]) -> tuple[Ints, Ints]:
        """Number the tag of each row, with -1 for none, and give its place among the wanted.

        The columns `apart` hold the labels of series.
        """
        count = len(self._request.tags)
        rows, codes = combinations([columns[name] for name in (*self._request.tags, *apart)])
        tags = [unescaped(".".join(row[:count]).strip(PADDING)) for row in rows]
        tags = [self._renamed.get(fold(tag), tag) for tag in tags] if self._renamed else tags
        for place, row in enumerate(rows if apart else ()):
            labels = {key: one.strip(PADDING) for key, one in zip(apart, row[count:], strict=True)}
            tags[place] = self._series_of(tags[place], labels)
        if fresh := [tag for tag in tags if tag not in self._tags and not is_missing(tag)]:
            self._admit(fresh)
        numbers = np.array([self._tags.get(tag, -1) for tag in tags])[codes]
        return numbers, self._signal_of[numbers]

    def _series_of(self, name: str, labels: dict[str, str]) -> str:
        """Name a series as it was asked for. That name must not stand for another too."""
        tag = series_name(name, ((key, labels[key]) for key in self._asked.get(fold(name), ())))
        first = self._series.setdefault(tag, labels)
        if differing := [key for key in self._stated if first[key] != labels[key]]:
            if fold(tag) not in map(fold, self._request.columns):
                return tag
            both = (series_name(tag, ((k, one[k]) for k in differing)) for one in (first, labels))
            raise UnsettledError(
                f"{self._request.name}: {quoted(tag)} stands for several series; "
                f"name one, as in {' or '.join(map(quoted, both))}"
            )
        return tag

    def _admit(self, fresh: Sequence[str]) -> None:
        request = self._request
        if len(self._tags) + len(fresh) > MAX_SERIES:
            raise LogError(
                f"{request.name}: expected at most {MAX_SERIES:,} signals in column "
                f"{quoted(request.tags[0])}, got more; check --long"
            )
        before = self._signal_of[:-1]
        for tag in fresh:
            self._tags.setdefault(tag, len(self._tags))
        known = list(self._tags)
        others = {fold(tag) for tag in known if tag not in request.columns}
        present = [n for n in request.columns if n in self._tags or fold(n) in others]
        self._signal_of = np.full(len(known) + 1, TICK)
        for name, place in zip(present, match_columns(present, known, request.name), strict=True):
            self._signal_of[place] = request.columns.index(name)
        keys = {fold(name): name for name in present}
        for tag in (tag for tag, place in self._tags.items() if self._signal_of[place] == TICK):
            if fold(tag) in keys:
                text = f"{quoted(tag)} is taken for another signal than {quoted(keys[fold(tag)])}"
                request.note("spelling", text)
        if len(changed := np.flatnonzero(before != self._signal_of[: len(before)])):
            raise LogError(
                f"{request.name}: the signal {quoted(known[changed[0]])} is ambiguous: "
                "another differs from it only in letter case or spaces; rename one"
            )
