"""The signals that are off in an episode, and by how much. docs/upkeep.md gives the method."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from setmem.detectors.interface import Motion
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.explaining.slopes import slopes_of
from setmem.monitoring.explaining.sums import BOUND, ROWS, SIZE, SUM, EpisodeSums
from zonotopes.arrays import Bools, Floats

Trend = Literal["growing", "steady", "fading"]
Kind = Literal["offset", "stuck", "quiet", "rough", "other"]

MAX_SIGNALS = 5
ONE_SIDED = 0.4
"""A mean error counts from this share of the errors' mean size, or of what would alarm."""

_CHANGE = 0.5  # of a deviation's mean: it grows or fades if it changes by more over the episode
_FEWEST_STILL = 20  # rows
_MINOR = 0.1  # of the foremost's alarms
_MANNERS = {
    "stuck": "stands still, at about {actual}",
    "quiet": "moves less than it did when healthy",
    "rough": "moves more than it did when healthy",
    "other": "does not follow its model",
}


@dataclass(frozen=True)
class Deviation:
    """One signal that is not as expected in an episode.

    Attributes
    ----------
    signal
        A column of the log.
    actual, expected
        Its mean over the episode, and the mean at which the relations would have held. Either is
        None if it is not known.
    trend
        Whether the difference is "growing", "steady" or "fading".
    kind
        "offset" if its level is off. Else it is "stuck", too "quiet", too "rough", or "other".
    text
        All that in words.
    """

    signal: str
    actual: float | None
    expected: float | None
    trend: Trend
    kind: Kind
    text: str = field(repr=False)

    def __str__(self) -> str:
        return self.text

    def to_dict(self) -> dict[str, Any]:
        """Return the object that the command line prints as JSON."""
        return dict(vars(self))


class Assessment(NamedTuple):
    """The deviations, and the named inputs whose own fault would not explain the errors.

    `strays` are the residuals that fired only briefly, and read none of those signals.
    """

    deviations: tuple[Deviation, ...] = ()
    cleared: frozenset[str] = frozenset()
    strays: tuple[str, ...] = ()


class Means(NamedTuple):
    """By residual: its rows, its mean error, the errors' mean size, and the mean that alarms."""

    rows: Floats
    errors: Floats
    sizes: Floats
    limits: Floats


