"""The stretch of a log that a diagnosis rests on, and the signals that follow from it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from parity import Expression, Filter, Signal, max_lag, signal_names
from parity.affine import Affine, Value, enclose
from setmem.diagnosis.filtering import filtered, magnitudes, spread
from setmem.series.smoothing import streaks
from zonotopes.arrays import Floats, Ints


class Derived(NamedTuple):
    """A derived signal. It has no value for `warmup` samples from `first_row`, where it starts in
    a log without gaps, and for `restart` samples after any other start."""

    name: str
    expression: Expression
    filter: Filter | None
    warmup: int
    restart: int
    first_row: int


@dataclass(frozen=True, eq=False)
class Window:
    """Consecutive samples of the `columns`. Its start counts as a gap, unless it is the log's.

    `block` and `rows` are as a detector gets them. `lost` is the most samples that the log can have
    lost before these. The `derived` signals come each after those that it reads.
    """

    columns: Sequence[str]
    block: Floats
    rows: Ints
    lost: int = 0
    derived: Sequence[Derived] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def numbers(self) -> Ints:
        """Each sample's row; at a jump, the row that follows."""
        real = self.rows >= 0
        return int(self.rows[real][0]) + np.cumsum(real) - real

    @cached_property
    def elapsed(self) -> Floats:
        """The most periods that can have passed at each sample since the log began."""
        return self.numbers + float(self.lost) + np.cumsum(np.maximum(-self.rows, 0), dtype=float)

    @cached_property
    def signals(self) -> dict[str, Floats]:
        """The columns and the derived signals."""
        found: dict[str, Floats] = dict(zip(self.columns, self.block, strict=True))
        for one in self.derived:
            with np.errstate(all="ignore"):
                found[one.name] = self._derive(one, partial(_read_from, found)).center
        return found

    @cached_property
    def largest(self) -> float:
        """The largest magnitude of any signal."""
        values = np.abs(list(self.signals.values()))
        return float(values[np.isfinite(values)].max(initial=0.0))

    def place(self, row: int) -> int:
        """Return the sample that holds a row."""
        return int(np.searchsorted(self.numbers, row, side="right")) - 1

    def until(self, place: int) -> "Window":
        """Return the samples up to this one."""
        return replace(self, block=self.block[:, : place + 1], rows=self.rows[: place + 1])

    def reader(self, changed: Mapping[str, Value]) -> Callable[[Signal], Value]:
        """Return the function that gives lagged signals, had these columns been logged instead.

        A derived signal that they change is computed when it is first read.
        """
        return partial(self._read, dict(changed), self.downstream(list(changed)))

    def _read(self, found: dict[str, Value], touched: set[str], signal: Signal) -> Value:
        """A closure that called itself would hold its arrays until the next collection."""
        if (name := signal.name) in touched and name not in found:
            definition = next(one for one in self.derived if one.name == name)
            value = self._derive(definition, partial(self._read, found, touched))
            value.rows[:, np.isnan(self.signals[name])] = np.nan
            found[name] = value if len(value.rows) > 2 else value.center
        return _read_from(found if name in touched else self.signals, signal)

    def downstream(self, columns: Sequence[str]) -> set[str]:
        """Return these columns and the derived signals that depend on them."""
        found = set(columns)
        for name, reads in self._reads:
            if not found.isdisjoint(reads):
                found.add(name)
        return found

    def on_the_way(self, columns: Sequence[str], names: Sequence[str]) -> list[Derived]:
        """Return the derived signals through which some columns reach these signals."""
        touched, wanted, found = self.downstream(columns), set(names), []
        for one, (name, reads) in zip(self.derived[::-1], self._reads[::-1], strict=True):
            if name in wanted and name in touched:
                wanted.update(reads)
                found.append(one)
        return found

    def memory(self, columns: Sequence[str], names: Sequence[str]) -> int:
        """Bound for how many more samples a value of some columns shows in these signals."""
        return sum(max_lag(one.expression) + one.restart for one in self.on_the_way(columns, names))

    @cached_property
    def _reads(self) -> list[tuple[str, tuple[str, ...]]]:
        return [(one.name, signal_names(one.expression)) for one in self.derived]

    def _derive(self, one: Derived, read: Callable[[Signal], Value]) -> Affine:
        """A filter starts at the steady state of its first input."""
        value = enclose(one.expression, read)
        rows = value.rows if isinstance(value, Affine) else np.outer([1, 0], value + 0 * self.rows)
        known = np.isfinite(rows).all(axis=0) & (streaks(self.rows >= 0) > max_lag(one.expression))
        ages, rows = streaks(known), np.where(known, rows, 0.0)
        starts = np.minimum(np.arange(len(ages)) + 1 - ages, len(ages) - 1)
        if one.filter is not None:
            first = rows[:, starts]
            gain = math.fsum(one.filter.numerator) / math.fsum(one.filter.denominator)
            rows[:-1] = filtered(rows[:-1] - first[:-1], ages, one.filter) + gain * first[:-1]
            moduli, error, _ = magnitudes(one.filter)
            unspent = np.cumsum(moduli[::-1])[::-1].take(ages, mode="clip") + error
            rows[-1] = spread(rows[-1], ages, one.filter) + unspent * first[-1]
        warmup = np.where(self.numbers[starts] <= one.first_row, one.warmup, one.restart)
        return Affine(np.where(ages > warmup, rows, np.nan))


def _read_from(signals: Mapping[str, Value], signal: Signal) -> Value:
    return _lagged(signals[signal.name], signal.lag)


def _lagged(value: Value, lag: int) -> Value:
    if not lag:
        return value
    rows = value.rows if isinstance(value, Affine) else value
    moved = np.full_like(rows, np.nan)
    moved[..., lag:] = rows[..., :-lag]
    return Affine(moved) if isinstance(value, Affine) else moved
