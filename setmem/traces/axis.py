"""The horizontal axis of a log: rows, seconds or dates."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from setmem.logs.zones import LogZone
from setmem.traces.thinning import ThinTrace
from zonotopes.arrays import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DAY = 86_400.0
_CALENDAR = -6e10, 2.5e11  # seconds from 1970 that matplotlib can spell as dates


class LogAxis:
    """Places the rows of a log: at their times if it has any, else at their numbers."""

    def __init__(self, trace: ThinTrace, zone: LogZone | None) -> None:
        """Without a `zone` the times are no dates."""
        self._trace, self._zone = trace, None
        self._rows = self._places = trace.rows.astype(float)
        self._unit = "row"
        if trace.time is not None and np.count_nonzero(known := np.isfinite(trace.time)) > 1:
            self._rows, self._places = self._rows[known], trace.time[known]
            self._unit = "time (s)"
            if zone and _CALENDAR[0] < self._places[0] and self._places[-1] < _CALENDAR[1]:
                from matplotlib.dates import date2num

                self._zone = zone.at(self._places[0])
                self._unit = f"time ({self._zone})"
                self._places = self._places / _DAY + date2num(np.datetime64("1970-01-01"))
        paces = np.diff(self._places) / np.diff(self._rows)
        self.step = float(np.median(paces)) if len(paces) else 1.0

    def place(self, rows: ArrayLike) -> Floats:
        """Return where rows stand; those without a time are spaced at the usual step."""
        rows = np.asarray(rows, dtype=float)
        beyond = rows - np.clip(rows, self._rows[0], self._rows[-1])
        return np.interp(rows, self._rows, self._places) + beyond * self.step

    def stretches(self, chosen: Bools) -> list[np.ndarray]:
        """Split the `chosen` samples wherever a bin has none of them, or time jumps by a bin."""
        trace, places = self._trace, np.flatnonzero(chosen)
        rows = trace.rows[places]
        lost = np.diff(self.place(rows)) - np.diff(rows) * self.step
        apart = np.diff(rows // trace.width) > 1
        if trace.width <= 2:  # so fine that a sample in between can be seen
            apart |= np.diff(places) > 1
        apart |= lost > (trace.width + 0.5) * self.step
        return np.split(places, np.flatnonzero(apart) + 1) if len(places) else []

    def spans(self, chosen: Bools) -> list[tuple[float, float]]:
        """Return the start and the length of each stretch of `chosen` samples."""
        places = self.place(self._trace.rows)
        return [
            (places[run[0]] - self.step / 2, places[run[-1]] - places[run[0]] + self.step)
            for run in self.stretches(chosen)
        ]

    def apply(self, ax: "Axes") -> None:
        """Give `ax` the range and the ticks of the log."""
        first, last = self.place(self._trace.rows[[0, -1]])
        room = max(0.004 * (last - first), self.step / 2) or 0.5
        ax.set_xlim(first - room, last + room)
        if self._zone:
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            ax.xaxis.set_major_locator(locator := AutoDateLocator(tz=self._zone))
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=self._zone))
        ax.set_xlabel(self._unit)
