"""What the names and the first cells of a table suggest: its time, and one row per reading."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from setmem.errors import LogError
from setmem.logs.cells.numerals import is_missing, is_word, parse_number
from setmem.logs.cells.parts import named_parts
from setmem.logs.cells.stamps import is_compact_date
from setmem.logs.cells.times import Kind, TimeReader, spelled_kind
from setmem.logs.clock import is_uneven
from setmem.logs.names import fold
from setmem.logs.pieces import DISJOINT, Notes, ReadRequest, quoted
from setmem.logs.table import Table

_TIME = re.compile(
    r"[~#%]?(t|tout|x_value|last_(changed|updated)|.*\.x\.data|(.*[./]|_|elapsed|date)?[_.-]?"
    r"time([_.-]?(stamps?|string))?(_start)?|date|datum|seconds|zeit|uhrzeit|zeitstempel|temps"
    r"|tiempo|tempo)([(\[].*[)\]]|[_/,.-](s|secs?|seconds|[mun]s|min|h|utc)|(?<=time)[mun]s)?"
)
_TIMELIKE = re.compile(r"time|zeit|stamp|epoch|unix|clock|elapsed|(?<![a-z])(ts|secs?|seconds)\b")
_TAG = re.compile(
    r"_?(tag|var(iable)?|point|signal|sensor|channel|item|metric|entity|field|parameter|node|key)"
    r"[_.-]?(name|id|path)?|name|topic"
)
_VALUE = re.compile(r"_?(var|tag)?[_.-]?val(ue)?|state|reading|wert|messwert")
_TIME_OF_DAY = re.compile(r"\d[ T_]+(?!00:00(:00(\.0+)?)?$)\d\d?[:.]\d\d")


def is_named_like_time(name: str) -> bool:
    """Tell whether a column's name is a usual one for the time. A capital T is a temperature."""
    return bool(_TIME.fullmatch(fold(name))) and not re.match(r"\s*T(\b|_|(?i:out))", name)


def is_named_like_value(name: str) -> bool:
    """Tell whether a column's name says nothing of the signal in it."""
    return bool(_VALUE.fullmatch(fold(name)))


def _cells(table: Table, position: int) -> list[str]:
    return [cell for cell in table.sample(position) if not is_missing(cell)]


def _kind(table: Table, position: int) -> Kind | None:
    return next((spelled_kind(one) for one in table.sample(position) if not is_missing(one)), None)


def _is_day(table: Table, position: int) -> bool:
    """Tell whether a column holds dates, and no times of day with them."""
    kind, named = _kind(table, position), "dat" in fold(table.names[position])
    if kind == "number" and named:
        return is_compact_date(_cells(table, position)[0], (8,))
    return kind == "date" and not any(map(_TIME_OF_DAY.search, table.sample(position)))


def _ticks(table: Table, position: int) -> bool:
    """Tell whether a column begins with numbers that rise by even steps."""
    cells = (parse_number(cell.replace(",", ".")) for cell in _cells(table, position))
    times = np.array(list(cells), dtype=np.float64)
    rising = len(times) > 2 and np.isfinite(times).all() and (np.diff(times) > 0).all()
    return bool(rising and not is_uneven(times))


def _in_parts(table: Table, days: Sequence[int], clocks: Sequence[int]) -> tuple[int, ...]:
    """Return the columns of a time whose date or time of day is in numbered parts, if any is."""
    named = named_parts(table.names).values()
    parts = named_parts(
        [n if i in named and _kind(table, i) == "number" else "" for i, n in enumerate(table.names)]
    )
    date = [place for code, place in parts.items() if code in "Ymdj"]
    clock = [place for code, place in parts.items() if code not in "Ymdj"]
    dates = list(zip(*map(table.sample, date or days[:1]), strict=False))
    if len(set(dates)) == len(dates) > 0:  # with a row a day, the hours are those of running
        clock = []
    if not date and len(clock) < (1 if days else 2):
        return ()
    return (*(date or days[:1]), *(clock or clocks[:1]))


