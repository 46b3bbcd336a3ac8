"""The fault-signature matrix of a monitor: declared in the model file, or derived."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from parity import ParityError, parse_expression
from setmem.detectors.interface import DesignedFault, Detector
from setmem.diagnosis.equations import Equation
from setmem.diagnosis.forms import FaultTable
from setmem.errors import ModelError
from setmem.linear.paths import seen_names
from setmem.linear.stored import StoredPlant
from setmem.monitoring.model.signals import Signals
from setmem.records.validation import choices

_Reads = Mapping[str, Sequence[str]]


def _read(given: Any) -> tuple[str, ...] | FaultTable:
    if isinstance(given, Mapping | FaultTable):
        return FaultTable.model_validate(given)
    listed = isinstance(given, Collection) and not isinstance(given, str)
    if not listed or not all(isinstance(name, str) for name in given):
        raise ValueError(
            f"expected a list, got {given!r:.60}: name the relations that it can disturb, "
            'or give its form, like { offset = "h1" }'
        )
    return tuple(given)


def _written(fault: tuple[str, ...] | FaultTable) -> Any:
    if isinstance(fault, FaultTable):
        return fault.model_dump(mode="json", exclude_defaults=True)
    return list(fault)


DeclaredFault = Annotated[
    tuple[str, ...] | FaultTable, PlainValidator(_read), PlainSerializer(_written)
]
"""An entry of ``[faults]``: the relations that it can disturb, or its form."""


def fault_signatures(
    declared: Mapping[str, DeclaredFault],
    detectors: Sequence[Detector],
    signals: Signals,
    plants: Mapping[str, StoredPlant] = {},
) -> dict[str, frozenset[str]]:
    """Return the residuals that each fault can disturb.

    Without declared faults these are the detectors' own, and one fault for each log column that a
    detector without any reads. Such a fault can disturb every residual that depends on the column.
    """
    residuals = [residual for detector in detectors for residual in detector.residuals()]
    names = [residual.name for residual in residuals]
    reads = {residual.name: signals.sources(residual.signals) for residual in residuals}
    readers: dict[str, set[str]] = {}
    for name, columns in reads.items():
        for column in columns:
            readers.setdefault(column, set()).add(name)
    signatures: dict[str, frozenset[str]] = {}
    changing = any(isinstance(one, FaultTable) and one.coefficient for one in declared.values())
    equations = [
        equation
        for one in (detectors if changing else ())
        for equation in one.equations(np.zeros((len(one.signals()), 0)))
    ]
    for name, entry in declared.items():
        if not isinstance(entry, FaultTable):
            signatures[name] = named_residuals(name, entry, names)
            continue
        _require_columns(name, entry, signals)
        spoiled, changed = entry.signals, changed_terms(name, entry.coefficient or {}, equations)
        blind = _blind(entry.signals, plants, signals, reads)
        if entry.parameter:
            owner, parameter = find_parameter(name, entry.parameter, plants)
            spoiled = plants[owner].plant.outputs
            if parameter not in seen_names(plants[owner].plant):
                blind = _only_of(plants[owner], signals, reads)
        # A new coefficient leaves the other equations true, but moves the plant under all else.
        true = [one.name for one in equations] if changed else ()
        spoiled += tuple(column for relation in changed for column in reads[relation])
        reach = DesignedFault((), true, spoiled, in_plant=not entry.signals)
        disturbed = named_residuals(name, entry.disturbs, names)
        exposed = _exposed(reach, signals, reads, readers) - blind
        signatures[name] = disturbed.union(exposed, changed)
    if declared:
        return signatures

    for detector in detectors:
        own = {
            name: frozenset(fault.seen_by) | _exposed(fault, signals, reads, readers)
            for name, fault in detector.faults().items()
        }
        derived = {
            column: frozenset(readers[column]) - _blind([column], plants, signals, reads)
            for residual in detector.residuals()
            for column in reads[residual.name]
        }
        for fault, signature in (own or derived).items():
            signatures[fault] = signatures.get(fault, frozenset()) | signature
    return signatures


def _blind(
    columns: Sequence[str], plants: Mapping[str, StoredPlant], signals: Signals, reads: _Reads
) -> set[str]:
    """Return the residuals of the plants in which these columns reach no sensor.

    A system reads no such column, unless as a condition.
    """
    found: set[str] = set()
    for one in plants.values() if columns else ():
        seen = seen_names(one.plant).union(one.plant.outputs).intersection(signals.names)
        if "systems" not in one.kinds and set(columns).isdisjoint(signals.sources(seen)):
            found |= _only_of(one, signals, reads)
    return found


def _only_of(stored: StoredPlant, signals: Signals, reads: _Reads) -> set[str]:
    """Return the residuals of a plant that read nothing but its own columns."""
    own = {*stored.plant.inputs, *stored.plant.outputs}.intersection(signals.names)
    return {x for x in stored.residuals(reads) if set(reads[x]) <= set(signals.sources(own))}


def _exposed(
    fault: DesignedFault,
    signals: Signals,
    reads: _Reads,
    readers: Mapping[str, set[str]],
) -> set[str]:
    """Return the residuals that a fault can reach and that were not designed to ignore it.

    A sensor's fault reaches those that read the sensor. Any other moves the plant itself, and so
    reaches all that are linked to it by shared columns, however indirectly.
    """
    pending = list(signals.sources(fault.signals))
    reached: set[str] = set()
    while pending:
        new = readers.get(pending.pop(), set()) - reached
        reached |= new
        pending += [column for name in new for column in reads[name] if fault.in_plant]
    return reached - set(fault.ignored_by)


def named_residuals(fault: str, entries: Iterable[str], names: Sequence[str]) -> frozenset[str]:
    """Return the residuals that `entries` name; a section stands for all of its parts."""
    signature: set[str] = set()
    for entry in entries:
        found = [name for name in names if name == entry or name.startswith(f"{entry}.")]
        if not found:
            known = dict.fromkeys([*names, *(name.split(".")[0] for name in names)])
            raise ModelError(f"faults.{fault}: unknown relation {entry!r}: {choices(entry, known)}")
        signature.update(found)
    return frozenset(signature)


def _require_columns(fault: str, table: FaultTable, signals: Signals) -> None:
    for name in table.signals:
        if name in signals.columns:
            continue
        cause = f"no relation reads a column {name!r}: {choices(name, signals.columns)}"
        if name in signals.names:
            behind = ", ".join(signals.sources([name]))
            cause = f"{name} is a derived signal: expected a column of the log, such as {behind}"
        raise ModelError(f"faults.{fault}.{table.form}: {cause}")


def changed_terms(
    fault: str, listed: Mapping[str, Sequence[str]], equations: Sequence[Equation]
) -> dict[str, tuple[int, ...]]:
    """Return, by equation, the places of the terms whose coefficients a fault changes."""
    known, found = {one.name: one.coefficients for one in equations}, {}
    for name, terms in listed.items():
        place = f"faults.{fault}.coefficient"
        if name not in known:
            others = choices(name, known) if known else "only relations and systems have any"
            raise ModelError(f"{place}: {name!r} is no relation with coefficients: {others}")
        found[name] = tuple({_place(f"{place}.{name}", term, known[name]) for term in terms})
    return found


def _place(where: str, term: str, coefficients: Sequence[str]) -> int:
    spelled = term
    with suppress(ParityError):
        spelled = term if term in coefficients else str(parse_expression(term))
    if spelled not in coefficients:
        others = choices(spelled, coefficients) if coefficients else "it has no coefficient"
        raise ModelError(f"{where}: {term!r} is not one of its terms: {others}")
    return coefficients.index(spelled)


def find_parameter(fault: str, text: str, plants: Mapping[str, StoredPlant]) -> tuple[str, str]:
    """Return the plant and the parameter that ``NAME`` or ``PLANT.NAME`` stands for."""
    known = [(plant, name) for plant, one in plants.items() for name in one.plant.parameters]
    found = [pair for pair in known if text in (pair[1], ".".join(pair))]
    if len(found) == 1:
        return found[0]
    if found:
        cause = f"expected {' or '.join(repr('.'.join(pair)) for pair in found)}"
    elif known:
        cause = choices(text, [name for _, name in known])
    else:
        cause = "no detector takes a [plants.NAME] table whose parameters are constant"
    state = "several plants have a" if found else "unknown"
    raise ModelError(f"faults.{fault}.parameter: {state} parameter {text!r}: {cause}")
