"""Teaching a calibrated monitor more: rows that are healthy too, and faults by name."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from setmem.detectors.interface import Change, HealthyLog
from setmem.display.tables import some
from setmem.errors import CalibrationError, LogError, SetmemError
from setmem.logs import Piece, ReadOptions, Source, read_log
from setmem.logs.machines import by_machine, machine_of
from setmem.logs.zones import spell_span
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.engine.engine import Engine
from setmem.monitoring.engine.episodes import Explanation
from setmem.monitoring.engine.events import final_events
from setmem.monitoring.explaining.resemblance import likeness
from setmem.monitoring.explaining.slopes import slopes_of
from setmem.monitoring.model.history import span_of
from setmem.monitoring.model.signals import Deriver
from setmem.monitoring.model.upkeep import (
    MAX_EXAMPLES,
    MAX_LISTED,
    AcceptedStretch,
    RememberedFault,
    Upkeep,
)
from setmem.monitoring.screening.blocks import healthy_log, named_logs, without_zeros
from setmem.monitoring.screening.exclusion import during, stamps_of
from setmem.monitoring.screening.wild import find_wild
from setmem.records.validation import blaming

Moment = str | float | date | None

_FEWEST_ROWS = 30
_TRACE_CELLS = 2**22


class Rows(NamedTuple):
    """A stretch of the log `name`, in a monitor's columns; in a fleet, of one `machine`."""

    name: str
    piece: Piece
    machine: str | None


class _Checked(NamedTuple):
    """The explanation of the episode with most alarms, and the number of rows in alarm."""

    largest: Explanation | None
    alarms: int


def read_rows(
    calibrated: Calibrated,
    logs: Source | Iterable[Source],
    options: ReadOptions,
    start: Moment,
    end: Moment,
) -> list[Rows]:
    """Read the rows of some logs from `start` to `end`. A day counts whole."""
    span = "..".join("" if one is None else str(one) for one in (start, end))
    try:
        span_of(span)
    except ValueError as cause:
        raise SetmemError(f"--from, --to: {cause}") from None
    columns, time, found = calibrated.signals.columns, calibrated.settings.time, []
    named = named_logs(calibrated.logs_in([log for _, log in named_logs(logs)], options))
    options = calibrated.reading(options)
    for name, log in by_machine(named, options):
        piece = read_log(log, columns, time, options, name)
        numbers = HealthyLog(name, piece.values, np.arange(piece.values.shape[1]))
        stamps = stamps_of(piece)
        inside = numbers.rows if span == ".." else np.flatnonzero(during(span, numbers, stamps))
        if len(inside):
            rows = slice(inside[0], inside[-1] + 1)
            times = None if piece.time is None else piece.time[rows]
            piece = replace(piece, values=piece.values[:, rows], time=times)
            found.append(Rows(name, piece, machine_of(log)))
    if not found:
        raise LogError(f"{some([name for name, _ in named], 3)}: no row lies in {span}")
    return found


