"""The one rule by which events make episodes, applied as they come and in bounded memory."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from setmem.detectors.interface import Motion
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.engine.events import Event, EventUpdate
from setmem.monitoring.explaining.deviations import Assessment, Assessor, Deviation
from setmem.monitoring.explaining.resemblance import pattern_of, resembled
from setmem.monitoring.explaining.sums import ROWS, SUM, EpisodeSums, Samples
from setmem.monitoring.model.upkeep import Pattern
from setmem.records.schema import Record

Row = Annotated[int, Field(ge=0, lt=2**60)]

PRELUDE = 16
"""The most rows from an excursion's last alarm to a break that still belongs to its episode."""

_SETTLED = 30  # the fewest rows without a newly fired relation, after which another fault may begin
_UNMOVED = 0.3  # of the mean error that alarms: a relation that was nearer was already on its way
_MOST_AT_ONCE = 8


class FirstAlarm(Record):
    """The start of an event, with the rows of its conflict."""

    relation: str
    row: Row
    proof: bool
    conflict: tuple[int, ...]


class EpisodeSoFar(Record):
    """An episode, as far as its events have ended.

    Rows from `first` up to `stop` belong to no later one, which begins at `until`. `alarms` holds
    each relation's first event and its first proof, by row; `candidates` are those of the event
    with the last alarm. `fired` are the relations that did, and `motions` how they saw their signal
    move. At the row `spread` it last reached one that reads none of its signals. The columns
    `beside` were off already in an earlier episode, and those in `after` are off in a later one.
    Its own are `off`. The named inputs `cleared` do not explain it, and the relations `strays`
    hardly belong to it.
    """

    number: Annotated[Row, Field(ge=1)] = 1
    row: Row
    end_row: Row
    first: Row
    stop: Row
    until: Row | None = None
    broken: bool = False
    alarms: tuple[FirstAlarm, ...] = ()
    candidates: tuple[str, ...] = ()
    fired: tuple[str, ...] = ()
    spread: Row = 0
    motions: dict[str, Motion] = Field(default_factory=dict)
    beside: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    off: tuple[str, ...] = ()
    cleared: tuple[str, ...] = ()
    strays: tuple[str, ...] = ()

    def with_start(self, event: Event) -> "EpisodeSoFar":
        """Add an event that has begun."""
        changes: dict[str, object] = {"fired": tuple(dict.fromkeys([*self.fired, event.relation]))}
        if event.conflict and event.conflict.motion and self.motions.get(event.relation) != "stuck":
            changes["motions"] = self.motions | {event.relation: event.conflict.motion}
        return self.model_copy(update=changes)

    def with_end(self, event: Event, memory: int) -> "EpisodeSoFar":
        """Add the end of an event, of a relation with this memory."""
        alarms, proof = self.alarms, event.guarantee == "proof"
        if not any(one.relation == event.relation and one.proof >= proof for one in alarms):
            rows = event.conflict.rows if event.conflict and event.conflict.rows else (event.row,)
            new = FirstAlarm(relation=event.relation, row=event.row, proof=proof, conflict=rows)
            alarms = tuple(sorted([*alarms, new], key=lambda one: (one.row, one.relation)))
        stop = max(self.stop, event.end_row + min(memory, 2**40) + 1)
        changes = {
            "end_row": max(self.end_row, event.end_row),
            "stop": min(stop, self.until or stop),
            "broken": self.broken or event.nature == "broken",
            "alarms": alarms,
            "candidates": event.candidates if event.end_row >= self.end_row else self.candidates,
        }
        return self.model_copy(update=changes)

    def revised(self, event: Event) -> "EpisodeSoFar":
        """Take the new candidates of an event, if that has its last alarm."""
        if (event.episode, event.end_row) != (self.number, self.end_row):
            return self
        return self.model_copy(update={"candidates": event.candidates})


class Explanation(NamedTuple):
    """What is off in an episode, and the remembered faults that it is like."""

    deviations: tuple[Deviation, ...] = ()
    resembles: tuple[str, ...] = ()
    pattern: Pattern | None = None


class EpisodesState(Record):
    """The open episodes, how many have begun, and the last alarm of those that are over."""

    open: Annotated[list[EpisodeSoFar], Field(max_length=_MOST_AT_ONCE + 1)] = []  # noqa: RUF012
    count: Row = 0
    last_alarm: Row | None = None


class _Open:
    """An episode that is not over, with its sums and its open events."""

    def __init__(self, record: EpisodeSoFar, sums: EpisodeSums) -> None:
        self.record, self.sums = record, sums
        self.events: dict[str, Event] = {}
        self.assessment: Assessment | None = None  # of the sums as they stand

    def change(self, **fields: object) -> None:
        self.record, self.assessment = self.record.model_copy(update=fields), None


