"""The fault-signature matrix of a monitor: declared in the model file, or derived."""

from collections.abc import Iterable, Mapping, Sequence

from setmem.detector import DesignedFault, Detector
from setmem.errors import ModelError
from setmem.monitoring.model.signals import Signals
from setmem.records.validation import choices

DeclaredFault = tuple[str, ...]


def fault_signatures(
    declared: Mapping[str, Sequence[str]], detectors: Sequence[Detector], signals: Signals
) -> dict[str, frozenset[str]]:
    """Return the residuals that each fault can disturb.

    Without declared faults these are the detectors' own, and one fault for each log column that a
    detector without any reads. Such a fault can disturb every residual that depends on the column.
    """
    residuals = [residual for detector in detectors for residual in detector.residuals()]
    names = [residual.name for residual in residuals]
    if declared:
        return {fault: _expand(fault, entries, names) for fault, entries in declared.items()}

    reads = {residual.name: signals.sources(residual.signals) for residual in residuals}
    readers: dict[str, set[str]] = {}
    for name, columns in reads.items():
        for column in columns:
            readers.setdefault(column, set()).add(name)
    signatures: dict[str, frozenset[str]] = {}
    for detector in detectors:
        own = {
            name: frozenset(fault.seen_by) | _exposed(fault, signals, reads, readers)
            for name, fault in detector.faults().items()
        }
        derived = {
            column: frozenset(readers[column])
            for residual in detector.residuals()
            for column in reads[residual.name]
        }
        for fault, signature in (own or derived).items():
            signatures[fault] = signatures.get(fault, frozenset()) | signature
    return signatures


def _exposed(
    fault: DesignedFault,
    signals: Signals,
    reads: Mapping[str, Sequence[str]],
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


def _expand(fault: str, entries: Iterable[str], names: Sequence[str]) -> frozenset[str]:
    """Return the residuals that `entries` name; a section stands for all of its parts."""
    signature: set[str] = set()
    for entry in entries:
        found = [name for name in names if name == entry or name.startswith(f"{entry}.")]
        if not found:
            known = dict.fromkeys([*names, *(name.split(".")[0] for name in names)])
            raise ModelError(f"faults.{fault}: unknown relation {entry!r}: {choices(entry, known)}")
        signature.update(found)
    return frozenset(signature)