def _checked(calibrated: Calibrated, stretches: Sequence[Rows]) -> _Checked:
    sized, alarms = [], 0
    for name, whole, machine in stretches:
        engine, found = Engine(calibrated.for_machine(machine), "inverse", name, patterns=True), []
        step, size = max(_TRACE_CELLS // len(calibrated.names), 1), whole.values.shape[1]
        with blaming(name, LogError):
            for start in range(0, size, step):
                for piece in whole.cut(start, min(start + step, size)):
                    checked, findings = engine.feed(piece)
                    alarms += int(checked.alarms().sum())
                    found.append(findings)
            engine.require_checked()
        found.append(engine.finish())
        events = final_events(update for one in found for update in one.updates).values()
        for episode, explanation in (pair for one in found for pair in one.episodes):
            count = sum(event.alarms for event in events if event.episode == episode.number)
            sized.append((count, explanation))
    return _Checked(max(sized, key=lambda pair: pair[0])[1] if sized else None, alarms)


def healthy_blocks(calibrated: Calibrated, stretches: Sequence[Rows]) -> list[HealthyLog]:
    """Return the stretches with gaps for their jumps, and for a logger's codes for no value."""
    period = None if calibrated.is_static() else calibrated.healthy.period
    logs = [healthy_log(name, piece, period, True) for name, piece, _ in stretches]
    logs = [replace(x, block=without_zeros(x.block, calibrated.dropouts).copy()) for x in logs]
    if (rows := sum(int(np.isfinite(log.block).any(axis=0).sum()) for log in logs)) < _FEWEST_ROWS:
        names = some([log.name for log in logs], 3)
        raise LogError(f"{names}: expected at least {_FEWEST_ROWS} rows to accept, got {rows}")
    find_wild(calibrated.signals.columns, logs, lambda wild: bool(wild.code))
    return logs


def derived(calibrated: Calibrated, logs: Sequence[HealthyLog], kind: str) -> list[HealthyLog]:
    """Return logs of a monitor's columns as logs of the signals of one of its detectors."""
    pick = calibrated.signals.picker(calibrated.detectors[kind].signals())
    return [
        replace(x, block=pick(Deriver(calibrated.signals).derive(x.block, x.rows))) for x in logs
    ]


def accepted(calibrated: Calibrated, stretches: Sequence[Rows], replaces: bool) -> Calibrated:
    """Return the monitor for which these rows are healthy too. A fleet's changes by machine."""
    machines = list(dict.fromkeys(one.machine for one in stretches))
    if not calibrated.machines:
        if len(machines) > 1:
            raise SetmemError(
                f"{stretches[0].name}: expected the rows of one machine, as the monitor is of one, "
                f"got {some(list(map(str, machines)))}: learn --machine makes that of a fleet"
            )
        return _accepted(calibrated, stretches, replaces)
    own = dict(calibrated.accepted)
    for name in machines:
        if name is None:
            raise SetmemError(
                f"{stretches[0].name}: expected --machine, as the monitor is a fleet's"
            )
        rows = [one for one in stretches if one.machine == name]
        member, is_new = calibrated.for_machine(name), name not in calibrated.machines
        if is_new:
            logs, origin = healthy_blocks(member, rows), member.checksums()
            detectors = {
                kind: one.for_machine(name, derived(member, logs, kind))
                for kind, one in calibrated.detectors.items()
            }
            member = Calibrated(member.settings, member.healthy, detectors, Upkeep(origin=origin))
        own[name] = _accepted(member, rows, replaces or is_new, is_new).taught(faults=())
    parts = calibrated.settings, calibrated.healthy, calibrated.detectors, calibrated.upkeep
    return Calibrated(*parts, own).taught(machines=tuple(machines))


def _accepted(
    calibrated: Calibrated, stretches: Sequence[Rows], replaces: bool, added: bool = False
) -> Calibrated:
    logs, before = healthy_blocks(calibrated, stretches), _checked(calibrated, stretches)
    expected, detectors, changes = _expected_errors(calibrated, before.largest), {}, list[Change]()
    with blaming(some([log.name for log in logs], 3), CalibrationError):
        for kind, detector in calibrated.detectors.items():
            own = derived(calibrated, logs, kind)
            detectors[kind], more = detector.accepting(own, replaces, expected)
            changes += more
    ranges = dict(calibrated.healthy.ranges)
    for place, column in enumerate(calibrated.signals.columns):
        values = np.concatenate([ranges.get(column, ()), *(log.block[place] for log in logs)])
        ranges[column] = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    healthy = calibrated.healthy.changed(ranges=ranges)
    after = _checked(Calibrated(calibrated.settings, healthy, detectors), stretches)
    times = np.concatenate(
        [[], *(one.piece.time for one in stretches if one.piece.time is not None)]
    )
    times, zone = times[np.isfinite(times)], stamps_of(stretches[0].piece).zone
    stretch = AcceptedStretch(
        log=some([one.name for one in stretches], 3),
        rows=sum(one.piece.values.shape[1] for one in stretches),
        when=spell_span(times.min(), times.max(), zone) if len(times) else None,
        replace=replaces,
        added=added,
        deviations=tuple(map(str, before.largest.deviations)) if before.largest else (),
        alarms=(before.alarms, after.alarms),
    )
    upkeep = calibrated.upkeep
    fields = {
        "origin": upkeep.origin or calibrated.checksums(),
        "accepts": upkeep.accepts + 1,
        "accepted": (*upkeep.accepted, stretch)[-MAX_LISTED:],
        "changes": tuple(changes),
    }
    return Calibrated(calibrated.settings, healthy, detectors, upkeep.model_copy(update=fields))


def _expected_errors(calibrated: Calibrated, largest: Explanation | None) -> dict[str, float]:
    """Where one signal has a new level, return the error that this gives each of its relations.

    The rows may not show that error: a relation may be blunt, or meant for another mode.
    """
    one, *others = (largest.deviations if largest else ()) or [None]
    if others or one is None or one.kind != "offset" or one.actual is None or one.expected is None:
        return {}
    slopes, columns = slopes_of(calibrated), calibrated.signals.columns
    column, point = columns.index(one.signal), np.full(len(columns), np.nan)
    point[column], readers = one.actual, list(filter(slopes.model, slopes.readers[column]))
    errors = slopes.at(point, readers, [column])[1][:, 0] * (one.actual - one.expected)
    return {calibrated.names[r]: error for r, error in zip(readers, errors.tolist(), strict=True)}


def remembered(calibrated: Calibrated, name: str, stretches: Sequence[Rows]) -> Calibrated:
    """Return the monitor that knows the largest episode of these rows by a name."""
    if not (isinstance(name, str) and (name := name.strip())):
        raise SetmemError(f"name: expected a few words such as 'worn bearing', got {name!r}")
    largest = _checked(calibrated, stretches).largest
    if largest is None or largest.pattern is None:
        logs = some([one.name for one in stretches], 3)
        raise LogError(f"{logs}: expected a fault to remember, but no relation raises an alarm")
    if not likeness(largest.pattern, largest.pattern):
        raise LogError(f"{stretches[0].name}: its largest episode is too faint to be told again")
    faults = {one.name: one for one in calibrated.upkeep.faults}
    examples = (*(faults[name].examples if name in faults else ()), largest.pattern)
    shown = "; ".join(map(str, largest.deviations[:2]))
    faults[name] = RememberedFault(name=name, shown=shown, examples=examples[-MAX_EXAMPLES:])
    return calibrated.taught(faults=tuple(faults.values()))
