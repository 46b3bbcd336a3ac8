"""What a monitor answers for a whole log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from setmem.detectors.interface import ALARM, Conflict, ParameterSets, Test
from setmem.diagnosis.results import DiagnosisList, EpisodeDiagnosis, ShownDiagnoses
from setmem.display.figures import pyplot_axes
from setmem.display.notebook import Shown, columns_of, in_zone, own_time, timed
from setmem.display.tables import Table, counted, some
from setmem.logs.zones import LogZone, spell_span, spell_time
from setmem.monitoring.checking.episodes import Episode
from setmem.monitoring.engine.events import Event
from setmem.monitoring.screening.caveats import ESTIMATED
from setmem.monitoring.screening.outages import Outage, by_rows
from setmem.notices import Notice
from setmem.traces.plots import (
    draw_band,
    draw_residual,
    draw_state,
    require_relation,
    require_traces,
)
from setmem.traces.rows import Band, ResidualTrace, StateTrace, Traces
from zonotopes.arrays import Bools
from zonotopes.showing import pandas_frame, polars_frame

if TYPE_CHECKING:
    import polars
    from matplotlib.axes import Axes

MAX_SHOWN_EVENTS = 50
MAX_SHOWN_EPISODES = 10
_FEW = 12  # relations and events, whose table is short enough to print unasked
_FIELDS = {
    "events": "time end_time row end_row relation alarms guarantee nature candidates",
    "episodes": "time end_time row end_row signals relations guarantee nature",
}

Part = Literal["rows", "events", "episodes"]


@dataclass(frozen=True)
class CheckResult(Shown):
    """The answer for one log.

    Attributes
    ----------
    log
        The log's name.
    test
        The consistency test that was used.
    samples
        The number of data rows.
    events
        The stretches of alarms, by first row.
    alarm_counts, unchecked
        For each relation, how many rows raised an alarm, and how many it could not check. Rows
        of another operating mode than its own count as neither.
    warnings
        What limits the verdict, such as gaps and columns outside their calibrated range.
    dated
        Whether the log's times are dates, and so count seconds from 1970 in UTC.
    traces
        Each residual row by row, unless that was turned off.
    parameter_sets
        The calibrated and final parameter sets, when they were asked for.
    episodes
        The events gathered into incidents, each with the signals most involved.
    signals
        The log's columns, thinned, in the results that are made for a report.
    states
        The range of each state of a set observer, as ``NAME.STATE``; kept with the traces.
    diagnoses
        Those of the first ten episodes. They are made when they are first read.
    notices
        The warnings again, each with its kind and its signals.
    outages
        The stretches in which a signal had no value for much longer than in the healthy logs.
    zone
        That in which its dates are printed; None unless it is `dated`.
    expected
        For each signal that the monitor predicts, its value and its band row by row, in its own
        units; kept with the traces.
    machines
        If the log holds several: the result of each, the worst first. Rows count within each.
    """

    log: str
    test: Test
    samples: int
    events: list[Event]
    alarm_counts: Mapping[str, int]
    unchecked: Mapping[str, int]
    warnings: tuple[str, ...]
    dated: bool = False
    traces: Mapping[str, ResidualTrace] = field(default_factory=dict, repr=False, compare=False)
    parameter_sets: Sequence[ParameterSets] = field(default=(), repr=False, compare=False)
    episodes: Sequence[Episode] = field(default=(), repr=False, compare=False)
    signals: Mapping[str, ResidualTrace] = field(default_factory=dict, repr=False, compare=False)
    states: Mapping[str, StateTrace] = field(default_factory=dict, repr=False, compare=False)
    diagnoses: ShownDiagnoses = field(default_factory=DiagnosisList, repr=False, compare=False)
    notices: Sequence[Notice] = field(default=(), repr=False, compare=False)
    outages: list[Outage] = field(default_factory=list)
    zone: LogZone | None = field(default=None, repr=False, compare=False)
    expected: Mapping[str, Band] = field(default_factory=dict, repr=False, compare=False)
    machines: Mapping[str, "CheckResult"] = field(default_factory=dict, repr=False, compare=False)

    @property
    def consistent(self) -> bool:
        """Whether no relation raised an alarm. None could during its `outages`."""
        return not self.events

    @property
    def alarms(self) -> Bools:
        """For each row, whether any relation raised an alarm. Needs the traces."""
        if not isinstance(self.traces, Traces):
            raise ValueError("alarms by row need the traces: check with traces=True")
        return self.traces.alarms()

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``setmem check --json`` prints."""
        return {
            "log": self.log,
            "samples": self.samples,
            "consistent": self.consistent,
            "events": [event.to_dict() for event in self.events],
            "test": self.test,
            "alarms": dict(self.alarm_counts),
            "unchecked": dict(self.unchecked),
            "warnings": list(self.warnings),
            "episodes": [episode.to_dict() for episode in self.episodes],
            "diagnoses": [diagnosis.to_dict() for diagnosis in self.diagnoses],
            "outages": [dict(vars(outage)) for outage in self.outages],
        }

    def to_pandas(self, part: Part = "rows") -> Any:
        """Return a data frame of pandas, indexed by the log's own time if it has one.

        Parameters
        ----------
        part
            "rows" gives `alarm`, each residual's ``NAME.value``, ``NAME.bound`` and ``NAME.alarm``,
            and each state's ``NAME.lower`` and ``NAME.upper``. "events" and "episodes" give a row
            for each of those.
        """
        return in_zone(pandas_frame(self._columns(part)), getattr(self.zone, "named", None))

    def to_polars(self, part: Part = "rows") -> "polars.DataFrame":
        """Return the same `part` as `to_pandas`, as a data frame of polars."""
        return in_zone(polars_frame(self._columns(part)), getattr(self.zone, "named", None))

    def plot(self, name: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw a residual within its bound, or the band of a state, and return the axes.

        Parameters
        ----------
        name
            A relation, a state, or a signal that is to be drawn inside its expected band. By
            default, the relation with most alarms in the first episode.
        ax
            Where to draw; by default on a new figure of pyplot.
        """
        if name is not None and name in self.states:
            return draw_state(ax or pyplot_axes(2.6), name, self.states[name], self.zone)
        traces = require_traces(self.traces, self.log)
        if name is not None and name not in traces and name in self.expected:
            spans = [(one.row, one.end_row) for one in self.episodes]
            return draw_band(ax or pyplot_axes(2.6), name, self.expected[name], self.zone, spans)
        usual = self.episodes[0].relations[0] if self.episodes else next(iter(traces))
        name = require_relation(usual if name is None else name, traces)
        return draw_residual(ax or pyplot_axes(2.6), name, traces[name], self.zone)

    def _columns(self, part: Part) -> dict[str, Any]:
        if part in ("events", "episodes"):
            records = list(map(self.ranked, self.events)) if part == "events" else self.episodes
            return timed(columns_of(list(map(vars, records)), _FIELDS[part].split()), self.dated)
        if part != "rows":
            raise ValueError(f'part: expected "rows", "events" or "episodes", got {part!r}')
        alarms = self.alarms
        time = next(iter(self.traces.values())).time
        columns: dict[str, Any] = {} if time is None else {"time": own_time(time, self.dated)}
        columns |= {"row": np.arange(self.samples), "alarm": alarms}
        for name, trace in self.traces.items():
            columns |= {f"{name}.value": trace.value, f"{name}.bound": trace.bound}
            columns[f"{name}.alarm"] = trace.status == ALARM
        for name, state in self.states.items():
            columns |= {f"{name}.lower": state.lower, f"{name}.upper": state.upper}
        return columns

    def _tables(self) -> Sequence[Table]:
        return self.outline()

    def describe(self) -> list[Table]:
        """Return the verdict and the first events, as one table."""
        notes = []
        if len(self.events) > MAX_SHOWN_EVENTS:
            notes.append(f"... and {len(self.events) - MAX_SHOWN_EVENTS:,} more: --json lists all.")
        if self.events and (conflict := self.events[0].conflict):
            notes.append(_conflict_text(conflict))
        caveats = dict.fromkeys(event.caveat for event in self.events if event.caveat)
        notes += [f"Evidence, not proof: {caveat}." for caveat in caveats]
        if any(event.guarantee == "proof" for event in self.events):
            notes.append("Proof: the model cannot hold within its declared bounds.")
        if skipped := [f"{name} {count:,}" for name, count in self.unchecked.items() if count]:
            notes.append(f"Rows unchecked (warm-up, gaps): {some(skipped)}.")
        rows = [
            (
                e.row,
                e.end_row,
                self._time_cell(e.time),
                e.relation,
                e.alarms,
                e.guarantee,
                e.explanation,
            )
            for e in map(self.ranked, self.events[:MAX_SHOWN_EVENTS])
        ]
        columns = ("row", "end row", "time", "relation", "alarms", "kind", "candidates")
        return [Table(self._headline(len(self.events), "event"), columns, rows, notes)]

    def outline(self, events: bool = False) -> list[Table]:
        """Return what ``setmem check`` prints: each episode in a few lines, then the events.

        Parameters
        ----------
        events
            List the events also if there are many of them, or many relations.
        """
        (table,) = self.describe()
        if not self.episodes:
            return [replace(table, notes=[*self.outage_lines(), *table.notes])]
        lines = self.outage_lines() + [
            line
            for number, episode in enumerate(self.episodes[:MAX_SHOWN_EPISODES], 1)
            for line in (
                f"Episode {number}: {self.extent(episode)}",
                *(f"  {text}" for text in self.account(episode)),
            )
        ]
        if (hidden := len(self.episodes) - MAX_SHOWN_EPISODES) > 0:
            lines.append(f"... and {counted(hidden, 'later episode')}: --json lists all.")
        if events or max(len(self.alarm_counts), len(self.events)) <= _FEW:
            return [Table(table.title, (), (), lines), replace(table, title="Events")]
        return [Table(table.title, (), (), [*lines, "--events lists each relation's events."])]

    def extent(self, episode: Episode | Outage) -> str:
        """Return when one of its episodes or outages was, in rows and in time."""
        return f"rows {episode.row:,} to {episode.end_row:,}{self._during(episode)}"

    def outage_lines(self) -> list[str]:
        """Return its first outages in words, with signals that were lost together in one line."""
        groups = list(by_rows(self.outages))
        lines = [
            f"Outage: no value of {some(signals)} in {self.extent(one)}."
            if one.row < one.end_row
            else f"Outage: no row was logged before row {one.row:,}{self._during(one)}."
            for one, signals in groups[:MAX_SHOWN_EPISODES]
        ]
        if (hidden := len(groups) - MAX_SHOWN_EPISODES) > 0:
            lines.append(f"... and {counted(hidden, 'later outage')}: --json lists all.")
        return lines

    def account(self, episode: Episode) -> list[str]:
        """Return what one of its episodes shows, in a few sentences."""
        return [*self.plain_account(episode), *self.technical_account(episode)]

    def plain_account(self, episode: Episode) -> list[str]:
        """Return the part of that in terms of the plant: what is off, and why it may be."""
        lines = [f"{deviation}." for deviation in episode.deviations]
        lines += [f"It resembles {some(episode.resembles, 3)}."] if episode.resembles else []
        if episode.nature == "new" or episode.guarantee == "proof":
            lines.append(episode.finding)
        return lines

    def technical_account(self, episode: Episode) -> list[str]:
        """Return the rest: its diagnosis, the relations that fired, and what they point at."""
        lines = []
        if (diagnosis := self.diagnosis_at(episode.row)) and diagnosis.is_tested:
            lines.append(f"Diagnosis ({diagnosis.guarantee}): {diagnosis.finding}")
        lines.append(f"Signals most involved: {', '.join(episode.signals)}.")
        if episode.nature != "new" and episode.guarantee != "proof":
            lines.append(episode.finding)
        lines.append(
            f"{episode.guarantee.capitalize()} from {counted(len(episode.relations), 'relation')}: "
            f"{some(episode.relations, 4)}."
        )
        caveats = dict.fromkeys(e.caveat for e in episode.events if e.caveat != ESTIMATED)
        lines += [f"No proof, as {caveat}." for caveat in caveats if caveat]
        if candidates := self.ranked(episode.events[-1]).candidates:
            lines.append(f"Candidates: {some(candidates)}.")
        return lines

    def diagnosis_at(self, row: int) -> EpisodeDiagnosis | None:
        """Return the diagnosis of the latest episode that holds a row, if one was made."""
        holding = [one for one in self.diagnoses if one.row <= row <= one.end_row]
        return holding[-1] if holding else None

    def ranked(self, event: Event) -> Event:
        """Return one of its events with the candidates in the order of the diagnosis."""
        own = self.episodes[event.episode - 1 : event.episode]
        diagnosis = self.diagnosis_at(own[0].row if own else event.row)
        if diagnosis is None or not diagnosis.is_tested:
            return event
        places = {name: place for place, name in enumerate(diagnosis.ranking)}
        order = sorted(event.candidates, key=lambda name: places.get(name, len(places)))
        return replace(event, candidates=tuple(order))

    def describe_diagnoses(self) -> list[Table]:
        """Return what ``setmem diagnose`` prints: a table for each episode."""
        notes = self.outage_lines() + ([] if self.episodes else ["There is nothing to diagnose."])
        tables = [Table(self._headline(len(self.episodes), "episode"), (), (), notes)]
        for number, episode in enumerate(self.episodes, 1):
            if diagnosis := self.diagnosis_at(episode.row):
                tables.append(diagnosis.describe(f"Episode {number}: {self.extent(episode)}"))
        return tables

    def spell(self, time: float | None) -> str | None:
        """Return a time of this log as text: seconds, or a date in the log's own zone."""
        return None if time is None else spell_time(time, self.zone)[0]

    def _time_cell(self, time: float | None) -> str | None:
        text, unit = (None, "s") if time is None else spell_time(time, self.zone)
        return text if unit in ("s", "UTC") else f"{text} {unit}"

    def _during(self, span: Episode | Outage) -> str:
        if span.time is None or span.end_time is None:
            return ""
        return f" ({spell_span(span.time, span.end_time, self.zone)})"

    def _headline(self, count: int, noun: str) -> str:
        verdict = f"FAULT, {counted(count, noun)}" if count else "consistent"
        line = f"{self.log}: {verdict} in {self.samples:,} rows"
        if not self.outages:
            return line
        lost = list(dict.fromkeys(outage.signal for outage in self.outages))
        return f"{line}, {'and' if count else 'but'} with an OUTAGE of {some(lost, 3)}"


def _conflict_text(conflict: Conflict) -> str:
    places = {"this log": list(conflict.rows)}
    for name, row in conflict.healthy_rows:
        places.setdefault(name, []).append(row)
    view = f" ({conflict.view})" if conflict.view else ""
    lines = (f"\n  {name}: {', '.join(map(str, rows))}" for name, rows in places.items())
    return f"First alarm{view}: no allowed model explains these rows together:{''.join(lines)}"
