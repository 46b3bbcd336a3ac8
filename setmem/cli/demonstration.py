"""Trying the monitors of a simulated plant, and writing its files as a starting point."""

import io
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from setmem.diagnosis.forms import FaultTable
from setmem.display.markup import Content, table, tag
from setmem.display.progress import progress
from setmem.display.tables import Cell, Table, counted
from setmem.errors import SetmemError
from setmem.logs import ReadOptions, write_csv
from setmem.monitoring.calibration import calibrate
from setmem.monitoring.checking.jobs import Job
from setmem.monitoring.checking.results import CheckResult
from setmem.monitoring.engine.events import Event
from setmem.monitoring.monitor import Monitor
from setmem.plants.simulation import Columns, InjectedFault, Scenario, SimulatedPlant, model_text
from setmem.records.files import write_bytes
from setmem.report.checking import check_thinned
from setmem.report.findings import badge, diagnosed, findings, verdict
from setmem.report.pages import PANELS, about, facts, page

_SHOWN_CANDIDATES = 3


@dataclass(frozen=True)
class Trial:
    """One simulated log, and what each monitor made of it, by label."""

    scenario: Scenario
    results: Mapping[str, CheckResult]


@dataclass(frozen=True)
class Demonstration:
    """A plant's monitors by label, and their trials: a fresh healthy log, then each scenario."""

    summary: str
    monitors: Mapping[str, Monitor]
    trials: Sequence[Trial]

    def describe(self) -> list[Table]:
        """Return one row for each fault and monitor; and the diagnoses, if faults have forms."""
        rows: list[Sequence[Cell]] = []
        for trial in self.trials:
            scenario = trial.scenario
            for fault in scenario.faults or (None,):
                for label, result in trial.results.items():
                    outcome = _outcome(fault, scenario.faults, result, self.monitors[label])
                    rows.append((scenario.title, fault.name if fault else None, label, *outcome))
        columns = ("log", "fault", "monitor", "delay (rows)", "delay (s)", "false alarms")
        notes = [
            "All logs are simulated. Each monitor was calibrated on one other healthy log.",
            "False alarms are the events of a log that no fault, or its aftermath, accounts for.",
            "Candidates are those at the end of the fault, best fit first.",
        ]
        if any(row[1] and row[columns.index("false alarms")] for row in rows):
            notes.append("Beside false alarms a delay says little: one may hit a fault by chance.")
        return [Table(self.summary, (*columns, "candidates"), rows, notes), *self._diagnoses()]

    def _diagnoses(self) -> list[Table]:
        """Return what the first monitor's diagnosis makes of each fault."""
        label, monitor = next(iter(self.monitors.items()))
        if not any(
            isinstance(one, FaultTable) for one in monitor.calibrated.settings.faults.values()
        ):
            return []
        rows: list[Sequence[Cell]] = []
        for trial in self.trials:
            for fault in trial.scenario.faults:
                result = trial.results[label]
                found = result.diagnosis_at(_first_alarm(fault, result))
                kept = found.hypotheses if found else ()
                best: Sequence[Cell] = (None,) * 3
                if kept:
                    best = kept[0].label, kept[0].size_text, kept[0].onset_text
                others = ", ".join(one.fault for one in kept[1:]) or None
                rows.append((fault.name, fault.size, fault.row, *best, others))
        columns = "fault", "true size", "true onset", "best fit", "size", "onset", "also kept"
        notes = ["Every other fault is excluded. A signature has no form, and so no size."]
        return [Table(f"Diagnosis by the monitor “{label}”", columns, rows, notes)]

    def page(self) -> str:
        """Return the report: the scores, then each log as each monitor saw it."""
        scores = {label: self._score(label) for label in self.monitors}
        first = next(iter(scores))
        tallies = facts({f"monitor “{label}”": text for label, text in scores.items()})
        lead = tag("p", self.summary.removesuffix(".") + "."), tallies
        sections = [
            tag("section", tag("h2", heading), table(each, False))
            for heading, each in zip(("Scores", "Diagnosis"), self.describe(), strict=False)
        ]
        with progress("Drawing", len(self.trials)) as advance:
            for trial in sorted(self.trials, key=lambda trial: not trial.scenario.faults):
                heading = tag("h2", f"Simulated log: {trial.scenario.title}")
                sections.append(tag("section", heading, self._views(trial)))
                advance(1)
        sections += [about(one, f"Monitor “{label}”") for label, one in self.monitors.items()]
        return page("demo", "neutral", scores[first], lead, sections)

    def _score(self, label: str) -> str:
        found = total = false = 0
        for trial in self.trials:
            faults, result, monitor = (
                trial.scenario.faults,
                trial.results[label],
                self.monitors[label],
            )
            found += sum(_outcome(each, faults, result, monitor)[0] != "missed" for each in faults)
            false += _outcome(None, faults, result, monitor)[2]
            total += len(faults)
        return f"{found} of {counted(total, 'fault')} found, {counted(false, 'false alarm')}"

    def _views(self, trial: Trial) -> Iterator[Content]:
        """Yield each monitor's findings: the first in full, the others folded and brief."""
        spans = [(fault.row, fault.end_row) for fault in trial.scenario.faults]
        for index, (label, result) in enumerate(trial.results.items()):
            panels = 0 if index else max(PANELS // len(self.trials), 1) if spans else 1
            sized = (
                diagnosed(result, _first_alarm(fault, result), True, f"Diagnosis of {fault.name}")
                for fault in (() if index else trial.scenario.faults)
            )
            body = sized, findings(result, panels, spans)
            summary = tag("summary", f"Monitor “{label}”", badge(result))
            unfolded = {} if index else {"open": ""}
            yield tag("details", summary, tag("p", verdict(result)), body, **unfolded)


def demonstrate(plant: SimulatedPlant, seed: int = 0) -> Demonstration:
    """Calibrate each of the plant's models, and check a fresh healthy log and every scenario."""
    healthy = plant.healthy(seed)
    monitors = {
        label: calibrate(tomllib.loads(model_text(file_name)), healthy)
        for label, file_name in plant.models.items()
    }
    scenarios = [Scenario("healthy", plant.healthy(seed + 1), ()), *plant.scenarios(seed)]
    jobs = {
        label: Job(monitor.calibrated, "inverse", ReadOptions(), traces=False)
        for label, monitor in monitors.items()
    }
    trials = []
    with progress("Checking", len(scenarios)) as advance:
        for scenario in scenarios:
            results = {
                label: check_thinned(job, scenario.log, scenario.title)
                for label, job in jobs.items()
            }
            trials.append(Trial(scenario, results))
            advance(1)
    return Demonstration(plant.summary, monitors, trials)


def _first_alarm(fault: InjectedFault, result: CheckResult) -> int:
    """Return the row of the first event that begins during a fault, or -1."""
    return next((one.row for one in result.events if fault.row <= one.row <= fault.end_row), -1)


def _outcome(
    fault: InjectedFault | None,
    faults: Sequence[InjectedFault],
    result: CheckResult,
    monitor: Monitor,
) -> tuple[Cell, Cell, int, Cell]:
    """Return the delay in rows and in time, the log's false alarms, and the candidates."""

    def during(event: Event, fault: InjectedFault, after: int) -> bool:
        return fault.row <= event.row <= fault.end_row + after

    linger = monitor.calibrated.gap
    false = sum(not any(during(event, each, linger) for each in faults) for event in result.events)
    if fault is None:
        return None, None, false, None
    events = [event for event in result.events if during(event, fault, 0)]
    if not events:
        return "missed", None, false, None
    delay, period = events[0].row - fault.row, monitor.calibrated.healthy.period
    last = result.ranked(max(events, key=lambda event: event.end_row))
    shown = ", ".join(last.candidates[:_SHOWN_CANDIDATES]) or last.explanation
    more = ", ..." * (len(last.candidates) > _SHOWN_CANDIDATES)
    return delay, period and delay * period, false, shown + more


def write_example(plant: SimulatedPlant, folder: Path, seed: int, replace: bool) -> Scenario:
    """Write model.toml, healthy.csv and faulty.csv; return the scenario in the last.

    Unless `replace` is set, nothing is written if a file of one of these names has other content.
    """
    scenario = plant.scenarios(seed)[0]
    files = {
        folder / "model.toml": model_text(next(iter(plant.models.values()))).encode(),
        folder / "healthy.csv": _csv(plant.healthy(seed)),
        folder / "faulty.csv": _csv(scenario.log),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        differing = [str(p) for p, text in files.items() if p.exists() and p.read_bytes() != text]
    except OSError as cause:
        raise SetmemError(f"{folder}: expected a folder to write in: {cause}") from None
    if differing and not replace:
        raise SetmemError(
            f"{', '.join(differing)}: already there, with other content; "
            "name another folder, or give --force to replace"
        )
    for path, content in files.items():
        write_bytes(path, content)
    return scenario


def _csv(columns: Columns) -> bytes:
    buffer = io.BytesIO()
    write_csv(buffer, columns)
    return buffer.getvalue()
