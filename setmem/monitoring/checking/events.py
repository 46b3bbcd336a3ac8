"""Alarms into events, and events into episodes that share one diagnosis."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from setmem.detectors.interface import ALARM, UNCHECKED, Conflict, Residual
from setmem.isolation import Diagnosis, Method, Signatures, isolate
from setmem.monitoring.screening.caveats import Caveats
from setmem.monitoring.screening.novelty import ADVICE, Nature, Novelty, nature_of
from setmem.records.schema import Record
from zonotopes.arrays import Bools, Floats, Ints
from zonotopes.compiled import lean_kernel

MAX_REVISABLE = 1000
"""How many ended events of one episode are kept, so that their candidates can be revised."""

PRELUDE = 16
"""The most rows between an excursion from the healthy range and a break that belongs to it."""

# Rows of the tally, which has one column per residual. _LAST is -1 while no event is open.
_MEMORY, _LAST, _IN_EVENT, _CHECKED, _ALARMS, _UNCHECKED, _NOVEL = range(7)
_NEVER = 2**62
_NO_FLAGS = np.zeros((0, 0), dtype=bool)


@dataclass(frozen=True)
class Event:
    """One stretch of alarms of one relation.

    Attributes
    ----------
    row, end_row
        Its first and last alarm, counted from 0 among the log's data rows.
    time, end_time
        The times of those rows; None without a time column.
    relation
        The residual that raised the alarms.
    candidates
        The faults that explain every relation that fired with it, best fit first.
    combinations
        When no single fault does: the minimal sets of faults that do so together.
    alarms
        How many of its rows raised an alarm.
    guarantee
        "proof" when every bound behind the alarm was declared and nothing was found against the
        other assumptions, else "evidence".
    conflict
        The rows that no allowed model explains together, for the tests that can name them.
    ongoing
        True in the live notice of its start.
    nature
        "broken" when the relation failed at an operating point that the healthy logs cover, and for
        every proof. "new" when, for most of its alarms, the plant had gone where they never did.
    outside
        The relation's columns that were outside their healthy range as it began.
    caveat
        Why it is evidence and no proof; None for a proof.
    """

    row: int
    end_row: int
    time: float | None
    end_time: float | None
    relation: str
    candidates: tuple[str, ...]
    combinations: tuple[tuple[str, ...], ...]
    alarms: int
    guarantee: Literal["proof", "evidence"]
    conflict: Conflict | None
    ongoing: bool
    nature: Nature = "broken"
    outside: tuple[str, ...] = ()
    caveat: str | None = None

    @property
    def explanation(self) -> str:
        """The candidates in words, or that no listed fault explains the event."""
        return str(Diagnosis(self.candidates, self.combinations))

    def to_dict(self) -> dict[str, Any]:
        """Return the object that the command line prints as JSON."""
        conflict = self.conflict and asdict(self.conflict)
        advice = ADVICE if self.nature == "new" else None
        return vars(self) | {
            "conflict": conflict,
            "explanation": self.explanation,
            "advice": advice,
        }


class Notice(NamedTuple):
    """News of an event. The last notice of a relation and row holds the final event."""

    stage: Literal["start", "end", "revised"]
    event: Event


def final_events(notices: Iterable[Notice]) -> dict[tuple[int, str], Event]:
    """Return the last word on each event, by row and relation, in the order of first mention."""
    return {(event.row, event.relation): event for _, event in notices}


class TrackerState(Record):
    """What a tracker remembers."""

    tally: list[list[int]]
    times: list[float | None]
    open: dict[int, Event]
    ended: list[Event]
    fired: list[int]
    last_alarm: int


@lean_kernel
def _scan(
    status: NDArray[np.int8],
    novel: Bools,
    rows: Ints,
    times: Floats,
    start: int,
    deadline: int,
    tally: Ints,
    last_times: Floats,
) -> int:
    """Tally samples from `start`; return the first at which an event or episode opens or closes."""
    residuals, samples = status.shape
    due = deadline  # no later than the first row after which something closes
    for i in range(residuals):
        if tally[_LAST, i] >= 0:
            due = min(due, tally[_LAST, i] + tally[_MEMORY, i])
    for k in range(start, samples):
        row = rows[k]
        if row < 0:
            continue
        if row > due:
            due = deadline
            for i in range(residuals):
                if tally[_LAST, i] >= 0:
                    due = min(due, tally[_LAST, i] + tally[_MEMORY, i])
            if row > due:
                return k
        alarms = unchecked = 0
        for i in range(residuals):
            alarms += status[i, k] == ALARM
            unchecked += status[i, k] == UNCHECKED
        if alarms:
            for i in range(residuals):
                if status[i, k] == ALARM and tally[_LAST, i] < 0:
                    return k
        elif not unchecked:
            continue
        for i in range(residuals):
            if status[i, k] == UNCHECKED:
                tally[_UNCHECKED, i] += 1
            elif alarms:
                tally[_CHECKED, i] = 1
            if status[i, k] == ALARM:
                tally[_LAST, i] = row
                tally[_IN_EVENT, i] += 1
                tally[_ALARMS, i] += 1
                tally[_NOVEL, i] += novel.size > 0 and novel[i, k]
                last_times[i] = times[k]
    return samples


class Tracker:
    """Follows the alarm flags of one log. Its notices do not depend on where blocks are cut.

    An episode holds events that overlap, and those that start within `gap` rows of its last alarm
    as long as one fault still covers them all.
    """

    def __init__(
        self,
        residuals: Sequence[Residual],
        signatures: Signatures,
        method: Method,
        gap: int,
        novelty: Novelty | None = None,
        caveats: Caveats | None = None,
    ) -> None:
        self._novelty = novelty
        self._caveats = caveats or Caveats({})
        self._residuals = residuals
        self._signatures = signatures
        self._method = method
        self._gap = gap
        self._tally = np.zeros((_NOVEL + 1, len(residuals)), dtype=np.int64)
        self._tally[_MEMORY] = [min(residual.memory, 2**40) for residual in residuals]
        self._tally[_LAST] = -1
        self._times = np.full(len(residuals), np.nan)
        self._open: dict[int, Event] = {}
        self._ended: list[Event] = []
        self._fired: frozenset[int] = frozenset()
        self._last_alarm = -1
        self._isolate = lru_cache(maxsize=256)(self._isolate_afresh)

    @property
    def alarms(self) -> list[int]:
        """The number of rows at which each residual has raised an alarm."""
        return self._tally[_ALARMS].tolist()

    @property
    def unchecked(self) -> list[int]:
        """The number of rows that each residual has left unchecked."""
        return self._tally[_UNCHECKED].tolist()

    @property
    def in_episode(self) -> bool:
        """Whether an episode is open. While none is, consistent samples need not be fed."""
        return bool(self._fired)

    def diagnosis(self) -> Diagnosis:
        """Return what explains the present episode so far."""
        return self._isolate(self._fired, self._tally[_CHECKED].tobytes())

    def feed(
        self,
        status: NDArray[np.int8],
        rows: Ints,
        times: Floats,
        conflicts: Mapping[tuple[int, int], Conflict],
    ) -> list[Notice]:
        """Take the next flags, one row per residual, and return what has started and ended."""
        notices: list[Notice] = []
        sample, novel = 0, _NO_FLAGS
        if self._novelty is not None and status.max(initial=0) == ALARM:
            novel = self._novelty.flags()
        while True:
            deadline = self._last_alarm + self._gap if self._fired and not self._open else _NEVER
            sample = _scan(status, novel, rows, times, sample, deadline, self._tally, self._times)
            if sample == len(rows):
                return notices
            row = int(rows[sample])
            self._close(row, notices)
            flags = status[:, sample].tolist()
            new = [i for i, flag in enumerate(flags) if flag == ALARM and i not in self._open]
            if not new:
                continue
            if self._only_an_excursion_before(row, new):
                self._close(_NEVER, notices)
                continue
            if self._fired and not self._open and not self._covered(self._fired.union(new)):
                self._end_episode(notices)
            self._fired = self._fired.union(new)
            self._tally[_CHECKED] |= status[:, sample] != UNCHECKED
            for index in new:
                event = self._begin(index, row, _moment(times[sample]), conflicts.get((index, row)))
                if self._novelty is not None:
                    event = self._open[index] = replace(
                        event,
                        nature=self._nature(index, event, novel[index, sample]),
                        outside=self._novelty.columns(index, sample),
                    )
                notices.append(Notice("start", event))

    def finish(self) -> list[Notice]:
        """End the log: close all that is open."""
        notices: list[Notice] = []
        self._close(_NEVER, notices)
        return notices

    def state(self) -> TrackerState:
        """Return a copy of all that the tracker remembers."""
        return TrackerState(
            tally=self._tally[_LAST:].tolist(),
            times=[_moment(time) for time in self._times],
            open=self._open,
            ended=self._ended,
            fired=sorted(self._fired),
            last_alarm=self._last_alarm,
        )

    def restore(self, state: TrackerState) -> None:
        """Continue from `state()`. Raises ValueError when it does not fit."""
        end = _NOVEL if len(state.tally) < _NOVEL else None  # version 1 had one row less
        self._tally[_LAST:end] = np.reshape(state.tally, self._tally[_LAST:end].shape)
        self._times[:] = np.array(state.times, dtype=np.float64).reshape(self._times.shape)
        self._open, self._ended = dict(state.open), list(state.ended)
        self._fired, self._last_alarm = frozenset(state.fired), state.last_alarm
        running = set(np.flatnonzero(self._tally[_LAST] >= 0).tolist())
        if not running == set(self._open) <= self._fired <= set(range(len(self._residuals))):
            raise ValueError("the open events do not match the residuals")
        if max(abs(self._last_alarm), self._tally.max(), -self._tally.min()) > _NEVER // 4:
            raise ValueError("a row is out of range")

    def _begin(self, index: int, row: int, time: float | None, conflict: Conflict | None) -> Event:
        residual, diagnosis = self._residuals[index], self.diagnosis()
        self._tally[[_LAST, _IN_EVENT, _NOVEL], index] = row, 0, 0
        caveat = self._caveats.of(residual, row, row, time is not None)
        self._open[index] = event = Event(
            row=row,
            end_row=row,
            time=time,
            end_time=time,
            relation=residual.name,
            candidates=diagnosis.candidates,
            combinations=diagnosis.combinations,
            alarms=1,
            guarantee="evidence" if caveat else "proof",
            conflict=conflict,
            ongoing=True,
            caveat=caveat,
        )
        return event

    def _nature(self, index: int, event: Event, mostly_novel: bool) -> Nature:
        """A proof holds at any operating point."""
        if event.guarantee == "proof":
            return "broken"
        return nature_of(self._residuals[index], event.conflict, mostly_novel)

    def _close(self, row: int, notices: list[Notice]) -> None:
        """End the events, and then the episode, that `row` is too late to continue."""
        memory, last, count = self._tally[:_CHECKED].tolist()
        for index in [i for i in self._open if row - last[i] > memory[i]]:
            diagnosis, event = self.diagnosis(), self._open.pop(index)
            if event.guarantee == "proof" and (
                caveat := self._caveats.of(self._residuals[index], event.row, row)
            ):
                event = replace(event, guarantee="evidence", caveat=caveat)
            event = replace(
                event,
                nature=self._nature(index, event, 2 * self._tally[_NOVEL, index] >= count[index]),
                end_row=last[index],
                end_time=_moment(self._times[index]),
                candidates=diagnosis.candidates,
                combinations=diagnosis.combinations,
                alarms=count[index],
                ongoing=False,
            )
            self._tally[_LAST, index] = -1
            self._last_alarm = max(self._last_alarm, event.end_row)
            self._ended.append(event)
            notices.append(Notice("end", event))
            if len(self._ended) == MAX_REVISABLE:
                self._revise(notices)
        if self._fired and not self._open and row - self._last_alarm > self._gap:
            self._end_episode(notices)

    def _end_episode(self, notices: list[Notice]) -> None:
        self._revise(notices)
        self._fired = frozenset()
        self._tally[_CHECKED] = 0

    def _revise(self, notices: list[Notice]) -> None:
        """Give the ended events the present diagnosis, and let go of them."""
        diagnosis = self.diagnosis()
        single, several = diagnosis.candidates, diagnosis.combinations
        notices.extend(
            Notice("revised", replace(event, candidates=single, combinations=several))
            for event in self._ended
            if event.candidates != single or event.combinations != several
        )
        self._ended = []

    def _only_an_excursion_before(self, row: int, new: Sequence[int]) -> bool:
        """An episode of envelopes alone, once quiet, must not narrow the next one's candidates."""
        if self._fired.issuperset(new) or not self._fired:
            return False
        quiet = row - max(self._last_alarm, self._tally[_LAST].max()) > PRELUDE
        return quiet and all(self._residuals[index].envelope for index in self._fired)

    def _covered(self, fired: frozenset[int]) -> bool:
        names = {self._residuals[index].name for index in fired}
        return fired == self._fired or any(names <= each for each in self._signatures.values())

    def _isolate_afresh(self, fired: frozenset[int], checked: bytes) -> Diagnosis:
        names = {self._residuals[index].name for index in fired}
        flags = zip(self._residuals, np.frombuffer(checked, np.int64), strict=True)
        seen = {residual.name for residual, flag in flags if flag}
        return isolate(self._signatures, names, seen - names, self._method)


def _moment(time: float) -> float | None:
    return float(time) if math.isfinite(time) else None
