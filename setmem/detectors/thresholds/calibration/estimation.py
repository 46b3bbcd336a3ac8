"""Bounds on the parameters, estimated from healthy logs."""

import itertools
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from setmem.detectors.interface import HealthyLog
from setmem.detectors.thresholds.kernel.recursion import Recursion
from setmem.detectors.thresholds.mathematics.small_gain import first_order_loops, loop_gain
from setmem.detectors.thresholds.mathematics.tightest_bounds import (
    InfeasibleError,
    Norm,
    design_bounds,
)
from setmem.detectors.thresholds.stored.observer import SampledObserver
from setmem.series.statistics import BLOCKS
from zonotopes.arrays import Floats

_LOOP_LIMIT = 0.9
_THREADS = 8


@dataclass(frozen=True)
class Estimate:
    """Sizes (row 0) and rates (row 1), and the crossings on blocks left out of the design."""

    bounds: Floats
    optimum: Literal["global", "local"]
    crossings: int


@dataclass
class HealthyResiduals:
    """Healthy logs, whose blocks hold an observer's signals and outputs, after each warm-up."""

    observer: SampledObserver
    logs: Sequence[HealthyLog]
    parts: Sequence[str]
    warm_up: int
    wary: bool = False
    peaks: Floats = field(init=False)
    residuals: Floats = field(init=False)

    def __post_init__(self) -> None:
        signals = np.hstack([np.abs(log.block[: self.observer.signals]) for log in self.logs])
        self.peaks = signals.max(axis=1, initial=0.0, where=np.isfinite(signals))
        nothing = np.zeros(self.observer.parameters)
        runs = [Recursion(self.observer, nothing, nothing).feed(log.block) for log in self.logs]
        self._checked = np.concatenate([ages >= self.warm_up for _, _, ages in runs])
        self.residuals = np.abs(np.hstack([values for values, _, _ in runs]).T[self._checked])

    def thresholds(self, bounds: Floats, proxy: bool = False) -> Floats:
        """Return the thresholds, one row a sample like `residuals`."""
        runs = (
            Recursion(self.observer, bounds[0], bounds[1], proxy, self.wary).feed(log.block)
            for log in self.logs
        )
        return np.hstack([thresholds for _, thresholds, _ in runs]).T[self._checked]

    def place(self, index: int) -> str:
        """Name an entry of the flattened residuals."""
        sample, part = divmod(index, len(self.parts))
        position = np.flatnonzero(self._checked)[sample]
        ends = np.cumsum([len(log.rows) for log in self.logs])
        which = int(np.searchsorted(ends, position, "right"))
        log = self.logs[which]
        size = self.residuals[sample, part]
        row = log.rows[position - ends[which]]
        return f"residual {self.parts[part]} is {size:.4g} at row {row} of {log.name}"


