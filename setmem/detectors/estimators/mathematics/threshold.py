"""Bounds on a residual that hold for every plant of the box.

Write a plant as the middle one with a feedback v = F z, where F is diagonal, constant and at most
1/2 in magnitude. Then the response of the residual r to a source w is

    T_rw + sum over i and j of T_rv[i] M[i, j] T_zw[j],    M = F inv(I - T_zv F).

Every factor is a scalar time-invariant system, so they commute: the product T_rv[i] T_zw[j] is
known, and its true gain is used. The gain of M[i, j] is at most entry (i, j) of inv(2 I - L), where
L holds the gains of T_zv, as long as the spectral radius of L is below 2. That also proves every
plant stable. The bound tends to the true gain as the box is cut.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from setmem.detectors.estimators.mathematics.boxes import Attempt, MatrixBox, subdivide
from setmem.detectors.estimators.mathematics.gains import impulse_response
from setmem.detectors.estimators.mathematics.system import (
    Estimator,
    Source,
    System,
    entry,
    stacked,
    unknown,
)
from zonotopes.arrays import Floats

_SPLITS = 32


@dataclass(frozen=True)
class Threshold:
    """What bounds a residual without its fault, once the estimator has forgotten its start.

    At sample k the bound is ``fixed + input_gains @ levels + initial * initial_decay**k``. Each
    input has a level, the peak of ``input_decay**age * abs(u) / input_bound`` over its past.
    """

    fixed: float
    input_gains: Floats
    initial: float

    @property
    def full(self) -> float:
        """The bound when every input is at its own bound: the root of J_rw."""
        return self.fixed + float(self.input_gains.sum())

    def scaled(self, factor: float) -> "Threshold":
        """Return the threshold of the residual times a positive `factor`."""
        return Threshold(factor * self.fixed, factor * self.input_gains, factor * self.initial)


def decays(system: System) -> tuple[float, float]:
    """Return the `input_decay` and the `initial_decay` of every threshold for this system.

    Both are slower than any pole. The first adds about a sixth to the gain of the slowest.
    """
    return system.pole_limit**0.15, system.pole_limit**0.7


def threshold(system: System, estimator: Estimator, target: str) -> Threshold:
    """Bound the scalar residual of an estimator while the fault `target` is absent."""
    return _threshold(system, estimator, system.nuisances(target), system.inputs(), _SPLITS)


def output_bounds(system: System) -> Floats:
    """Bound each component of y - D u, for input levels up to 1 and no fault above its size."""
    inputs = [unknown(source.states, source.outputs) for source in system.inputs()]
    bounds = []
    for row in np.eye(len(system.C)):
        # An estimator that sees no input stays at zero, and has y - D u for its residual.
        idle = Estimator(np.zeros_like(system.A), np.zeros_like(system.C.T), row[None])
        limit = _threshold(system, idle, system.nuisances(None), inputs, splits=0)
        bounds.append(limit.full + limit.initial)
    return np.array(bounds)


def _threshold(
    system: System, estimator: Estimator, nuisances: list[Source], inputs: list[Source], splits: int
) -> Threshold:
    input_decay, initial_decay = decays(system)
    # The initial state is one sample of a source, just before the log starts.
    columns = np.diag(system.initial_state)[system.initial_state > 0, :, None]
    start = [unknown(column, np.zeros((len(system.C), 1))) for column in columns]
    bounds = partial(gain_bounds, system, estimator, splits=splits)
    fixed = float(bounds(nuisances).sum())
    return Threshold(
        fixed,
        system._by_input(bounds(inputs, input_decay, negligible=fixed / 10)),
        float(bounds(start, initial_decay, once=True).sum()),
    )


def gain_bounds(
    system: System,
    estimator: Estimator,
    sources: list[Source],
    decay: float = 1,
    once: bool = False,
    splits: int = _SPLITS,
    negligible: float = 0,
) -> Floats:
    """Bound for each source the sum of ``abs(g(k)) / decay**k``, where g is the impulse response
    of the residual. With `once`, bound the largest such term instead. No cut is spent on a
    total below `negligible`."""
    if not sources:
        return np.zeros(0)
    together, owners = stacked(sources)

    def attempt(cell: MatrixBox, radius: float) -> Attempt[Floats]:
        if radius >= decay:
            return Attempt(np.inf, None, int(cell.widths.argmax()))
        return _attempt(system, estimator, cell, together, owners, decay, once)

    box = system.matrices
    slowest, radius = box.slowest()
    floor = attempt(replace(box, lower=slowest, upper=slowest), radius).floor
    return np.max(subdivide(box, attempt, max(floor, negligible), splits), axis=0)


def _attempt(
    system: System,
    estimator: Estimator,
    cell: MatrixBox,
    source: Source,
    owners: Floats,
    decay: float,
    once: bool,
) -> Attempt[Floats]:
    from scipy.fft import next_fast_len

    left, right, parameters = cell.channels()
    count, order = right.shape
    step, output = system.joined(cell.at(cell.middle), estimator)
    drive, direct = entry(stacked([unknown(left[:order], left[order:]), source])[0], estimator)
    outputs = np.vstack([output, np.hstack([right, np.zeros_like(right)])])
    terms, rest = impulse_response(step / decay, drive / decay, outputs, tolerance=1e-3)
    first = np.vstack([direct, np.zeros((count, direct.shape[1]))])
    terms = np.ascontiguousarray(np.moveaxis(np.concatenate([first[None], terms]), 0, -1))
    sums = np.abs(terms).sum(axis=-1) + rest

    def norms(responses: Floats) -> Floats:
        lengths = np.sqrt(owners.T @ responses**2)
        return lengths.max(axis=-1) if once else lengths.sum(axis=-1)

    middle = norms(terms[0, count:])
    gains = middle + rest[0, count:] @ owners
    influence = np.zeros(count)
    if count:
        loop = sums[1:, :count]
        perron = np.abs(np.linalg.eigvals(loop)).max()
        if not perron < 1.99:
            influence = np.diag(np.linalg.inv(np.eye(count) - loop / (1.1 * perron))) - 1
            return Attempt(np.inf, None, int(np.bincount(parameters, influence).argmax()))
        spread = np.abs(np.linalg.inv(2 * np.eye(count) - loop))
        # What the truncated responses leave out of each product.
        products = (
            rest[0, :count, None, None] * sums[1:, count:]
            + sums[0, :count, None, None] * rest[1:, count:]
        ) @ owners
        length = next_fast_len(2 * terms.shape[-1], real=True)
        excited = np.fft.rfft(terms[1:, count:], length)
        for index, seen in enumerate(np.fft.rfft(terms[0, :count], length)):
            linked = np.flatnonzero(spread[index])
            products[index, linked] += norms(np.fft.irfft(seen * excited[linked], length))
        gains += np.tensordot(spread, products, 2)
        influence = np.diag(spread @ products.sum(axis=-1).T @ spread)
    parameter = int(np.bincount(parameters, influence, minlength=1).argmax())
    return Attempt(float(gains.sum()), gains * (1 + 1e-9), parameter, float(middle.sum()))
