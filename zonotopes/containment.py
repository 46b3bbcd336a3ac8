"""Whether points, or another zonotope, lie in a zonotope."""

import numpy as np

from zonotopes.arrays import Bools, Floats
from zonotopes.compiled import kernel
from zonotopes.convex import ROUNDING, check_limit
from zonotopes.errors import SolverError
from zonotopes.faces import MAX_FACET_STEPS, facet_normals, facet_steps
from zonotopes.factors import orthonormalize_scaled
from zonotopes.lp import LinearProgram
from zonotopes.lp.reach import INSIDE, OUTSIDE, UNDECIDED, reach_work_size, reaches
from zonotopes.spans import span_of

MAX_PROGRAM_ENTRIES = 3 * 10**7


def contains_points(center: Floats, generators: Floats, points: Floats, tolerance: float) -> Bools:
    """Tell which rows of `points` are in the zonotope, padded by its tolerance."""
    inside = np.empty(len(points), np.bool_)
    if not _decide(center, generators, points, tolerance, inside):
        raise SolverError("the membership program reached no conclusion")
    return inside


@kernel
def _padding(center: Floats, generators: Floats, tolerance: float) -> Floats:
    """Return the radii of the box by which a test of containment pads the set."""
    n, r = generators.shape
    radii = np.empty(n)
    for i in range(n):
        radius = 0.0
        for j in range(r):
            radius += abs(generators[i, j])
        radii[i] = tolerance * radius + ROUNDING * (abs(center[i]) + radius)
    return radii


@kernel
def _decide(
    center: Floats, generators: Floats, points: Floats, tolerance: float, inside: Bools
) -> bool:
    """Fill `inside`, in coordinates where the padded set is round; False if the solver fails."""
    n, r = generators.shape
    m = r + n
    padding = _padding(center, generators, tolerance)
    padded, scales, target = np.empty(n * m), np.empty(n), np.empty(n)
    for i in range(n):
        scales[i] = padding[i]
        for j in range(r):
            padded[i * m + j] = generators[i, j]
            scales[i] += abs(generators[i, j])
        for k in range(n):
            padded[i * m + r + k] = padding[i] if k == i else 0.0
    flat, work = np.empty(n * (m + n)), np.empty(reach_work_size(n, m))
    rank = orthonormalize_scaled(padded, n, m, scales, flat, target)
    rows, whitened, offset = flat.reshape(n, m + n), target[:rank], padding
    for p in range(len(points)):
        verdict = INSIDE
        for i in range(n):
            distance = points[p, i] - center[i]
            offset[i] = distance / scales[i] if scales[i] > 0.0 else 0.0
            if abs(distance) > scales[i]:
                verdict = OUTSIDE
        if verdict == INSIDE:
            for k in range(rank):
                whitened[k] = 0.0
                for i in range(n):
                    whitened[k] += rows[k, m + i] * offset[i]
            verdict = reaches(rows, m, whitened, work)
        if verdict == UNDECIDED:
            return False
        inside[p] = verdict == INSIDE
    return True


def encloses(
    center: Floats,
    generators: Floats,
    inner_center: Floats,
    inner: Floats,
    tolerance: float,
    method: str,
) -> bool:
    """Tell whether the second zonotope is in the first, by "exact", "lp" or "auto"."""
    if method == "auto":
        steps = facet_steps(len(span_of(generators).round), int(generators.any(axis=0).sum()))
        method = "exact" if steps <= MAX_FACET_STEPS else "lp"
    test = _encloses_exactly if method == "exact" else _encloses_by_program
    return test(center, generators, inner_center, inner, tolerance)


def _encloses_exactly(
    center: Floats, generators: Floats, inner_center: Floats, inner: Floats, tolerance: float
) -> bool:
    """Compare the two supports along the normal of every facet of the outer set."""
    normals = facet_normals(generators)
    needed = np.abs(normals @ (inner_center - center))
    for column in inner.T:
        needed += np.abs(normals @ column)
    slack = np.abs(normals) @ _padding(center, generators, tolerance)
    return bool((needed <= np.abs(normals @ generators).sum(axis=1) + slack).all())


def _encloses_by_program(
    center: Floats, generators: Floats, inner_center: Floats, inner: Floats, tolerance: float
) -> bool:
    """Look for X with ``generators @ X == [inner, inner_center - center]`` and |X|_inf <= 1.

    Such an X proves containment (Sadraddini and Tedrake, "Linear encodings for polytope
    containment problems"). The solver's X is corrected and checked before it is believed.
    """
    original = np.column_stack([inner, inner_center - center])
    span = span_of(generators)
    wanted = span.whitening @ original
    (rank, m), columns = span.round.shape, wanted.shape[1]
    if np.abs(wanted).sum(axis=1).max(initial=0.0) > 2 * m:
        return False
    size = m * columns
    entries = (rank * columns + m) * 2 * size
    check_limit("this containment program", entries, MAX_PROGRAM_ENTRIES, "reduce the inner set")

    program = LinearProgram(2 * size + 1, lower=0.0)  # X = positive - negative, then the norm
    products = np.kron(span.round, np.eye(columns))
    sums = np.kron(np.eye(m), np.ones(columns))
    program.add_rows(
        np.hstack([products, -products, np.zeros((len(products), 1))]),
        wanted.ravel(),
        wanted.ravel(),
    )
    program.add_rows(np.hstack([sums, sums, -np.ones((m, 1))]), upper=0.0)
    solution = program.minimize(np.append(np.zeros(2 * size), 1.0))
    if solution.status != "optimal":
        raise SolverError(f"the containment program came out {solution.status}")
    mixing = (solution.point[:size] - solution.point[size:-1]).reshape(m, columns)
    mixing += span.round.T @ (wanted - span.round @ mixing)
    mixing /= np.maximum(np.abs(mixing).sum(axis=1, keepdims=True), 1.0)
    missed = np.abs(original - generators @ mixing).sum(axis=1)
    return bool((missed <= _padding(center, generators, tolerance)).all())
