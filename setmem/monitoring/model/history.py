"""The table ``[history]``: the parts of the healthy logs that are left out, or look faulty."""

import re
from datetime import datetime, timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, Field, StrictBool, StrictInt, model_validator

from parity import Expression, ParityError, parse_expression, signal_names
from setmem.records.fields import Name
from setmem.records.schema import Record

Moment = datetime | float | None
"""One end of a span: a date, a number on the log's own clock, or None if it is open."""

_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_Row = Annotated[StrictInt, Field(ge=0)]


def _moment(text: str) -> Moment:
    if not text:
        return None
    try:
        return datetime.fromisoformat(text) if _DAY.match(text) else float(text)
    except ValueError:
        raise ValueError(
            f"expected a date such as 2025-04-07 or 2025-04-07 13:30, or a number, got {text!r}"
        ) from None


def span_of(text: str) -> tuple[Moment, Moment]:
    """Return the first and the last moment of ``A..B``, or of one day. A day counts whole."""
    start, dots, end = (part.strip() for part in text.partition(".."))
    end = end if dots else start
    first, last = _moment(start), _moment(end)
    if isinstance(last, datetime) and _DAY.fullmatch(end):
        last += timedelta(days=1, microseconds=-10)
    if isinstance(first, datetime) and isinstance(last, datetime):
        backwards = first.replace(tzinfo=None) > last.replace(tzinfo=None) + timedelta(hours=1)
    else:
        backwards = isinstance(first, float) and isinstance(last, float) and first > last
    if backwards:
        raise ValueError(f"expected the earlier end first, got {text!r}")
    return first, last


def condition_of(text: str) -> Expression | None:
    """Return an entry of `exclude` as a condition, or None if it is a span of time."""
    if ".." in re.sub("`[^`]*`", "", text) or _DAY.match(text.strip()):
        span_of(text)
        return None
    try:
        condition = parse_expression(text)
    except ParityError as cause:
        raise ValueError(f"expected dates as A..B or a condition, got {text!r}: {cause}") from None
    if not signal_names(condition):
        raise ValueError(f"expected dates as A..B or a condition on a column, got {text!r}")
    return condition


def _exclusion(text: str) -> str:
    condition_of(text)
    return text


def _span(text: str) -> str:
    span_of(text)
    return text


class SuspectEntry(Record):
    """A stretch that looks faulty, by its `dates`, or by its first and last row in a `log`."""

    log: str | None = None
    dates: Annotated[str, AfterValidator(_span)] | None = None
    rows: tuple[_Row, _Row] | None = None
    signals: tuple[Name, ...] = ()
    set_aside: StrictBool = False

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.dates is None) == (self.rows is None):
            raise ValueError("expected either dates or rows")
        if self.rows and self.rows[0] > self.rows[1]:
            raise ValueError(f"expected the earlier row first, got {list(self.rows)}")
        return self


class HistorySection(Record):
    """The table ``[history]``. Calibration leaves out what `exclude` names."""

    exclude: tuple[Annotated[str, AfterValidator(_exclusion)], ...] = ()
    suspects: tuple[SuspectEntry, ...] = ()

    def columns(self) -> list[str]:
        """Return the columns that its conditions read."""
        conditions = [one for one in map(condition_of, self.exclude) if one is not None]
        return list(dict.fromkeys(name for one in conditions for name in signal_names(one)))
