"""Alarm flags into events, each with the faults that can explain it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from setmem.detectors.interface import ALARM, OTHER_MODE, UNCHECKED, Conflict, Residual
from setmem.isolation import Diagnosis, Method, Signatures, isolate
from setmem.monitoring.engine.episodes import PRELUDE, EpisodeTracker
from setmem.monitoring.engine.events import Event, EventUpdate
from setmem.monitoring.screening.caveats import Caveats
from setmem.monitoring.screening.novelty import Nature, Novelty
from setmem.records.schema import Record
from zonotopes.arrays import Bools, Floats, Ints
from zonotopes.compiled import lean_kernel

MAX_REVISABLE = 1000
"""How many ended events of one group are kept, so that their candidates can be revised."""

# Rows of the tally, which has one column per residual. _LAST is -1 while no event is open.
_MEMORY, _LAST, _IN_EVENT, _CHECKED, _ALARMS, _UNCHECKED, _NOVEL, _OTHER_MODE = range(8)
_NEVER = 2**62
_NO_FLAGS = np.zeros((0, 0), dtype=bool)


class TrackerState(Record):
    """What a tracker remembers."""

    tally: list[list[int]]
    times: list[float | None]
    open: dict[int, Event]
    ended: list[Event]
    fired: list[int]
    last_alarm: int
    cleared: list[str] = []  # noqa: RUF012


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
    """Tally samples from `start`; return the first at which an event or a group opens or closes."""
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
            unchecked += status[i, k] <= UNCHECKED
        if alarms:
            for i in range(residuals):
                if status[i, k] == ALARM and tally[_LAST, i] < 0:
                    return k
        elif not unchecked:
            continue
        for i in range(residuals):
            if status[i, k] == UNCHECKED:
                tally[_UNCHECKED, i] += 1
            elif status[i, k] == OTHER_MODE:
                tally[_OTHER_MODE, i] += 1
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
    """Follows the alarm flags of one log. Its updates do not depend on where blocks are cut.

    Events share their candidates in groups. A group ends after the pause that ends an episode, or
    sooner, once no event is open and no one fault covers the next event as well.
    """

    def __init__(
        self,
        residuals: Sequence[Residual],
        signatures: Signatures,
        method: Method,
        gap: int,
        novelty: Novelty | None = None,
        caveats: Caveats | None = None,
        episodes: EpisodeTracker | None = None,
    ) -> None:
        self._novelty, self._episodes = novelty, episodes
        self._cleared: frozenset[str] = frozenset()
        self._caveats = caveats or Caveats({})
        self._residuals = residuals
        self._signatures = signatures
        self._method = method
        self._gap = gap
        self._tally = np.zeros((_OTHER_MODE + 1, len(residuals)), dtype=np.int64)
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
        """The number of rows that each residual has left unchecked in its own operating mode."""
        return self._tally[_UNCHECKED].tolist()

    @property
    def in_other_mode(self) -> list[int]:
        """The number of rows that were in an operating mode for which a residual is not meant."""
        return self._tally[_OTHER_MODE].tolist()

    @property
    def is_busy(self) -> bool:
        """Whether a group is open. While none is, consistent samples need not be fed."""
        return bool(self._fired)

    def open_events(self) -> list[Event]:
        """Return the events that have not ended, each up to its latest alarm."""
        last = self._tally[_LAST]
        return [replace(event, end_row=int(last[index])) for index, event in self._open.items()]

    def diagnosis(self) -> Diagnosis:
        """Return what explains the present group so far."""
        return self._isolate(self._fired, self._tally[_CHECKED].tobytes(), self._cleared)

    def feed(
        self,
        status: NDArray[np.int8],
        rows: Ints,
        times: Floats,
        conflicts: Mapping[tuple[int, int], Conflict],
    ) -> list[EventUpdate]:
        """Take the next flags, one row per residual, and return what has started and ended."""
        updates: list[EventUpdate] = []
        sample, novel = 0, _NO_FLAGS
        if self._novelty is not None and ALARM in status.tobytes():
            novel = self._novelty.flags()
        while True:
            deadline = self._last_alarm + self._gap if self._fired and not self._open else _NEVER
            sample = _scan(status, novel, rows, times, sample, deadline, self._tally, self._times)
            if self._episodes:
                self._episodes.advance(sample)
            if sample == len(rows):
                return updates
            row = int(rows[sample])
            self._close(row, updates)
            flags = status[:, sample].tolist()
            new = [i for i, flag in enumerate(flags) if flag == ALARM and i not in self._open]
            if not new:
                continue
            if self._only_an_excursion_before(row, new):
                self._close(row, updates, everything=True)
                continue
            if self._fired and not self._open and not self._covered(self._fired.union(new)):
                self._end_group(updates)
            self._fired = self._fired.union(new)
            self._tally[_CHECKED] |= status[:, sample] > UNCHECKED
            for index in new:
                event = self._begin(index, row, _moment(times[sample]), conflicts.get((index, row)))
                if self._novelty is not None:
                    event = replace(
                        event,
                        nature=self._nature(index, event, novel[index, sample]),
                        outside=self._novelty.columns(index, sample),
                    )
                if self._episodes:
                    event = replace(event, episode=self._episodes.admit(event))
                self._open[index] = event
            if self._episodes:
                self._episodes.advance(sample + 1)
            self._clear_inputs()
            for index in new:
                self._open[index] = self._diagnosed(self._open[index])
                self._tell(updates, EventUpdate("start", self._open[index]))

    def finish(self) -> list[EventUpdate]:
        """End the log: close all that is open."""
        updates: list[EventUpdate] = []
        self._close(_NEVER, updates)
        return updates

    def start_afresh(self) -> list[EventUpdate]:
        """Do the same, and forget that there were alarms."""
        updates = self.finish()
        self._tally[_ALARMS] = 0
        return updates

    def state(self) -> TrackerState:
        """Return a copy of all that the tracker remembers."""
        return TrackerState(
            tally=self._tally[_LAST:].tolist(),
            times=[_moment(time) for time in self._times],
            open=self._open,
            ended=self._ended,
            fired=sorted(self._fired),
            last_alarm=self._last_alarm,
            cleared=sorted(self._cleared),
        )

    def restore(self, state: TrackerState) -> None:
        """Continue from `state()`. Raises ValueError when it does not fit."""
        end = _LAST + max(len(state.tally), _UNCHECKED)  # earlier versions had fewer rows
        self._tally[_LAST:end] = np.reshape(state.tally, self._tally[_LAST:end].shape)
        self._times[:] = np.array(state.times, dtype=np.float64).reshape(self._times.shape)
        self._open, self._ended = dict(state.open), list(state.ended)
        self._fired, self._last_alarm = frozenset(state.fired), state.last_alarm
        self._cleared = frozenset(state.cleared)
        running = set(np.flatnonzero(self._tally[_LAST] >= 0).tolist())
        if not running == set(self._open) <= self._fired <= set(range(len(self._residuals))):
            raise ValueError("the open events do not match the residuals")
        if max(abs(self._last_alarm), self._tally.max(), -self._tally.min()) > _NEVER // 4:
            raise ValueError("a row is out of range")

    def _begin(self, index: int, row: int, time: float | None, conflict: Conflict | None) -> Event:
        residual = self._residuals[index]
        self._tally[[_LAST, _IN_EVENT, _NOVEL], index] = row, 0, 0
        caveat = self._caveats.of(residual, row, row, time is not None)
        return Event(
            row=row,
            end_row=row,
            time=time,
            end_time=time,
            relation=residual.name,
            candidates=(),
            combinations=(),
            alarms=1,
            guarantee="evidence" if caveat else "proof",
            conflict=conflict,
            ongoing=True,
            caveat=caveat,
        )

    def _diagnosed(self, event: Event) -> Event:
        found = self.diagnosis()
        return replace(event, candidates=found.candidates, combinations=found.combinations)

    def _clear_inputs(self) -> None:
        """The errors' sizes are evidence, so they clear no fault that a proof may point at."""
        if self._episodes:
            sure = any(self._residuals[index].guarantee == "proof" for index in self._fired)
            self._cleared = frozenset() if sure else self._episodes.cleared()

    def _tell(self, updates: list[EventUpdate], update: EventUpdate) -> None:
        updates.append(update)
        if self._episodes:
            self._episodes.take(update)

    def _nature(self, index: int, event: Event, mostly_novel: bool) -> Nature:
        """A proof holds at any operating point."""
        if event.guarantee == "proof" or self._novelty is None:
            return "broken"
        return self._novelty.nature(index, event.conflict, mostly_novel)

    def _close(self, row: int, updates: list[EventUpdate], everything: bool = False) -> None:
        """End the events, the group and the episodes that `row` is too late to continue."""
        memory, last, count = self._tally[:_CHECKED].tolist()
        for index in [i for i in self._open if everything or row - last[i] > memory[i]]:
            self._clear_inputs()
            event = self._diagnosed(self._open.pop(index))
            if event.guarantee == "proof" and (
                caveat := self._caveats.of(self._residuals[index], event.row, row)
            ):
                event = replace(event, guarantee="evidence", caveat=caveat)
            event = replace(
                event,
                nature=self._nature(index, event, 2 * self._tally[_NOVEL, index] >= count[index]),
                end_row=last[index],
                end_time=_moment(self._times[index]),
                alarms=count[index],
                ongoing=False,
            )
            self._tally[_LAST, index] = -1
            self._last_alarm = max(self._last_alarm, event.end_row)
            self._ended.append(event)
            self._tell(updates, EventUpdate("end", event))
            if len(self._ended) == MAX_REVISABLE:
                self._revise(updates)
        if self._fired and not self._open and (everything or row - self._last_alarm > self._gap):
            self._end_group(updates)
        if self._episodes:
            self._episodes.close(row)

    def _end_group(self, updates: list[EventUpdate]) -> None:
        self._revise(updates)
        self._fired = frozenset()
        self._tally[_CHECKED] = 0

    def _revise(self, updates: list[EventUpdate]) -> None:
        """Give the ended events the present diagnosis, and let go of them."""
        for event in self._ended:
            if (revised := self._diagnosed(event)) != event:
                self._tell(updates, EventUpdate("revised", revised))
        self._ended = []

    def _only_an_excursion_before(self, row: int, new: Sequence[int]) -> bool:
        """A group of envelopes alone, once quiet, must not narrow the next one's candidates."""
        if self._fired.issuperset(new) or not self._fired:
            return False
        quiet = row - max(self._last_alarm, self._tally[_LAST].max()) > PRELUDE
        return quiet and all(self._residuals[index].envelope for index in self._fired)

    def _covered(self, fired: frozenset[int]) -> bool:
        names = {self._residuals[index].name for index in fired}
        return fired == self._fired or any(names <= each for each in self._signatures.values())

    def _isolate_afresh(
        self, fired: frozenset[int], checked: bytes, cleared: frozenset[str]
    ) -> Diagnosis:
        names = {self._residuals[index].name for index in fired}
        flags = zip(self._residuals, np.frombuffer(checked, np.int64), strict=True)
        seen = {residual.name for residual, flag in flags if flag}
        faults = {name: one for name, one in self._signatures.items() if name not in cleared}
        return isolate(faults, names, seen - names, self._method)


def _moment(time: float) -> float | None:
    return float(time) if math.isfinite(time) else None