def estimate(healthy: HealthyResiduals, declared: Floats, norm: Norm, margin: float) -> Estimate:
    """Fill the NaN entries of `declared` with the tightest bounds that cover the logs, widened.

    Notes
    -----
    The threshold is a power series in the bounds with no negative coefficient, so its linear part
    is a lower bound, and a design that covers the residuals with that part covers them. Where a
    measured state feeds back, the residual stands in for its error, as in Theorem 3 of Bask and
    Johansson, "Design of dynamic threshold generators for robust fault detection"; the products
    with the noise bounds that this brings make the program quadratically constrained.
    """
    observer, free = healthy.observer, np.isnan(declared)
    fixed = np.where(free, 0.0, declared)
    proxy = _residual_is_state_error(observer)
    base = healthy.thresholds(fixed, proxy)
    # Residuals may differ in units, so each counts in proportion to its own size.
    scales = np.maximum(healthy.residuals.mean(axis=0), 1e-6 * healthy.residuals.max() or 1.0)

    def filled(values: Floats) -> Floats:
        bounds = fixed.copy()
        bounds[free] = values
        return bounds

    def rise(values: Floats) -> Floats:
        return ((healthy.thresholds(filled(values), proxy) - base) / scales).ravel()

    required = ((healthy.residuals - base) / scales).ravel()
    axes = np.eye(free.sum())
    responses, steps = np.empty((len(required), len(axes))), np.full(len(axes), 1e-6)

    def respond(index: int) -> None:
        for _ in range(6):  # a step that rounding does not hide, and that stays linear
            change = rise(steps[index] * axes[index])
            responses[:, index] = change / steps[index]
            if 1e-6 < (peak := np.abs(change).max()) < 0.1:
                break
            steps[index] *= 1e-6 if not np.isfinite(peak) else 1e-3 / max(peak, 1e-9)
            if steps[index] > 1e12:
                responses[:, index] = 0
                break

    with ThreadPoolExecutor(min(os.cpu_count() or 1, _THREADS)) as pool:  # a kernel lets others run
        list(pool.map(respond, range(len(axes))))
    responses[~np.isfinite(responses)] = 0
    # What only the allowance for rounding lets through must not be bought with a huge bound.
    responses[np.abs(responses) < 1e-8 * responses.max(axis=0)] = 0
    products = {}
    for i, j in _coupled_pairs(observer, free[0]) if proxy else ():
        both = rise(steps[i] * axes[i] + steps[j] * axes[j])
        alone = steps[i] * responses[:, i] + steps[j] * responses[:, j]
        products[i, j] = (both - alone) / (steps[i] * steps[j])

    limits = np.zeros((0, len(axes)))
    try:
        found = design_bounds(responses, required, norm, products)
        if loop_gain(observer, filled(margin * found.bounds)[0], healthy.peaks) > _LOOP_LIMIT:
            limits = _small_gain_rows(healthy, fixed[0], filled(found.bounds)[0], free) * margin
            found = design_bounds(responses, required, norm, products, limits)
    except InfeasibleError as error:
        raise ValueError(_infeasible(healthy, error.row)) from None

    crossings = 0
    folds = np.arange(len(healthy.residuals)) * BLOCKS // len(healthy.residuals)
    for fold in range(BLOCKS):
        left_out = np.repeat(folds == fold, len(scales))
        kept = {pair: column[~left_out] for pair, column in products.items()}
        values = (
            margin
            * design_bounds(responses[~left_out], required[~left_out], norm, kept, limits).bounds
        )
        reached = responses[left_out] @ values
        for (i, j), column in products.items():
            reached += column[left_out] * values[i] * values[j]
        crossings += (reached < required[left_out]).reshape(-1, len(scales)).any(axis=1).sum()

    # The program has a tolerance, so the real threshold has the last word.
    values = found.bounds * (1 + 1e-6)
    for stretch in (1e-4, 1e-3, 1e-2, 0.1):
        if not (healthy.residuals > healthy.thresholds(filled(values))).any():
            break
        values = found.bounds * (1 + stretch)
    return Estimate(filled(margin * values), found.optimum, int(crossings))


def _residual_is_state_error(observer: SampledObserver) -> bool:
    """Tell whether each residual is the error of one state, and that error feeds back."""
    selects = ((observer.C != 0).sum(axis=1) == 1).all() and (observer.C != 0).sum(
        axis=0
    ).max() == 1
    plain = not observer.readout.any() and len(observer.fed_back) == len(observer.A)
    return bool(selects and plain and not observer.anchor.any())


def _coupled_pairs(observer: SampledObserver, free: np.ndarray) -> list[tuple[int, int]]:
    """Pair the free bounds that multiply a measured state with those of that state's sensor."""
    columns = np.cumsum(free) - 1
    pairs = set()
    for term, noise in itertools.product(observer.dynamic_terms, observer.measured_terms):
        sensed = np.flatnonzero(observer.C[noise.place])[0]
        first, second = term.parameter - 1, noise.parameter - 1
        distinct = first != second and min(first, second) >= 0 and free[first] and free[second]
        if distinct and any(state == sensed for _, state, _ in term.products):
            pairs.add((int(columns[first]), int(columns[second])))
    return sorted(pair for pair in pairs if pair[0] < pair[1] or pair[::-1] not in pairs)


def _small_gain_rows(
    healthy: HealthyResiduals, fixed: Floats, tried: Floats, free: np.ndarray
) -> Floats:
    """Return the paper's linear condition, in the scaling of the states that suits `tried` best."""
    rows = []
    for loops in first_order_loops(healthy.observer, healthy.peaks).swapaxes(0, 1):
        whole = np.tensordot(np.append(1.0, tried), loops, 1)
        values, vectors = np.linalg.eig(whole + 1e-9 * whole.max() + 1e-300)
        weights = np.abs(vectors[:, np.argmax(values.real)])
        gains = loops @ weights / weights
        room = np.maximum(_LOOP_LIMIT**2 - np.append(1.0, fixed) @ gains, 1e-9)
        rows.append(np.vstack([gains[1:] / room, np.zeros_like(gains[1:])])[free.ravel()].T)
    return np.vstack(rows)


def _infeasible(healthy: HealthyResiduals, row: int | None) -> str:
    if row is None:
        return (
            "the design is infeasible: bounds that cover the healthy residuals fail the small-gain "
            "condition. Add a parameter that does not multiply the state, leave a noise bound to "
            "be estimated, or make the observer faster"
        )
    return (
        f"the design is infeasible: {healthy.place(row)}, where no estimated bound has any effect. "
        "Add a parameter that acts there, or leave a noise bound to be estimated"
    )
