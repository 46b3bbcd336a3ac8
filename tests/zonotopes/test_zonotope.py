import pickle
import subprocess
import sys
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zonotopes import Box, LimitError, Polytope, Strip, Zonotope

HEXAGON = Zonotope([1, 2], [[2, 0, 1], [0, 1, 1]])


def test_support_is_the_furthest_sum_of_generators():
    random = np.random.default_rng(0)
    zonotope = Zonotope(random.normal(size=3), random.normal(size=(3, 5)))
    sums = zonotope.center + np.array(list(product([-1, 1], repeat=5))) @ zonotope.generators.T
    directions = random.normal(size=(300, 3))
    expected = (sums @ directions.T).max(axis=0)
    assert zonotope.support(directions) == pytest.approx(expected)
    assert zonotope.support(directions[0]) == pytest.approx(expected[0])
    assert zonotope.support(list(directions[0])) == pytest.approx(expected[0])
    assert zonotope.support(np.empty((0, 3))).shape == (0,)


def test_algebra_acts_on_supports():
    matrix, d = np.array([[1.0, 2], [0, 1], [3, -1]]), np.array([0.3, -1.0])
    box, e = Box([0, 0], [1, 3]), np.array([1.0, -2.0, 0.5])
    assert (matrix @ HEXAGON).support(e) == pytest.approx(HEXAGON.support(e @ matrix))
    assert HEXAGON.affine_map(matrix, e).support(e) == pytest.approx(
        HEXAGON.support(e @ matrix) + e @ e
    )
    assert (box + HEXAGON).support(d) == pytest.approx(HEXAGON.support(d) + box.support(d))
    assert (d + HEXAGON - 3 * d).support(d) == pytest.approx(HEXAGON.support(d) - 2 * d @ d)
    assert (-(np.float64(2) * HEXAGON)).support(d) == pytest.approx(2 * HEXAGON.support(-d))
    pair = HEXAGON.cartesian_product(box)
    assert pair.support([*d, *-d]) == pytest.approx(HEXAGON.support(d) + box.support(-d))
    assert pair.project([1, 0]).support(d) == pytest.approx(HEXAGON.support(d[::-1]))


@given(st.integers(0, 10**6))
def test_hulls_round_outward(seed):
    random = np.random.default_rng(seed)
    center, row = random.normal() * 1e6, random.normal(size=9) * 10.0 ** random.integers(-20, 7, 9)
    hull = Zonotope([center], [row]).interval_hull()
    radius = sum(abs(Fraction(value)) for value in row)
    low, high = Fraction(hull.lower[0]), Fraction(hull.upper[0])
    assert low <= Fraction(center) - radius and Fraction(center) + radius <= high
    assert high - low - 2 * radius < 1e-14 * (abs(center) + radius)
    assert Fraction(hull.radius[0]) >= max(abs(Fraction(hull.center[0]) - x) for x in (low, high))


def test_box(same_rows):
    box = HEXAGON.interval_hull()
    assert (box.lower.tolist(), box.upper.tolist(), box.volume()) == ([-2, 0], [4, 4], 24)
    assert same_rows(box.vertices(), list(product([-2, 4], [0, 4])), 0)
    assert same_rows(Box([0, 1], [2, 1]).vertices(), [[0, 1], [2, 1]], 0)
    assert box.project([1]).radius.tolist() == [2]
    for shape in (box, Polytope.from_set(box), box.to_zonotope()):
        assert shape.contains([[4, 4], [4, 4.0001]]).tolist() == [True, False]
        assert shape.support([-1, 2]) == pytest.approx(10)


def test_strip():
    strip = Strip([1, 2], 3, 0.5)
    for shape in (strip, Polytope.from_set(strip)):
        assert shape.contains([[1.5, 1], [1.51, 1]]).tolist() == [True, False]
        assert shape.support([[2, 4], [-1, -2], [1, 0], [0, 0]]) == pytest.approx(
            [7, -2.5, np.inf, 0]
        )
    assert Strip([0, 0], 1, 0.5).support([1, 0]) == -np.inf
    assert [5, 5] in Strip([0, 0], 0, 0)


@pytest.mark.parametrize("method", ["girard", "combastel", "pca"])
@pytest.mark.parametrize("count", [3, 5, 8])
def test_reduction_encloses(place, method, count):
    units, origin = place(4)
    generators = np.random.default_rng(count).normal(size=(4, 9)) * [[1], [1], [0], [1]]
    zonotope = Zonotope(origin, units[:, None] * generators)
    reduced = zonotope.reduce(count, method)
    assert reduced.generators.shape == (4, count)
    assert reduced.contains(zonotope.vertices(), tolerance=0).all()
    assert not reduced.generators[2].any()


def test_reductions_keep_different_generators():
    zonotope = Zonotope([0, 0], [[9, 1, 0.1, 0], [0, 1, 0.1, 0]])
    assert zonotope.reduce(3).generators[:, 0].tolist() == [1, 1]
    assert zonotope.reduce(3, "combastel").generators[:, 0].tolist() == [9, 0]
    slanted = Zonotope([0, 0], [[1, 1, 1], [1, 1.1, 0.9]])
    assert slanted.reduce(2, "pca").volume() < 0.1 * slanted.reduce(2).volume()
    assert Zonotope([0, 0], [[0, 1, 0], [0, 1, 0]]).reduce(1).generators.tolist() == [[1], [1]]


