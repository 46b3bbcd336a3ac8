"""The tables that describe calibrated relations."""

from collections.abc import Mapping, Sequence

from setmem.detectors.relations.stored.relation import (
    CalibratedRelation,
    HeldOutRate,
    LastingOffset,
    Place,
)
from setmem.display.tables import Cell, Table, some

_NOTES = {
    "declared": "With a declared bound, an alarm proves that the model or that bound is broken.",
    "estimated": (
        "An estimated bound is the smallest that the healthy logs allow, times the margin: an "
        "alarm is evidence, not proof. A held-out block fails if a bound fitted without it would "
        "reject it."
    ),
    "held-out": (
        "A held-out bound rests on the errors that a fit makes on a block of time that it did not "
        "see: an alarm is evidence, not proof. A block fails if the others' bound would reject it."
    ),
    "varying": "The set of varying parameters is estimated, so its alarms are evidence.",
    "drifting": "Drifting parameters are shown as at the end of the last healthy log.",
}


def summary(
    relations: Sequence[CalibratedRelation], logs: Sequence[str], rate: HeldOutRate | None
) -> list[Table]:
    """Return the noise bounds, the parameter intervals, and the outliers if there are any."""
    bounds: list[list[Cell]] = []
    intervals: list[list[Cell]] = []
    for relation in relations:
        plain = not relation.margin or (relation.noise, relation.margin) == ("held-out", 1)
        kind = relation.noise + ("" if plain else f", margin {relation.margin:g}")
        for view in relation.views:
            weight = "weight" if view.correlate else relation.noise_follows
            bound = f"{view.bound:.5g} x ({weight})" if weight else view.bound
            held_out = f"{view.held_out_failures} of {view.held_out_blocks}"
            failed = held_out if view.held_out_blocks else None
            if view.roughness:
                bound = f"{max(view.lowest, 0):.3g} to {view.bound:.3g}"
            label = "roughness, " * view.roughness + view.label
            bounds.append([relation.name, label, bound, kind, view.samples, failed])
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
    notes = [_NOTES[word] for word in ("declared", "estimated", "held-out") if word in kinds]
    tables = [Table("Noise bounds", columns, bounds, notes + _rate_notes(rate))]
    modes = [(one.name, one.when, one.settle) for one in relations if one.when]
    if modes:
        tables.append(Table("Modes", ("relation", "checked when", "rows to settle"), modes))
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


def outline(relations: Sequence[CalibratedRelation], rate: HeldOutRate | None) -> Table:
    """Return the numbers of relations, terms and views, by kind."""
    rows = []
    for kind in ("envelope", "static", "dynamic"):
        if own := [relation for relation in relations if relation.kind == kind]:
            terms = sum(len(relation.terms) for relation in own) / len(own)
            views = sum(len(relation.views) for relation in own)
            modal = sum(relation.when is not None for relation in own)
            rows.append((kind, len(own), round(terms, 1), modal, views))
    columns = "kind", "relations", "terms, on average", "in one mode", "views"
    proofs = sum(not (relation.margin or relation.caveat) for relation in relations)
    notes = [
        f"{proofs} have declared bounds, so their alarms are proofs; the rest give evidence."
        if proofs
        else "The bounds were estimated from the logs, so an alarm is evidence, not proof."
    ]
    return Table(f"{len(relations):,} relations", columns, rows, notes + _rate_notes(rate))


def offset_tables(offsets: Mapping[str, LastingOffset], most: int | None = None) -> list[Table]:
    """Return the table of the offsets that would show, if there are any."""
    rows = [(name, f"{one.size:.3g}", one.relation) for name, one in offsets.items()][:most]
    notes = ["In each signal's own units. An estimate, for a typical row of the healthy logs."]
    notes += [f"Shown: {len(rows)} of {len(offsets):,}."] * (len(rows) < len(offsets))
    heads = "signal", "shows from", "in"
    return [Table("The smallest lasting offsets", heads, rows, notes)] * bool(rows)


def _rate_notes(rate: HeldOutRate | None) -> list[str]:
    if rate is None:
        return []
    return [
        f"False alarms on held-out healthy rows: {100 * rate.found:.2g} % "
        f"(false_alarms allows {100 * rate.allowed:.2g} %)."
    ]


def calibration_warnings(
    relations: Sequence[CalibratedRelation], logs: Sequence[str], rate: HeldOutRate | None
) -> list[str]:
    """Return what the healthy logs left in doubt."""
    warnings = [
        f"relation {relation.name}: the logs did not excite {', '.join(names)} (always zero, or "
        "moving only with other terms), so a fault that acts there may be missed"
        for relation in relations
        if (names := relation.views[0].unexcited)
    ]
    warnings += [
        f"relation {relation.name}: a handful of rows set its bound, which may leave it blind: "
        f"{_places(relation.suspects, logs)}. If they are bad readings, give it "
        f"outliers = {len(relation.suspects)}"
        for relation in relations
        if relation.suspects
    ]
    warnings += caveat_warnings(relations)
    spiked = [one for one in relations if one.noise == "held-out" and one.outliers]
    if spiked:
        warnings.append(
            f"rows whose errors dwarf all others were set aside for "
            f"{some([one.name for one in spiked])}: "
            + _places(sorted({place for one in spiked for place in one.outliers}), logs)
        )
    failing = [one for one in relations if any(view.held_out_failures for view in one.views)]
    if names := tuple(one.name for one in failing if one.noise != "held-out"):
        warnings.append(
            f"a held-out block broke the estimated bound of {some(names)}: expect false "
            "alarms in conditions that the healthy logs do not cover"
        )
    if rate is not None and rate.found > rate.allowed:
        warnings.append(
            f"{100 * rate.found:.2g} % of the held-out healthy rows raise an alarm even with the "
            f"widest bounds, in {some([one.name for one in failing if one.noise == 'held-out'])}: "
            "part of the logs is unlike the rest. The bounds now allow for it, but expect false "
            "alarms in other conditions that the logs do not cover"
        )
    return warnings


def caveat_warnings(relations: Sequence[CalibratedRelation]) -> list[str]:
    """Say which declared bounds give no proof, and why."""
    doubted = (one for one in relations if one.caveat)
    return [f"an alarm of {one.name} is evidence and no proof: {one.caveat}" for one in doubted]


def _places(places: Sequence[Place], logs: Sequence[str]) -> str:
    rows: dict[int, list[int]] = {}
    for log, row in places:
        rows.setdefault(log, []).append(row)
    return some([f"{logs[log]} rows {some(own, 12)}" for log, own in rows.items()], 3, "; ")
