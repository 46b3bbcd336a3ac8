"""Between the half-spaces and the vertices of a polytope, by Qhull or cddlib."""

import math
from importlib.util import find_spec

import numpy as np

from zonotopes.arrays import Floats
from zonotopes.convex import ROUNDING, check_choice, check_limit
from zonotopes.errors import SolverError
from zonotopes.lp import LinearProgram

MAX_FACES = 2 * 10**6

_THIN = 1e-9


def vertices_of(normals: Floats, offsets: Floats, backend: str) -> Floats:
    """Return the vertices, with repeats, of a polytope of about unit size with unit normals."""
    m, n = normals.shape
    program = LinearProgram(n + 1)
    program.add_rows(np.column_stack([normals, np.ones(m)]), upper=offsets)
    ball = program.minimize(np.append(np.zeros(n), -1.0))
    if ball.status != "optimal":
        raise SolverError(f"the search for an interior point came out {ball.status}")
    middle, flat = ball.point[:n], bool(ball.point[n] <= _THIN)
    room = np.maximum(offsets - normals @ middle, 0.0)
    if _use_cdd(backend, flat):
        _check_size("vertex", m, n)
        return middle + _by_cdd(np.column_stack([room, -normals]), "INEQUALITY")[:, 1:]
    if flat:  # a face that stops the largest ball holds the whole set: go on within it
        plane = np.linalg.svd(normals[[np.abs(ball.multipliers).argmax()]])[2][1:]
        within = normals @ plane.T
        lengths = np.linalg.norm(within, axis=1)
        cuts = lengths > _THIN
        if not cuts.any():
            return middle[None]
        inner = within[cuts] / lengths[cuts, None], room[cuts] / lengths[cuts]
        return middle + vertices_of(*inner, backend) @ plane
    if n == 1:
        return middle + np.array(
            [[-room[normals[:, 0] < 0].min()], [room[normals[:, 0] > 0].min()]]
        )
    _check_size("vertex", m, n)
    duals = normals / room[:, None]  # each facet of their hull is a vertex
    stretch = np.linalg.inv(np.linalg.qr(duals, mode="r"))
    facets = _qhull(duals @ stretch)[0]
    return middle + (facets[:, :-1] / -facets[:, -1:]) @ stretch.T


def facets_of(points: Floats, backend: str) -> Floats:
    """Return the outward normals of the hull of some points."""
    inner, whitening, across = _spread(points)
    if len(whitening) < 2:
        normals = np.vstack([whitening, -whitening])
    else:
        _check_size("facet", *inner.shape)
        if _use_cdd(backend, len(across) > 0):
            found = -_by_cdd(np.column_stack([np.ones(len(inner)), inner]), "GENERATOR")[:, 1:]
        else:
            found = _qhull(inner)[0][:, :-1]
        normals = distinct(found / np.linalg.norm(found, axis=1, keepdims=True)) @ whitening
    return np.vstack([normals, across, -across])


def volume_of(points: Floats) -> float:
    """Return the volume of the hull of some points."""
    inner, whitening, across = _spread(points)
    if len(across):
        return 0.0
    n = len(whitening)
    # Qhull cuts the hull into simplices, whose number grows like n! even for a box.
    job = f"the volume of a polytope with {len(points)} vertices in {n} dimensions"
    check_limit(job, len(points) * math.factorial(n - 1), MAX_FACES, "project it first")
    size = np.ptp(inner) if n == 1 else _qhull(inner)[1]
    return float(size / abs(np.linalg.det(whitening)))


def _spread(points: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the points made round in their affine hull, the map that does so, and its normals."""
    moved = points - points[0]
    moved -= moved.mean(axis=0)
    magnitudes, scales = np.abs(points).max(axis=0), np.abs(moved).max(axis=0)
    scales = np.maximum(scales, 1e-6 * magnitudes)
    scales[scales == 0.0] = 1.0
    axes = np.linalg.svd(np.linalg.qr(moved / scales, mode="r"))[2] / scales
    reach = np.abs(moved @ axes.T).max(axis=0)
    wide = reach > 1e-12 + ROUNDING * (np.abs(axes) @ magnitudes)
    whitening = axes[wide] / reach[wide, None]
    return moved @ whitening.T, whitening, axes[~wide]


def _qhull(points: Floats) -> tuple[Floats, float]:
    """Return the facet equations and the volume of the hull of points that span their space."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(points)
    except QhullError as error:
        cause = str(error).splitlines()[0]
        raise SolverError(f'Qhull failed, where backend="cdd" may not: {cause}') from None
    return np.unique(hull.equations, axis=0), hull.volume


def _use_cdd(backend: str, flat: bool) -> bool:
    check_choice("backend", backend, ("auto", "qhull", "cdd"))
    installed = find_spec("cdd") is not None
    if backend == "cdd" and not installed:
        raise ImportError('backend="cdd" needs pycddlib: pip install "setmem-fdi[cdd]"')
    return backend == "cdd" or (backend == "auto" and flat and installed)


def _by_cdd(rows: Floats, kind: str) -> Floats:
    import cdd

    matrix = cdd.matrix_from_array(rows.tolist(), rep_type=cdd.RepType[kind])
    try:
        found = cdd.copy_output(cdd.polyhedron_from_matrix(matrix)).array
    except RuntimeError as error:
        raise SolverError(f'cddlib failed, where backend="qhull" may not: {error}') from None
    if not found:
        raise SolverError('cddlib lost the polytope to rounding: try backend="qhull"')
    return np.array(found)


def _check_size(kind: str, count: int, n: int) -> None:
    """Refuse by McMullen's upper bound on the facets of `count` points in n dimensions."""
    spare = max(count - n, 1)
    most = math.comb(spare + n // 2, spare) + math.comb(spare + (n - 1) // 2, spare)
    job = f"the {kind} list of a polytope given by {count} rows in {n} dimensions"
    check_limit(job, most, MAX_FACES, "use its supports instead")


def distinct(rows: Floats, noise: float = 0.0) -> Floats:
    """Drop the rows, of about unit size, that repeat an earlier one."""
    from scipy.spatial import KDTree

    pairs = KDTree(rows).query_pairs(10 * _THIN + noise, p=np.inf, output_type="ndarray")
    return np.delete(rows, pairs[:, 1], axis=0)
