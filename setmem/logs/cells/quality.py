"""Columns that say whether the values beside them are valid."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from setmem.display.tables import counted
from setmem.logs.cells.columns import Column, distinct
from setmem.logs.cells.numerals import BAD, PADDING, is_missing, parse_number
from setmem.logs.names import fold, match_columns
from setmem.logs.pieces import ReadRequest, quoted
from zonotopes.arrays import Bools

_MARK = re.compile(
    r"(.*?)[_.:/(\[-]?(valid(?:ity)?|quality|status(?:code)?|qc|flag|questionable)[)\]]?"
)
_GOOD = re.compile(r"good|ok|valid|normal|gut", re.IGNORECASE)
_DOUBTFUL = re.compile(r"bad|uncertain|invalid|questionable|suspect|doubtful", re.IGNORECASE)
_OPC_GOOD = 192


def quality_columns(
    names: Sequence[str], signals: Sequence[str], request: ReadRequest
) -> dict[str, str]:
    """Return the column that vouches for each of `signals`, if there is one.

    Without an option it is one that is not itself wanted, and is named like ``flow quality``, or
    like ``Validity`` for the whole row.
    """
    long, declared = request.options.long or {}, request.options.valid
    declared = long.get("valid", declared)
    if declared is not None and "{}" not in declared:
        found = match_columns([declared], names, request.name) if declared else ()
        return {signal: names[place] for signal in signals for place in found}
    if declared is not None:
        known = {fold(name): name for name in names}
        own = {signal: fold(declared.replace("{}", signal)) for signal in signals}
        if signals and known.keys().isdisjoint(own.values()):
            request.note("valid", f"no column fits --valid {quoted(declared)}")
        return {signal: known[key] for signal, key in own.items() if key in known}
    wanted = set(map(fold, request.wanted))
    marks: dict[str, str] = {}
    for name in names:
        match = _MARK.fullmatch(key := fold(name))
        if (
            match
            and key not in wanted
            and (long or match[1] or match[2] in ("validity", "quality"))
        ):
            marks.setdefault(match[1], name)
    chosen = {signal: marks.get(fold(signal), marks.get("")) for signal in signals}
    return {signal: name for signal, name in chosen.items() if name}


def marks_of_quality(
    names: Sequence[str], sample: Callable[[str], Sequence[str]], request: ReadRequest
) -> list[str]:
    """Return the columns that only vouch for others, and so are no signals."""
    return [
        name
        for name in dict.fromkeys(quality_columns(names, names, request).values())
        if request.options.valid
        or re.search("valid|.quality|.qc|questionable", fold(name))
        or ("quality" in fold(name) and _OPC_GOOD in map(parse_number, sample(name)))
    ]


class Quality:
    """Reads one such column.

    Numbers are trusted only where the option, the name or OPC's 192 shows what they mean: some
    systems write 0 for a good value, and others for a bad one.
    """

    def __init__(self, name: str, request: ReadRequest) -> None:
        self._name, self._request, options = name, request, request.options
        self._declared = bool(options.valid or "valid" in (options.long or {}))
        self._certain = self._declared or "valid" in fold(name)
        self._good = {fold(code) if isinstance(code, str) else code for code in options.good or ()}
        self._numbers: set[float] = set()
        self._rows = self._bad = 0

    def is_bad(self, cell: str) -> bool:
        """Tell whether a cell marks its value as not valid. An empty one does not."""
        cell = cell.strip(PADDING)
        if is_missing(cell):
            return False
        is_hex = re.fullmatch("0x[0-9a-fA-F]{1,8}", cell)
        number = int(cell, 16) if is_hex else parse_number(cell.replace(",", "."))
        if self._good:
            return fold(cell) not in self._good and number not in self._good
        if "questionable" in fold(self._name):
            return number == 1
        if number is None or number == BAD:
            unknown = self._certain and not _GOOD.match(cell)
            return unknown or number == BAD or bool(_DOUBTFUL.match(cell))
        if len(self._numbers) < 2 or number == _OPC_GOOD:
            self._numbers.add(number)
        if not (self._certain or ("quality" in fold(self._name) and _OPC_GOOD in self._numbers)):
            if len(self._numbers) > 1 and fold(self._name).endswith(self._plain_endings()):
                self._request.note(
                    "quality",
                    f"column {quoted(self._name)} is not used. If it marks bad values, name it "
                    "with --valid, and its marks for good ones with --good",
                    self._name,
                )
            return False
        return not (number == 1 or (0 < number < 2**16 and number % 256 >= 128))

    def bad(self, column: Column) -> Bools:
        """Do what `is_bad` does, for each row."""
        cells, codes = distinct(column)
        if str(_OPC_GOOD) in cells:
            self._numbers.add(_OPC_GOOD)
        flags = np.array([self.is_bad(cell) for cell in cells], dtype=bool)[codes]
        self._rows, self._bad = self._rows + len(flags), self._bad + int(flags.sum())
        advice = None
        if 2 * self._bad > self._rows and not self._good:
            advice = "--good names the marks of good ones"
        elif self._bad and not self._declared:
            advice = "--valid '' keeps them"
        text = f"{quoted(self._name)} marks {counted(self._bad, 'row')} as bad, so they are gaps"
        self._request.note("bad", advice and f"column {text}; {advice}", self._name)
        return flags

    def _plain_endings(self) -> tuple[str, ...]:
        """In a wide table, a pump's status that varies is more likely a signal."""
        return ("",) if self._request.options.long else ("quality", "qc", "quality)", "quality]")
