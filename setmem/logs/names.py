"""Matching the names that a model uses to the names that a log has."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from setmem.errors import LogError
from setmem.logs.pieces import NoColumnError, quoted

FORMULA = r"'*[=+\-@\t\r]"
"""How a text begins that we write with an apostrophe before it, lest a spreadsheet evaluate it."""

_LISTED = 12


def fold(name: str) -> str:
    """Reduce a name to what is left without letter case, spaces and Unicode variants."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return "".join(plain.replace("\ufeff", "").replace("\u200b", "").split())


def unescaped(text: str) -> str:
    """Return a text without the apostrophe that kept it from being a formula."""
    return text[1:] if text.startswith("'") and re.match(FORMULA, text) else text


def match_columns(wanted: Sequence[str], names: Sequence[str], place: str) -> list[int]:
    """Return the position in `names` of each wanted name: exact, or else equal once folded."""
    folded = [fold(name) for name in names]
    positions = []
    for want in wanted:
        key = fold(want)
        alike = [index for index, name in enumerate(folded) if name == key]
        found = [index for index in alike if names[index] == want]
        # A log's "t" cannot stand in for "T" when the model uses both.
        found = found or [index for index in alike if names[index] not in wanted]
        if not found:
            raise NoColumnError(f"{place}: no column {quoted(want)}; {_advice(key, names, folded)}")
        if len(found) > 1:
            both = " and ".join(f"{quoted(names[i])} (column {i + 1})" for i in found[:2])
            raise LogError(f"{place}: column {quoted(want)} is ambiguous: {both}; rename one")
        positions.append(found[0])
    return positions


def listing(names: Sequence[str]) -> str:
    """List the first few names for a message."""
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(quoted, names[:_LISTED])) + more


def _advice(key: str, names: Sequence[str], folded: list[str]) -> str:
    known = {short: name for short, name in zip(folded, names, strict=True) if short}
    if not known:
        return "there are no named columns"
    near = [short for short in known if short.startswith(key)]
    near += difflib.get_close_matches(key, known, cutoff=0.5)
    nearest = [known[short] for short in dict.fromkeys(near)][:3]
    columns = f"the columns are {listing([name for name in names if name])}"
    return f"nearest: {listing(nearest)}; {columns}" if nearest else columns
