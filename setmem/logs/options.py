"""The options that settle what a log leaves ambiguous."""

from dataclasses import dataclass, field
from typing import Any

from setmem.errors import LogError

SECONDS_PER_UNIT = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_TIME_FORMATS = ("dmy", "mdy", "ymd", "excel", *SECONDS_PER_UNIT)
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {"point": ".", "comma": ","}


def _option(description: str) -> Any:
    return field(default=None, metadata={"help": description})


@dataclass(frozen=True)
class ReadOptions:
    """How to read a log. Whatever is left as None is detected.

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
        The sheet of a workbook, by name or by number from 1.
    time_format
        The order of a date (``"dmy"``, ``"mdy"``, ``"ymd"``), a `strptime` pattern, the unit of a
        numeric time (``"ns"``, ``"us"``, ``"ms"``, ``"s"``, ``"min"``, ``"h"``), or ``"excel"``
        for a spreadsheet's day numbers.
    """

    encoding: str | None = _option("Encoding of a text log, such as cp1251.")
    separator: str | None = _option("Character between fields, or 'tab' or 'space'.")
    decimal: str | None = _option("Decimal mark: '.' or ','.")
    header_line: int | None = _option("Line that names the columns, counted from 1.")
    sheet: str | None = _option("Sheet of a workbook, by name or by number from 1.")
    time_format: str | None = _option(
        "Order of dates (dmy, mdy, ymd), a pattern such as '%d/%m/%Y %H:%M', "
        "the unit of a numeric time (ns, us, ms, s, min, h), or excel for day numbers."
    )

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "\n".encode(self.encoding).decode(self.encoding, "replace")
            except (LookupError, ValueError):
                raise _refusal("encoding", "a name such as cp1252", self.encoding) from None
        if self.separator is not None:
            mark = _SEPARATORS.get(self.separator, self.separator)
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise _refusal("separator", "a punctuation mark, 'tab' or 'space'", mark)
            object.__setattr__(self, "separator", mark)
        if self.decimal is not None:
            mark = _DECIMALS.get(self.decimal, self.decimal)
            if mark not in _DECIMALS.values():
                raise _refusal("decimal", "'.' or ','", mark)
            object.__setattr__(self, "decimal", mark)
        line = self.header_line
        if line is not None and (not isinstance(line, int) or line < 1):
            raise _refusal("header-line", "a line number from 1", line)
        form = self.time_format
        if form is not None and form not in _TIME_FORMATS and "%" not in form:
            expected = f"{', '.join(_TIME_FORMATS)} or a pattern such as '%d/%m/%Y %H:%M'"
            raise _refusal("time-format", expected, form)


def _refusal(option: str, expected: str, got: object) -> LogError:
    return LogError(f"--{option}: expected {expected}, got {got!r}")


DETECT = ReadOptions()
