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
_VALUE = re.compile(r"value([(\[].*[)\]])?")
_WRAPPING = re.compile(r"^(?:status ?code|0x[0-9a-f]+|\d+)? ?[(\[]", re.IGNORECASE)
_GOOD = re.compile(r"good|ok|valid|normal|gut", re.IGNORECASE)
_DOUBTFUL = re.compile(r"bad|uncertain|invalid|questionable|suspect|doubtful", re.IGNORECASE)
_FLAGS = re.compile(r"\{[\w, ]*\}")  # Niagara's, of which alarm and overridden leave a value good
_BAD_FLAGS = re.compile(r"\b(?:fault|down|stale|disabled|null)\b")
_DA_GOOD = (0xC0, 0xD8)  # and with a local override; the two lowest bits tell of limits
_UA_SEVERITY, _UA_RESERVED = 0xC000_0000, 0x3000_3000

Sample = Callable[[str], Sequence[str]]
"""Gives the first cells of a column."""


def is_named_like_quality(name: str) -> bool:
    """Tell whether a column's name ends in a word such as quality or status."""
    return bool(_MARK.fullmatch(fold(name)))


def quality_columns(
    names: Sequence[str], signals: Sequence[str], sample: Sample, request: ReadRequest
) -> dict[str, str]:
    """Return the column that vouches for each of `signals`, if there is one.

    Without an option it is one that is not itself wanted, and is named like ``flow quality``, or
    like ``Validity`` for the whole row. A bare ``Status`` may be a label of the plant's state, so
    it counts only where a row is one reading, or if it holds flags in braces.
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
    readings = long or any(_VALUE.fullmatch(fold(name)) for name in names)
    for name in names:
        if (match := _MARK.fullmatch(key := fold(name))) and key not in wanted:
            plain = readings or match[1] or match[2] in ("validity", "quality")
            if plain or (key == "status" and any(map(_FLAGS.fullmatch, sample(name)[:1]))):
                marks.setdefault(match[1], name)
    chosen = {signal: marks.get(fold(signal), marks.get("")) for signal in signals}
    return {signal: name for signal, name in chosen.items() if name}


def marks_of_quality(names: Sequence[str], sample: Sample, request: ReadRequest) -> list[str]:
    """Return the columns that only vouch for others, and so are no signals."""
    return [
        name
        for name in dict.fromkeys(quality_columns(names, names, sample, request).values())
        if request.options.valid
        or re.search("valid|.quality|.qc|questionable|statuscode", fold(name))
        or any(map(_FLAGS.fullmatch, sample(name)[:1]))
        or ("quality" in fold(name) and "DA" in map(_system, map(_code, sample(name))))
    ]


def _code(cell: str) -> float | None:
    is_hex = re.fullmatch("0x[0-9a-fA-F]{1,8}", cell := cell.strip(PADDING))
    return int(cell, 16) if is_hex else parse_number(cell.replace(",", "."))


def _system(code: float | None) -> str | None:
    """Name the system that a code gives away: OPC DA or HDA, OPC UA, or a flag of 1 and 0."""
    if code is None or not -(2**31) <= code < 2**32 or code % 1:
        return None
    if int(code) & _UA_SEVERITY:
        return None if int(code) & _UA_RESERVED else "UA"
    return "DA" if int(code) & 0xFC in _DA_GOOD else "flag" if code == 1 else None


class Quality:
    """Reads one such column.

    A 0 is good in OPC UA, and bad in OPC DA and as a flag. So numbers are trusted only where the
    option, the name or the other codes show what they mean.

    Notes
    -----
    UA has the severity in the two highest of 32 bits, with 00 for good. DA has it in the two
    highest of the lowest 8, with 11 for good; WinCC also uses 10 for that. HDA adds higher bits.
    """

    def __init__(self, name: str, request: ReadRequest) -> None:
        self._name, self._request, options = name, request, request.options
        self._declared = bool(options.valid or "valid" in (options.long or {}))
        self._certain = self._declared or "valid" in fold(name)
        self._good = {fold(code) if isinstance(code, str) else code for code in options.good or ()}
        self._numbers: set[float] = set()
        self._systems: set[str | None] = set()
        self._rows = self._bad = 0

    def is_bad(self, cell: str) -> bool:
        """Tell whether a cell marks its value as not valid. An empty one does not."""
        cell = cell.strip(PADDING)
        if is_missing(cell):
            return False
        number = _code(cell)
        if self._good:
            return fold(cell) not in self._good and number not in self._good
        if "questionable" in fold(self._name):
            return number == 1
        if _FLAGS.fullmatch(cell):
            return bool(_BAD_FLAGS.search(cell))
        if number is None or number == BAD:
            word = _WRAPPING.sub("", cell)
            unknown = self._certain and not _GOOD.match(word)
            return unknown or number == BAD or bool(_DOUBTFUL.match(word))
        return self._is_bad_code(number)

    def _is_bad_code(self, code: float) -> bool:
        name, systems = fold(self._name), self._systems
        systems.add(system := _system(code))
        if system == "UA":
            return True
        if "DA" in systems and (self._certain or "quality" in name):
            return not (0 < code < 2**30 and code % 256 >= 128)
        if "flag" not in systems and ("UA" in systems or (self._certain and "statuscode" in name)):
            return not 0 <= code < 2**30
        if self._certain:
            return not (code == 1 or (0 < code < 2**16 and code % 256 >= 128))
        if len(self._numbers) < 2:
            self._numbers.add(code)
        if len(self._numbers) > 1 and name.endswith(self._plain_endings()):
            self._request.note(
                "quality",
                f"column {quoted(self._name)} is not used. If it marks bad values, name it "
                "with --valid, and its marks for good ones with --good",
                self._name,
            )
        return False

    def bad(self, column: Column) -> Bools:
        """Do what `is_bad` does, for each row."""
        cells, codes = distinct(column)
        self._systems.update(_system(_code(cell)) for cell in cells)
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
