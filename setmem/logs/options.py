"""The options that settle what a log leaves ambiguous, and how a monitor keeps them."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any
from zoneinfo import ZoneInfo

from setmem.errors import LogError

SECONDS_PER_UNIT = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_TIME_FORMATS = ("dmy", "mdy", "ymd", "excel", "datenum", *SECONDS_PER_UNIT)
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_LONG_KEYS = ("name", "value", "valid")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a log. Whatever is left as None is as the monitor keeps it, or else detected.

    Parameters
    ----------
    encoding
        The encoding of a text file, such as ``"cp1251"``.
    separator
        The character between fields, or ``"tab"``, or ``"space"`` for any run of blanks.
    decimal
        The decimal mark, ``"."`` or ``","``.
    header_line
        The line of the file or row of the sheet that names the columns, counted from 1.
    sheet
        The sheet of a workbook, the table of a database or the file in a zip archive, by name or
        by number from 1.
    time_format
        The order of a date (``"dmy"``, ``"mdy"``, ``"ymd"``), a `strptime` pattern, the unit of a
        numeric time (``"ns"``, ``"us"``, ``"ms"``, ``"s"``, ``"min"``, ``"h"``), or ``"excel"``
        or ``"datenum"`` for the day numbers of a spreadsheet or of MATLAB.
    missing
        Numbers and words that stand for no value.
    names
        The names of the columns, for a file without a header.
    data_line
        The first line of data, counted from 1.
    timezone
        The zone of dates that state none, such as ``"Europe/Berlin"``.
    long
        For a table with one row per reading, the columns that hold the signal's ``name`` (one or
        several), its ``value`` and, optionally, whether that is ``valid``.
    resample
        Put each signal's last value on a grid with this step, in seconds.
    hold
        On that grid, a value older than this many seconds is a gap.
    valid
        The column that says whether a row is valid. ``{}`` in it stands for a signal's name, and
        an empty text for no such column.
    good
        The numbers and words in that column that mean valid, if they are not the usual ones.
    machine
        In a table of several machines, the column that says whose each row is.
    rename
        Columns that have had two names, as ``{"old": "new"}``. A log may have either.
    absent
        Columns that a log may lack. They then have no value, which is an outage.
    forget
        The options that a monitor keeps and that are not to apply, by name; or ``"all"``.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    sheet: str | None = None
    time_format: str | None = None
    missing: Sequence[float | str] | None = None
    names: Sequence[str] | None = None
    data_line: int | None = None
    timezone: str | None = None
    long: Mapping[str, Any] | None = field(default=None, hash=False)
    resample: float | None = None
    hold: float | None = None
    valid: str | None = None
    good: Sequence[float | str] | None = None
    forget: Sequence[str] | None = None
    machine: str | None = None
    rename: Mapping[str, str] | None = field(default=None, hash=False)
    absent: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name, (tidy, expected) in _RULES.items():
            if (given := getattr(self, name)) is not None:
                try:
                    tidied = tidy(given)
                except (TypeError, ValueError, LookupError, AttributeError, OSError, OverflowError):
                    tidied = None
                if tidied is None:
                    raise LogError(f"{flag(name)}: expected {expected}, got {given!r:.80}")
                object.__setattr__(self, name, tidied)


@dataclass(frozen=True)
class _Filled(ReadOptions):
    kept: tuple[str, ...] = ()


def kept_names(options: ReadOptions) -> tuple[str, ...]:
    """Name the options that came from a model or a monitor, and were not given for this log."""
    return options.kept if isinstance(options, _Filled) else ()


def flag(name: str) -> str:
    """Spell an option as the command line does."""
    return "--" + name.replace("_", "-")


def as_table(options: ReadOptions) -> dict[str, Any]:
    """Return the options that are set, as the table ``[log]`` of a model file holds them."""
    return {name: value for name in KEPT if (value := getattr(options, name)) is not None}


def over(options: ReadOptions, table: Mapping[str, Any]) -> ReadOptions:
    """Fill what `options` leave open from the table that a model or a monitor keeps."""
    given, forgotten = as_table(options), set(options.forget or ())
    if "resample" in forgotten:
        forgotten.add("hold")
    if "rename" in given and not {"rename", "all"} & forgotten:
        given["rename"] = {**table.get("rename", {}), **given["rename"]}
    kept = {k: v for k, v in table.items() if k not in given and not {k, "all"} & forgotten}
    return _Filled(**given, **kept, forget=options.forget, kept=(*kept_names(options), *kept))


def with_machine(options: ReadOptions | None, machine: str | None) -> ReadOptions | None:
    """Return the options with that column of machines, if one is named."""
    return options if machine is None else replace(options or DETECT, machine=machine)


def kept_advice(options: ReadOptions, is_missing: bool) -> str:
    """Remind, after an error, of the options that the user did not give for this log.

    Those that name columns matter only if one `is_missing`.
    """
    kept = [name for name in kept_names(options) if getattr(options, name) != "s"]
    kept = [name for name in kept if name not in ("machine", "rename") or is_missing]
    if not kept:  # seconds are no news
        return ""
    listed = ", ".join(f"{name} = {getattr(options, name)!r}" for name in kept)
    return f"\nIt was read with the model's {listed}. A flag overrides one, and --forget drops it"


def _text(given: Any) -> str | None:
    return given if isinstance(given, str) else None


def _encoding(given: str) -> str:
    "\n".encode(given).decode(given, "replace")
    return given


def _separator(given: str) -> str | None:
    mark = _SEPARATORS.get(given, given)
    plain = isinstance(mark, str) and len(mark) == 1 and mark.isascii() and not mark.isalnum()
    return mark if plain and mark not in '"\r\n\0' else None


def _line(given: Any) -> int | None:
    whole = isinstance(given, Integral) and not isinstance(given, bool)
    return int(given) if whole and 1 <= int(given) < 2**62 else None


def _sheet(given: Any) -> str | None:
    return str(given) if isinstance(given, str | Integral) else None


def _time_format(given: str) -> str | None:
    return _text(given) if given in _TIME_FORMATS or "%" in given else None


def _timezone(given: str) -> str:
    return given if given == "UTC" else ZoneInfo(given).key


def _seconds(given: Any) -> float | None:
    number = isinstance(given, Real) and not isinstance(given, bool)
    return float(given) if number and 0 <= float(given) <= 1e10 else None


def _step(given: Any) -> float | None:
    return step if (step := _seconds(given)) and step >= 1e-9 else None


def _codes(given: Any) -> tuple[float | str, ...] | None:
    codes: list[float | str] = []
    for code in [given] if isinstance(given, str | Real) else list(given):
        if isinstance(code, str) and not re.fullmatch(r"\s*[+-]?\d+\.?\d*([eE][+-]?\d+)?\s*", code):
            codes.append(code.strip())
        elif math.isfinite(number := float(code)):
            codes.append(int(number) if number.is_integer() and abs(number) < 1e15 else number)
    return None if isinstance(given, Mapping) else tuple(codes)


def _names(given: Any) -> tuple[str, ...] | None:
    names = given.split(",") if isinstance(given, str) else list(given)
    return tuple(map(str.strip, names)) or None


def _long(given: Any) -> dict[str, Any] | None:
    """Also take ``name=tag,value=value`` and ``tag,value``; ``a+b`` is a name in two columns."""
    if isinstance(given, str):
        parts = [part.rpartition("=") for part in given.strip("{ }").split(",")]
        given = {
            key.strip() or _LONG_KEYS[place]: column.strip(" \"'")
            for place, (key, _, column) in enumerate(parts)
        }
        given["name"] = given["name"].split("+")
    table = dict(given)
    names = [table["name"]] if isinstance(table["name"], str) else list(table["name"])
    columns = [*names, table["value"], *([table["valid"]] if "valid" in table else [])]
    if not (names and set(table) <= set(_LONG_KEYS) and all(map(_text, columns))):
        return None
    table["name"] = names[0] if len(names) == 1 else tuple(names)
    return table if len(set(columns)) == len(columns) else None


def _pairs(given: Any) -> dict[str, str] | None:
    """Also take ``old=new``, or a list of those."""
    texts = [given] if isinstance(given, str) else given
    pairs = dict(given) if isinstance(given, Mapping) else dict(x.split("=", 1) for x in texts)
    pairs = {old.strip(): new.strip() for old, new in pairs.items()}
    return pairs if all(old and new for old, new in pairs.items()) else None


def _forget(given: Any) -> tuple[str, ...] | None:
    names = tuple(name.lstrip("-").replace("-", "_") for name in _names(given) or ())
    return names if set(names) <= {*KEPT, "all"} else None


KEPT = tuple(one.name for one in fields(ReadOptions) if one.name != "forget")
"""The keys of the table ``[log]``."""

_RULES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "encoding": (_encoding, "a name such as cp1252"),
    "separator": (_separator, "a punctuation mark, 'tab' or 'space'"),
    "decimal": (_DECIMALS.get, "'.' or ','"),
    "header_line": (_line, "a line number from 1"),
    "sheet": (_sheet, "a name, or a number from 1"),
    "time_format": (
        _time_format,
        f"{', '.join(_TIME_FORMATS)} or a pattern such as '%d/%m/%Y %H:%M'",
    ),
    "missing": (_codes, "a list of numbers and words"),
    "names": (_names, "a list of names"),
    "data_line": (_line, "a line number from 1"),
    "timezone": (_timezone, "a zone such as Europe/Berlin or UTC"),
    "long": (_long, "different columns as name, value and optionally valid: name=tag,value=value"),
    "resample": (_step, "a positive number of seconds"),
    "hold": (_seconds, "a number of seconds"),
    "valid": (_text, "the name of a column"),
    "good": (_codes, "a list of numbers and words"),
    "machine": (lambda given: _text(given) or None, "the name of a column"),
    "rename": (_pairs, "two names of a column, as OLD=NEW"),
    "absent": (_names, "a list of names"),
    "forget": (_forget, f"all, or any of {', '.join(KEPT)}"),
}

DETECT = ReadOptions()