@pytest.mark.parametrize("method", ["bravo", "segment", "volume"])
@pytest.mark.parametrize("rank", [2, 3])
def test_intersection_holds_the_exact_one(place, method, rank):
    random = np.random.default_rng(rank)
    generators, normal = random.normal(size=(rank, 5)), random.normal(size=3)
    lift = np.vstack([np.eye(2), [0.5, 0.25]]) if rank == 2 else np.eye(3)
    exact = Polytope.from_set(Zonotope(np.zeros(rank), generators))
    corners = exact.intersect(Strip(normal @ lift, 0.5, 0.1)).vertices() @ lift.T
    units, origin = place(3)
    zonotope = Zonotope(origin, units[:, None] * lift @ generators)
    cut = zonotope.intersect(Strip(normal / units, 0.5 + normal @ origin, 0.1), method)
    assert cut.contains(origin + units * corners).all()
    assert cut.project(range(rank)).volume() < 0.5 * zonotope.project(range(rank)).volume()


@pytest.mark.parametrize("method", ["segment", "volume"])
@pytest.mark.parametrize("width", [0.2, 1.5])
def test_alamo_gains_are_optimal(method, width):
    generators, normal = np.random.default_rng(3).normal(size=(3, 5)), np.array([1.0, -2.0, 0.5])

    def size(columns):
        return np.sum(columns**2) if method == "segment" else Zonotope([0] * 3, columns).volume()

    def family(gain):
        return size(
            np.column_stack([generators - np.outer(gain, normal @ generators), width * gain])
        )

    cut = Zonotope([0] * 3, generators).intersect(Strip(normal, 0, width), method).generators
    gain = cut[:, -1] / width
    assert family(gain) == pytest.approx(size(cut))
    nudges = np.random.default_rng(0).normal(size=(100, 3)) * 1e-3
    nudges[:50] -= np.outer(nudges[:50] @ normal, normal) / (normal @ normal)
    assert min(map(family, gain + nudges)) >= size(cut)  # both sizes are convex in the gain


def test_sampling():
    for method in ("coefficients", "uniform", "vertices"):
        points = HEXAGON.sample(200, 1, method)
        assert points.shape == (200, 2) and HEXAGON.contains(points).all()
        assert (points == HEXAGON.sample(200, 1, method)).all()
    assert len(np.unique(points, axis=0)) == 6
    core = 0.5 * (HEXAGON - HEXAGON.center) + HEXAGON.center
    assert core.contains(HEXAGON.sample(8000, 0, "uniform")).mean() == pytest.approx(0.25, abs=0.02)
    with pytest.raises(LimitError):
        Zonotope(np.zeros(16), np.random.default_rng(0).normal(size=(16, 30))).sample(
            9, 0, "uniform"
        )


@pytest.mark.parametrize(
    ("shape", "field"),
    [
        (HEXAGON, "generators"),
        (Box([0, 0], [1, 1]), "lower"),
        (Strip([1, 1], 0, 1), "normal"),
        (Polytope([[1, 1]], [1]), "normals"),
    ],
)
def test_sets_are_immutable_and_picklable(shape, field):
    value = shape.support([1, 1])
    copy = pickle.loads(pickle.dumps(shape))
    assert repr(copy) == repr(shape) and copy.support([1, 1]) == value
    with pytest.raises(ValueError, match="read-only"):
        getattr(copy, field)[0] = 5
    with pytest.raises(AttributeError):
        setattr(copy, field, 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Zonotope([0, 0], [[1, 2]]), r"generators: expected shape \(2, any\)"),
        (lambda: Zonotope([], []), "at least one coordinate"),
        (lambda: Box([0, 2], [1, 1]), r"upper\[1\]"),
        (lambda: Strip([1], 0, -1), "half_width"),
        (lambda: HEXAGON.support(np.array([np.nan, 0])), "direction: expected finite"),
        (lambda: HEXAGON.support(np.array(["a", "b"])), "direction: expected an array"),
        (lambda: HEXAGON.contains(np.array([np.inf, 0])), "point: expected finite"),
        (lambda: HEXAGON.contains([[1, 2], [3]]), "point: expected an array"),
        (lambda: HEXAGON.contains([1, 2, 3]), r"point: expected shape \(2\)"),
        (lambda: HEXAGON.reduce(1), "at least 2"),
        (lambda: HEXAGON.reduce(2, "best"), "girard, combastel, pca"),
        (lambda: HEXAGON.project([2]), "below 2"),
        (lambda: HEXAGON.intersect(Strip([1], 0, 1)), "expected dimension 2, got 1"),
        (lambda: HEXAGON.intersect(HEXAGON), "expected a Strip, got Zonotope"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_import_loads_no_solver_or_plotting():
    code = "import sys, zonotopes.plots; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"highspy", "matplotlib", "scipy.spatial", "scipy.optimize", "scipy.linalg", "cdd"}
    assert not heavy & set(loaded.stdout.split())
