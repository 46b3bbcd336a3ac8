"""A short stretch of the healthy logs, which shows how the plant is usually excited."""

from collections.abc import Sequence

import numpy as np

from setmem.detectors.interface import HealthyLog
from zonotopes.arrays import Floats

Excerpt = dict[str, list[float | None]]

_MOST_ROWS, _FEWEST_ROWS, _MOST_VALUES = 1000, 100, 10_000
_TRIED = 32  # stretches of each log


def excerpt_of(columns: Sequence[str], logs: Sequence[HealthyLog]) -> Excerpt:
    """Return the stretch in which the columns move most, to 7 digits; None marks a gap."""
    length = min(max(_MOST_VALUES // len(columns), _FEWEST_ROWS), _MOST_ROWS)
    stretches = [
        log.block[:, start : start + length]
        for log in logs
        for start in np.linspace(0, max(log.block.shape[1] - length, 0), _TRIED).astype(int)
    ]
    with np.errstate(all="ignore"):
        spans = np.nan_to_num(np.array([_spans(one) for one in stretches]))
        shares = np.nan_to_num(spans / spans.max(axis=0)).sum(axis=1)
    known = np.array([np.isfinite(one).sum() for one in stretches])
    best = stretches[int(np.argmax((1 + shares) * known))]
    return {
        column: [float(f"{x:.7g}") if abs(x) < 1e300 else None for x in values.tolist()]
        for column, values in zip(columns, best, strict=True)
    }


def _spans(block: Floats) -> Floats:
    return np.fmax.reduce(block, axis=1) - np.fmin.reduce(block, axis=1)
