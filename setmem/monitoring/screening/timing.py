"""Holding time stamps to the even pace that the proof of a dynamic model rests on."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from setmem.detectors.interface import HealthyLog, Residual
from setmem.notices import Notice
from setmem.records.schema import Record
from zonotopes.arrays import EPSILON, Floats, Ints
from zonotopes.compiled import lean_kernel

_EXACT = 1e-8  # of a period: it is kept to nine digits
_TIME_UNITS = (1.0, 1e-9, 1e-6, 1e-3, 60.0, 3600.0, 86_400.0)  # of a model, in seconds
_SLIP_LOSS = 3  # the loss that the clock reports for a step of two periods

# A row of the state. The first stamp since a jump and its row; the least and the most that stamps
# have been late since; their last digit; the first row that broke the pace, or -1; and whether
# rounding could have hidden that until then.
_TIME, _ROW, _EARLIEST, _LATEST, _DIGIT, _BROKEN, _MASKED = range(7)
# The first row with a stamp, or -1; whether values have come without one since the last stamp; what
# the last jump lost; and the length of the stretch that a jump of one period last ended.
_FIRST, _LOOSE, _LOST, _STRETCH, _FIELDS = range(7, 12)
_PERIOD, _SLACK, _JITTER = range(3)


class Pace(Record):
    """A period, how much it may be off, and how much a single step may be."""

    period: PositiveFloat
    slack: NonNegativeFloat
    jitter: NonNegativeFloat = 0.0


def exact_pace(period: float) -> Pace:
    """Return the pace of samples that are exactly `period` apart."""
    return Pace(period=period, slack=_EXACT * period)


@lean_kernel
def _jump_breaks(state: Floats, row: int, period: float) -> bool:
    """Tell whether the jump before `row` may lie elsewhere, or may be no jump at all.

    After rows without a stamp, nothing says before which of them it came. And where stamps are as
    coarse as the period, a clock that is off looks like a row lost or repeated at even intervals.
    """
    slip = state[_LOST] <= _SLIP_LOSS and 2 * state[_DIGIT] > period
    stretch, before = row - state[_ROW] if slip else 0.0, state[_STRETCH]
    state[_STRETCH] = stretch
    return state[_LOOSE] > 0 or (min(stretch, before) > 10 and abs(stretch - before) <= 2)


@lean_kernel
def _follow(block: Floats, times: Floats, rows: Ints, paces: Floats, states: Floats) -> None:
    """Find where the stamps stop being an even grid that was rounded to their last digit."""
    for index in range(len(paces)):
        state, period = states[index], paces[index, _PERIOD]
        for k in range(len(rows) if state[_BROKEN] < 0 else 0):
            if rows[k] < 0:
                state[_LOST] = -rows[k]
                continue
            if not math.isfinite(times[k]):
                for signal in range(len(block)):
                    state[_LOOSE] += math.isfinite(block[signal, k])
                continue
            if state[_FIRST] < 0:
                state[_FIRST] = rows[k]
            elif state[_LOST] and _jump_breaks(state, rows[k], period):
                state[_BROKEN] = rows[k]
                break
            if state[_LOST] or state[_FIRST] == rows[k]:
                state[_TIME], state[_ROW] = times[k], rows[k]
                state[_EARLIEST] = state[_LATEST] = 0.0
            state[_LOST] = state[_LOOSE] = 0.0
            elapsed, steps = times[k] - state[_TIME], rows[k] - state[_ROW]
            blur = 4 * EPSILON * max(abs(times[k]), abs(state[_TIME]))
            digit = state[_DIGIT]
            while digit > 0 and abs(elapsed - digit * np.rint(elapsed / digit)) > blur:
                digit = digit / 10 if digit > 40 * blur else 0.0
            state[_DIGIT], late = digit, elapsed - steps * period
            state[_EARLIEST], state[_LATEST] = (
                min(state[_EARLIEST], late),
                max(state[_LATEST], late),
            )
            allowed = 2 * blur + steps * paces[index, _SLACK]
            allowed += 3 * paces[index, _JITTER] * math.sqrt(steps)
            # Rounding moves no stamp against another if the period is a multiple of their digit.
            state[_MASKED] = digit > 0 and abs(period / digit - np.rint(period / digit)) > 1e-6
            allowed += digit * state[_MASKED]
            if state[_LATEST] - state[_EARLIEST] > allowed:
                state[_BROKEN] = rows[k]
                break


class Timekeeper:
    """Follows the stamps of one log, for each residual that has a pace to keep."""

    def __init__(self, paces: Mapping[str, Pace]) -> None:
        distinct = list(dict.fromkeys(paces.values()))
        self._places = {name: distinct.index(pace) for name, pace in paces.items()}
        self._paces = np.array([(p.period, p.slack, p.jitter) for p in distinct]).reshape(-1, 3)
        self.states = np.zeros((len(distinct), _FIELDS))
        self.states[:, [_FIRST, _BROKEN]], self.states[:, _DIGIT] = -1.0, 1.0
        self.idle = not distinct

    def feed(self, block: Floats, times: Floats, rows: Ints) -> None:
        """Take the next samples with their stamps. A negative row is a jump."""
        _follow(block, times, rows, self._paces, self.states)

    def caveat(
        self, residual: str, row: float = math.inf, now: float = -1, stamped: bool = True
    ) -> str | None:
        """Say why an alarm at `row` is no proof, if the stamps have broken its pace by then.

        Rounded stamps show a wrong pace late, so for them a break up to the row `now` counts too.
        """
        if (place := self._places.get(residual)) is None:
            return None
        first, broken, masked = self.states[place, [_FIRST, _BROKEN, _MASKED]]
        if not stamped and 0 <= first < row:
            return "its first row has no time stamp, so rows may have been lost before it"
        if not 0 <= broken <= max(row, now if masked else -1):
            return None
        return (
            f"the model takes samples to be {self._paces[place, _PERIOD]:.9g} s apart, and by row "
            f"{broken:.0f} the time stamps show otherwise"
        )

    def notices(self) -> list[Notice]:
        """Return one for each pace that was broken."""
        outcome = "from there on its alarms are evidence, not proof"
        caveats = dict.fromkeys(filter(None, map(self.caveat, self._places)))
        return [Notice("pace", f"{caveat}: {outcome}") for caveat in caveats]


def judge_healthy(
    residuals: Sequence[Residual], logs: Sequence[HealthyLog], period: float
) -> tuple[dict[str, Pace], dict[str, str]]:
    """Return the pace that each proof needs, and why the healthy stamps allow some none."""
    largest, count, segments, blur = _irregularity(logs, period)
    found = Pace(period=period, slack=_EXACT * period + 2 * largest * segments / count)
    paces, caveats = {}, {}
    for residual in residuals:
        if residual.guarantee != "proof" or residual.timing == "none":
            continue
        name, pace = residual.name, found
        if residual.period is not None:
            spans = (residual.period * unit for unit in _TIME_UNITS)
            pace = exact_pace(min(spans, key=lambda span: abs(math.log(span / period))))
        if residual.timing == "rows" and _broken(found, logs):
            paces[name] = Pace(period=period, slack=3 * largest / count**0.5, jitter=largest)
        elif caveat := _broken(pace, logs):
            caveats[name] = caveat
        elif residual.timing == "logged" and largest > blur and found.slack > 2 * _EXACT * period:
            caveats[name] = (
                f"its period of {period:.9g} s was estimated from rounded time stamps; set period"
            )
        else:
            paces[name] = pace
    return paces, caveats


def _irregularity(logs: Sequence[HealthyLog], period: float) -> tuple[float, int, int, float]:
    """Return the most that a step misses the period, the steps, the stretches, and float error."""
    times = np.concatenate([np.r_[log.time, np.nan] for log in logs if log.time is not None])
    steps, blur = np.diff(times), 4 * EPSILON * float(np.fmax.reduce(np.abs(times)))
    known = np.isfinite(steps)
    stretches = int(np.count_nonzero(np.diff(known, prepend=False) & known))
    largest = float(np.abs(steps[known] - period).max(initial=0.0))
    return largest, max(int(np.count_nonzero(known)), 1), stretches, blur + _EXACT * period


def _broken(pace: Pace, logs: Sequence[HealthyLog]) -> str | None:
    for log in logs:
        if log.time is not None:
            (keeper := Timekeeper({"": pace})).feed(log.block, log.time, log.rows)
            if caveat := keeper.caveat(""):
                return f"{caveat} in {log.name}"
    return None
