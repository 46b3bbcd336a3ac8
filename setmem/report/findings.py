"""What a page says of one checked log."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from setmem.detectors.interface import OTHER_MODE
from setmem.display.markup import Content, Html, table, tag, warnings
from setmem.display.tables import Cell, Table, counted, some
from setmem.logs.zones import spell_time
from setmem.monitoring.checking.results import MAX_SHOWN_EVENTS, CheckResult
from setmem.monitoring.engine.events import Event
from setmem.report import drawings
from setmem.report.narrowing import can_plot
from setmem.traces.plots import Spans
from setmem.traces.thinning import ThinTrace, thinned, thinned_band

_EPISODE_PLOTS = 3
_MAX_LANES = 60
_MAX_ROWS = 12
_MAX_SETS = 6

_PROOF = "This is a proof: no model within the declared bounds explains the log."


def badge(result: CheckResult) -> Html:
    """Return the verdict in one word."""
    if not result.consistent:
        return tag("span.badge.fault", "fault")
    return (
        tag("span.badge.doubt", "outage")
        if result.outages
        else tag("span.badge.good", "consistent")
    )


def likeliest(event: Event) -> str:
    """Return the first few causes of an event."""
    causes = _causes(event)
    shown = causes[: 3 if event.candidates else 1]
    return ", ".join(shown) + ", ..." * (len(causes) > len(shown)) or event.explanation


def verdict(result: CheckResult) -> str:
    """Return the verdict in a few sentences."""
    if result.consistent:
        blind = " But a fault may have gone unseen while signals had no value."
        rows = counted(result.samples, "row")
        return f"No relation raised an alarm in {rows}.{blind if result.outages else ''}"
    first = result.events[0]
    time = _moment(result, first)
    proofs = [event for event in result.events if event.guarantee == "proof"]
    guarantee = f"This is evidence, not proof: {first.caveat}." if first.caveat else _PROOF
    if proofs and first.guarantee != "proof":
        guarantee += f" A proof follows at row {proofs[0].row:,}, from {proofs[0].relation}."
    leading = [f"{text}. " for one in result.episodes[:1] for text in one.deviations[:2]]
    return (
        f"{''.join(leading)}The first alarm came at row {first.row:,} of {result.samples:,}"
        f"{f' ({time})' if time else ''}. {guarantee}"
    )


def _moment(result: CheckResult, event: Event) -> str | None:
    """Return the time of an event as `check` prints it, with its unit."""
    return None if event.time is None else " ".join(spell_time(event.time, result.zone))


def remarks(result: CheckResult) -> Content:
    """Return its outages and its warnings."""
    lines = [tag("p", tag("b", line)) for line in result.outage_lines()]
    return tag("div.warning", lines) if lines else None, warnings(result.warnings)


def short_name(result: CheckResult) -> str:
    """Return the name of a log without its folders."""
    return re.split(r"[/\\]", result.log)[-1] or result.log


def incidents(
    result: CheckResult, ranges: Mapping[str, tuple[float, float]], drawn: int
) -> Iterator[Content]:
    """Yield each episode in plain words; of the `drawn` largest, also the plots that show it.

    Without any, yield the signals that came closest to the edge of their bands.
    """
    episodes = list(result.episodes[:_MAX_ROWS])
    largest = sorted(episodes, key=lambda one: -sum(event.alarms for event in one.events))[:drawn]
    for number, episode in enumerate(episodes, 1):
        yield tag("h3", f"Episode {number}: {result.extent(episode)}")
        lines, count = result.plain_account(episode), len(episode.deviations)
        if (diagnosis := result.diagnosis_at(episode.row)) and diagnosis.is_tested:
            best = [one for one in diagnosis.hypotheses[:1] if not one.idle]
            lines += [f"The fault that fits best ({diagnosis.guarantee}): {one}." for one in best]
        yield (tag("p", tag("b", line) if i < count else line) for i, line in enumerate(lines))
        span, relations = [(episode.row, episode.end_row)], episode.relations[:1]
        residuals: Content = None
        if episode in largest:
            yield _signals(result, [one.signal for one in episode.deviations], ranges, span)
            stack = [drawings.residual(result, x, span, True) for x in relations if result.traces]
            residuals = tag("div.scroll.plots", stack) if stack else None
        technical = [tag("p", line) for line in result.technical_account(episode)]
        tried = diagnosed(result, episode.row, episode in largest, folded=False)
        summary = tag("summary", "The relations that fired, and the faults that were tried")
        yield tag("details", summary, technical, residuals, tried)
    yield (tag("p.note", note) for note in _more(len(result.episodes) - _MAX_ROWS, "episode"))
    if drawn and not episodes and result.expected:
        shares = {x: _largest_share(thinned_band(own).errors) for x, own in result.expected.items()}
        yield tag("h3", "The signals that came closest to the edge of their bands")
        yield _signals(result, sorted(shares, key=lambda name: -shares[name]), ranges, ())


def _signals(
    result: CheckResult,
    names: Sequence[str],
    ranges: Mapping[str, tuple[float, float]],
    span: Spans,
) -> Content:
    """Draw the first few in their bands, or else their healthy range; and how far one is off."""
    names = [x for x in names if x in result.expected or x in result.signals][:_EPISODE_PLOTS]
    centred = [name for name in names[:1] if name in result.expected and span]
    stack = [
        drawings.band(result, name, span, False, name == names[-1] and not centred)
        if name in result.expected
        else drawings.signal(result, name, ranges[name], span, name == names[-1] and not centred)
        for name in names
    ]
    stack += [drawings.band(result, name, span, True, True) for name in centred]
    key = drawings.key("signal", "expected", *(["episode"] if span else []))
    return (key, tag("div.scroll.plots", stack)) if stack else None


def diagnosed(
    result: CheckResult, row: int, drawn: bool, title: str = "", folded: bool = True
) -> Content:
    """Return the diagnosis of the episode at a row; if `drawn`, with the best fault's size."""
    if (diagnosis := result.diagnosis_at(row)) is None or not diagnosis.is_tested:
        return None
    content = diagnosis.describe(title)
    if not drawn:
        return _folded(title or "Diagnosis", content) if folded else table(content, False)
    plots = [drawings.narrowing(one) for one in diagnosis.hypotheses[:1] if can_plot(one)]
    key = drawings.key("sizes that explain the rows so far")
    return table(content, bool(title)), [key, tag("div.scroll.plots", plots)] * bool(plots)


