"""Maps, sums and differences, against the supports that define them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from zonotopes import Box, Polytope, Strip, Zonotope

SQUARE, STRIP = Box([-1, -1], [1, 1]), Strip([1, 0], 0, 1)
EMPTY = Polytope([[1, 0], [-1, 0]], [0, -1])


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 4), st.integers(1, 7))
def test_maps_and_sums(seed, dimension, rows, corners):
    random = np.random.default_rng(seed)
    points, shift = random.normal(size=(corners, dimension)), random.normal(size=dimension)
    P, Z = Polytope.from_vertices(points), Zonotope(shift, random.normal(size=(dimension, 2)))
    M, d = random.normal(size=(rows, dimension)), random.normal(size=(5, dimension))
    e, own = random.normal(size=(5, rows)), (d @ points.T).max(axis=1)
    cases = [
        ((M @ P).support(e), (e @ M @ points.T).max(axis=1)),
        ((shift + P).support(d), own + d @ shift),
        ((P - shift).support(d), own - d @ shift),
        ((-2 * P).support(-d), 2 * own),
        ((P + P).support(d), 2 * own),
        ((Z + P).support(d), own + Z.support(d)),
        ((P + Z).minkowski_difference(Z).support(d), own),
    ]
    for found, expected in cases[: 6 + (corners > dimension)]:
        assert found == pytest.approx(expected, abs=1e-6)


def test_the_difference_holds_the_points_at_which_the_other_set_fits():
    triangle = Polytope.from_vertices([[0, 0], [8, 0], [0, 8]])
    points = np.random.default_rng(0).uniform(0, 6, (200, 2))
    fits = [triangle.contains(point + SQUARE.vertices()).all() for point in points]
    assert 20 < sum(fits) < 180
    assert triangle.minkowski_difference(SQUARE).contains(points).tolist() == fits


def test_empty_and_unbounded_sets():
    square, band = Polytope.from_set(SQUARE), Polytope.from_set(STRIP)
    assert (EMPTY + SQUARE).is_empty() and ([[1, 1]] @ EMPTY).is_empty()
    assert square.minkowski_difference(STRIP).is_empty()
    assert square.minkowski_difference(2 * SQUARE).is_empty()
    assert square.minkowski_difference(EMPTY).support([1, 0]) == np.inf
    assert ([[0, 1e9], [1e-9, 0]] @ band).support([[0, 1], [1, 0]]) == pytest.approx([1e-9, np.inf])
    with pytest.raises(ValueError, match="unbounded"):
        band + SQUARE


def test_boxes_take_the_operators():
    assert (-2 * Box([0], [1])).lower == [-2]
    assert ([[1, 1]] @ SQUARE + Box([0], [1]) - [3]).support([1]) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SQUARE.reduce(2), r"a Box has no reduce: a Zonotope has, and it.to_zonotope\(\)"),
        (lambda: STRIP.volume(), r"a Polytope has, and Polytope.from_set\(it\) gives one"),
        (lambda: SQUARE.to_zonotope().minkowski_difference, "a Zonotope has no minkowski_diff"),
        (lambda: SQUARE.nothing, "'Box' object has no attribute 'nothing'"),
        (lambda: SQUARE - SQUARE, "ambiguous"),
        (lambda: SQUARE + STRIP, r"a Strip has no \+"),
        (lambda: STRIP + STRIP, r"a Strip has no \+"),
        (lambda: np.eye(2) @ STRIP, "a Strip has no @"),
        (lambda: -STRIP, r"a Strip has no \*"),
    ],
)
def test_a_missing_operation_says_where_to_find_it(call, message):
    with pytest.raises((AttributeError, TypeError), match=message):
        call()


@pytest.mark.parametrize("seed", range(12))
def test_a_segment_on_a_line_through_the_origin(seed):
    random = np.random.default_rng(seed)
    points, d = np.outer(*random.normal(size=(2, 4))), random.normal(size=4)
    assert Polytope.from_vertices(points).support(d) == pytest.approx((points @ d).max(), abs=1e-6)
