"""Theorem 1 of Curry and Collins on one box: the Riccati equation and the multiplier search.

Why a solution is a proof. Scale the ranges to 0 <= F <= I and run the dual system
s+ = sqrt(alpha) (A - H F G)' s, with y = sqrt(alpha) H' s and m the previous y. If Q >= 0 exceeds
the right side of the Riccati equation, (m, s)' Q (m, s) + m' N F m falls by more than
alpha / (alpha - 1) |D' s|^2 at each step, for every constant F. So Q exceeds the matrix of
Proposition 1 for every plant of the box. Each solution is checked against that inequality.
"""

from dataclasses import dataclass

import numpy as np

from setmem.detectors.estimators.mathematics.boxes import Attempt, MatrixBox
from setmem.detectors.estimators.mathematics.gains import gramian, reachable_ellipsoid, usual_alpha
from zonotopes.arrays import Floats

_SLACKS = (1e-12, 1e-9)  # added to the equation, relative to Q, so that rounding cannot matter
_WIDENINGS = 10


@dataclass(frozen=True)
class _Problem:
    """x+ = (middle - left F right) x + drive w with -1/2 <= F <= 1/2, z = output x."""

    middle: Floats
    left: Floats
    right: Floats
    drive: Floats
    output: Floats
    slack: float


def certify(box: MatrixBox, radius: float, drive: Floats, output: Floats) -> Attempt[Floats]:
    """Search alpha and the multiplier, given the largest spectral radius seen in the box.

    The proof is E Q E': every plant is stable and keeps its output within that ellipsoid.
    """
    left, right, owners = box.channels()
    middle, alpha = box.at(box.middle), float(usual_alpha(np.array(radius)))
    size = float(np.abs(reachable_ellipsoid(middle, drive, np.array(alpha))).max())
    for slack in _SLACKS:
        problem = _Problem(middle, -left, right, drive, output, slack * max(size, 1.0))
        start, width, influence = _small_gain_start(problem, alpha)
        with np.errstate(all="ignore"):
            if _solve(problem, start, width) is not None:
                break
    with np.errstate(all="ignore"):
        found = _widen(problem, start, width)
    bound = np.inf if found is None else float(np.sqrt(found.trace()))
    return Attempt(bound, found, int(np.bincount(owners, influence, minlength=1).argmax()))


def _small_gain_start(problem: _Problem, alpha: float) -> tuple[Floats, float, Floats]:
    """Return a first point, the share of the box that it should cover, and each channel's weight.

    The point has N = 0 and takes H from the Perron scaling of the gains between the channels.
    """
    count, order = problem.right.shape
    step = np.sqrt(alpha) * problem.middle
    angles = np.concatenate([np.linspace(0, np.pi, 24), np.abs(np.angle(np.linalg.eigvals(step)))])
    shifts = np.exp(1j * angles)[:, None, None] * np.eye(order)
    entries = np.hstack([np.sqrt(alpha) / 2 * problem.left, problem.drive, np.eye(order)])
    states = np.linalg.solve(shifts - step, entries)
    gains = np.abs(np.vstack([problem.right, problem.output]) @ states).max(axis=0)
    gains[:, -order:] *= np.sqrt(problem.slack)
    loop = gains[:count, :count]
    perron = np.abs(np.linalg.eigvals(loop)).max(initial=0)
    width = 1.0 if perron < 0.95 else 0.8 / perron
    closed = np.linalg.inv(np.eye(count) - width * loop)
    excited = closed @ np.linalg.norm(gains[:count, count:], axis=1)
    seen = closed.T @ np.linalg.norm(gains[count:, :count], axis=0)
    excited, seen = (v + 1e-4 * v.max(initial=0) + 1e-12 for v in (excited, seen))
    total = np.linalg.norm(gains[count:, count:]) + seen @ excited
    scales = np.log(alpha / (alpha - 1) * total * excited / seen)
    point = np.concatenate([[np.log(np.log(alpha))], scales, np.zeros(count)])
    influence = excited * seen
    if width < 1:
        influence = np.diag(closed) - 1 + 1e-3 * influence / influence.max()
    return point, width, influence


def _widen(problem: _Problem, point: Floats, width: float) -> Floats | None:
    """Follow the best multiplier from a box that is `width` times as wide to the whole box."""
    for _ in range(_WIDENINGS):
        point, found = _descend(problem, point, width)
        if found is None or width == 1:
            return found
        wider = 1.0
        while _solve(problem, point, wider) is None:
            wider = width + 0.6 * (wider - width)
            if wider - width < 0.04 * (1 - width):
                return None
        width = wider
    return None


