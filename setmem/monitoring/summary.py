"""The tables that `calibrate` and `show` print."""

from collections.abc import Sequence
from dataclasses import replace

from setmem.display.tables import Cell, Table, counted, some
from setmem.isolation import rivals
from setmem.monitoring.calibrated import Calibrated

_MAX_ROWS, _MAX_SUSPECTS = 60, 12
_NOTICEABLE = 1.05


def describe(calibrated: Calibrated) -> list[Table]:
    """Return the healthy data, each detector's own summary, and what can be told apart."""
    from setmem.monitoring.diagnosing.prospects import prospects

    return [*_calibration(calibrated), *prospects(calibrated)]


def _calibration(calibrated: Calibrated) -> list[Table]:
    own = [
        replace(table, rows=[_qualified(row, calibrated) for row in table.rows])
        for detector in calibrated.detectors.values()
        for table in detector.describe()
    ]
    if calibrated.caveats:
        rows = list(calibrated.caveats.items())
        own.append(Table("Declared bounds that give no proof", ("residual", "because"), rows))
    wild = [
        (one.column, one.log, one.what, one.count, ", ".join(map(str, one.rows)))
        for one in calibrated.healthy.set_aside
    ]
    columns = "column", "log", "what", "count", "first rows"
    own += [Table("Wild values set aside", columns, wild)] * bool(wild)
    taught = *_accepted(calibrated), *remembered_faults(calibrated)
    head = _healthy_logs(calibrated), *_suspects(calibrated), *taught
    return [*head, *own, _isolability(calibrated)]


def remembered_faults(calibrated: Calibrated) -> list[Table]:
    """Return the table of the faults that it knows by name, if there are any."""
    rows = [(one.name, len(one.examples), one.shown) for one in calibrated.upkeep.faults]
    return [Table("Remembered faults", ("name", "examples", "the last one"), rows)] if rows else []


def changes(calibrated: Calibrated) -> list[Table]:
    """Return what the last accept changed, and what that costs."""
    if latest := calibrated.upkeep.machines:
        return [table for name in latest for table in changes(calibrated.for_machine(name))]
    if not calibrated.upkeep.accepted:
        return []
    last, found = calibrated.upkeep.accepted[-1], calibrated.upkeep.changes
    before, after = last.alarms
    lines = [f"{before:,} of them were in alarm, and {after:,} are now."]
    lines += [f"{text}." for text in last.deviations]
    if after:
        cause = "the level that was replaced" if last.replace else "a spike or a bad value"
        lines.append(f"What still raises an alarm is {cause}.")
    blunter = [one for one in found if one.growth > _NOTICEABLE]
    if blunter:
        worst = max(blunter, key=lambda one: one.growth)
        lines.append(
            f"Cost: {counted(len(blunter), 'relation')} now need a larger fault, "
            f"{worst.growth:.2g} times as large in {worst.relation}."
        )
    else:
        lines.append("Cost: no relation needs a larger lasting fault than before.")
    if any(one.levels > 1 for one in found) and not last.replace:
        lines.append(
            "A fault that takes the plant from one healthy level to another goes unseen. "
            "--replace keeps only the new level."
        )
    when = f" ({last.when})" if last.when else ""
    title = f"Accepted {counted(last.rows, 'row')} of {last.log}{when}"
    rows = [(one.relation, one.what, float(f"{one.growth:.2g}")) for one in found]
    heads = "relation", "change", "smallest lasting fault, times"
    tables = [Table("What changed", heads, rows)] if rows else []
    if last.added:
        lines = [
            "This machine is new, and the monitor is now centred on it.",
            *(lines if rows else ()),
        ]
    elif not rows:
        lines = [lines[0], "No relation changed."]
    return [Table(title, (), (), lines), *tables]


def _accepted(calibrated: Calibrated) -> list[Table]:
    monitors = calibrated, *calibrated.accepted.values()
    rows = [
        (one.log, one.rows, one.when, "replacing" if one.replace else "beside the old")
        for own in monitors
        for one in own.upkeep.accepted
    ]
    earlier = sum(own.upkeep.accepts for own in monitors) - len(rows)
    notes = [f"And {earlier:,} earlier."] if earlier else []
    return (
        [Table("Accepted as healthy", ("log", "rows", "time", "how"), rows, notes)] if rows else []
    )


