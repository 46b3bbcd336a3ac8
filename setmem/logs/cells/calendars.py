"""What only the run of a log's times shows: the order of a date, and the day or year it omits."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from setmem.logs.cells.dates import DAY, Spelling, day_number
from setmem.logs.pieces import ReadRequest, UnsettledError, quoted
from zonotopes.arrays import Bools, Floats, Ints

ORDERS = ("dmy", "mdy", "ymd")
YEAR = 365 * DAY


class DateOrder:
    """Tells from the dates of one log whether 01/02/24 has the day, the month or the year first."""

    def __init__(self, request: ReadRequest) -> None:
        given = request.options.time_format
        self.order = given if given in ORDERS else None
        self.settled = self.order is not None
        self._request = request
        self._first: Sequence[int] | None = None

    def learn(
        self,
        dates: Sequence[Sequence[int]],
        spelling: Spelling,
        cell: str,
        seconds: Callable[[str], Floats] | None = None,
    ) -> None:
        """Take the three numbers of each date, in the order of the rows.

        `seconds` gives the times of those rows under an order.
        """
        for first, second, third in dates:
            if self.order is None and second > 12 >= first:
                self.order = "mdy"
            elif self.order is None and second <= 12 and third < 100 and first > 31:
                self.order = "ymd"
            elif self.order is None and second <= 12:
                self.order = "dmy" if first > 12 or spelling.words["mark"] == "." else None
        if self.order is None and seconds:
            even = [order for order in ORDERS[:2] if _runs_past_midnight(seconds(order))]
            self.order = even[0] if len(even) == 1 else None
        if self.order is None:
            raise UnsettledError(
                f"{quoted(cell)} may have the day or the month first; "
                "give --time-format dmy, mdy or ymd"
            )
        a, b, c = self._first = self._first or dates[0]
        other = next((date for date in dates if list(date) != [a, b, c]), None)
        self.settled = self.order != "dmy" or not 1 <= c <= 31 or other is not None
        if self.order == "dmy" and 1 <= c <= 31 and other:
            by_day = day_number(other[2], other[1], other[0]) - day_number(c, b, a)
            if abs(day_number(*other) - day_number(a, b, c)) < abs(by_day):
                self.settled = False
                raise UnsettledError(
                    f"{quoted(cell)} may have the day or the year first; "
                    "give --time-format dmy or --time-format ymd"
                )
        doubt = f"{quoted(cell)} is read with the day first; for the year, give --time-format ymd"
        self._request.note(
            "order", None if self.settled or spelling.words["mark"] == "." else doubt
        )


def _runs_past_midnight(seconds: Floats) -> bool:
    """Tell whether a day leads to the next by a step like those within a day."""
    steps, turns = np.abs(np.diff(seconds)), np.diff(seconds // DAY) != 0
    within = steps[~turns & (steps > 0)]
    return bool(len(within) and (steps[turns] <= 1.5 * np.median(within)).any())


class Cycles:
    """Carries on times that start over, as those of a day do at midnight."""

    def __init__(self, length: int, runs_down: Callable[[Floats], bool]) -> None:
        self._length, self._runs_down = length, runs_down
        self._last, self._count = math.nan, 0
        self._leap_years: set[int] = set()

    def count(self, times: Floats) -> Ints:
        """Return how often the times have started over by each of them."""
        counts, length = np.zeros(len(times), np.int64), self._length
        if len(known := np.flatnonzero(np.isfinite(times))):
            steps = np.diff(times[known], prepend=self._last)
            way = -1 if self._runs_down((steps + length / 2) % length - length / 2) else 1
            over = (way * steps < -length / 2) & (np.abs(steps) < length)
            counts[known] = self._count + way * np.cumsum(over)
            self._last, self._count = times[known[-1]], int(counts[known[-1]])
        return counts

    def with_years(self, times: Floats, leap_day: Bools, from_march: Bools) -> Floats:
        """Carry on times of a common year. A year is a leap year if a row has its 29 February."""
        years = self.count(times)
        self._leap_years.update(np.unique(years[leap_day]).tolist())
        leaps = np.searchsorted(sorted(self._leap_years), years + from_march)
        return times + years * YEAR + leaps * DAY
