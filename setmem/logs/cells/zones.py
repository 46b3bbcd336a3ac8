"""From what a wall clock showed to UTC."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from zonotopes.arrays import Floats, Ints

_EPOCH = datetime(1970, 1, 1)
_QUARTER = 900  # clocks are changed on a quarter of an hour
_DISORDER = 60  # seconds by which rows may be out of order without the clock having been set back
_HOURS = {
    name: hours
    for hours, names in {
        -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT", -5: "EST CDT",
        -4: "EDT", -3: "BRT", 0: "Z UTC GMT WET", 1: "CET MEZ BST WEST", 2: "CEST MESZ EET SAST",
        3: "EEST MSK", 8: "AWST HKT SGT", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT",
        11: "AEDT", 12: "NZST", 13: "NZDT",
    }.items()
    for name in names.split()
}  # fmt: skip


def _moment(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=min(max(seconds, -6e10), 2.5e11))


def _offset(zone: ZoneInfo, moment: datetime) -> float:
    return (zone.utcoffset(moment) or timedelta()).total_seconds()


def named_offset(name: str, zone: str | None, seconds: float) -> float | None:
    """Return how far ahead of UTC a zone such as CET is; as `zone` uses the name, if it does."""
    if zone not in (None, "UTC"):
        own, year = ZoneInfo(str(zone)), _moment(seconds).year
        for moment in (datetime(year, 1, 15), datetime(year, 7, 15)):
            if own.tzname(moment) == name.upper():
                return _offset(own, moment)
    hours = _HOURS.get(name.upper())
    return None if hours is None else hours * 3600.0


def ends_summer_time(before: float, after: float) -> bool:
    """Tell whether a step back in time is like that of a wall clock in autumn."""
    moment = _moment(after + 3600)
    night = (moment.weekday(), moment.hour < 5, moment.month in (3, 4, 9, 10, 11))
    return 0 < before - after <= 3600 and night == (6, True, True)


class WallClock:
    """Converts the times of one log from a `zone`.

    In autumn an hour comes twice. Its rows belong to the first pass until time turns back, or
    until a signal that is read hourly has the same time again.

    Attributes
    ----------
    unturned
        A time in such an hour that the log gave only once, so that its pass is a guess.
    """

    def __init__(self, zone: str) -> None:
        self._zone = ZoneInfo(zone)
        self._turned = self._inside = False
        self._last = np.nan
        self._seen: dict[int, float] = {}
        self._again: set[int] = set()
        self._pace = np.inf
        self.unturned: float | None = None

    def utc(self, local: Floats, signals: Ints | None = None, descending: bool = False) -> Floats:
        """Return the times in UTC, with NaN for those that the zone skips in spring."""
        known = np.flatnonzero(np.isfinite(local))
        quarters, places = np.unique(local[known] // _QUARTER, return_inverse=True)
        moments = [_moment(quarter * _QUARTER) for quarter in quarters.tolist()]
        early, late = (
            np.array([_offset(self._zone, one.replace(fold=fold)) for one in moments])[places]
            for fold in (0, 1)
        )
        offsets, times = np.where(early < late, np.nan, early), local[known]
        for place in np.flatnonzero(early > late).tolist():
            entering = not (early[place - 1] > late[place - 1] if place else self._inside)
            before = times[place - 1] if place else self._last
            step = (times[place] - before) * (-1 if descending else 1)
            signal = 0 if signals is None else int(signals[known[place]])
            if self._second_pass(times[place], step, signal, entering) != descending:
                offsets[place] = late[place]
        if len(known):
            self._last, self._inside = times[-1], early[-1] > late[-1]
        result = np.full(len(local), np.nan)
        result[known] = times - offsets
        return result

    def _second_pass(self, time: float, step: float, signal: int, entering: bool) -> bool:
        if entering:
            self._turned, self._seen, self._again = False, {}, set()
            self._pace, self.unturned = step if step > 0 else np.inf, time
        elif step < -_DISORDER:
            self._turned = True
        elif step > 0:
            self._pace = min(self._pace, step)
        if self._seen.get(signal) == time and self._pace >= 3600 - _DISORDER:
            self._again.add(signal)
        self._seen[signal] = time
        if second := self._turned or signal in self._again:
            self.unturned = None
        return second