def outline(calibrated: Calibrated, brief: bool) -> list[Table]:
    """Return what calibration found if that is short, and otherwise what fits a screen."""
    if not brief and len(calibrated.names) <= _MAX_ROWS:
        tables = _calibration(calibrated)
        if sum(len(table.rows) for table in tables) <= _MAX_ROWS:
            return tables
    columns = list(calibrated.healthy.ranges)
    notes = [f"{counted(len(columns), 'column')}: {some(columns, 12)}."]
    own = [table for detector in calibrated.detectors.values() for table in detector.outline()]
    rest = "setmem show lists every bound, parameter and fault."
    own[-1] = replace(own[-1], notes=[*own[-1].notes, rest])
    head = _healthy_logs(calibrated)
    suspects = _suspects(calibrated, _MAX_SUSPECTS)
    return [Table(head.title, (), (), [*notes, *head.notes]), *suspects, *own]


def _qualified(row: Sequence[Cell], calibrated: Calibrated) -> Sequence[Cell]:
    """A detector calls a residual a proof without knowing of the monitor's caveats."""
    if row[0] not in calibrated.caveats:
        return row
    return [row[0], *("evidence" if cell == "proof" else cell for cell in row[1:])]


def _healthy_logs(calibrated: Calibrated) -> Table:
    healthy = calibrated.healthy
    count, rows = len(healthy.logs), sum(rows for _, rows in healthy.logs)
    notes = [f"{counted(healthy.excluded, 'row')} of these left out."] * bool(healthy.excluded)
    if healthy.in_alarm is not None:
        notes.append(
            f"Checked themselves, {100 * healthy.in_alarm:.2g} % of the rows are in alarm."
        )
    if machines := calibrated.machines:
        notes.append(
            f"Centred on each of {counted(len(machines), 'machine')}: {some(machines, 8)}."
        )
    period = f", sampling period {healthy.period:.6g}" if healthy.period else ""
    return Table(
        f"Calibrated on {rows:,} rows of {count} log{'s' * (count > 1)}{period}",
        ("column", "lowest", "highest"),
        [(column, low, high) for column, (low, high) in healthy.ranges.items()],
        notes,
    )


def _suspects(calibrated: Calibrated, most: int | None = None) -> list[Table]:
    every = calibrated.healthy.suspects
    rows = [
        (
            one.log,
            f"{one.row} to {one.end_row}",
            one.when,
            some(one.signals, 4),
            "set aside" if one.set_aside else "learned from",
        )
        for one in every[:most]
    ]
    notes = [f"And {len(every) - len(rows):,} more."] * (len(rows) < len(every))
    heads = "log", "rows", "time", "signals", "was"
    return [Table("Stretches that look faulty", heads, rows, notes)] * bool(rows)


def _isolability(calibrated: Calibrated) -> Table:
    signatures = calibrated.signatures
    rows = []
    for fault, signature in signatures.items():
        same, larger = rivals(signatures, fault) if signature else ([], [])
        relations = ", ".join(name for name in calibrated.names if name in signature)
        detectable = "yes" if signature else "no"
        lists = relations, ", ".join(same), ", ".join(larger)
        rows.append((fault, detectable, *(text or None for text in lists)))
    notes = []
    if not calibrated.settings.faults:
        own = [bool(detector.faults()) for detector in calibrated.detectors.values()]
        if not all(own):
            lack = "has no [faults] table" if any(own) else "lists no faults"
            notes.append(f"The model {lack}; one named after a column is a fault of that signal.")
    listed = frozenset().union(*signatures.values())
    if orphans := [name for name in calibrated.names if name not in listed]:
        notes.append(f"No listed fault explains an alarm of {', '.join(orphans)}.")
    columns = ("fault", "detectable", "can disturb", "cannot be told apart from", "never clears")
    return Table("Faults", columns, rows, notes)
