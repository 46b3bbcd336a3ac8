"""The pages of `calibrate`, `check` and `compare`. Each opens with its verdict."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from setmem.detectors.interface import Test, require_test
from setmem.display.markup import Content, Html, document, table, tag, warnings
from setmem.display.progress import progress
from setmem.display.tables import Cell, Table, counted
from setmem.errors import SetmemError
from setmem.logs import ReadOptions, Source
from setmem.monitoring.checking.jobs import Job, Outcome
from setmem.monitoring.checking.machines import urgency, what_is_off
from setmem.monitoring.checking.results import CheckResult
from setmem.monitoring.comparison import TESTS, Comparison, Score
from setmem.monitoring.monitor import Monitor
from setmem.monitoring.screening.blocks import named_logs
from setmem.records.files import FilePath, check_output, write_text
from setmem.report import drawings
from setmem.report.checking import check_thinned
from setmem.report.findings import (
    badge,
    explanations,
    findings,
    incidents,
    remarks,
    short_name,
    verdict,
)
from setmem.traces.thinning import thinned, thinned_band, thinned_state

MAX_DRAWN_LOGS = 12
PANELS = 30
"""About how many residuals one page draws, over all its logs."""

_PANELS_OF_ONE = 12
_DRAWN_EPISODES = 4


def write_report(
    path: FilePath,
    monitor: Monitor,
    logs: Comparison | Source | Outcome | Iterable[Source | Outcome] | None = None,
    *,
    test: Test = "inverse",
    options: ReadOptions | None = None,
) -> None:
    """Write one self-contained HTML page, atomically.

    Parameters
    ----------
    path
        The file to write.
    monitor
        A calibrated monitor.
    logs
        One log or several, which are checked in memory that does not grow with their length; or
        what `Monitor.check`, `Monitor.check_many` or `compare` returned. Without any, the page
        describes the monitor.
    test, options
        For logs that are still to be checked, as in `Monitor.check`.

    Raises
    ------
    SetmemError
        If a log cannot be checked, or the page cannot be written.
    """
    require_test(test)
    if logs is None or isinstance(logs, Comparison):
        text = comparison_page(monitor, logs) if logs else calibration_page(monitor, Outcomes())
        write_text(path, text)
        return
    given: Any = logs
    named: list[tuple[str, Any]] = named_logs(given)
    check_output(path, [name for name, log in named if not isinstance(log, Outcome)])
    job, outcomes = Job(monitor.calibrated, test, options or ReadOptions(), False), Outcomes()
    for name, log in named:
        outcomes.add(log if isinstance(log, Outcome) else check_thinned(job, log, name))
    write_text(path, check_page(monitor, outcomes))


class Outcomes:
    """Gathers the logs of a page. Only those that it will draw keep their traces."""

    def __init__(self) -> None:
        self.results: list[CheckResult] = []
        self.errors: list[str] = []
        self.drawn: list[int] = []
        self.noun = "log"

    def add(self, outcome: Outcome) -> None:
        """Take the next log, or each of its machines. The worst are drawn."""
        if isinstance(outcome, SetmemError):
            self.errors.append(str(outcome))
            return
        for machine in outcome.machines.values():
            self.noun = "machine"
            self.add(machine)
        if outcome.machines:
            return
        bands = {name: thinned_band(band) for name, band in outcome.expected.items()}
        traces = {name: thinned(trace) for name, trace in outcome.traces.items()}
        states = {name: thinned_state(state) for name, state in outcome.states.items()}
        self.drawn.append(len(self.results))
        self.results.append(replace(outcome, traces=traces, states=states, expected=bands))
        self.drawn.sort(key=lambda index: urgency(self.results[index]))
        if len(self.drawn) > MAX_DRAWN_LOGS:
            last = self.drawn.pop()
            self.results[last] = replace(
                self.results[last], traces={}, parameter_sets=(), signals={}, states={}, expected={}
            )


def check_page(monitor: Monitor, outcomes: Outcomes) -> str:
    """Return the page of `check`."""
    results, errors = outcomes.results, outcomes.errors
    faulty = sum(not result.consistent for result in results)
    blind = sum(result.consistent and bool(result.outages) for result in results)
    tone = "fault" if faulty else "doubt" if errors or blind else "good"
    if len(results) == 1 and not errors:
        (result,) = results
        name = short_name(result)
        title = f"Fault in {name}" if faulty else f"{name} is consistent"
        title = f"Outage in {name}" if blind else title
        lead: Content = [
            tag("p", verdict(result)),
            facts(_key_figures(result)),
            remarks(result),
        ]
        sections = _log_sections(monitor, outcomes, titled=False)
    else:
        logs = counted(len(results) + len(errors), outcomes.noun)
        title = f"Outages in {blind:,} of {logs}" if blind else f"All {logs} are consistent"
        if faulty or errors:
            title = f"Faults in {faulty:,} of {logs}"
            title = title if faulty else f"{len(errors):,} of {logs} could not be checked"
        counts = {"faulty": faulty, "consistent": len(results) - faulty, "not checked": len(errors)}
        if lost := sum(bool(result.outages) for result in results):
            counts["with an outage"] = lost
        counts["with warnings"] = sum(bool(result.warnings) for result in results)
        lead = [facts({name: f"{count:,}" for name, count in counts.items()})]
        sections = [_overview(outcomes), *_log_sections(monitor, outcomes)]
    return page("check", tone, title, lead, sections, about(monitor))


def calibration_page(monitor: Monitor, healthy: Outcomes) -> str:
    """Return the page of `calibrate`, with the checks of the `healthy` logs themselves."""
    logs, residuals = monitor.calibrated.healthy.logs, monitor.residuals
    proofs = sum(residual.guarantee == "proof" for residual in residuals)
    doubts = [*monitor.warnings, *healthy.errors]
    doubts += [f"{r.log} itself raises alarms" for r in healthy.results if not r.consistent]
    title = f"{counted(len(residuals), 'relation')} calibrated"
    title += f", with {counted(len(doubts), 'warning')}" * bool(doubts)
    figures = {
        "healthy logs": f"{len(logs):,}",
        "rows": f"{sum(rows for _, rows in logs):,}",
        "relations whose alarm is a proof": f"{proofs:,}",
        "relations whose alarm is evidence": f"{len(residuals) - proofs:,}",
    }
    for index, result in enumerate(healthy.results):  # they made the sets, so none changes them
        sets = [
            replace(each, outlines=dict(list(each.outlines.items())[:1]))
            for each in (result.parameter_sets if index == healthy.drawn[0] else ())
        ]
        healthy.results[index] = replace(result, parameter_sets=sets)
    tables, outline = monitor.describe(), monitor.outline()
    shown: Content = map(table, tables)
    if outline != tables:
        shown = map(table, outline), tag("details", tag("summary", "Bounds and faults"), shown)
    summary = tag("section", tag("h2", "The monitor"), shown)
    lead = facts(figures), warnings(doubts)
    tone = "doubt" if doubts else "good"
    history = None
    if monitor.suspects:
        note = "Orange stretches were set aside. Red ones were learned from, as if healthy."
        drawn = drawings.suspects(monitor.calibrated.healthy)
        history = tag(
            "section", tag("h2", "Stretches that look faulty"), drawn, tag("p.note", note)
        )
    return page("calibrate", tone, title, lead, history, _log_sections(monitor, healthy), summary)


def comparison_page(monitor: Monitor, comparison: Comparison) -> str:
    """Return the page of `compare`."""
    scores, tables = comparison.scores, comparison.describe()
    logs = [scores[start : start + len(TESTS)] for start in range(0, len(scores), len(TESTS))]
    sections = []
    with progress("Drawing", len(logs)) as advance:
        for index, (own, summary) in enumerate(zip(logs, tables, strict=False)):
            drawn = _compared(monitor, own) if index < MAX_DRAWN_LOGS else None
            doubts = warnings(dict.fromkeys(text for s in own for text in s.result.warnings))
            heading = tag("h2", summary.title)
            sections.append(tag("section", heading, doubts, table(summary, False), drawn))
            advance(1)
    sections += [tag("section", table(rest)) for rest in tables[len(logs) :]]
    if len(logs) == 1:
        title = _race(scores)
        lead: Content = facts({f"{score.test} test": _standing(score) for score in scores})
    else:
        title = f"{counted(len(TESTS), 'test')} on {counted(len(logs), 'log')}"
        lead = table(Table("", ("log", "verdict"), [(o[0].log, _race(o)) for o in logs]), False)
    return page("compare", "neutral", title, lead, sections, about(monitor))


def page(command: str, tone: str, title: str, lead: Content, *sections: Content) -> str:
    """Return a page: `title` and `lead` on a banner in the colour of `tone`, then the rest."""
    banner = tag(f"header.{tone}", tag("p.kicker", f"setmem {command}"), tag("h1", title), lead)
    footer = tag("footer", f"Written by setmem{_version()}. Rows are counted from 0.")
    return document(title, banner, *sections, footer)


def _log_sections(monitor: Monitor, outcomes: Outcomes, titled: bool = True) -> list[Html]:
    sections = []
    with progress("Drawing", len(outcomes.drawn)) as advance:
        for index in outcomes.drawn:
            result = outcomes.results[index]
            heading = (
                tag("h2", short_name(result), badge(result), title=result.log),
                tag("p", verdict(result)),
            )
            lead = (heading, remarks(result)) if titled else None
            ranges, logs = monitor.calibrated.healthy.ranges, len(outcomes.drawn)
            panels = min(PANELS // logs, _PANELS_OF_ONE)
            drawn = max(_DRAWN_EPISODES // logs, index in outcomes.drawn[:_DRAWN_EPISODES])
            rest: Content = list(findings(result, panels))
            if result.expected:
                rest = tag("details", tag("summary", "All relations, alarms and causes"), rest)
            body = incidents(result, ranges, drawn), rest
            sections.append(tag("section", lead, tag("div", body), id=f"log-{index + 1}"))
            advance(1)
    return sections


def _key_figures(result: CheckResult) -> dict[str, str]:
    fired = sum(count > 0 for count in result.alarm_counts.values())
    unchecked = sum(result.unchecked.values()) / (result.samples * len(result.unchecked))
    figures: dict[str, str] = {}
    if result.events:
        for best in result.diagnoses[0].hypotheses[:1] if result.diagnoses else ():
            figures |= (
                {"best fit": f"{best.label} {best.size_text}"}
                if best.sizes and not best.idle
                else {}
            )
        figures["episodes"] = f"{len(result.episodes):,}"
        figures["events"] = f"{len(result.events):,}"
    figures["relations that fired"] = f"{fired} of {len(result.alarm_counts)}"
    return figures | {"unchecked": f"{100 * unchecked:.3g} %", "test": result.test}


def facts(texts: Mapping[str, str]) -> Html:
    """Return a row of labelled figures for a banner."""
    return tag("dl", (tag("div", tag("dt", name), tag("dd", text)) for name, text in texts.items()))


def _overview(outcomes: Outcomes) -> Html:
    rows: list[Sequence[Cell]] = []
    for index, result in sorted(enumerate(outcomes.results), key=lambda pair: urgency(pair[1])):
        drawn = index in outcomes.drawn
        name = tag("a", result.log, href=f"#log-{index + 1}") if drawn else result.log
        first: Sequence[Cell] = (None, None)
        if result.events:
            first = result.events[0].row, what_is_off(result)
        counts = result.samples, len(result.warnings), len(result.events)
        rows.append((name, badge(result), *counts, *first))
    columns = outcomes.noun, "verdict", "rows", "warnings", "events", "first alarm", "what is off"
    notes = [f"{counted(len(outcomes.drawn), outcomes.noun)} are drawn below, the worst first."]
    listing = Table(
        f"{outcomes.noun.capitalize()}s", columns, rows, notes * (len(rows) > len(outcomes.drawn))
    )
    return tag("section", table(listing), warnings(outcomes.errors, "Not checked"))


def about(monitor: Monitor, title: str = "The monitor") -> Html:
    """Return a section with a monitor's warnings, and its tables folded away."""
    tables = tag("details", tag("summary", "Bounds and faults"), map(table, monitor.describe()))
    return tag("section", tag("h2", title), warnings(monitor.warnings), tables)


