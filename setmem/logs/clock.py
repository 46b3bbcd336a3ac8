"""The sampling period of logs, and the places where their time jumps."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from setmem.errors import LogError
from setmem.logs.pieces import UnsettledError
from setmem.logs.zones import LogZone, ends_summer_time
from zonotopes.arrays import Bools, Floats

_JUMP = 0.5
"""The lateness, in periods, beyond which a sample is taken to follow a dropped one."""

_RUN = 32
"""The steps over which the period is judged."""

_FEWEST_STEPS = 3
_TOLERANCE = 0.05

UNKNOWN_LOSS = 2**40
"""The number of samples that stands for any number."""


class PeriodError(LogError):
    """Rows that are not one sampling period apart."""


class UnevenError(PeriodError):
    """Such rows, where no other period would do either. The message advises a grid."""


def backwards(place: str, before: float, after: float, zone: LogZone, dated: bool) -> LogError:
    """Return the error for a step back in time."""
    text = (
        f"{place}: time runs backwards by {before - after:.6g} s, "
        f"from {zone.show(before, dated)} to {zone.show(after, dated)}"
    )
    if dated and ends_summer_time(before, after):
        return UnsettledError(
            f"{text}. If summer time ended there, name the log's zone, as in "
            "--timezone Europe/Berlin"
        )
    return LogError(text)


def is_uneven(time: Floats) -> bool:
    """Tell whether over a quarter of the steps are far from the usual one."""
    steps = _steps_per_row(time)
    if not len(steps := steps[steps > 0]):
        return False
    ratios = steps / steps[steps < 1.5 * np.median(steps)].mean()  # as stamps may be rounded
    return bool(4 * np.count_nonzero(np.abs(ratios - 1) > 0.25) > len(ratios))


def sampling_period(times: Sequence[ArrayLike]) -> float:
    """Estimate the sampling period of some logs, in spite of jitter and dropped samples.

    Parameters
    ----------
    times
        The times of each log, in seconds. NaN is skipped.

    Notes
    -----
    The middle fifth of the steps gives a first guess. Each short step then counts as a whole
    number of periods, and the period is their total length over their total count, in which
    jitter cancels.
    """
    steps = np.concatenate([np.empty(0), *(_steps_per_row(time) for time in times)])
    forward = np.sort(steps[steps > 0])
    if not len(steps):
        raise LogError("the sampling period needs a log with at least two times")
    if 2 * np.count_nonzero(steps < 0) > len(steps):
        raise LogError("time runs backwards in most rows; sort the log from oldest to newest")
    if 2 * len(forward) <= len(steps):
        raise PeriodError(
            "most rows repeat the time of the row before, so the sampling period is unknown; "
            "log a finer time, or name no time column"
        )
    edge = 2 * len(forward) // 5
    middle = forward[edge : len(forward) - edge]
    period = middle.mean() if middle[-1] < 3 * middle[0] else middle[0]
    for _ in range(3):
        short = forward[forward < 2.5 * period]
        period = short.sum() / np.rint(short / period).sum()
    return float(f"{period:.9g}")


def _steps_per_row(time: ArrayLike) -> Floats:
    seconds = np.asarray(time, dtype=np.float64)
    rows = np.flatnonzero(np.isfinite(seconds))
    return np.diff(seconds[rows]) / np.diff(rows)


class Clock:
    """Follows the time of one log, and says where its samples do not follow on.

    Parameters
    ----------
    period
        The expected sampling period, in seconds.
    name
        What to call the log in messages.
    calibrated
        Whether the period is that of a monitor, and not one found in the log itself.

    Attributes
    ----------
    lost
        For each jump that the latest call found, the most samples that can be missing there.
    dated, zone
        Whether messages give times as dates, and in which zone.
    strict
        Whether a wrong period is an error. If not, `mismatch` keeps the first such message.

    Notes
    -----
    A step of more than one and a half periods is a jump. So is a repeated time: the row may be a
    duplicate, which no dynamic model explains. The period is judged on each run of 32 steps, and
    is wrong if their mean, their median and the mean of those that are not jumps all miss it by
    more than 5 % and by more than their jitter explains. No verdict depends on how the log is
    cut into pieces.
    """

    def __init__(self, period: float, name: str = "log", calibrated: bool = True) -> None:
        if not 0 < period < math.inf:
            raise LogError(f"{name}: expected a positive sampling period, got {period}")
        self.period = period
        self.name = name
        self._which = "the calibrated" if calibrated else "a steady"
        self.lost: list[int] = []
        self.dated, self.zone, self.strict = False, LogZone(), True
        self.mismatch: str | None = None
        self._time = math.nan
        self._row = -1
        self._steps: list[float] = []
        self._judged = False

    def advance(self, time: Floats, first_row: int) -> Bools:
        """Return, for each sample, whether a jump precedes it.

        Parameters
        ----------
        time
            The next times, in seconds. NaN is skipped, and is never a jump.
        first_row
            The row of the first of them.

        Raises
        ------
        LogError
            If time runs backwards or the period is wrong. The clock is then left as it was.
        """
        jumps = np.zeros(len(time), dtype=np.bool_)
        rows, self.lost = np.flatnonzero(np.isfinite(time)), []
        if not len(rows):
            return jumps
        known = np.concatenate([[self._time], np.asarray(time)[rows]])
        spans = np.maximum(np.diff(rows, prepend=self._row - first_row), 1)
        if math.isnan(self._time):
            known, spans = known[1:], spans[1:]
        ends = rows[len(rows) - len(spans) :]
        steps = np.diff(known)
        back = np.flatnonzero(steps < 0)
        good = back[0] if len(back) else len(steps)

        pending = np.concatenate([self._steps, steps[:good] / spans[:good]])
        whole = len(pending) - len(pending) % _RUN
        runs = pending[:whole].reshape(-1, _RUN)
        for run in np.flatnonzero(np.abs(runs.mean(axis=1) / self.period - 1) > _TOLERANCE):
            self._judge(runs[run], first_row + ends[(run + 1) * _RUN - 1 - len(self._steps)])
        if len(back):
            raise self._backwards(known[good], known[good + 1], first_row + ends[good])

        jumps[ends] = (steps > (spans + _JUMP) * self.period) | (steps == 0)
        self.lost = [self._most_lost(step) for step in steps[jumps[ends]].tolist()]
        self._time, self._row = float(known[-1]), int(first_row + rows[-1])
        self._steps = pending[whole:].tolist()
        self._judged |= whole > 0
        return jumps

    def tick(self, time: float, row: int) -> bool:
        """Do what `advance` does, for one sample.

        Parameters
        ----------
        time
            The sample's time, in seconds.
        row
            Its row.
        """
        step = time - self._time
        if not 0 <= step < math.inf:
            if math.isfinite(time):
                if step < 0:
                    raise self._backwards(self._time, time, row)
                self._time, self._row = float(time), row
            return False
        span = row - self._row if row > self._row else 1
        steps = self._steps
        if len(steps) < _RUN - 1:
            steps.append(step / span)
        else:
            # A run is judged once, so that a caller who goes on is not refused for ever.
            run, self._steps, self._judged = [*steps, step / span], [], True
            if abs(sum(run) / _RUN / self.period - 1) > _TOLERANCE:
                self._judge(np.array(run), row)
        self._time, self._row = time, row
        if jumped := step > (span + _JUMP) * self.period or step == 0:
            self.lost = [self._most_lost(step)]
        return jumped

    def finish(self) -> None:
        """Judge the period of the last steps: all that a short log has, or half a run."""
        if len(self._steps) >= (_RUN // 2 if self._judged else _FEWEST_STEPS):
            self._judge(np.array(self._steps), self._row)

    def state(self) -> dict[str, Any]:
        """Return what `restore` needs, as plain JSON values."""
        return {
            "time": None if math.isnan(self._time) else float(self._time),
            "row": int(self._row),
            "steps": list(map(float, self._steps)),
            "judged": self._judged,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from a saved state.

        Parameters
        ----------
        state
            What `state` returned.
        """
        try:
            time = math.nan if state["time"] is None else float(state["time"])
            row, judged = int(state["row"]), bool(state["judged"])
            steps = [float(step) for step in state["steps"]]
            valid = len(steps) < _RUN and all(0 <= step < math.inf for step in steps)
        except (LookupError, TypeError, ValueError, OverflowError):
            valid = False
        if not valid or math.isinf(time) or abs(row) >= 2**62:
            raise LogError(f"{self.name}: the saved state of the clock is damaged")
        self._time, self._row, self._steps, self._judged = time, row, steps, judged

    def _most_lost(self, step: float) -> int:
        return max(math.ceil(min(step / self.period * (1 + _TOLERANCE), UNKNOWN_LOSS)), 1)

    def _judge(self, steps: Floats, last_row: int) -> None:
        ratios = steps / self.period
        regular = ratios[(ratios > 0) & (ratios <= 1 + _JUMP)]
        estimates = [ratios.mean()]
        tolerance = _TOLERANCE
        if 4 * len(regular) >= len(ratios):
            estimates.append(regular.mean())
            tolerance += 3 * regular.std() / math.sqrt(len(regular))
        if min(abs(estimate - 1) for estimate in estimates) <= tolerance:
            return
        median = float(np.median(ratios))
        if abs(median - 1) <= tolerance:
            return
        text = (
            f"rows {max(last_row - len(steps), 0)} to {last_row}: expected {self._which} sampling "
            f"period of {self.period:.4g} s, got {median * self.period:.4g} s"
        )
        if self.strict:
            if is_uneven(np.cumsum(steps)):
                raise UnevenError(f"{self.name}, {text}; --resample puts uneven rows on a grid")
            raise PeriodError(f"{self.name}, {text}")
        self.mismatch = self.mismatch or text

    def _backwards(self, before: float, after: float, row: int) -> LogError:
        return backwards(f"{self.name}, row {row}", before, after, self.zone, self.dated)
