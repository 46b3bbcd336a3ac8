"""Worst-case fits: the smallest noise bound, and the zonotope that covers every sample.

Both are linear programs with two rows per sample, of which only a few matter. They are solved by
constraint generation, for the correction to the least-squares fit, in coordinates in which the
regressors are orthonormal and the residuals are of size 1: lagged signals are nearly collinear, and
the solver's tolerances are absolute.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zonotopes import Box, SolverError
from zonotopes.arrays import Bools, Floats, Ints
from zonotopes.lp import LinearProgram

UNEXCITED_RANGE = 1e6
"""Where the data say nothing of a parameter, its term may be this many times the largest output."""

_RANK_TOLERANCE = 1e-11
_BATCH = 64
_THINNEST = 1e-4  # of the largest error, for the axes of a parallelotope


@dataclass(frozen=True)
class WorstCaseFit:
    """Parameters, the largest error that they leave, and the samples that keep it from falling."""

    parameters: Floats
    bound: float
    rows: Ints


class HeldOut(NamedTuple):
    """Each sample's error under the fit that did not see it, and a parallelotope round those fits.

    The parallelotope has the centre of the regression, and these `generators` as columns.
    """

    errors: Floats
    generators: Floats


class _Solution(NamedTuple):
    """A least-squares solution, with the principal axes (columns) and which of them it rests on."""

    point: Floats
    axes: Floats
    strengths: Floats
    tolerance: float

    @property
    def excited(self) -> Bools:
        return self.strengths > self.tolerance

    def basis(self, step: float) -> Floats:
        return self.axes * (step / np.where(self.excited, self.strengths, step))


def _least_squares(rows: Floats, tolerance: float | None = None) -> _Solution:
    """Fit the last column by the others, ignoring directions weaker than `tolerance`."""
    left, strengths, right = np.linalg.svd(rows[:, :-1], full_matrices=False)
    if tolerance is None:
        tolerance = _RANK_TOLERANCE * strengths.max(initial=0.0)
    kept = strengths > tolerance
    point = (rows[:, -1] @ left[:, kept] / strengths[kept]) @ right[kept]
    return _Solution(point, right.T, strengths, tolerance)


class Regression:
    """Samples of ``outputs = regressors @ parameters + error``, ready for worst-case fits.

    Parameters
    ----------
    regressors, outputs
        One row per sample.
    lower, upper
        Limits of each parameter, infinite where there are none.
    """

    def __init__(
        self,
        regressors: Floats,
        outputs: Floats,
        lower: Floats | None = None,
        upper: Floats | None = None,
    ):
        self.regressors, self.outputs = regressors, outputs
        count, width = regressors.shape
        self.lower = np.full(width, -np.inf) if lower is None else lower
        self.upper = np.full(width, np.inf) if upper is None else upper
        free = self.upper > self.lower
        self.center = np.where(free, 0.0, self.lower)

        columns = np.empty((np.count_nonzero(free) + 1, count))
        columns[:-1], columns[-1] = regressors.T[free], outputs - regressors @ self.center
        sizes = np.maximum(columns.max(axis=1), -columns.min(axis=1))
        sizes[sizes == 0] = 1.0
        columns /= sizes[:, None]
        triangle = np.zeros((len(columns), len(columns)))
        triangle[:count] = np.linalg.qr(columns.T, mode="r")
        units = np.eye(width)[:, free] * (sizes[-1] / sizes[:-1])
        known, solution = self.center, _least_squares(triangle)
        self.center = known + units @ solution.point
        self.errors = outputs - regressors @ self.center
        self.unexcited: Bools = np.zeros(width, dtype=bool)
        self.unexcited[free] = (np.abs(solution.axes[:, ~solution.excited]) > 1e-6).any(axis=1)

        # A unit step along an excited axis moves the fit by `_scale` in rms.
        self._scale = max(float(np.abs(self.errors).max()), 1e-14 * sizes[-1])
        step = self._scale / sizes[-1] * np.sqrt(count)
        self._excited, self._axes = solution.excited, units @ solution.basis(step)
        self._unit = self._scale

        # For the programs, a step must not cross the limits by far either, so they join the fit.
        # Within them the errors may be much larger; the scale then follows, and the fit is redone.
        limited = free & np.isfinite(self.upper - self.lower)
        known = np.clip(self.center, self.lower, self.upper)
        triangle[:, -1] -= triangle[:, :-1] @ (known[free] / units.sum(axis=0))
        for _ in range(8 if limited.any() else 0):
            weights = 2 * step / (self.upper - self.lower)[limited]
            rows = np.column_stack([units[limited] * weights[:, None], np.zeros(len(weights))])
            solution = _least_squares(np.vstack([triangle, rows]), solution.tolerance)
            self.center = np.clip(known + units @ solution.point, self.lower, self.upper)
            self.errors = outputs - regressors @ self.center
            growth = np.abs(self.errors).max() / self._scale
            if growth < 100:
                break
            step, self._scale = 100 * step, 100 * self._scale
        self._basis = (units @ solution.basis(step))[:, solution.excited]

    def enclosing_box(self, fit: WorstCaseFit, bound: float) -> Box:
        """Return a box round every allowed parameter whose errors stay within `bound`.

        Directions that the data do not excite end at UNEXCITED_RANGE.
        """
        reach = np.where(self._excited, 2 * (bound + fit.bound) / self._unit, UNEXCITED_RANGE)
        radius = np.abs(self._axes) @ reach
        return Box(
            np.where(np.isfinite(self.lower), self.lower, fit.parameters - radius),
            np.where(np.isfinite(self.upper), self.upper, fit.parameters + radius),
        )

    def held_out(self, edges: Ints) -> HeldOut:
        """Fit by least squares without each block of samples in turn, taking no account of limits.

        Block k runs from ``edges[k]`` up to ``edges[k + 1]``.
        """
        axes = self._axes[:, self._excited]
        slopes, errors = self.regressors @ (axes / self._unit), self.errors / self._unit
        blocks = [slice(start, end) for start, end in pairwise(edges)]
        grams = np.array([slopes[block].T @ slopes[block] for block in blocks])
        pulls = np.array([errors[block] @ slopes[block] for block in blocks])
        ridge = 1e-9 * len(errors) * np.eye(axes.shape[1])  # for what only one block excites
        others = grams.sum(axis=0) - grams
        steps = np.linalg.solve(others + ridge, (pulls.sum(axis=0) - pulls)[..., None])[..., 0]
        for block, step in zip(blocks, steps, strict=True):
            errors[block] -= slopes[block] @ step
        turn = np.linalg.eigh(steps.T @ steps)[1]
        radius = np.maximum(np.abs(steps @ turn).max(axis=0), _THINNEST)
        generators = np.hstack(
            [axes @ turn * radius, self._axes[:, ~self._excited] * UNEXCITED_RANGE]
        )
        return HeldOut(errors * self._unit, generators)

    def chebyshev(self, without: slice = slice(0)) -> WorstCaseFit:
        """Return the fit with the smallest largest error, leaving out the samples in `without`."""
        parameters, _, rows = self._solve(None, 0.0, without)
        errors = np.abs(self.outputs - self.regressors @ parameters)
        errors[without] = 0.0
        return WorstCaseFit(parameters, float(errors.max()), rows)

    def covering(
        self, directions: Floats, noise: float | None, without: slice = slice(0)
    ) -> tuple[Floats, Floats, float] | None:
        """Return a centre, a scale for each direction and a noise bound that cover all samples.

        They give the least mean width of the predicted interval. A `noise` of None is fitted too.
        The samples in `without` are left out. Returns None when no scales will do.
        """
        shares = np.abs(self.regressors @ directions)
        if noise is None:
            shares = np.column_stack([shares, np.ones(len(shares))])
        means = shares.mean(axis=0)
        means[means == 0] = 1.0
        shares /= means
        allowed = noise or 0.0
        if (
            np.abs(self.outputs - self.regressors @ self.center)[~shares.any(axis=1)] > allowed
        ).any():
            return None
        center, scales, _ = self._solve(shares, allowed, without)
        scales += 1e-9 * self._scale * shares.any(axis=0)
        excess, width = np.abs(self.outputs - self.regressors @ center) - allowed, shares @ scales
        excess[without] = 0.0
        scales *= np.max(excess[width > 0] / width[width > 0], initial=1.0) * (1 + 1e-12)
        scales /= means
        return (center, scales[:-1], scales[-1]) if noise is None else (center, scales, noise)

    def _solve(
        self, shares: Floats | None, allowed: float, without: slice
    ) -> tuple[Floats, Floats, Ints]:
        """Minimise sum(widths) subject to ``|error| <= allowed + shares @ widths``.

        Without `shares` there is one width, the same for every sample. Returns the parameters, the
        widths and the binding samples.
        """
        steps, extra = self._basis.shape[1], 1 if shares is None else shares.shape[1]
        program = LinearProgram(steps + extra, np.r_[np.full(steps, -np.inf), np.zeros(extra)])
        limited = (np.isfinite(self.lower) | np.isfinite(self.upper)) & self._basis.any(axis=1)
        sizes = np.abs(self._basis[limited]).max(axis=1, initial=0.0)
        program.add_rows(
            np.column_stack([self._basis[limited] / sizes[:, None], np.zeros((len(sizes), extra))]),
            (self.lower - self.center)[limited] / sizes,
            (self.upper - self.center)[limited] / sizes,
        )
        cost = np.r_[np.zeros(steps), np.ones(extra)]
        added: list[Ints] = []
        excess = np.abs(self.errors)
        while True:
            excess[without] = -np.inf
            for rows in added:
                excess[rows] = -np.inf
            rows = np.flatnonzero(excess > (1e-9 * self._scale if added else -np.inf))
            if added and len(rows) == 0:
                break
            if len(rows) > _BATCH:
                rows = _worst_spread_out(rows, excess[rows])
            slopes = self.regressors[rows] @ self._basis / self._scale
            cover = np.ones((len(rows), 1)) if shares is None else shares[rows]
            for sign in (1.0, -1.0):
                needed = (sign * self.errors[rows] - allowed) / self._scale
                program.add_rows(np.hstack([sign * slopes, cover]), needed)
                added.append(rows)
            solution = program.minimize(cost)
            if solution.status != "optimal":
                raise SolverError(f"the worst-case fit came out {solution.status}")
            move, widths = (
                self._basis @ solution.point[:steps],
                solution.point[steps:] * self._scale,
            )
            excess = np.abs(self.errors - self.regressors @ move) - allowed
            excess -= widths[0] if shares is None else shares @ widths
        binding = np.concatenate(added)[np.abs(solution.multipliers[len(sizes) :]) > 1e-9]
        parameters = np.clip(self.center + move, self.lower, self.upper)
        return parameters, np.maximum(widths, 0.0), np.unique(binding)


def _worst_spread_out(rows: Ints, excess: Floats) -> Ints:
    """Return the worst row of each of `_BATCH` stretches: filtered neighbours are nearly alike."""
    edges = np.linspace(0, len(rows), _BATCH + 1).astype(int)
    return rows[[start + excess[start:end].argmax() for start, end in pairwise(edges)]]
