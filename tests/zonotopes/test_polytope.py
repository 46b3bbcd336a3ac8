from itertools import product

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from zonotopes import Box, LimitError, Polytope, Strip, Zonotope, hulls


@pytest.fixture(params=["qhull", "cdd"])
def backend(request):
    if request.param == "cdd":
        pytest.importorskip("cdd")
    return request.param


def placed(place, normals, offsets):
    normals = np.array(normals, dtype=float)
    units, origin = place(normals.shape[1])
    return Polytope(normals / units, offsets + normals @ origin), units, origin


@pytest.mark.parametrize("n", [2, 3, 4])
def test_a_hull_is_recovered(place, same_rows, backend, n):
    random = np.random.default_rng(n)
    points, directions = random.normal(size=(9, n)), random.normal(size=(5, n))
    hull = ConvexHull(points)
    units, origin = place(n)
    polytope = Polytope.from_vertices(origin + units * points, backend)
    assert len(polytope.offsets) == len(hull.equations)
    assert polytope.contains(origin + units * points).all()
    assert not polytope.contains(
        origin + units * (1.001 * (points - points.mean(0)) + points.mean(0))
    )[hull.vertices].any()
    supports = polytope.support(directions / units) - directions @ origin
    assert supports == pytest.approx((points @ directions.T).max(axis=0), abs=1e-7)
    assert same_rows((polytope.vertices(backend) - origin) / units, points[hull.vertices], 1e-6)
    assert polytope.volume() / units.prod() == pytest.approx(hull.volume)
    shadow = (polytope.project([1, 0]).vertices() - origin[:2]) / units[1::-1]
    assert same_rows(shadow, points[ConvexHull(points[:, :2]).vertices, 1::-1], 1e-6)


@pytest.mark.parametrize(
    "corners",
    [
        [[1.0, 2, 3]],
        [[0.0, 0, 0]],
        [[0.0], [2]],
        [[0.0, 0, 0], [1, 2, 3]],
        [[1.0, 0, 0], [0, 1, 0], [0, 0, 1]],
        [[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]],
        np.vstack([np.eye(3), -np.eye(3)]),
        list(product([0.0, 1], repeat=4)),
    ],
)
def test_flat_and_degenerate_hulls(place, same_rows, backend, corners):
    corners = np.array(corners)
    units, origin = place(corners.shape[1])
    polytope = Polytope.from_vertices(origin + units * corners, backend)
    found = polytope.vertices(backend)
    assert same_rows((found - origin) / units, corners, 1e-6)
    assert polytope.contains(found).all()
    assert not polytope.contains(origin + units * (corners.max(axis=0) + 1e-4))
    flat = np.linalg.matrix_rank(corners - corners[0]) < corners.shape[1]
    assert (polytope.volume() == 0) == flat


def test_empty_touching_and_unbounded(place):
    empty, *_ = placed(place, [[1, 1], [-1, 0], [0, -1]], [-1e-4, 0, 0])
    assert empty.is_empty() and empty.project([0]).is_empty()
    assert empty.support([1, 0]) == -np.inf
    assert (empty.vertices().shape, empty.volume()) == ((0, 2), 0)
    assert len(placed(place, [[1, 1], [-1, 0], [0, -1]], [2, -1, -1])[0].vertices()) == 1
    wedge, units, origin = placed(place, [[1, 1], [-1, 0]], [1, 0])
    assert (np.array(wedge.bounds()) - origin) / units == pytest.approx(
        np.array([[0, -np.inf], [np.inf, 1]]), abs=1e-7
    )
    with pytest.raises(ValueError, match="unbounded"):
        wedge.vertices()
    with pytest.raises(ValueError, match="empty"):
        empty.interval_hull()


def test_no_constraints_and_zero_normals():
    everything = Polytope(np.empty((0, 2)), [])
    assert everything.contains([5, 5]) and everything.support([1, 0]) == np.inf
    assert Polytope([[0, 0]], [-1]).is_empty()
    assert not Polytope([[0, 0]], [0]).is_empty()


@pytest.mark.parametrize("size", [1e-3, 1e-9])
def test_a_small_set_within_a_vast_prior(size):
    small = Zonotope([1, 2, 3], size * np.random.default_rng(0).normal(size=(3, 4)))
    polytope = Polytope.from_set(small).intersect(Box([-1e9] * 3, [1e9] * 3))
    assert polytope.interval_hull().upper == pytest.approx(
        small.interval_hull().upper, rel=0, abs=1e-4 * size
    )
    assert polytope.volume() == pytest.approx(small.volume(), rel=1e-4, abs=0)


def test_flat_sets_need_no_cdd(monkeypatch):
    monkeypatch.setattr(hulls, "find_spec", lambda name: None)
    cut = Polytope.from_set(Box([-1] * 3, [1] * 3)).intersect(Strip([1, 1, 1], 0, 0))
    assert len(cut.vertices()) == 6
    with pytest.raises(ImportError, match="pycddlib"):
        cut.vertices("cdd")


def test_too_many_vertices_are_refused_but_shadows_are_not():
    cube = Polytope.from_set(Box(np.zeros(30), np.ones(30)))
    with pytest.raises(LimitError):
        cube.vertices()
    assert cube.project([3, 7]).volume() == pytest.approx(1)
