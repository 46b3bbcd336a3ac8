"""Trying the monitors of a simulated plant, and writing its files as a starting point."""

import io
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from setmem.errors import SetmemError
from setmem.files import write_bytes
from setmem.logs import write_csv
from setmem.monitoring.calibration import calibrate
from setmem.monitoring.events import Event
from setmem.monitoring.monitor import Monitor
from setmem.monitoring.results import CheckResult
from setmem.plants.plant import Columns, Fault, Plant, Scenario, model_text
from setmem.progress import progress
from setmem.tables import Cell, Table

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
        """Return one row for each fault and monitor."""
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
        return [Table(self.summary, (*columns, "candidates"), rows, notes)]


def demonstrate(plant: Plant, seed: int = 0) -> Demonstration:
    """Calibrate each of the plant's models, and check a fresh healthy log and every scenario."""
    healthy = plant.healthy(seed)
    monitors = {
        label: calibrate(tomllib.loads(model_text(file_name)), healthy)
        for label, file_name in plant.models.items()
    }
    scenarios = [Scenario("healthy", plant.healthy(seed + 1), ()), *plant.scenarios(seed)]
    trials = []
    with progress("Checking", len(scenarios)) as advance:
        for scenario in scenarios:
            results = {
                label: monitor.check(scenario.log, traces=False)
                for label, monitor in monitors.items()
            }
            trials.append(Trial(scenario, results))
            advance(1)
    return Demonstration(plant.summary, monitors, trials)


def _outcome(
    fault: Fault | None, faults: Sequence[Fault], result: CheckResult, monitor: Monitor
) -> tuple[Cell, Cell, int, Cell]:
    """Return the delay in rows and in time, the log's false alarms, and the candidates."""

    def during(event: Event, fault: Fault, after: int) -> bool:
        return fault.row <= event.row <= fault.end_row + after

    linger = monitor.calibrated.gap
    false = sum(not any(during(event, each, linger) for each in faults) for event in result.events)
    if fault is None:
        return None, None, false, None
    events = [event for event in result.events if during(event, fault, 0)]
    if not events:
        return "missed", None, false, None
    delay, period = events[0].row - fault.row, monitor.calibrated.experience.period
    last = max(events, key=lambda event: event.end_row)
    shown = ", ".join(last.candidates[:_SHOWN_CANDIDATES]) or last.explanation
    more = ", ..." * (len(last.candidates) > _SHOWN_CANDIDATES)
    return delay, period and delay * period, false, shown + more


def write_example(plant: Plant, folder: Path, seed: int, replace: bool) -> Scenario:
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
