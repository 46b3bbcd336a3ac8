"""The noise bound of each view: declared and confirmed, or estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from setmem.detectors.relations.calibration.samples import Healthy, joined
from setmem.detectors.relations.mathematics.tails import tail_of
from setmem.detectors.relations.stored.views import View
from setmem.detectors.relations.table.plan import Plan
from setmem.series.resolution import least_error
from setmem.series.smoothing import ages_of
from setmem.series.statistics import BLOCKS, block_edges
from setmem.sets.fitting import Regression, WorstCaseFit
from zonotopes.arrays import Floats

_SCARCE_SHARE = 1e-5  # of the rows, that such a view may put in alarm
_WEIGHT_FLOOR = 0.05  # of the mean weight: where the weight vanishes, some noise remains


@dataclass(frozen=True)
class Part:
    """One view of one relation: its healthy samples, and their bound ``bound * weight + floor``.

    `scarce` samples hold so few windows that a fit to them says too little of other logs.
    """

    plan: Plan
    view: View
    healthy: Healthy
    bound: float
    floor: float
    held_out_blocks: int = 0
    held_out_failures: int = 0
    scarce: bool = False
    excess: float = 0.0
    fading: float = 0.0

    @property
    def noise(self) -> Floats:
        noise = self.bound * self.healthy.weights + self.floor
        if self.excess:
            noise += self.excess * self.fading ** (ages_of(self.healthy.fresh) - 1)
        return noise

    def times(self, factor: float) -> "Part":
        return replace(self, bound=self.bound * factor, floor=self.floor * factor)


def weighted_regression(parts: Sequence[Part]) -> Regression:
    """Return the parts' samples, each divided by its noise bound."""
    healthy = joined([part.healthy for part in parts])
    noise = np.concatenate([part.noise for part in parts])
    noise[noise == 0] = 1.0  # all is zero there
    limits = parts[0].plan.limits(parts[0].view)
    return Regression(healthy.regressors / noise[:, None], healthy.outputs / noise, *limits)


def unit_part(plan: Plan, view: View, healthy: Healthy) -> Part:
    """Return a view with the shape of its estimated bound, but not yet its size."""
    weighted = view.correlate or plan.reading.noise_follows
    floor = (_WEIGHT_FLOOR * float(healthy.weights.mean()) or 1.0) if weighted else 0.0
    return Part(plan, view, healthy, 1.0, floor)


def held_out_failures(
    regression: Regression, fit: WorstCaseFit, margin: float, least: float
) -> int:
    """Count the blocks that the exact test would reject, had the bound been fitted without them.

    That happens when the smallest bound for all samples exceeds the margin times the smallest
    bound for the rest. Only a block that holds a binding sample can differ at all.
    """
    edges = block_edges(len(regression.outputs))
    return sum(
        fit.bound > margin * regression.chebyshev(slice(start, end)).bound + least
        for start, end in pairwise(edges)
        if ((start <= fit.rows) & (fit.rows < end)).any()
    )


def estimated(part: Part) -> tuple[Part, Regression, WorstCaseFit]:
    """Scale a unit part to the smallest bound that its samples allow, times the margin.

    Also returns the regression, in units of the unit part's bound, and its fit.
    """
    regression = weighted_regression([part])
    fit, margin = regression.chebyshev(), part.plan.margin
    least = least_error(regression.outputs)  # for an exact fit
    if part.scarce:  # the set reaches as far beyond the bound as the bound is beyond the fit
        errors = regression.held_out(block_edges(len(regression.outputs))).errors
        tail = tail_of(errors, True, len(errors), 0.0, 0.0, 1.0)
        limit = float(tail.limits(_SCARCE_SHARE)[-1])
        least += max((limit + fit.bound) / 2 - margin * fit.bound, 0.0)
    failures = held_out_failures(regression, fit, margin, least)
    part = replace(part, held_out_blocks=BLOCKS, held_out_failures=failures)
    return part.times(margin * fit.bound + least), regression, fit
