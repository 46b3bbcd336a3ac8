"""The smallest lasting offset of each signal that relations with held-out bounds would show."""

from collections.abc import Iterator, Sequence

import numpy as np

from parity import Signal, signal_names
from parity.expressions import substitute
from parity.stack_machine import evaluate_all
from setmem.detectors.interface import HealthyLog
from setmem.detectors.relations.calibration.samples import rows_in_mode
from setmem.detectors.relations.stored.relation import CalibratedRelation, LastingOffset

_ROWS = 100
_STEP = 0.01  # of a signal's range


def lasting_offsets(
    relations: Sequence[CalibratedRelation], signals: Sequence[str], logs: Sequence[HealthyLog]
) -> dict[str, LastingOffset]:
    """Return them for the signals whose offset moves some error.

    A signal whose relations are split by mode gets the size for its least favourable mode. A switch
    that is held to its known states is left out.
    """
    best: dict[str, dict[str | None, LastingOffset]] = {}
    own: dict[str, set[str | None]] = {}
    guarded = {name for one in relations if not one.terms for name in one.read}
    for relation in relations:
        for name in signal_names(relation.sides[-1]):
            own.setdefault(name, set()).add(relation.when)
        for name, offset in _offsets(relation, signals, logs):
            found = best.setdefault(name, {})
            if relation.when not in found or offset.size < found[relation.when].size:
                found[relation.when] = offset
    offsets = {}
    for name in (name for name in signals if name in best and name not in guarded):
        found = best[name]
        modal = [one for when, one in found.items() if when and when in own.get(name, found)]
        choices = [max(modal, key=_size)] if modal else []
        choices += [found[None]] if None in found else []
        offsets[name] = min(choices or found.values(), key=_size)
    return offsets


def _size(offset: LastingOffset) -> float:
    return offset.size


def _offsets(
    relation: CalibratedRelation, signals: Sequence[str], logs: Sequence[HealthyLog]
) -> Iterator[tuple[str, LastingOffset]]:
    """Divide each view's bound by how far a unit of offset moves its error, once all lags hold it.

    That gain is the median over healthy rows, as a curve is steeper at some than at others.
    """
    names = relation.read
    block = rows_in_mode(relation, names, signals, logs)
    block = block[:, np.isfinite(block).all(axis=0)]
    if not block.size or not relation.terms:
        return
    steps = _STEP * np.where(np.ptp(block, axis=1) > 0, np.ptp(block, axis=1), 1.0)
    block = block[:, :: -(-block.shape[1] // _ROWS)]
    moved = np.hstack([block, *(block + shift[:, None] for shift in np.diag(steps))])
    settled = [substitute(side, lambda one: Signal(one.name)) for side in relation.sides]
    sides = evaluate_all(settled, names, moved).reshape(len(settled), len(names) + 1, -1)
    sizes = np.full(len(names), np.inf)
    for scale in {view.scale for view in relation.views}:
        views = [view for view in relation.views if view.scale == scale and not view.roughness]
        if views:
            with np.errstate(all="ignore"):
                errors = np.tensordot(np.r_[-views[0].center.ravel(), 1.0], sides, 1)
                gains = np.median(np.nan_to_num(np.abs(errors[1:] - errors[0])), axis=1) / steps
                limit = min(view.bound + view.spread / 2 for view in views)
                sizes = np.fmin(sizes, limit / gains)
    for name, size in zip(names, sizes.tolist(), strict=True):
        if np.isfinite(size):
            yield name, LastingOffset(size=size, relation=relation.name)
