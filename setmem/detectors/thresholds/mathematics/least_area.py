"""The impulse-response bound of least area, found on a grid and then proved for every time."""

import numpy as np

from setmem.detectors.thresholds.mathematics.modes import Modes, shapes
from zonotopes.arrays import Floats
from zonotopes.errors import SolverError
from zonotopes.lp import LinearProgram

_LIFETIMES = 50.0
_MOST_RINGING = 30.0  # radians in one time constant; a livelier mode keeps its envelope
_SMALLEST_SHARE = 1e-5
_WEAKEST = 1e-4
_GOOD_ENOUGH = 3e-4
_MOST_CELLS = 40_000


def fitted_bound(response: Modes, triangle: Modes, functions: Modes) -> Modes:
    """Return, entry by entry, the proved combination of `functions` or `triangle` if smaller."""
    total = triangle.weighted(np.zeros_like(triangle.weights))
    for row, column in np.ndindex(*response.weights.shape[1:]):
        best = triangle.weighted(triangle.weights[:, row, column])
        fitted = _fit(response.weighted(response.weights[:, row, column]), functions)
        if fitted is not None and fitted.area() < best.area():
            best = fitted
        weights = np.zeros((len(best.poles), *response.weights.shape[1:]), complex)
        weights[:, row, column] = best.weights
        total += best.weighted(weights)
    return total


def _fit(entry: Modes, functions: Modes) -> Modes | None:
    """Bound one entry, or return None where the program has nothing to offer."""
    sizes = np.abs(entry.weights)
    if not sizes.any():
        return None
    areas = sizes / entry.rates
    used = (sizes > _SMALLEST_SHARE * sizes.max()) | (areas > _SMALLEST_SHARE * areas.max())
    used &= entry.poles.imag < _MOST_RINGING * entry.rates
    if not used.any():
        return None
    target = entry.only(used)
    same_rate = functions.rates[:, None] == target.rates
    near = same_rate & (functions.powers[:, None] <= target.powers + 1)
    near &= functions.poles.imag[:, None] <= 2.001 * target.poles.imag
    kept = near.any(axis=1)
    basis = functions.only(kept).weighted(same_rate[kept] @ sizes[used])
    # The repair decays at half the rate of each mode, so in the end it outweighs every term.
    repair = Modes(-target.rates / 2 + 0j, np.zeros_like(target.powers), sizes[used] + 0j)
    ringing = basis.poles.imag != 0

    def columns(values: np.ndarray) -> Floats:
        values = values * basis.weights
        return np.concatenate([values.real, -values.imag[..., ringing]], axis=-1)

    # The unknowns are steps from the envelope along orthonormal combinations of the functions,
    # which on their own are too nearly dependent for the solver.
    envelope = target.envelope()
    grid = (basis + target).grid(_LIFETIMES, _MOST_CELLS)
    times = basis.envelope().grid(_LIFETIMES, _MOST_CELLS)
    _, strengths, axes = np.linalg.svd(
        columns(basis.basis(grid)) / repair(grid)[:, None], full_matrices=False
    )
    steps = (axes.T / strengths)[:, strengths > _WEAKEST * strengths[0]]
    cost = columns(basis.integrals()) @ steps
    program = LinearProgram(len(cost), -10 * len(grid) ** 0.5, 10 * len(grid) ** 0.5)
    best = None
    for _ in range(25):
        unit = repair(times)
        rows = columns(basis.basis(times)) @ steps / unit[:, None]
        needed = (np.abs(target(times)) - envelope(times)) / unit - _GOOD_ENOUGH / 100
        alive = np.abs(rows).max(axis=1) > 1e-9
        program.add_rows(rows[alive], needed[alive])
        try:
            solution = program.minimize(cost / np.abs(cost).max())
        except SolverError:
            break
        if solution.status != "optimal":
            break
        point = steps @ solution.point
        weights = point[: len(ringing)] + 0j
        weights[ringing] += 1j * point[len(ringing) :]
        bound = envelope + basis.weighted(weights * basis.weights)
        missing, times = _shortfall(bound, target, repair, grid)
        bound += repair.weighted(missing * repair.weights)
        if best is None or bound.area() < best.area():
            best = bound
        if missing < _GOOD_ENOUGH or not len(times):
            break
    return None if best is None else best + entry.only(~used).envelope()


def _shortfall(bound: Modes, target: Modes, repair: Modes, grid: Floats) -> tuple[float, Floats]:
    """Return m with ``bound + m repair >= |target|`` for all t, and times at which bound is short.

    In a cell a function lies above its chord less width**2 / 8 times its largest curvature. Cells
    where that leaves doubt are cut up. After the grid's end each term is compared with the repair.
    """
    sizes = bound.envelope() + target.envelope()
    last = sizes.rates * grid[-1]
    cover = (sizes.rates[:, None] == 2 * repair.rates) @ repair.weights.real
    ages = np.minimum(np.maximum(last, 2 * sizes.powers), 1000.0)
    missing = float(
        (sizes.weights.real * shapes(sizes.powers, ages) * np.exp(ages / 2) / cover).sum()
    )

    gaps = bound.weighted(np.outer(bound.weights, [1, 1]))
    gaps += target.weighted(np.outer(target.weights, [1, -1]))
    left, right = grid[:-1], grid[1:]
    short = []
    for rounds_left in range(8, -1, -1):
        unit = repair(right)
        at_left, at_right = (gaps(ends) / unit[:, None] for ends in (left, right))
        seen = -at_right.min(axis=1)
        doubt = (_sag(gaps, left, right) / unit[:, None] - np.minimum(at_left, at_right)).max(
            axis=1
        )
        padded = np.concatenate([[-np.inf], seen, [-np.inf]])
        peaks = np.flatnonzero((seen > 1e-7) & (seen >= padded[:-2]) & (seen >= padded[2:]))
        short.append(right[peaks[np.argsort(-seen[peaks])[:100]]])
        missing = max(missing, seen.max())
        open_cells = doubt > max(1.5 * missing, _GOOD_ENOUGH / 3)
        if not rounds_left or 4 * open_cells.sum() > _MOST_CELLS:
            open_cells[:] = False
        missing = max(missing, doubt[~open_cells].max(initial=0.0))
        if not open_cells.any():
            break
        cuts = np.linspace(left[open_cells], right[open_cells], 5, axis=1)
        left, right = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    return missing + 1e-10, np.unique(np.concatenate(short))


def _sag(modes: Modes, left: Floats, right: Floats) -> Floats:
    """Bound how far a sum of modes strays from its chord in each cell."""

    def largest(powers: np.ndarray) -> Floats:
        safe = np.maximum(powers, 0)
        ages = np.clip(safe, left[:, None] * modes.rates, right[:, None] * modes.rates)
        return shapes(safe, ages) * (powers >= 0)

    speed, size = np.abs(modes.poles), largest(modes.powers)
    curvature = (
        speed**2 * size
        + 2 * speed * modes.rates * largest(modes.powers - 1)
        + modes.rates**2 * largest(modes.powers - 2)
    )
    return np.minimum((right - left)[:, None] ** 2 / 8 * curvature, 2 * size) @ abs(modes.weights)
