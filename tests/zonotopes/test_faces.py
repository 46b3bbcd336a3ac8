from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from zonotopes import Box, LimitError, Polytope, Zonotope


def draw(seed, n, r, degenerate):
    random = np.random.default_rng(seed)
    return 1.0 * random.integers(-2, 3, (n, r)) if degenerate else random.normal(size=(n, r))


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(0, 10), st.booleans())
def test_volume_is_the_sum_of_determinants(seed, n, r, degenerate):
    generators = draw(seed, n, r, degenerate)
    total = sum(abs(np.linalg.det(generators[:, c])) for c in combinations(range(r), n))
    assert Zonotope(np.zeros(n), generators).volume() == pytest.approx(2**n * total, abs=1e-9)


@pytest.mark.parametrize(("n", "r"), [(2, 7), (3, 3), (3, 7), (4, 7), (5, 7)])
@pytest.mark.parametrize("degenerate", [False, True])
def test_vertices_and_facets_match_the_hull_of_all_sums(place, same_rows, n, r, degenerate):
    generators = draw(n * r, n, r, degenerate)
    sums = np.unique(np.array(list(product([-1, 1], repeat=r))) @ generators.T, axis=0)
    planes = np.unique(ConvexHull(sums).equations.round(9) + 0.0, axis=0)
    touching = np.abs(sums @ planes[:, :-1].T + planes[:, -1]) < 1e-7
    corners = [
        np.linalg.matrix_rank(planes[row, :-1], 1e-6) == n if row.any() else False
        for row in touching
    ]

    units, origin = place(n)
    zonotope = Zonotope(origin, units[:, None] * generators)
    assert same_rows((zonotope.vertices() - origin) / units, sums[corners])
    facets = Polytope.from_set(zonotope)
    normals = facets.normals * units
    rows = np.column_stack([normals, facets.normals @ origin - facets.offsets])
    assert same_rows(rows / np.linalg.norm(normals, axis=1, keepdims=True), planes)


@given(st.integers(0, 10**6), st.integers(2, 30), st.booleans())
def test_a_polygon_goes_anticlockwise_without_repeats(seed, r, degenerate):
    polygon = Zonotope([0, 0], draw(seed, 2, r, degenerate))
    if polygon.volume():
        x, y = polygon.vertices().T
        assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(polygon.volume())
        assert len(x) == len(polygon.facets()[1])


def test_generic_vertex_count_with_many_generators():
    assert len(Zonotope(np.zeros(3), draw(0, 3, 70, False)).vertices()) == 70 * 69 + 2


@pytest.mark.parametrize("operation", ["volume", "vertices", "facets"])
def test_combinatorial_work_is_refused(operation):
    large = Zonotope(np.zeros(20), draw(0, 20, 100, False))
    with pytest.raises(LimitError, match="100 generators in 20 dimensions"):
        getattr(large, operation)()


def test_a_large_box_has_a_volume_and_facets_but_too_many_vertices():
    box = Box(np.zeros(60), np.ones(60))
    assert box.to_zonotope().volume() == pytest.approx(1)
    assert len(box.to_zonotope().facets()[1]) == 120
    with pytest.raises(LimitError):
        box.vertices()
