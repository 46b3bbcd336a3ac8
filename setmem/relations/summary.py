"""The tables that describe calibrated relations."""

from collections.abc import Sequence

from setmem.relations.calibrated import CalibratedRelation
from setmem.tables import Cell, Table

_NOTES = {
    "declared": "With a declared bound, an alarm proves that the model or that bound is broken.",
    "estimated": (
        "An estimated bound is the smallest that the healthy logs allow, times the margin: an "
        "alarm is evidence, not proof. A held-out block fails if a bound fitted without it would "
        "reject it."
    ),
    "varying": "The set of varying parameters is estimated, so its alarms are evidence.",
    "drifting": "Drifting parameters are shown as at the end of the last healthy log.",
}


def summary(relations: Sequence[CalibratedRelation], logs: Sequence[str]) -> list[Table]:
    """Return the noise bounds, the parameter intervals, and the outliers if there are any."""
    bounds: list[list[Cell]] = []
    intervals: list[list[Cell]] = []
    for relation in relations:
        kind = relation.noise + (f", margin {relation.margin:g}" if relation.margin else "")
        for view in relation.views:
            weight = "weight" if view.correlate else relation.noise_follows
            bound = f"{view.bound:.5g} x ({weight})" if weight else view.bound
            held_out = f"{view.held_out_failures} of {view.held_out_blocks}"
            failed = held_out if view.held_out_blocks else None
            bounds.append([relation.name, view.label, bound, kind, view.samples, failed])
        if relation.stuck:
            limit = f"{relation.stuck.samples} samples"
            bounds.append([relation.name, "stuck output", limit, "longest hold", None, None])
        first = relation.views[0]
        for name, term, low, high in zip(
            relation.parameters,
            relation.terms,
            first.lower.tolist(),
            first.upper.tolist(),
            strict=True,
        ):
            if term != "0":
                note = (
                    "not excited"
                    if name in first.unexcited
                    else "known"
                    if high - low <= 1e-12 * abs(high)
                    else ""
                )
                intervals.append([relation.name, name, low, high, note])

    kinds = {word for relation in relations for word in (relation.noise, relation.calibration)}
    columns = "relation", "view", "bound", "kind", "samples", "held-out blocks failed"
    notes = [_NOTES[word] for word in ("declared", "estimated") if word in kinds]
    tables = [Table("Noise bounds", columns, bounds, notes)]
    if intervals:
        notes = ["Intervals are those of each relation's first view."]
        notes += [_NOTES[word] for word in ("varying", "drifting") if word in kinds]
        tables.append(
            Table("Parameters", ("relation", "parameter", "low", "high", "note"), intervals, notes)
        )
    outliers = [(one.name, logs[log], row) for one in relations for log, row in one.outliers]
    if outliers:
        tables.append(Table("Outliers set aside", ("relation", "log", "row"), outliers))
    return tables


def calibration_warnings(relations: Sequence[CalibratedRelation]) -> list[str]:
    """Return what the healthy logs left in doubt."""
    warnings = [
        f"relation {relation.name}: the logs did not excite {', '.join(names)} (always zero, or "
        "moving only with other terms), so a fault that acts there may be missed"
        for relation in relations
        if (names := relation.views[0].unexcited)
    ]
    failing = [one.name for one in relations if any(view.held_out_failures for view in one.views)]
    if failing:
        warnings.append(
            f"a held-out block broke the estimated bound of {', '.join(failing)}: expect false "
            "alarms in conditions that the healthy logs do not cover"
        )
    return warnings