class Assessor:
    """Explains the mean errors of a monitor's episodes by offsets of as few signals as will do."""

    def __init__(self, calibrated: Calibrated) -> None:
        self._calibrated, self._columns = calibrated, calibrated.signals.columns
        self.slopes = slopes_of(calibrated)
        self.inputs = {i for i, c in enumerate(self._columns) if c in calibrated.settings.inputs}

    def involved(self, alarms: Mapping[int, int]) -> list[int]:
        """Rank columns by the alarms of their relations, and the share of those that fired."""
        slopes, totals = self.slopes, defaultdict[int, float](float)
        fired = Counter(column for residual in alarms for column in slopes.reads[residual])
        for residual, count in alarms.items():
            for column in slopes.in_order[residual]:
                share = fired[column] / len(slopes.readers[column])
                totals[column] += (2 if column in slopes.outputs[residual] else 1) * count * share
        ranked = sorted(totals, key=lambda column: -totals[column])[:MAX_SIGNALS]
        return [column for column in ranked if totals[column] >= _MINOR * totals[ranked[0]]]

    def places(self, columns: Collection[str]) -> set[int]:
        """Return where some columns are among the monitor's."""
        return {self.slopes.places[column] for column in columns}

    def means(self, totals: Floats, residuals: Sequence[int]) -> Means:
        """Return those of some residuals, from an episode's totals."""
        own = totals[residuals]
        rows = np.maximum(own[:, ROWS], 1)
        models = map(self.slopes.model, residuals)
        shares = np.maximum([one.sensitivity if one else 1.0 for one in models], rows**-0.5)
        sizes = own[:, SIZE] / rows
        limits = np.maximum(own[:, BOUND] / rows * shares, 1e-6 * sizes + 1e-150)
        return Means(own[:, ROWS], own[:, SUM] / rows, sizes, limits)

    def assess(
        self, sums: EpisodeSums, motions: Mapping[int, Motion], beside: Collection[str]
    ) -> Assessment:
        """Assess an episode so far. Relations that read a column `beside` it tell of another."""
        slopes, totals = self.slopes, sums.totals()
        alarms = {i: int(sums.alarms[i]) for i in np.flatnonzero(sums.alarms).tolist()}
        others = self.places(beside)
        apart = {r: n for r, n in alarms.items() if others.isdisjoint(slopes.reads[r])}
        if 2 * max(apart.values(), default=0) >= max(alarms.values(), default=0):
            alarms = apart
        own = totals[len(sums.alarms) :]
        with np.errstate(invalid="ignore"):
            actual = own[:, SUM] / own[:, ROWS]
        stuck = {c for r in alarms if motions.get(r) == "stuck" for c in slopes.outputs[r]}
        stuck |= self._standing(sums, {c for r in alarms for c in slopes.outputs[r]})
        columns = sorted({column for residual in alarms for column in slopes.reads[residual]})
        near = [
            residual
            for residual in sorted({r for column in columns for r in slopes.readers[column]})
            if totals[residual, ROWS] and slopes.model(residual)
            if residual in alarms or others.isdisjoint(slopes.reads[residual])
        ]
        offsets: dict[int, tuple[float, Trend]] = {}
        cleared: list[int] = []
        if near:
            fit = _OffsetFit(self, self.means(totals, near), actual, near, columns, alarms)
            fit.heed_onset(sums.onset[near], totals[near, BOUND] / totals[near, ROWS])
            chosen, cleared = fit.choose(stuck)
            offsets = fit.offsets(chosen, sums.bins()[:, near])
        kinds: dict[int, Kind] = {
            column: "stuck" if column in stuck else "offset"
            for column in (*sorted(stuck), *offsets)
        }
        kinds |= self._moving(alarms, motions, set(kinds))
        modelled = {column for residual in near for column in slopes.reads[residual]}
        found = []
        for column, kind in list(kinds.items())[:MAX_SIGNALS]:
            offset, trend = offsets.get(column, (0.0 if column in modelled else np.nan, "steady"))
            found.append(self._deviation(column, float(actual[column]), offset, trend, kind))
        names, least = self._calibrated.names, _MINOR * max(alarms.values(), default=0)
        brief = (residual for residual, count in alarms.items() if count < least)
        strays = tuple(names[r] for r in brief if slopes.reads[r].isdisjoint(kinds))
        return Assessment(tuple(found), frozenset(self._columns[c] for c in cleared), strays)

    def _standing(self, sums: EpisodeSums, columns: Collection[int]) -> set[int]:
        """Return those that never rested when healthy, and stood still for half of the episode."""
        found = set()
        for column in columns:
            rows, changes = sums.bins()[:, len(sums.alarms) + column, [ROWS, SIZE]].T
            is_still = rows[changes == 0].sum() >= max(rows.sum() / 2, _FEWEST_STILL)
            if is_still and self._columns[column] in self._calibrated.healthy.restless:
                found.add(column)
        return found

    def _moving(
        self, alarms: Mapping[int, int], motions: Mapping[int, Motion], named: set[int]
    ) -> dict[int, Kind]:
        """Name a signal for the relations that fired much, and read none that is `named` yet."""
        reads, least = self.slopes.reads, _MINOR * max(alarms.values(), default=0)
        left = {r: n for r, n in alarms.items() if n >= least and named.isdisjoint(reads[r])}
        found: dict[int, Kind] = {}
        while ranked := sorted(self.involved(left), key=lambda column: column in self.inputs):
            own = [residual for residual in left if ranked[0] in reads[residual]]
            found[ranked[0]] = next((m for r in own if (m := motions.get(r))), "other")
            left = {residual: n for residual, n in left.items() if residual not in own}
        return found

    def _deviation(
        self, column: int, actual: float, offset: float, trend: Trend, kind: Kind
    ) -> Deviation:
        name, expected = self._columns[column], actual - offset
        digits = int(np.log10(abs(actual / offset) + 1)) + 3 if abs(offset) > 0 < abs(actual) else 4
        seen, due = (f"{number:.{min(digits, 12)}g}" for number in (actual, expected))
        if kind == "offset":
            positive = expected > 0 and self._calibrated.healthy.ranges.get(name, (-1,))[0] >= 0
            share = f", {100 * offset / expected:+.2g} %" if positive and offset < expected else ""
            text = (
                f"is {float(f'{abs(offset):.3g}'):g} {'higher' if offset > 0 else 'lower'} than "
                f"expected ({seen} against {due}{share}), and {trend}"
            )
        else:
            text = _MANNERS[kind].format(actual=seen)
        numbers = (number if np.isfinite(number) else None for number in (actual, expected))
        return Deviation(name, next(numbers), next(numbers), trend, kind, f"{name} {text}")


