"""From what a wall clock showed to UTC, and back for those who read our output."""

import re
from bisect import bisect_right
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from zonotopes.arrays import Floats, Ints

_EPOCH = datetime(1970, 1, 1)
_QUARTER = 900  # clocks are changed on a quarter of an hour
_MOST_CHANGES = 1000  # of the offset in one log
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
_IN_A_NAME = re.compile(
    r"[ ,_(\[]+(?:(?i:GMT|UTC) ?(?P<hours>[+-]\d\d?)(?::?(?P<minutes>[0-5]\d))?"
    rf"|(?P<name>[A-Z]\w+(?:/[A-Z][\w-]+)+|(?i:utc)|{'|'.join(_HOURS.keys() - {'Z'})}))\b[)\]]?"
)


def _moment(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=min(max(seconds, -6e10), 2.5e11))


def _offset(zone: tzinfo, moment: datetime) -> float:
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


def without_zone(name: str) -> str:
    """Return a column's name with a mark in place of any zone, which changes with the season."""
    return _IN_A_NAME.sub("\0", name)


def zone_of_column(name: str, given: str | None) -> tzinfo | None:
    """Return the zone that a name such as ``Time, GMT-04:00`` states, or else the `given` one.

    A header that says CET often stands above summer time too, so a zone of that name holds there.
    """
    zone = ZoneInfo(given) if given not in (None, "UTC") else None
    if not (match := _IN_A_NAME.search(name)):
        return zone
    if hours := match["hours"]:
        ahead = timedelta(hours=int(hours), minutes=int(hours[0] + (match["minutes"] or "0")))
        return timezone(ahead) if abs(int(hours)) < 24 else zone
    if "/" in (stated := match["name"]):
        return ZoneInfo(stated) if stated in available_timezones() else zone
    if zone and stated in {zone.tzname(datetime(2024, month, 15)) for month in (1, 7)}:
        return zone
    offset = timedelta(hours=_HOURS[stated.upper()])
    return timezone(offset, stated) if offset else None


def ends_summer_time(before: float, after: float) -> bool:
    """Tell whether a step back in time is like that of a wall clock in autumn."""
    moment = _moment(after + 3600)
    night = (moment.weekday(), moment.hour < 5, moment.month in (3, 4, 9, 10, 11))
    return 0 < before - after <= 3600 and night == (6, True, True)


class LogZone:
    """The zone in which a log's dates are shown: the one that was named, or that its stamps give.

    A log that has neither is in UTC.
    """

    def __init__(self, named: tzinfo | None = None) -> None:
        self.named = named
        self._starts: list[float] = []
        self._offsets: list[timezone] = []

    def note(self, times: Floats, offsets: Floats, name: str | None = None) -> None:
        """Take some times in UTC, how far their stamps were ahead of it, and any name for that."""
        order = np.argsort(times)
        for place in order[np.diff(offsets[order], prepend=np.nan) != 0].tolist():
            time, ahead = float(times[place]), timedelta(seconds=float(offsets[place]))
            room = len(self._starts) < _MOST_CHANGES and abs(ahead.total_seconds()) < 86_400
            if room and (not self._starts or self.at(time).utcoffset(None) != ahead):
                index = bisect_right(self._starts, time)
                self._starts.insert(index, time)
                self._offsets.insert(index, timezone(ahead, name) if name else timezone(ahead))

    def at(self, seconds: float) -> tzinfo:
        """Return the zone that holds at a time."""
        if self.named or not self._starts:
            return self.named or UTC
        return self._offsets[max(bisect_right(self._starts, seconds) - 1, 0)]

    def moment(self, seconds: float) -> datetime | None:
        """Return a time as its clock showed it; None if no calendar reaches that far."""
        if not -6e10 < seconds < 2.5e11:
            return None
        return _moment(seconds).replace(tzinfo=UTC).astimezone(self.at(seconds))

    def show(self, seconds: float, dated: bool) -> str:
        """Spell a time for a message: as a date with its zone if it came from one."""
        if not dated or (moment := self.moment(seconds)) is None:
            return f"{seconds:.15g}"
        text = str(moment.replace(tzinfo=None))
        return f"{text.rstrip('0') if '.' in text else text} {moment.tzname()}"


def spell_time(seconds: float, zone: LogZone | None) -> tuple[str, str]:
    """Return a time of a result and its unit: a date and the zone's name, or else seconds."""
    if zone is None or (moment := zone.moment(seconds)) is None:
        return f"{seconds:.13g}", "s"
    return str(moment.replace(tzinfo=None)), str(moment.tzname())


def spell_span(first: float, last: float, zone: LogZone | None) -> str:
    """Return two such times, with the unit once if they share it."""
    (start, unit), (end, last_unit) = spell_time(first, zone), spell_time(last, zone)
    return f"{start}{'' if unit == last_unit else f' {unit}'} to {end} {last_unit}"


class WallClock:
    """Converts the times of one log from a `zone`.

    In autumn an hour comes twice. Its rows belong to the first pass until time turns back, or
    until a signal that is read hourly has the same time again.

    Attributes
    ----------
    unturned
        A time in such an hour that the log gave only once, so that its pass is a guess.
    """

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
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
