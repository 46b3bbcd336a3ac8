"""The bounds that a plant's table leaves out, from healthy logs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from setmem.detectors.interface import HealthyLog
from setmem.detectors.observers.calibration.models import PlantModels
from setmem.detectors.observers.calibration.tuning import first_alarm, follow, tuned
from setmem.detectors.observers.mathematics.conditions import state_scales
from setmem.detectors.observers.stored import StoredObserver
from setmem.detectors.observers.table import ObserverSection
from zonotopes.arrays import Floats

_SHARES = 0.0, 1e-3, 1e-2, 0.1, 1.0  # of a disturbance, beside the state that the noise stands for
_TRIAL_ROWS = 20_000
_MOST = 2.0**30


def least_factor(fits: Callable[[float], bool], least: float = 1 / _MOST) -> float | None:
    """Return, to 3 %, the smallest factor from `least` up that `fits`; None if there is none."""
    high = 1.0
    while not fits(high):
        if (high := high * 4) > _MOST:
            return None
    while high / 4 >= least and fits(high / 4):
        high /= 4
    low = max(high / 4, least)
    while high > 1.03 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if fits(middle) else (middle, high)
    return high


def estimated_bounds(
    section: ObserverSection,
    models: PlantModels,
    signals: Sequence[str],
    logs: Sequence[HealthyLog],
) -> tuple[Floats, Floats] | None:
    """Return the noise of each sensor and a push on each state that explain the logs, if any do.

    Notes
    -----
    Missing noise bounds start in proportion to the sensors' roughness. Without a disturbance in the
    table, several sizes of one are tried beside them. Each such shape is scaled until the logs just
    fit, and the one that leaves the tightest bounds is kept, times the margin.
    """
    plant, order = section.plant, len(section.plant.A)
    missing = np.array([name not in plant.noise for name in plant.outputs])
    floor = 1e-9 * models.scales[-len(missing) :]
    shape = np.array(
        [plant.noise.get(y, _roughness(signals.index(y), logs)) for y in plant.outputs]
    )
    shape = np.where(missing, np.maximum(shape, floor), shape)
    one = models.observer(shape, np.zeros(order))
    seen = one.base[order:, :order] / np.maximum(one.noise, floor.min())[:, None]
    unit = _least_visible(one.base[:order, :order], seen)
    shares = _SHARES[:1] if plant.disturbance[0] else _SHARES if missing.any() else _SHARES[3:4]
    short = [
        replace(log, block=log.block[:, :_TRIAL_ROWS].copy(), rows=log.rows[:_TRIAL_ROWS])
        for log in logs[:5]
    ]

    def bounds(share: float, factor: float) -> tuple[Floats, Floats]:
        return np.where(missing, factor, 1.0) * shape, share * factor * unit

    def scaled(share: float, used: Sequence[HealthyLog]) -> tuple[float | None, StoredObserver]:
        start = tuned(models.observer(*bounds(share, 1.0)), signals, used, section.generators)

        def observer(factor: float) -> StoredObserver:
            kept = {"basis": start.basis, "generators": start.generators}
            return models.observer(*bounds(share, factor)).model_copy(update=kept)

        factor = least_factor(lambda x: first_alarm(observer(x), signals, used) is None, 1 / 64)
        return factor, observer(section.margin * (factor or 1.0))

    def looseness(share: float) -> float:
        factor, trial = scaled(share, short)
        widths = np.hstack([follow(trial, signals, log).trace.bound for log in short])
        known = [row[np.isfinite(row)] for row in widths]
        return np.inf if factor is None else sum(np.log(np.median(x)) for x in known if len(x))

    share = min(shares, key=looseness) if len(shares) > 1 else shares[0]
    factor = scaled(share, logs)[0]
    return None if factor is None else bounds(share, section.margin * factor)


def _least_visible(A: Floats, seen: Floats) -> Floats:
    """Return the push on each state that moves the sensors by their noise within a few samples."""
    effects = np.abs([seen @ np.linalg.matrix_power(A, k) for k in range(len(A))]).max(axis=(0, 1))
    sizes = state_scales(A, np.zeros((len(A), 0)), seen, np.zeros(len(A)))
    return np.where(effects > 0, np.minimum(1 / np.maximum(effects, 1e-300), sizes), 0.0)


def _roughness(place: int, logs: Sequence[HealthyLog]) -> float:
    """Return about the bound of white noise on a smooth signal, from its third differences."""
    steps = [np.diff(row[np.isfinite(row)], 3) for row in (log.block[place] for log in logs)]
    sizes = np.abs(np.concatenate(steps))
    return float(np.quantile(sizes, 0.75) or sizes.max()) / 3 if len(sizes) else 0.0
