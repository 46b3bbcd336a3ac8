"""Readings of one name that are several series, as ``temp{room=hall}`` and ``temp{room=lab}``."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from setmem.logs.cells.columns import Column, as_text
from setmem.logs.cells.numerals import PADDING, is_missing, is_word
from setmem.logs.cells.quality import is_named_like_quality
from setmem.logs.cells.times import spelled_kind
from setmem.logs.names import fold
from setmem.logs.pieces import ReadRequest
from setmem.logs.table import Table
from zonotopes.arrays import Floats, Ints

if TYPE_CHECKING:
    import polars as pl

MAX_SERIES = 100_000

_LABEL = re.compile(r"\{([^{}=]+)=[^{}]*\}")
_NO_BRACES = str.maketrans("{}", "()")
_INFLUX = ("result", "table", "_start", "_stop", "_time", "_value")  # its columns that are no tags


def series_name(name: str, labels: Iterable[tuple[str, str]]) -> str:
    """Return the name of the series that has some labels, each given with its column."""
    return name + "".join(f"{{{key}={label.translate(_NO_BRACES)}}}" for key, label in labels)


def asked_labels(table: Table, request: ReadRequest) -> dict[str, list[str]]:
    """Return the columns by which the wanted series are chosen, by their folded plain name."""
    found = {fold(_LABEL.sub("", name)): _LABEL.findall(name) for name in request.columns}
    return {name: own for name, own in found.items() if own and all(map(table.has, own))}


def _others(table: Table, request: ReadRequest) -> list[str]:
    """Return the columns that have no other part in a reading."""
    valid = (request.options.long or {}).get("valid", request.options.valid or "")
    taken = set(map(fold, ["", valid, *request.wanted]))
    single = (name for name in table.names if table.names.count(name) == 1)
    others = (name for name in single if fold(name) not in taken and not re.search("[{}=]", name))
    return [name for name in others if not is_named_like_quality(name)]


def stated_labels(table: Table, request: ReadRequest) -> list[str]:
    """Return the columns that are known to tell series apart: the tags of InfluxDB.

    It numbers its series in the column ``table``, and a tag is the same all through one.
    """
    if not {"_value", "table"} <= set(table.names):
        return []
    numbers = table.cells_of("table")
    return [
        name
        for name in _others(table, request)
        if name not in _INFLUX
        and len(set(zip(numbers, table.cells_of(name), strict=False))) <= len(set(numbers))
    ]


def possible_labels(table: Table, request: ReadRequest) -> list[str]:
    """Return the columns that begin with a word, or are named like an identifier."""

    def labels(name: str) -> bool:
        cell = next((one for one in table.cells_of(name) if not is_missing(one)), None)
        return fold(name).endswith("id") or not (
            cell is None or spelled_kind(cell) or is_word(cell)
        )

    return list(filter(labels, _others(table, request)))


class Survey:
    """Finds which of some `columns` tell series apart, in a table with one row per reading.

    Unless that is `stated`, a column does so for a name whose readings take turns in it, or whose
    time starts over with it. One that changes now and then is a batch or a state.
    """

    def __init__(self, columns: Sequence[str], stated: bool) -> None:
        self._columns = {str(place): name for place, name in enumerate(columns)}
        self._stated = stated
        self._series: list[pl.DataFrame] = []
        self._counts: list[pl.DataFrame] = []
        self._last: list[pl.DataFrame] = []

    def add(self, names: Ints, seconds: Floats, cells: Mapping[str, Column]) -> None:
        """Take the next rows: the number of each one's name, its time and its cells."""
        import polars as pl

        labels = {key: as_text(cells[name]) for key, name in self._columns.items()}
        labels = {key: one.str.strip_chars(PADDING).fill_null("") for key, one in labels.items()}
        rows = pl.DataFrame({"name": names, "time": pl.Series(seconds, nan_to_null=True), **labels})
        series = pl.concat([*self._series, rows.select("name", *labels)])
        while len(series := series.unique(maintain_order=True)) > MAX_SERIES and self._columns:
            del self._columns[key := max(self._columns, key=lambda one: series[one].n_unique())]
            series = series.drop(key)
        self._series = [series]
        if not self._stated:
            self._count_turns(rows)

    def _count_turns(self, rows: "pl.DataFrame") -> None:
        """Count each name's steps at which a label changes, and which way time goes at them."""
        import polars as pl

        rows = pl.concat([*self._last, rows], how="diagonal").sort("name", maintain_order=True)
        self._last = [rows.unique("name", keep="last")]
        follows = pl.col("name") == pl.col("name").shift()
        step = pl.when(follows).then(pl.col("time").diff().sign())
        counts = {"steps": follows, "ahead": step}
        for key in self._columns:
            turn = follows & (pl.col(key) != pl.col(key).shift())
            counts |= {f"turns {key}": turn, f"up {key}": turn & (step > 0)}
            counts[f"down {key}"] = turn & (step < 0)
            counts[f"timed {key}"] = turn & step.is_not_null()
        own = rows.select("name", **{key: one.cast(pl.Int64) for key, one in counts.items()})
        self._counts = [pl.concat([*self._counts, own], how="diagonal").group_by("name").sum()]

    def names(self, plain: Sequence[str]) -> list[str]:
        """Return the names of all series, given the `plain` name of each number."""
        found = {number: [name] for number, name in enumerate(plain)}
        counts = {row["name"]: row for one in self._counts for row in one.iter_rows(named=True)}
        for series in self._series:
            several = series.filter(series["name"].is_duplicated() & (series["name"] >= 0))
            for (number,), own in several.partition_by("name", as_dict=True).items():
                keys = [k for k in self._columns if self._splits(k, own[k], counts.get(number, {}))]
                columns = [self._columns[key] for key in keys]
                found[number] = [
                    series_name(plain[number], zip(columns, labels, strict=True))
                    for labels in own.select(keys).unique(maintain_order=True).rows()
                ] or found[number]
        return [name for names in found.values() for name in names]

    def _splits(self, key: str, labels: "pl.Series", counts: Mapping[str, Any]) -> bool:
        if self._stated:
            return labels.n_unique() > 1
        onward = counts[f"{'up' if counts['ahead'] >= 0 else 'down'} {key}"]
        starts_over = 2 * onward < counts[f"timed {key}"]
        takes_turns = 3 * counts[f"turns {key}"] > counts["steps"]
        return (starts_over or takes_turns) and 3 * labels.n_unique() <= counts["steps"]