def findings(result: CheckResult, panels: int, faults: Spans = ()) -> Iterator[Content]:
    """Yield residuals, states, timeline, causes, conflicts and parameter sets.

    At most `panels` residuals are drawn, as many states, and half as many sets.
    """
    traces = {name: thinned(trace) for name, trace in result.traces.items()}
    result = replace(result, traces=traces)
    shares = {name: _largest_share(trace) for name, trace in traces.items()}
    leading = [episode.events[0] for episode in result.episodes]
    fired = dict.fromkeys(event.relation for event in (*leading, *result.events))
    ranked = [*fired, *sorted(shares.keys() - fired, key=lambda name: (-shares[name], name))]
    if traces and panels:
        yield _residuals(result, ranked[:panels], faults)
    if result.states and panels:
        yield _states(result, list(result.states)[:panels], faults)
    if traces:
        lanes = [name for name in traces if name in ranked[:_MAX_LANES]]
        yield tag("h3", "Alarm timeline")
        yield drawings.key("consistent", "alarm", "unchecked", faults=faults)
        yield tag("div.scroll.plots", drawings.timeline(result, lanes, faults))
        if any((trace.status == OTHER_MODE).any() for trace in traces.values()):
            yield tag("p.note", "A lane is blank where its relation is meant for another mode.")
    yield from explanations(result)
    yield _parameter_sets(result, ranked, min((panels + 1) // 2, _MAX_SETS))
    rows = [
        (name, alarms, result.unchecked[name], _rounded(shares.get(name)))
        for name, alarms in result.alarm_counts.items()
    ]
    columns = "relation", "rows with an alarm", "rows unchecked", "largest share of its bound"
    yield _folded("Every relation", Table("", columns, rows))
    if result.events:
        notes = _more(len(result.events) - MAX_SHOWN_EVENTS, "event")
        (events,) = result.describe()
        pairs = zip(events.rows, result.events, strict=False)
        brief = [(*row[:-1], likeliest(result.ranked(event))) for row, event in pairs]
        yield _folded("Every event", replace(events, rows=brief, notes=notes))


def explanations(result: CheckResult) -> Iterator[Html]:
    """Yield the ranked causes of each episode, and the rows that conflict."""
    if not result.events:
        return
    episodes = [episode.events for episode in result.episodes]
    rows: list[Sequence[Cell]] = [
        (
            tag("span.whole", f"{events[0].row:,} to {max(event.end_row for event in events):,}"),
            tag("span.whole", _moment(result, events[0]) or "-"),
            some(list(dict.fromkeys(event.relation for event in events))),
            _ranking(result.ranked(events[-1])),
        )
        for events in episodes[:_MAX_ROWS]
    ]
    notes = [
        "A candidate can disturb every relation that fired in the episode. They are in the order "
        "of the diagnosis; without one, those that leave the fewest relations silent come first. "
        "Where no single fault will do, + joins those that explain the episode together.",
        *_more(len(episodes) - _MAX_ROWS, "episode"),
    ]
    yield table(Table("Ranked causes", ("rows", "from", "fired", "candidates"), rows, notes))
    yield table(_conflicts(result.events))


def _residuals(result: CheckResult, names: Sequence[str], faults: Spans) -> Content:
    stack = (drawings.residual(result, name, faults, name == names[-1]) for name in names)
    notes = []
    if len(names) < len(result.traces):
        notes.append(
            f"Shown: {len(names)} of {len(result.traces)} relations, first those that fired, then "
            "those that came closest."
        )
    width = thinned(result.traces[names[0]]).width
    if width > 2:
        notes.append(f"Of every {width:,} rows, the extremes and the first alarm are drawn.")
    return (
        tag("h3", "Residuals within their bounds"),
        drawings.key("residual", "bound", "alarm", faults=faults),
        tag("div.scroll.plots", stack),
        tag("p.note", " ".join(notes)) if notes else None,
    )


def _states(result: CheckResult, names: Sequence[str], faults: Spans) -> Content:
    stack = (drawings.state(result, name, faults, name == names[-1]) for name in names)
    note = "Each state is in its band, whether measured or not, if the plant has kept to its model."
    if result.events:
        note += " Under a fault it has not. After an alarm a band starts again from the sensors."
    if len(names) < len(result.states):
        note += f" Shown: {len(names)} of {len(result.states)}."
    key = drawings.key("range of the state", faults=faults)
    return tag("h3", "States"), key, tag("div.scroll.plots", stack), tag("p.note", note)


def _parameter_sets(result: CheckResult, ranked: Sequence[str], most: int) -> Content:
    known = [sets.residual for sets in result.parameter_sets]
    names = [name for name in ranked or known if name in known][:most]
    if not names:
        return None
    note = "The parameters that explain the data, seen along two of them."
    if result.events:
        note += " After an alarm, a set starts again from the calibrated one."
    if len(names) < len(known):
        note += f" Shown: {len(names)} of {len(known)}."
    pictures = (drawings.parameter_set(result, name) for name in names)
    return tag("h3", "Parameter sets"), tag("div.sets", pictures), tag("p.note", note)


def _causes(event: Event) -> Sequence[str]:
    return event.candidates or [" + ".join(faults) for faults in event.combinations]


def _ranking(event: Event) -> str:
    causes = _causes(event)
    return tag("ol", (tag("li", cause) for cause in causes)) if causes else event.explanation


def _conflicts(events: Sequence[Event]) -> Table:
    rows: list[Sequence[Cell]] = []
    named = [(event, event.conflict) for event in events if event.conflict]
    for event, conflict in named[:_MAX_ROWS]:
        healthy: dict[str, list[str]] = {}
        for log, row in conflict.healthy_rows:
            healthy.setdefault(log, []).append(str(row))
        others = "; ".join(f"{log}: {', '.join(places)}" for log, places in healthy.items())
        own = ", ".join(map(str, conflict.rows))
        rows.append((event.relation, conflict.view or None, own, others or None))
    note = (
        "No allowed model explains the rows of one line together."
        if rows
        else "This test names no other rows: each alarm is a residual beyond its bound."
    )
    columns = "relation", "view", "rows of this log", "rows of the healthy logs"
    notes = [note, *_more(len(named) - _MAX_ROWS, "conflict")]
    return Table("Conflicting rows", columns, rows, notes)


def _largest_share(trace: ThinTrace) -> float:
    """Return the most of its bound that a residual used, or -1 if it was never checked."""
    with np.errstate(all="ignore"):
        shares = np.where(trace.value == 0, 0.0, np.abs(trace.value) / trace.bound)
    return float(np.fmax.reduce(shares, initial=-1.0))


def _rounded(share: float | None) -> float | None:
    return None if share is None or share < 0 else float(f"{share:.3g}")


def _more(count: int, noun: str) -> list[str]:
    return [f"Not shown: {counted(count, f'later {noun}')}; check --json lists all."] * (count > 0)


def _folded(summary: str, content: Table) -> Html:
    return tag("details", tag("summary", summary), table(content, titled=False))
