"""The columns of one log as numbers."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from setmem.logs.cells.columns import Column
from setmem.logs.cells.numerals import (
    BAD,
    PADDING,
    ambiguity,
    evident_decimal,
    is_ambiguous,
    numeric_codes,
    parse_numbers,
)
from setmem.logs.pieces import ReadRequest, UnsettledError, quoted
from zonotopes.arrays import Floats

if TYPE_CHECKING:
    import polars as pl

_VOTING_CELLS = 100


class Converter:
    """Converts columns of values, and remembers the log's `decimal` mark.

    `separator` and `sample`, which gives some cells of any column, help to settle that.
    """

    def __init__(
        self,
        request: ReadRequest,
        decimal: str | None,
        separator: str,
        sample: Callable[[], Sequence[str]],
    ) -> None:
        self.decimal = decimal or request.options.decimal
        self._request, self._separator, self._sample = request, separator, sample
        self._codes = numeric_codes(request.options.missing)
        self._states: dict[str, set[str]] = {}

    def numbers(self, name: str, column: Column) -> tuple[Floats, dict[int, str]]:
        """Return the values, with `BAD` for failed readings, and why any row cannot be read."""
        states = self._states.setdefault(name, set())
        problems: dict[int, str] = {}
        if not isinstance(column, np.ndarray):
            missing = self._request.options.missing
            values, problems = parse_numbers(column, self.decimal or ".", missing, states)
        elif column.dtype.kind == "f" or not len(column):
            values = column
        else:
            return np.full(len(column), np.nan), {0: f"expected a number, got {column[0]}"}
        if self._codes:
            values = np.where(np.isin(values, self._codes), BAD, values)
        if (
            states
            and not self._request.tags
            and (np.isfinite(values) & (values != (values > 0))).any()
        ):
            self._request.note(
                "states",
                f"column {quoted(name)} has numbers and also {quoted(min(states))}, which is read "
                "as 0 or 1. If it means no value, name it with --missing",
                name,
            )
        return values, problems

    def settle(self, named: Mapping[str, Column], where: Callable[[int, str], str]) -> None:
        """Choose the decimal mark, as soon as a number has a point or a comma."""
        self.decimal = self.decimal or self._evident(named, where)

    def _evident(self, named: Mapping[str, Column], where: Callable[[int, str], str]) -> str | None:
        texts = {name: cells for name, cells in named.items() if not isinstance(cells, np.ndarray)}
        marked = {
            name: cells.filter(cells.str.contains(r"^[^:]*[.,][^:]*$"))
            for name, cells in texts.items()
        }
        spread = [
            cell
            for cells in marked.values()
            for cell in cells.gather_every(len(cells) // _VOTING_CELLS + 1)
        ]
        decimal = evident_decimal(spread)
        doubtful = next(filter(is_ambiguous, spread), None)
        if decimal or doubtful is None:
            return decimal
        if self._separator not in ("", ",") and (decimal := evident_decimal(self._sample())):
            return decimal
        name = next(name for name, cells in marked.items() if doubtful in cells)
        if "," in doubtful:
            if self._separator == ";":
                return ","
        elif self._separator != ";" or not _has_whole_numbers(texts[name]):
            return "."
        row = (texts[name] == doubtful).arg_true()[0]
        raise UnsettledError(f"{where(row, name)}: {ambiguity(doubtful)}")


def _has_whole_numbers(cells: "pl.Series") -> bool:
    """Whole numbers such as 987 beside 1.002 suggest that the point marks thousands."""
    return cells.str.strip_chars(PADDING).str.contains(r"^[+-]?[1-9]\d\d$").any()