class _OffsetFit:
    """Least squares of the mean errors of the residuals `near` an episode, on its `columns`.

    Each error counts in units of the mean that would raise an alarm.
    """

    def __init__(
        self, assessor: Assessor, means: Means, point: Floats, near: Sequence[int],
        columns: Sequence[int], alarms: Collection[int],
    ) -> None:  # fmt: skip
        slopes = assessor.slopes
        at_once, lasting = slopes.at(point, near, columns)
        self._predicts = np.array([[c in slopes.outputs[r] for c in columns] for r in near])
        # A relation that reads its own past sees all of a step in one row, and little afterwards.
        gains = lasting + self._predicts * (at_once - lasting) / means.rows[:, None]
        self._columns, self._limits = columns, means.limits
        self._gains, self._errors = gains / means.limits[:, None], means.errors / means.limits
        self._fired = np.array([residual in alarms for residual in near])
        self._noticeable = ONE_SIDED * np.maximum(means.sizes / means.limits, ONE_SIDED)
        self._is_input = np.array([column in assessor.inputs for column in columns])
        self._jumps = at_once * (self._predicts & (np.abs(at_once - lasting) > np.abs(lasting)))
        self._onset = np.zeros(len(near))

    def heed_onset(self, shares: Floats, bounds: Floats) -> None:
        """If the episode began with a jump, relations that follow a signal saw which one did."""
        is_sudden = (np.abs(shares[self._fired]) > 1).any()
        self._jumps = self._jumps * is_sudden / (bounds[:, None] + 1e-150)
        self._onset = shares

    def choose(self, stuck: Collection[int]) -> tuple[list[int], list[int]]:
        """Return the places of the signals that are off, and the columns of cleared inputs."""
        chosen = [place for place, column in enumerate(self._columns) if column in stuck]
        while len(chosen) < MAX_SIGNALS and (place := self._next(chosen)) is not None:
            chosen.append(place)
        shifted, cleared = self._unexplained(self._errors), []
        for place in np.flatnonzero(self._is_input & self._gains[shifted].any(axis=0)).tolist():
            left = self._less([place], self._errors)
            allowed = np.maximum(1, ONE_SIDED * np.abs(self._errors - left))
            if self._unexplained(left).any() or (np.abs(left) > allowed)[~self._fired].any():
                cleared.append(self._columns[place])
            elif len(chosen) != 1 and not stuck:
                chosen = [place]
        return chosen, cleared

    def offsets(self, chosen: Sequence[int], bins: Floats) -> dict[int, tuple[float, Trend]]:
        """Return each chosen column's offset and its trend, the one that weighs most first."""
        gains = self._gains[:, chosen]
        lengths = np.sqrt((gains**2).sum(axis=0)) + 1e-300
        inverse = np.linalg.pinv(gains / lengths) / lengths[:, None]
        offsets, rows = inverse @ self._errors, bins[..., ROWS]
        errors = bins[..., SUM] / np.maximum(rows, 1) / self._limits
        courses = inverse @ np.where(rows > 0, errors, self._errors).T
        return {
            self._columns[chosen[i]]: (float(offsets[i]), _trend(courses[i], offsets[i]))
            for i in np.argsort(-np.abs(offsets) * lengths, kind="stable").tolist()
        }

    def _unexplained(self, left: Floats) -> Bools:
        return self._fired & (np.abs(left) > self._noticeable)

    def _less(self, chosen: Sequence[int], values: Floats) -> Floats:
        basis = np.linalg.qr(self._gains[:, chosen])[0] if chosen else self._gains[:, :0]
        return values - basis @ (basis.T @ values)

    def _next(self, chosen: Sequence[int]) -> int | None:
        """Return the signal that best explains what is left. Of two alike, a predicted one."""
        left, gains = self._less(chosen, self._errors), self._less(chosen, self._gains)
        open_ones, squares = self._unexplained(left), (gains**2).sum(axis=0)
        useful = self._gains[open_ones].any(axis=0) & ~self._is_input
        useful &= squares > 1e-6 * (self._gains**2).sum(axis=0)
        if not useful.any():
            return None
        offsets = left @ gains / np.where(useful, squares, 1.0)
        before = np.r_[left, self._onset]
        trials = before[:, None] - np.vstack([gains, self._jumps]) * offsets
        benefits = np.log1p(before**2).sum() - np.log1p(trials**2).sum(axis=0)
        benefits *= useful * np.where(self._predicts[open_ones].any(axis=0), 1.0, 0.8)
        return int(benefits.argmax()) if benefits.max() > 0 else None


def _trend(course: Floats, mean: float) -> Trend:
    """Judge by the median slope between any two stretches, which a start or a tail cannot tilt."""
    if len(course) < 6 or not mean:
        return "steady"
    early, late = np.triu_indices(len(course), 1)
    change = np.median((course[late] - course[early]) / (late - early)) * len(course) / mean
    return "growing" if change > _CHANGE else "fading" if change < -_CHANGE else "steady"