def _descend(problem: _Problem, start: Floats, width: float) -> tuple[Floats, Floats | None]:
    """Minimise the bound from a feasible point, and return the best point that was proved."""
    from scipy.optimize import minimize

    best: list[tuple[float, Floats, Floats]] = []

    def cost(point: Floats) -> tuple[float, Floats]:
        solved = _solve(problem, point, width)
        if solved is None:
            return (best[0][0] + 10 if best else 0.0), np.zeros_like(point)
        found, slope = solved
        value = float(np.log(found.trace()))
        if not best or value < best[0][0]:
            best[:] = [(value, point.copy(), found)]
        return value, slope

    count = len(problem.right)
    limits = [(None, 2.7)] + [(None, None)] * count + [(0, 12)] * count
    tolerance = 1e-8 if not count else 3e-4 if width == 1 else 1e-2
    options = {"maxiter": 60, "ftol": tolerance}
    minimize(cost, start, jac=True, method="SLSQP", bounds=limits, options=options)
    return (best[0][1], best[0][2]) if best else (start, None)


def _solve(problem: _Problem, point: Floats, width: float) -> tuple[Floats, Floats] | None:
    """Solve equation (28) for E Q E' and the gradient of the logarithm of its trace.

    The point holds log log alpha, log H and log(1 + N / H).
    """
    count, order = problem.right.shape
    alpha = np.exp(np.exp(point[0]))
    static = np.exp(point[1 : 1 + count])
    total = static * np.exp(np.maximum(point[1 + count :], 0))
    root, inner = np.sqrt(alpha), slice(count, None)

    left = width * problem.left
    step = np.zeros((count + order, count + order))
    step[inner] = root * np.hstack([left, problem.middle + left @ problem.right / 2])
    right = np.hstack([np.zeros((count, count)), problem.right])
    cross = np.vstack([np.diag(static - total), root * left * total])
    forcing = np.zeros_like(step)
    forcing[inner, inner] = alpha / (alpha - 1) * problem.drive @ problem.drive.T
    share = cross / (2 * static)
    try:
        shape = _doubling(
            step - share @ right,
            right.T / (2 * static) @ right,
            forcing + share @ cross.T + problem.slack * np.eye(len(step)),
        )
        room = np.diag(2 * static) - right @ shape @ right.T
        coupling = step @ shape @ right.T - cross
        gain = np.linalg.solve(room, coupling.T).T
        excess = shape - step @ shape @ step.T - gain @ coupling.T - forcing
        for matrix in (shape, room, (excess + excess.T) / 2):
            if not np.isfinite(np.linalg.cholesky(matrix)).all():
                return None
    except np.linalg.LinAlgError:
        return None

    found = problem.output @ shape[inner, inner] @ problem.output.T
    closed = step + gain @ right
    weight = np.zeros_like(step)
    weight[inner, inner] = problem.output.T @ problem.output / found.trace()
    adjoint = gramian(closed.T, weight)
    pull = adjoint @ gain
    through_left = (pull[inner] * left).sum(axis=0) * root
    by_total = 2 * (np.diag(pull[:count]) - through_left) * total
    by_static = -2 * (np.diag(pull[:count]) + (pull * gain).sum(axis=0)) * static
    by_alpha = (
        (adjoint * (step @ shape @ closed.T)).sum()
        - through_left @ total
        - (adjoint * forcing).sum() / (alpha - 1)
    )
    slope = np.concatenate([[by_alpha * np.log(alpha)], by_static + by_total, by_total])
    return (found, slope) if np.isfinite(slope).all() else None


def _doubling(step: Floats, feedback: Floats, shape: Floats) -> Floats:
    """Return the least Q with Q = A Q inv(I - Y Q) A' + V, given A, Y and V.

    Each pass doubles the number of steps of the rising recursion from Q = 0.
    """
    identity = np.eye(len(step))
    for _ in range(50):
        inverse = np.linalg.inv(identity - shape @ feedback)
        ahead = step @ inverse
        rise = ahead @ shape @ step.T
        shape = shape + rise
        growth, size = rise.trace(), shape.trace()
        if abs(growth) <= 1e-16 * size:
            return (shape + shape.T) / 2
        if not growth > 0:
            break
        feedback = feedback + step.T @ feedback @ inverse @ step
        step = ahead @ step
    raise np.linalg.LinAlgError("the Riccati equation has no solution")
