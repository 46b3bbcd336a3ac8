"""The tables that `calibrate` and `show` print."""

from setmem.isolation import rivals
from setmem.monitoring.calibrated import Calibrated
from setmem.tables import Table


def describe(calibrated: Calibrated) -> list[Table]:
    """Return the healthy data, each detector's own summary, and what can be told apart."""
    own = [table for detector in calibrated.detectors.values() for table in detector.describe()]
    return [_experience(calibrated), *own, _isolability(calibrated)]


def _experience(calibrated: Calibrated) -> Table:
    experience = calibrated.experience
    count, rows = len(experience.logs), sum(rows for _, rows in experience.logs)
    period = f", sampling period {experience.period:.6g}" if experience.period else ""
    return Table(
        f"Calibrated on {rows:,} rows of {count} log{'s' * (count > 1)}{period}",
        ("column", "lowest", "highest"),
        [(column, low, high) for column, (low, high) in experience.ranges.items()],
    )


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