def time_guesses(table: Table) -> list[tuple[str, ...]]:
    """Return the columns that may be the time, best first: each alone, or several that make it up.

    A name such as ``Test time`` may also be that of a signal, so it counts only if nothing else
    does, and its column ticks.
    """
    names = table.names
    named = [i for i, name in enumerate(names) if is_named_like_time(name) or i == table.index]
    kinds = {i: _kind(table, i) for i in [*named, *range(len(names))] if names[i]}
    days = [i for i in kinds if _is_day(table, i)]
    clocks = [i for i, kind in kinds.items() if kind == "clock"]
    dates = [i for i, kind in kinds.items() if kind == "date" and i not in days]
    guesses: list[tuple[int, ...]] = [
        *zip(days[:1], clocks, strict=False),
        *((i,) for i in [*named, *dates[:1]]),
    ]
    if parts := _in_parts(table, days, clocks):
        whole = any(not set(one) <= {*parts, *days} for one in guesses)
        guesses.insert(len(guesses) if whole else 0, parts)
    timelike = (i for i in kinds if _TIMELIKE.search(names[i].lower()) and _ticks(table, i))
    guesses = guesses or [(i,) for i in islice(timelike, 1)]
    return list(dict.fromkeys(tuple(names[i] for i in one) for one in guesses if names[one[0]]))


def _long_columns(table: Table, wanted: Sequence[str]) -> tuple[str, str, tuple[str, ...]] | None:
    """Return the columns of the name, the value and the time, if rows seem to be readings.

    A column of names has an absent signal in it; or is called like one, beside one that is called
    like a value; or tells apart the rows that share a time.
    """
    names, absent = table.names, {fold(name) for name in wanted if not table.has(name)}
    value = next(filter(is_named_like_value, names), None)
    if not (time := next(iter(time_guesses(table)), ())):
        return None
    others = {name: place for place, name in enumerate(names) if name and name not in time}
    stamps = list(zip(*(table.cells_of(name) for name in time), strict=False))

    def strength(name: str) -> int:
        cells = table.sample(others[name])
        if absent & set(map(fold, cells)):
            return 3
        if not cells or is_word(cells[0]) or name == value:
            return 0
        if value and _TAG.fullmatch(fold(name)) and (absent or not wanted or len(set(cells)) > 1):
            return 2
        apart = len(set(zip(stamps, cells, strict=False))) == len(stamps) >= 1.5 * len(set(stamps))
        return int(apart and not spelled_kind(cells[0]))

    tag = max(others, key=strength, default=None)
    if tag is None or not strength(tag):
        return None
    numeric = [name for name, at in others.items() if name != tag and _kind(table, at) == "number"]
    value = value or (numeric[0] if len(numeric) == 1 or (numeric and strength(tag) == 3) else None)
    return (tag, value, time) if value else None


def long_advice(table: Table, request: ReadRequest) -> str | None:
    """If a table has one row per reading, return the lines that read it as such."""
    if request.options.long or not (found := _long_columns(table, request.columns)):
        return None
    (tag, value, time), names = found, table.names
    long = {"name": tag, "value": value}
    if valid := next((name for name in names if fold(name) in ("valid", "validity")), None):
        long["valid"] = valid
    keys = ", ".join(f"{key} = {_toml(name)}" for key, name in long.items())
    flag = ",".join(f"{key}={name}" for key, name in long.items())
    return (
        f'it seems to have one row for each reading. Give --long "{flag}", or write in the model:\n'
        f"time = {_toml(time[0] if len(time) == 1 else time)}\n[log]\nlong = {{ {keys} }}"
    )


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def remark_on_shape(table: Table, request: ReadRequest, time_places: list[int]) -> None:
    """Note what the request overlooks: half of the time, its direction, or the signals' names."""
    if any(map(is_named_like_value, request.columns)) and (advice := long_advice(table, request)):
        request.note("long", advice)
    if len(time_places) == 1:
        place, name = time_places[0], request.time[0]
        guesses = (
            time_guesses(table) if _kind(table, place) == "clock" or _is_day(table, place) else []
        )
        if guesses and len(pair := guesses[0]) > 1 and table.names[place] in pair:
            other = next(one for one in pair if one != table.names[place])
            request.note(
                DISJOINT,
                f"{quoted(name)} is only half of the time, and {quoted(other)} is not used: "
                f"write time = {_toml(pair)} in the model",
            )
    for place, name in enumerate(() if time_places else table.names):
        if is_named_like_time(name) and _runs_down(table, place, request):
            request.note(
                DISJOINT,
                f"{quoted(name)} runs backwards, so every lag points the wrong way: "
                f"write time = {_toml(name)} to have the log read oldest first",
            )


def _runs_down(table: Table, place: int, request: ReadRequest) -> bool:
    with suppress(LogError):
        reader = TimeReader(replace(request, notes=Notes(), live=True))
        times = [reader.from_cell(cell) for cell in _cells(table, place)[:10]]
        return len(times) > 2 and all(a and b and a > b for a, b in pairwise(times))
    return False
