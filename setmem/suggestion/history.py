"""All healthy logs end to end, and the columns that are worth a relation."""

from collections.abc import Iterable, Sequence

import numpy as np

from setmem.detectors.interface import HealthyLog
from setmem.monitoring.screening.blocks import without_zeros
from setmem.monitoring.screening.wild import find_wild
from setmem.series.smoothing import streaks
from setmem.series.statistics import persistence
from setmem.suggestion.roles import dropping_out, is_counter, is_direction, is_set_point
from zonotopes.arrays import Bools, Floats

FEWEST_ROWS = 30
MAX_LEVELS = 5
"""A signal with no more values than this may be a switch."""

_SPARSE = 0.2  # of the values of the fullest column
_COPY = 1e-6  # of a signal's variance, left by the signal that it repeats
_CYCLES, _SHORTEST_CYCLE, _CYCLE_SAMPLES = 12, 8, 2**15  # the logs must hold 12 cycles
_ECHO = 0.6  # the correlation of the steps with those one cycle before
_LONGEST_AGE = 2**16 - 1


class History:
    """The logs end to end, without their wild values.

    Attributes
    ----------
    names
        The signals.
    values
        One row for each. A gap holds the last value before it, so that any lag can be read.
    ages
        For how many samples each signal has had no gap. There is one before every log.
    starts
        Where the gap before each log is.
    levels
        The values of each signal that has few.
    set_points, directions
        The signals that are set and not measured, and the angles that wrap round.
    dropouts
        The signals for which the logger writes a 0 where it has no value.
    machines
        In a fleet, the number of each log's machine; else None.
    """

    def __init__(self, names: Sequence[str], logs: Sequence[HealthyLog]) -> None:
        self.names = list(names)
        gap = np.full((len(self.names), 1), np.nan)
        self.values = np.concatenate([x for log in logs for x in (gap, log.block)], axis=1)
        self.dropouts = dropping_out(self.values)
        self.values = without_zeros(self.values, self.dropouts)
        ends = np.cumsum([len(log.rows) + 1 for log in logs])
        views = [
            HealthyLog(log.name, self.values[:, end - len(log.rows) : end], log.rows)
            for log, end in zip(logs, ends, strict=True)
        ]
        find_wild(self.names, views, blank=lambda _: True)
        self.starts = np.r_[0, ends[:-1]]
        owners = [log.machine or "" for log in logs]
        self.machines = np.unique(owners, return_inverse=True)[1] if len(set(owners)) > 1 else None
        self.ages = np.empty(self.values.shape, dtype=np.uint16)
        self.levels: dict[int, Floats] = {}
        for index, values in enumerate(self.values):
            known = np.isfinite(values)
            self.ages[index] = np.minimum(streaks(known), _LONGEST_AGE)
            last = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
            values[:] = values[last] if known.any() else 0.0
            if len(np.unique(values[:: len(values) // 500 + 1])) <= MAX_LEVELS:
                levels = np.unique(values)
                self.levels |= {index: levels} if len(levels) <= MAX_LEVELS else {}
        full = [s for s in range(len(self.names)) if len(self.known(s)) > 1]
        self.set_points = {signal for signal in full if is_set_point(self.known(signal))}
        self.directions = {signal for signal in full if is_direction(self.known(signal))}

    def known(self, signal: int) -> Floats:
        """Return a signal's values, less its gaps."""
        return self.values[signal, self.ages[signal] > 0]

    def with_gaps(self, signal: int) -> Floats:
        """Return a signal with NaN in its gaps."""
        return np.where(self.ages[signal] > 0, self.values[signal], np.nan)

    def is_constant(self, signal: int) -> bool:
        """Tell whether a signal has one value."""
        return len(self.levels.get(signal, ())) == 1

    def usable(self, signals: Iterable[int], reach: int, rows: Bools) -> int:
        """Count the `rows` that come over `reach` samples after a gap in any of `signals`."""
        return int(np.count_nonzero(rows & (self.ages[list(signals)].min(axis=0) > reach)))

    def activity(self, signal: int) -> float:
        """Return the share of samples at which a signal changes."""
        return float(np.mean(np.diff(self.known(signal)) != 0))

    def cycle(self, signal: int) -> int | None:
        """Return the length of the cycle in which a signal's steps repeat, if they plainly do."""
        steps = (np.diff(self.values[signal]) * (self.ages[signal, 1:] > 1))[:_CYCLE_SAMPLES]
        spectrum = np.fft.rfft(standardised(steps[None])[0][0], 2 * len(steps))
        echoes = np.fft.irfft(np.abs(spectrum) ** 2)[: len(steps) // _CYCLES] / len(steps)
        echoes[: max(np.argmax(echoes < 0), _SHORTEST_CYCLE) if (echoes < 0).any() else None] = 0.0
        if echoes.max(initial=0.0) < _ECHO:
            return None
        length = int(echoes.argmax())
        whole = np.count_nonzero(self.ages[signal] >= length) >= (_CYCLES - 2) * length
        return length if whole else None

    def trends(self, signal: int) -> bool:
        """Tell whether its last rows lie mostly beyond all that the first three quarters show."""
        values = self.known(signal)
        early, late = values[: 3 * len(values) // 4], values[-len(values) // 8 :]
        return signal not in self.levels and not early.min() <= np.median(late) <= early.max()

    def independent(self, signal: int) -> float:
        """Return the number of independent values that a signal is worth."""
        values = self.known(signal)
        return len(values) / persistence(values)

    def flaws(self, signals: Iterable[int]) -> dict[int, str]:
        """Return why some of `signals` cannot be monitored."""
        counts = np.count_nonzero(self.ages, axis=1)
        flaws = {}
        for signal in signals:
            if counts[signal] < max(_SPARSE * counts.max(), FEWEST_ROWS):
                count = f"only {counts[signal]:,} values" if counts[signal] else "no values"
                share = ", under a fifth of the fullest column's" * bool(
                    counts[signal] >= FEWEST_ROWS
                )
                flaws[signal] = f"it has {count}{share}"
            elif is_counter(np.delete(np.diff(self.values[signal]), self.starts[1:])):
                flaws[signal] = "it runs one way, like a counter or a clock"
        return flaws

    def copies(self, signals: Sequence[int]) -> dict[int, int]:
        """Return the signals that repeat an earlier one, in any unit, each with that one."""
        if not signals:
            return {}
        sample = standardised(self.values[signals, :: self.values.shape[1] // 5000 + 1])[0]
        alike = np.triu((sample @ sample.T / sample.shape[1]) ** 2 > 1 - _COPY, 1)
        found: dict[int, int] = {}
        for first, second in np.argwhere(alike).tolist():
            if signals[first] not in found:
                found.setdefault(signals[second], signals[first])
        return found


def standardised(columns: Floats) -> tuple[Floats, Floats]:
    """Return rows of mean 0 and variance 1, or of zeros; and each one's standard deviation."""
    columns = columns - columns[:, :1]
    sizes = np.abs(columns).max(axis=1, keepdims=True)
    columns /= np.where(sizes > 0, sizes, 1.0)
    columns -= columns.mean(axis=1, keepdims=True)
    spreads = np.sqrt(np.einsum("ij,ij->i", columns, columns) / columns.shape[1])[:, None]
    columns /= np.where(spreads > 0, spreads, 1.0)
    return columns, (sizes * spreads).ravel()
