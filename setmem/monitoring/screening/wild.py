"""Wild values in logs: codes that stand for no value, and spikes."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Annotated

import numpy as np
from pydantic import Field

from setmem.detectors.interface import HealthyLog
from setmem.display.tables import counted, some
from setmem.notices import Notice
from setmem.records.schema import Record
from setmem.series.statistics import handful
from zonotopes.arrays import Bools, Floats, Ints

MAX_LISTED = 100

_CODES = (999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768, 65535)
_FAR = 3  # times the span of the other values
_BURST, _RARE = 10, 0.01  # far values last at most so many rows, and are at most this share
_LEVELS = 5  # a signal with no more values than this is a switch, and any of them is a state
_WIDEST_SPIKE = 3
_RECURRING = 3


class Wild(Record):
    """Wild values of one column in one log: what they are, how many, and the first `rows`.

    `code` is their value if that is a well-known code for no value. Only calibration needs it.
    """

    column: str
    log: str
    what: str
    count: Annotated[int, Field(ge=1)]
    rows: tuple[int, ...]
    code: float | None = Field(None, exclude=True)

    def __str__(self) -> str:
        rest = f" and {self.count - 8:,} more" if self.count > 8 else ""
        rows = f"row{'s' * (self.count > 1)} {', '.join(map(str, self.rows[:8]))}{rest}"
        return f"{self.what} in {self.log} {rows}"


def find_wild(
    columns: Sequence[str], logs: Sequence[HealthyLog], blank: Callable[[Wild], bool]
) -> list[Wild]:
    """Find the wild values in blocks of `columns`, and write NaN over those to `blank`."""
    found = []
    ends = np.cumsum([len(log.rows) for log in logs])
    for index, column in enumerate(columns):
        values = np.concatenate([log.block[index] for log in logs])
        for value, flags in _wild(values, ends):
            what = "spikes" if value is None else f"the value {value:.10g}"
            code = value if value is not None and _is_code(value) else None
            for log, own in zip(logs, np.split(flags, ends[:-1]), strict=True):
                if count := int(np.count_nonzero(own)):
                    rows = tuple(log.rows[own][:MAX_LISTED].tolist())
                    found.append(
                        Wild(
                            column=column,
                            log=log.name,
                            what=what,
                            count=count,
                            rows=rows,
                            code=code,
                        )
                    )
                    if blank(found[-1]):
                        log.block[index, own] = np.nan
    return found


def wild_warnings(found: Sequence[Wild], blanked: Callable[[Wild], bool]) -> list[str]:
    """Return a warning for each column."""
    groups: dict[tuple[str, bool], list[Wild]] = {}
    for wild in found:
        groups.setdefault((wild.column, blanked(wild)), []).append(wild)
    warnings = []
    for (column, aside), own in groups.items():
        outcome = (
            "were set aside"
            if aside
            else "may have widened an estimated bound until it sees no fault. If they are bad "
            "readings, name them with --missing, or give the model a [bounds] table, which sets "
            "them aside"
        )
        if aside and (code := next(filter(None, (one.code for one in own)), None)):
            outcome += f". Give --missing {code:.10g}, or that value is an alarm in a checked log"
        warnings.append(f"wild values of {column} ({some(own, 3, '; ')}) {outcome}")
    return warnings


class CodeWatch:
    """Counts the well-known codes for no value in a checked log, far outside the healthy range."""

    def __init__(self, columns: Sequence[str], ranges: Mapping[str, tuple[float, float]]) -> None:
        self._columns, self._ranges = columns, ranges
        self._found: dict[str, tuple[float, int, int]] = {}

    def feed(self, block: Floats, rows: Ints, suspects: Ints) -> None:
        """Look through those rows of a block that have left their range."""
        for index in suspects.tolist():
            column, values = self._columns[index], block[index]
            low, high = self._ranges[column]
            places = np.flatnonzero((values / 2 < min(low, 0)) | (values / 2 > max(high, 0)))
            if len(places := places[_is_code(values[places])]):
                first = float(values[places[0]]), int(rows[places[0]]), 0
                code, row, count = self._found.get(column, first)
                self._found[column] = code, row, count + len(places)

    def notices(self) -> list[Notice]:
        """Return one for each column that had any."""
        return [
            Notice(
                "code",
                f"{column} is {code:.10g} in {counted(count, 'row')}, first at row {row}. If that "
                f"means no value, give --missing {code:.10g}",
                (column,),
                row,
            )
            for column, (code, row, count) in self._found.items()
        ]


def _wild(values: Floats, ends: np.ndarray) -> list[tuple[float | None, Bools]]:
    """Return each wild value, or None for spikes, with its flags. `values` is spoiled."""
    found: list[tuple[float | None, Bools]] = []
    stopped = values == 0
    stops = np.count_nonzero(stopped[1:] > stopped[:-1])
    if stops >= _RECURRING and np.count_nonzero(stopped) > _WIDEST_SPIKE * stops:
        values[stopped] = np.nan  # a stop that recurs is the plant, however short
    while (code := _code(values[np.isfinite(values)])) is not None:
        found.append((code, values == code))
        values[found[-1][1]] = np.nan
    spikes = _far(values)
    if len(places := np.flatnonzero(np.isfinite(values) & ~spikes)):
        logs = np.split(values[places], np.searchsorted(places, ends[:-1]))
        spikes[places[handful(np.concatenate([_heights(log) for log in logs]))[0]]] = True
    return [*found, (None, spikes)] if spikes.any() else found


def _far(values: Floats) -> Bools:
    """Flag short bursts far outside the range that holds all but the rarest values."""
    flags, known = np.zeros(len(values), dtype=bool), values[np.isfinite(values)]
    if len(known) * _RARE < 1:
        return flags
    low, high = np.quantile(known, [_RARE, 1 - _RARE])
    with np.errstate(over="ignore"):
        far = np.flatnonzero(np.maximum(values - high, low - values) > _FAR * (high - low))
    if not len(far) or len(np.unique(known[(known >= low) & (known <= high)])) <= _LEVELS:
        return flags
    bursts = np.cumsum(np.diff(far, prepend=-2) > 1)
    flags[far] = len(far) <= _RARE * len(known) and np.bincount(bursts).max() <= _BURST
    return flags


def _code(values: Floats) -> float | None:
    """Return the highest or the lowest value, if it stands for no value.

    It does if it is a well-known code beyond the other values, or if it is far beyond them and
    either rare or never there for long. What lasts is a state of the plant, such as a stop.
    """
    for extreme in (values.min(), values.max()) if len(values) else ():
        flags = values == extreme
        rest, count = values[~flags], np.count_nonzero(flags)
        if not len(rest):
            return None
        low, high = np.quantile(rest[:: len(rest) // 2000 + 1], [0.05, 0.95])
        distance = min(abs(extreme - low), abs(extreme - high))
        if _is_code(extreme) and distance > max(high - low, abs(extreme) / 2):
            return float(extreme)
        runs = np.count_nonzero(flags[1:] > flags[:-1]) + flags[0]
        passing = count <= 0.05 * len(values) or count <= min(5 * runs, 0.2 * len(values))
        apart = np.abs(rest - extreme).min() > (1 if count <= 3 * runs else _FAR) * np.ptp(rest)
        if count > 1 and passing and apart and len(np.unique(rest)) > _LEVELS:
            return float(extreme)
    return None


def _is_code(values: Floats | float) -> Bools:
    sizes = np.abs(values)
    return np.isin(sizes, (*_CODES, 2**31 - 1, 2**31)) | (sizes >= 1e30)


def _heights(values: Floats) -> Floats:
    """Return how far each value sticks out, up or down, within a few samples of one log.

    At either end only one side shows, so what the steps further in could explain does not count.
    """
    if len(values) < 4 * _WIDEST_SPIKE:
        return np.zeros(len(values))

    def sweep(series: Floats, pick: np.ufunc) -> Floats:
        count = len(series) - _WIDEST_SPIKE
        return reduce(pick, (series[i : i + count] for i in range(_WIDEST_SPIKE + 1)))

    padded = np.pad(values, _WIDEST_SPIKE, "reflect")
    peaks = values - sweep(sweep(padded, np.minimum), np.maximum)
    dips = sweep(sweep(padded, np.maximum), np.minimum) - values
    heights = np.maximum(peaks, dips)
    for series, own in ((values, heights), (values[::-1], heights[::-1])):
        steps = np.abs(np.diff(series[_WIDEST_SPIKE : 3 * _WIDEST_SPIKE]))
        own[:_WIDEST_SPIKE] -= 2 * _WIDEST_SPIKE * steps.max()
    return np.nan_to_num(heights).clip(0)
