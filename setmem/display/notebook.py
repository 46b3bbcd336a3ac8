"""What results need in order to show themselves."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from setmem.display.tables import Table

_CALENDAR = 2.5e11  # seconds from 1970 that every library takes for a date


class Shown:
    """Something that a notebook shows as its tables, and its warnings if it has any."""

    def _tables(self) -> Sequence[Table]:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        from setmem.display.markup import table, tag, warnings

        return str(tag("div", map(table, self._tables()), warnings(getattr(self, "warnings", ()))))


def columns_of(records: Sequence[Mapping[str, Any]], names: Sequence[str]) -> dict[str, Any]:
    """Turn records into columns, also if there is none. A tuple becomes a list."""
    return {
        name: [list(x) if isinstance(x := record.get(name), tuple) else x for record in records]
        for name in names
    }


def own_time(seconds: ArrayLike, dated: bool) -> np.ndarray:
    """Return times as the log had them: seconds, or dates in UTC to the microsecond."""
    times = np.array(seconds, dtype=np.float64)
    if not dated or (np.abs(times) > _CALENDAR).any():
        return times
    return np.round(times * 1e6).astype("datetime64[us]")


def in_zone(frame: Any, zone: tzinfo | None) -> Any:
    """Give the dates in a frame of pandas or polars, which are in UTC, the zone of their log."""
    if zone is None:
        return frame
    if not hasattr(frame, "index"):
        from polars import selectors

        dates = selectors.datetime().dt.replace_time_zone("UTC")
        return frame.with_columns(dates.dt.convert_time_zone(getattr(zone, "key", "UTC")))
    for name in frame.select_dtypes("datetime"):
        frame[name] = frame[name].dt.tz_localize("UTC").dt.tz_convert(zone)
    return frame.tz_localize("UTC").tz_convert(zone) if frame.index.dtype.kind == "M" else frame


def timed(columns: Mapping[str, Any], dated: bool) -> dict[str, Any]:
    """Return columns with the log's own `time` and `end_time`, or without them if it has none."""
    times = {name: own_time(columns[name], dated) for name in ("time", "end_time")}
    if len(times["time"]) and all(time is None for time in columns["time"]):
        return {name: column for name, column in columns.items() if name not in times}
    return {**columns, **times}
