"""The tightest threshold above healthy residuals, as a program with a row for each sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from zonotopes.arrays import Floats, Ints, finite_array
from zonotopes.errors import SolverError
from zonotopes.lp import LinearProgram

Norm = Literal[1, 2, "inf"]
Products = Mapping[tuple[int, int], Floats]

_TOLERANCE = 1e-8
_STRETCHES = 64  # each round adds the worst row of so many stretches of the log
_MOST_STEPS = 60


class InfeasibleError(ValueError):
    """No bounds cover the residuals. Nothing reaches `row`; if it is None, the limits bind."""

    def __init__(self, row: int | None = None) -> None:
        cause = "within the limits" if row is None else f"row {row}, where no parameter has effect"
        super().__init__(f"the design is infeasible: no bounds cover the residuals {cause}")
        self.row = row


@dataclass(frozen=True)
class DesignedBounds:
    """The outcome of `design_bounds`.

    Attributes
    ----------
    bounds
        One for each parameter.
    excess
        The norm of the threshold less the residual.
    optimum
        "global", or "local" when there are products: a better design may then exist.
    """

    bounds: Floats
    excess: float
    optimum: Literal["global", "local"]


def design_bounds(
    responses: ArrayLike,
    required: ArrayLike,
    norm: Norm = 1,
    products: Mapping[tuple[int, int], ArrayLike] | None = None,
    limits: ArrayLike | None = None,
) -> DesignedBounds:
    """Find ``bounds >= 0`` whose threshold is above `required` in every row, and closest to it.

    Parameters
    ----------
    responses
        The threshold for one unit of each bound: a row for each sample, a column for each bound.
    required
        The modulus of the residual, less the part of the threshold that is fixed.
    norm
        The norm of the excess that is minimised: 1, 2 or "inf".
    products
        For pairs (i, j), a column that adds to the threshold times ``bounds[i] * bounds[j]``.
    limits
        Rows such that ``limits @ bounds <= 1``, as for the small-gain condition.

    Raises
    ------
    ValueError
        When no bounds will do.

    Notes
    -----
    Bask and Johansson, "Design of dynamic threshold generators for robust fault detection", (36)
    to (38), and (43) to (45) for products. Only as many rows bind as there are bounds, so rows
    are added as they are found violated, to one warm-started program. With products that program
    is linearised again and again, in a shrinking box, from two starting points.
    """
    if norm not in get_args(Norm):
        raise ValueError(f"norm: expected 1, 2 or 'inf', got {norm!r}")
    matrix = finite_array("responses", responses, None, None)
    rows, count = matrix.shape
    target = finite_array("required", required, rows)
    caps = np.zeros((0, count)) if limits is None else finite_array("limits", limits, None, count)
    pairs = {pair: finite_array("products", one, rows) for pair, one in (products or {}).items()}
    if any(not 0 <= index < count for pair in pairs for index in pair):
        raise ValueError(f"products: expected indices below {count}, got {list(pairs)}")

    level = target.max(initial=0.0)
    bounds = np.zeros(count)
    if level > 0:
        peaks = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
        units = np.divide(level, peaks, out=np.zeros(count), where=peaks > 0)
        matrix *= units / level
        scaled = {(i, j): one * units[i] * units[j] / level for (i, j), one in pairs.items()}
        problem = _Problem(matrix, target / level, scaled, caps * units, norm)
        point = problem.solve()
        bounds, excess = point * units, level * problem.excess(point)
    else:
        excess = _size(target, norm)
    return DesignedBounds(bounds, excess, "local" if pairs else "global")


def _size(values: Floats, norm: Norm) -> float:
    return float(np.linalg.norm(values, np.inf if norm == "inf" else norm)) if len(values) else 0.0


@dataclass(frozen=True)
class _Problem:
    """A design whose columns and target have been scaled to peak at 1."""

    matrix: Floats
    target: Floats
    products: Products
    limits: Floats
    norm: Norm

    def threshold(self, point: Floats) -> Floats:
        total = self.matrix @ point
        for (i, j), column in self.products.items():
            total += column * (point[i] * point[j])
        return total

    def excess(self, point: Floats) -> float:
        return _size(self.threshold(point) - self.target, self.norm)

    def solve(self) -> Floats:
        zero = np.zeros(self.matrix.shape[1])
        found = [self._linear(zero, zero, zero + np.inf)]
        if self.products:
            # With the first factor of each product at zero, the linear program is exact.
            upper = zero + np.inf
            upper[[first for first, _ in self.products]] = 0
            found = [self._descend(start) for start in (*found, self._linear(zero, zero, upper))]
        points = [point for point in found if point is not None]
        if not points:
            bare = (self.matrix.max(axis=1, initial=0.0) <= 1e-12) & (self.target > _TOLERANCE)
            raise InfeasibleError(int(np.argmax(bare)) if bare.any() else None)
        return min(points, key=self.excess)

    def _descend(self, start: Floats | None) -> Floats | None:
        best = self._feasible(start)
        if best is None:
            return None
        radius, least = max(best.max(), 1.0), self.excess(best)
        for _ in range(_MOST_STEPS):
            step = self._linear(best, np.maximum(best - radius, 0), best + radius)
            if step is None or np.abs(step - best).max() < 1e-7:
                break
            moved, trial = np.abs(step - best).max(), self._feasible(step)
            if trial is not None and (excess := self.excess(trial)) < least * (1 - 1e-9):
                best, least = trial, excess
            else:
                radius = moved / 4
        return best

    def _feasible(self, point: Floats | None) -> Floats | None:
        """Stretch a point until it covers the target, if it can within the limits."""
        needed = self.target > _TOLERANCE
        for _ in range(50):
            if point is None or (self.limits @ point > 1 + 1e-6).any():
                break
            threshold = self.threshold(point)
            if (threshold >= self.target - 2 * _TOLERANCE).all():
                return point
            if not (threshold[needed] > 0).all():
                break
            point = point * (self.target[needed] / threshold[needed]).max()
        return None

    def _linear(self, around: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """Solve the program linearised at `around`, adding rows as they are violated."""
        matrix, target = self.matrix, self.target
        if around.any():
            matrix, target = matrix.copy(), target.copy()
            for (i, j), column in self.products.items():
                matrix[:, i] += column * around[j]
                matrix[:, j] += column * around[i]
                target += column * (around[i] * around[j])
        rows, count = matrix.shape
        # The last variable is the largest excess, which only the infinity norm uses.
        program = LinearProgram(count + 1, np.append(lower, 0), np.append(upper, np.inf))
        program.add_rows(np.pad(self.limits, ((0, 0), (0, 1))), upper=1.0)
        cost = np.append(np.ones(rows) @ matrix / rows, 0.0)
        if self.norm == "inf":  # among equal optima, take the least in the 1-norm
            cost = np.append(1e-6 * cost[:-1], 1.0)
        elif self.norm == 2:
            squares = matrix.T @ matrix / rows, target @ matrix / rows
            capped = np.isfinite(upper)
            box = np.vstack([np.eye(count), -np.eye(count)[capped], -self.limits])
            edges = np.concatenate([lower, -upper[capped], -np.ones(len(self.limits))])
        taken = np.zeros((2, rows), bool)
        point, ceiling = lower, np.inf
        while True:
            shortfall = target - matrix @ point
            below = _worst(shortfall, taken[0])
            above = _worst(-shortfall - ceiling, taken[1]) if self.norm == "inf" else below[:0]
            if ceiling < np.inf and not len(below) + len(above):
                return point
            program.add_rows(np.pad(matrix[below], ((0, 0), (0, 1))), lower=target[below])
            program.add_rows(
                np.column_stack([matrix[above], -np.ones(len(above))]), upper=target[above]
            )
            solution = program.minimize(cost)
            if solution.status != "optimal":
                return None
            point, ceiling = solution.point[:-1], solution.point[-1]
            if self.norm == 2:
                sides = np.vstack([box, matrix[taken[0]]]), np.append(edges, target[taken[0]])
                point = _least_squares(*squares, *sides)
            point = np.clip(point, lower, upper)


def _least_squares(hessian: Floats, slope: Floats, rows: Floats, lower: Floats) -> Floats:
    """Minimise ``x @ hessian @ x / 2 - slope @ x`` where ``rows @ x >= lower``, which is feasible.

    Notes
    -----
    The least-distance form of Lawson and Hanson, "Solving least squares problems". HiGHS's own
    quadratic solver can cycle on these programs, whose columns are nearly dependent.
    """
    from scipy.optimize import nnls

    values, axes = np.linalg.eigh(hessian)
    whiten = axes / np.sqrt(np.maximum(values, 1e-9 * values[-1]))
    centre = whiten @ (slope @ whiten)
    dual = np.vstack([(rows @ whiten).T, lower - rows @ centre])
    dual /= np.maximum(np.linalg.norm(dual, axis=0), 1e-300)
    last = np.eye(len(dual))[-1]
    try:
        misfit = dual @ nnls(dual, last, maxiter=100 * dual.shape[1])[0] - last
    except RuntimeError as error:
        raise SolverError(f"the 2-norm design failed: {error}") from None
    point = centre - whiten @ misfit[:-1] / min(misfit[-1], -1e-300)
    if not (rows @ point >= lower - 1e-6).all():
        raise SolverError("the 2-norm design is too ill-conditioned: use norm = 1")
    return point


def _worst(violations: Floats, taken: np.ndarray) -> Ints:
    """Return the most violated new row of each stretch, and mark those rows as taken."""
    length = -(-len(violations) // _STRETCHES)
    padded = np.full(length * _STRETCHES, -np.inf)
    np.copyto(padded[: len(violations)], violations, where=~taken)
    rows = padded.reshape(_STRETCHES, length).argmax(axis=1) + length * np.arange(_STRETCHES)
    rows = rows[padded[rows] > _TOLERANCE]
    taken[rows] = True
    return rows
