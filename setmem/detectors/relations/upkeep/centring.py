"""A fleet's relations as those of one machine."""

from collections.abc import Sequence

import numpy as np

from setmem.detectors.interface import HealthyLog
from setmem.detectors.relations.calibration.samples import healthy_samples
from setmem.detectors.relations.mathematics.levels import triangle_of
from setmem.detectors.relations.mathematics.machines import newcomer_step
from setmem.detectors.relations.stored.relation import CalibratedRelation
from setmem.detectors.relations.stored.views import View
from setmem.detectors.relations.upkeep.moving import by_scale, with_views


def centred(
    relation: CalibratedRelation,
    machine: str | None,
    signals: Sequence[str],
    logs: Sequence[HealthyLog],
) -> CalibratedRelation:
    """Move a relation to a machine. For an unknown one it goes by that one's `logs`, if any."""
    groups = by_scale(relation)
    for index, (first, *others) in enumerate(groups):
        if not first.machines or first.moments is None:
            continue
        step, doubt, width = first.machines.get(machine or ""), 0.0, len(relation.terms)
        if step is None:
            regressors, errors = np.zeros((0, width)), np.zeros(0)
            if logs:
                own = healthy_samples(relation, View(scale=first.scale), signals, logs)
                regressors, errors = own.regressors, own.outputs - own.regressors @ first.center
            known, triangle = list(first.machines.values()), triangle_of(first.moments, width)
            step, doubt = newcomer_step(known, triangle, regressors, errors)
        views = first.changed(machines={}), *others
        groups[index] = [view.moved(step).wider(doubt) for view in views]
    return with_views(relation, groups)