class EpisodeTracker:
    """Gives each event of one log to an episode as it begins. A `Tracker` drives it.

    An episode is over once its events have ended and it has had no alarm for the monitor's gap.
    A fault that begins meanwhile in other signals has an episode of its own.

    Attributes
    ----------
    over
        The episodes that are over, until the caller takes them.
    told
        For each update, likewise. If it `explains`, that is the update's episode, if it has no open
        event now, and the explanation of that episode so far.
    """

    def __init__(self, calibrated: Calibrated, explains: bool, patterns: bool = False) -> None:
        self._calibrated, self._explains, self._patterns = calibrated, explains, patterns
        self._places = {name: place for place, name in enumerate(calibrated.names)}
        self._owners = np.zeros(len(self._places), dtype=np.int64)
        self._open: list[_Open] = []
        self._count = 0
        self._last_alarm: int | None = None
        self._samples: Samples | None = None
        self._done = 0
        self.over: list[tuple[EpisodeSoFar, Explanation]] = []
        self.told: list[tuple[EpisodeSoFar | None, Explanation | None]] = []

    @cached_property
    def _assessor(self) -> Assessor:
        return Assessor(self._calibrated)

    @property
    def going_on(self) -> list[EpisodeSoFar]:
        """The open episodes."""
        return [one.record for one in self._open]

    def next_block(self, samples: Samples) -> None:
        """Take the block which is about to be tracked."""
        self._samples, self._done = samples, 0

    def advance(self, stop: int) -> None:
        """Add the block's samples up to this one to every open episode."""
        if self._samples and stop > self._done:
            for one in self._open:
                one.sums.add(self._samples, self._done, stop, self._owners, one.record.number)
                one.assessment = None
        self._done = stop

    def admit(self, event: Event) -> int:
        """Return the number of the episode that an event begins in."""
        home = self._home_of(event)
        home.record, home.events[event.relation] = home.record.with_start(event), event
        self._owners[place := self._places[event.relation]] = home.record.number
        outputs = self._calibrated.signals.sources(self._calibrated.residuals[place].outputs)
        for earlier in self._open[: self._open.index(home)] if home.record.beside else ():
            after = {*earlier.record.after, *outputs} - set(home.record.beside)
            earlier.change(after=tuple(sorted(after)))
        return home.record.number

    def cleared(self) -> frozenset[str]:
        """Return the named inputs that explain none of the open episodes."""
        if not (self._open and self._calibrated.settings.inputs):
            return frozenset()
        return frozenset.intersection(*(self._assess(one).cleared for one in self._open))

    def take(self, update: EventUpdate) -> None:
        """Take the next update."""
        stage, event = update
        home = next((one for one in self._open if one.record.number == event.episode), None)
        if home and stage == "end":
            del home.events[event.relation]
            memory = self._calibrated.residuals[self._places[event.relation]].memory
            home.record = home.record.with_end(event, memory)
        elif home and stage == "revised":
            home.record = home.record.revised(event)
        paused = self._as_it_stands(home) if home and self._explains and not home.events else None
        self.told.append((paused, self._explain(home) if home and self._explains else None))

    def close(self, row: int) -> None:
        """End the episodes that `row` is too late to continue."""
        for one in [one for one in self._open if not one.events]:
            if row - one.record.end_row > self._calibrated.gap:
                self._open.remove(one)
                self._last_alarm = max(self._last_alarm or 0, one.record.end_row)
                self.over.append((self._as_it_stands(one), self._explain(one)))

    def state(self) -> tuple[EpisodesState, dict[str, dict[str, np.ndarray]]]:
        """Return all that it remembers: its records, and the sums of each open episode."""
        records = self.going_on
        sums = {f"episode {one.record.number}": one.sums.state() for one in self._open}
        return EpisodesState(open=records, count=self._count, last_alarm=self._last_alarm), sums

    def restore(
        self, state: EpisodesState, parts: Mapping[str, Mapping[str, np.ndarray]],
        events: Sequence[Event], rows: int,
    ) -> None:  # fmt: skip
        """Continue from `state()`, with the open `events`. Raises ValueError or KeyError."""
        self._count, self._last_alarm, self._open = state.count, state.last_alarm, []
        for record in state.open:
            named = {*record.fired, *record.motions, *(one.relation for one in record.alarms)}
            if not named <= self._places.keys() or record.row > rows:
                raise ValueError("the episode names a relation or a row that the log lacks")
            self._assessor.places([*record.beside, *record.after])
            self._open.append(one := _Open(record, self._new_sums(record.row)))
            one.sums.restore(parts.get(f"episode {record.number}", one.sums.state()), rows)
        for event in events:
            home = {one.record.number: one for one in self._open}[event.episode]
            home.record, home.events[event.relation] = home.record.with_start(event), event
            self._owners[self._places[event.relation]] = event.episode

    def _home_of(self, event: Event) -> _Open:
        """Find an event's episode among the open ones, the latest first, or begin one."""
        homes = [one for one in reversed(self._open) if not self._was_an_excursion(one, event)]
        for one in homes:
            if event.relation in one.record.fired:
                return one
        reads = self._assessor.slopes.reads[self._places[event.relation]]
        for one in homes:
            may_matter = len(homes) > 1 or self._has_settled(one, event)
            if may_matter and not reads.isdisjoint(self._assessor.places(self._off(one))):
                return one
        for one in homes:
            is_apart = self._has_settled(one, event) and self._is_apart(one, event)
            if not is_apart or len(self._open) >= _MOST_AT_ONCE:
                one.change(spread=event.row)
                return one
        return self._begin(event.row, tuple(name for one in homes for name in self._off(one)))

    def _was_an_excursion(self, episode: _Open, event: Event) -> bool:
        """Tell whether the plant only went somewhere new, and that is too long before a break."""
        natures = {one.nature for one in episode.events.values()}
        broken = episode.record.broken or "broken" in natures
        last = max(episode.sums.last_alarm, episode.record.end_row)
        is_room = len(self._open) < _MOST_AT_ONCE
        return is_room and event.nature == "broken" and not broken and event.row - last > PRELUDE

    def _has_settled(self, episode: _Open, event: Event) -> bool:
        """Tell whether a relation has had the time to show what the episode has shown so far."""
        memory = self._calibrated.residuals[self._places[event.relation]].memory
        return event.row - episode.record.spread > max(memory, _SETTLED)

    def _is_apart(self, episode: _Open, event: Event) -> bool:
        """Tell whether an event is a break that has nothing to do with an episode.

        That must share no listed fault with it, and not have moved its relation.
        """
        calibrated, slopes, sums = self._calibrated, self._assessor.slopes, episode.sums
        place, fired = self._places[event.relation], {*episode.record.fired, event.relation}
        listed = calibrated.settings.faults or any(
            d.faults() for d in calibrated.detectors.values()
        )
        if listed and any(fired <= signature for signature in calibrated.signatures.values()):
            return False
        if event.nature == "new" or self._samples is None:
            return False
        bins = sums.bins()[:, place]
        later = bins[len(bins) // 2 :]
        if 2 * np.count_nonzero(later[:, ROWS]) <= len(later):  # it was mostly unchecked
            return False
        later, model, now = later[later[:, ROWS] > 0], slopes.model(place), (place, self._done)
        moved = np.median(later[:, SUM] / later[:, ROWS]) * np.sign(self._samples.errors[now])
        limit = self._samples.bounds[now] * (model.sensitivity if model else 1.0)
        return bool(moved < _UNMOVED * limit)

    def _begin(self, row: int, beside: tuple[str, ...]) -> _Open:
        """The fault before may have outlasted its alarms, so a diagnosis keeps clear of those."""
        ends = [] if self._last_alarm is None else [self._last_alarm]
        for one in self._open:
            until = one.record.until or max(row, one.record.row + 1)
            one.change(until=until, stop=min(one.record.stop, until))
            ends.append(one.record.spread if beside else one.sums.last_alarm)
        first = min(max(ends) + 1 + (row - max(ends)) // 3, row) if ends else 0
        self._count += 1
        record = EpisodeSoFar(
            number=self._count,
            row=row,
            end_row=row,
            first=first,
            stop=row + 1,
            spread=row,
            beside=beside,
        )
        self._open.append(_Open(record, sums := self._new_sums(row)))
        if samples := self._samples:
            with np.errstate(all="ignore"):
                shares = samples.errors[:, self._done] / samples.bounds[:, self._done]
            sums.onset[:] = np.nan_to_num(shares).clip(-1e100, 1e100)
        return self._open[-1]

    def _new_sums(self, row: int) -> EpisodeSums:
        return EpisodeSums(len(self._places), len(self._calibrated.signals.columns), row)

    def _off(self, episode: _Open) -> list[str]:
        return [one.signal for one in self._assess(episode).deviations]

    def _assess(self, episode: _Open) -> Assessment:
        if episode.assessment is None:
            motions = {self._places[name]: one for name, one in episode.record.motions.items()}
            others = *episode.record.beside, *episode.record.after
            episode.assessment = self._assessor.assess(episode.sums, motions, others)
        return episode.assessment

    def _as_it_stands(self, episode: _Open) -> EpisodeSoFar:
        _, cleared, strays = self._assess(episode)
        found = {"off": tuple(self._off(episode)), "cleared": tuple(sorted(cleared))}
        return episode.record.model_copy(update=found | {"strays": strays})

    def _explain(self, episode: _Open) -> Explanation:
        deviations, faults = self._assess(episode).deviations, self._calibrated.upkeep.faults
        if not (faults or self._patterns):
            return Explanation(deviations)
        assessor, names = self._assessor, self._calibrated.names
        others = assessor.places([*episode.record.beside, *episode.record.after])
        own = [i for i, reads in enumerate(assessor.slopes.reads) if others.isdisjoint(reads)]
        means = assessor.means(episode.sums.totals(), own)
        onset = episode.sums.onset[own] if episode.record.row > PRELUDE else None
        pattern = pattern_of([names[i] for i in own], means, onset)
        return Explanation(deviations, resembled(pattern, faults), pattern)