def _compared(monitor: Monitor, scores: Sequence[Score]) -> Iterator[Content]:
    yield tag("h3", "Alarms of each test")
    yield drawings.key("consistent", "alarm", "unchecked")
    yield tag("div.scroll.plots", drawings.comparison(Comparison(tuple(scores), {})))
    alarmed = [score for score in reversed(scores) if score.events]
    first = min(alarmed, key=lambda score: score.first_alarm or 0, default=scores[-1])
    relation = first.result.events[0].relation if alarmed else monitor.residuals[0].name
    yield tag("h3", f"The residual of {relation} under each test")
    yield drawings.key("residual", "bound", "alarm")
    stack = (drawings.residual(s.result, relation, (), s is scores[-1], s.test) for s in scores)
    yield tag("div.scroll.plots", stack)
    if alarmed:
        summary = tag("summary", f"What the {first.test} test makes of it")
        yield tag("details", summary, explanations(first.result), open="")


def _race(scores: Sequence[Score]) -> str:
    """Say which tests were first: to find the fault if one is known, else to raise an alarm."""
    known = scores[0].onset is not None
    rows = {score.test: score.delay if known else score.first_alarm for score in scores}
    found = {test: row for test, row in rows.items() if row is not None}
    deed = "the fault" if known else "an alarm"
    if not found:
        return f"No test {'finds' if known else 'raises'} {deed}"
    best = [test for test, row in found.items() if row == min(found.values())]
    verb = ("find" if known else "raise") + "s" * (len(best) == 1)
    if len(best) == len(scores):
        return f"All tests {verb} {deed} at the same row"
    who = f"{' and '.join(best)} test{'s' * (len(best) > 1)}"
    return (
        f"Only the {who} {verb} {deed}" if best == list(found) else f"The {who} {verb} {deed} first"
    )


def _standing(score: Score) -> str:
    if score.onset is None:
        return "no alarm" if score.first_alarm is None else f"alarm at row {score.first_alarm:,}"
    delay = "missed" if score.delay is None else f"after {counted(score.delay, 'row')}"
    return delay + (f", {counted(score.false_alarms, 'false alarm')}" if score.false_alarms else "")


def _version() -> str:
    try:
        return f" {version('setmem-fdi')}"
    except PackageNotFoundError:  # run from a checkout
        return ""
