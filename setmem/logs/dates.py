"""The spellings of one date or time of day."""

import re
from datetime import UTC, date, datetime, timedelta

from setmem.logs.pieces import quoted

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, 9)
}
_TIME = (
    r"(?:(?:T|,? +|[_:-])(?P<H>\d\d?)[:.](?P<M>\d\d)(?:[:.](?P<S>\d\d)(?P<f>[.,]\d+)?)?"
    r"(?: ?(?P<p>[AP]M))?(?: ?(?:Z|UTC|GMT))?(?: ?(?P<z>[+-]\d\d(?::?\d\d)?))?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_YEAR = r"(?P<Y>\d{4}|\d\d)"
_DATES = [
    re.compile(pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        r"(?P<Y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)" + _TIME,
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)" + _YEAR + _TIME,
        _WEEKDAY + r"(?P<d>\d\d?)\.?[-/ ]?(?P<b>[a-z]{3,9})\.?,?[-/ ]?" + _YEAR + _TIME,
        _WEEKDAY + r"(?P<b>[a-z]{3,9})\.?[-/ ]+(?P<d>\d\d?),?[-/ ]" + _YEAR + _TIME,
        _WEEKDAY + r"(?P<b>[a-z]{3}) +(?P<d>\d\d?)" + _TIME + r" (?P<Y>\d{4})",
        r"(?P<Y>\d{4})[-/ ](?P<b>[a-z]{3,9})[-/ ](?P<d>\d\d?)" + _TIME,
        r"(?P<Y>\d{4})(?P<m>\d\d)(?P<d>\d\d)[T _-](?P<H>\d\d):?(?P<M>\d\d):?(?P<S>\d\d)"
        r"(?P<f>[.,]\d+)?Z?(?P<z>[+-]\d\d(?::?\d\d)?)?",
    )
]
_CLOCK = re.compile(
    r"(?:(\d{1,6}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?: ?([AP]M))?",
    re.IGNORECASE | re.ASCII,
)


class AmbiguousDateError(ValueError):
    """A time that can be read in two ways. The message names the option that settles it."""


def date_seconds(moment: date) -> float:
    """Return the seconds since 1970, taking a moment without a time zone as UTC."""
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // _MICROSECOND / 1e6


def match_date(cell: str) -> re.Match[str] | None:
    """Split a date into its fields, which are named after their `strptime` codes."""
    text = cell.replace("\u202f", " ").replace("\xa0", " ")
    return next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)


def evident_order(cell: str) -> str | None:
    """Return "dmy" or "mdy" if a date such as 31/01/2024 shows which comes first."""
    match = match_date(cell)
    if match is None or "first" not in match.re.groupindex:
        return None
    first, second = int(match["first"]), int(match["second"])
    if second > 12:
        return "mdy" if first <= 12 else None
    return "dmy" if first > 12 or match["mark"] == "." else None


def _codes(match: re.Match[str], order: str | None) -> dict[str, str]:
    """Map the `strptime` code of each field of a date to the group that holds it."""
    codes = {group: group for group, text in match.groupdict().items() if text and len(group) == 1}
    if "first" in match.re.groupindex:
        if order is None:
            raise AmbiguousDateError(
                f"{quoted(match.string)} may have the day or the month first; "
                "give --time-format dmy or --time-format mdy"
            )
        codes |= zip(order.replace("y", "Y"), ("first", "second", "Y"), strict=True)
    return codes


def parse_date(cell: str, form: str | None) -> float | None:
    """Return a date in seconds since 1970, or None. `form` is an order or a pattern."""
    if form and "%" in form:
        try:
            return date_seconds(datetime.strptime(cell, form))
        except (ValueError, re.error):
            return None
    match = match_date(cell)
    if match is None:
        return None
    fields = {code: match[group] for code, group in _codes(match, form).items()}
    year = int(fields["Y"])
    if len(fields["Y"]) <= 2:
        year += 2000 if year < 69 else 1900
    month = _MONTHS.get(fields["b"].lower(), 0) if "b" in fields else int(fields["m"])
    hour = _hour(int(fields.get("H", 0)), fields.get("p"))
    minute, second = int(fields.get("M", 0)), int(fields.get("S", 0))
    microsecond = int(fields.get("f", ".")[1:7].ljust(6, "0"))
    zone = fields.get("z", "+").replace(":", "").ljust(5, "0")
    offset = timedelta(hours=int(zone[:3]), minutes=int(zone[0] + zone[3:]))
    try:
        moment = datetime(year, month, int(fields["d"]), hour, minute, second, microsecond, UTC)
        return date_seconds(moment - offset)
    except (ValueError, OverflowError):
        return None


def column_pattern(cell: str, order: str | None) -> str | None:
    """Return the pattern with which polars reads dates that are spelled like `cell`."""
    match = match_date(cell)
    if match is None:
        return None
    codes = _codes(match, order)
    spelled = {"f": "%.f", "z": "%#z", "H": "%I" if "p" in codes else "%H"}
    spelled["Y"] = "%Y" if len(match[codes["Y"]]) == 4 else "%y"
    pattern, position = "", 0
    for code, group in sorted(codes.items(), key=lambda item: match.start(item[1])):
        pattern += cell[position : match.start(group)] + spelled.get(code, f"%{code}")
        position = match.end(group)
    pattern += cell[position:]
    return pattern if "f" in codes else pattern.replace("%S", "%S%.f")


def parse_clock(cell: str) -> float | None:
    """Return a time of day or a duration (10:30, 26:00:05, 59:58.5) in seconds, or None."""
    match = _CLOCK.fullmatch(cell)
    if match is None:
        return None
    days, hour, minute, second, fraction, half = match.groups()
    if second is None and fraction:
        hour, minute, second = "0", hour, minute
    hours = int(days or 0) * 24 + _hour(int(hour), half)
    whole = hours * 3600 + int(minute) * 60 + int(second or 0)
    return float(f"{whole}.{(fraction or '.')[1:]}")


def _hour(hour: int, half: str | None) -> int:
    if half is None or hour > 12:
        return hour
    return hour % 12 + 12 * (half.upper() == "PM")
