import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from zonotopes import LimitError, Zonotope


def gauge(generators, point):
    n, r = generators.shape
    result = linprog(
        np.append(np.zeros(r), -1.0),
        A_eq=np.column_stack([generators, -point]),
        b_eq=np.zeros(n),
        bounds=[(-1, 1)] * r + [(0, 1e6)],
    )
    return 1 / result.x[-1]


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 25), st.booleans())
def test_membership_turns_where_linprog_says(seed, n, r, degenerate):
    random = np.random.default_rng(seed)
    generators = random.integers(-1, 2, (n, r)) if degenerate else random.normal(size=(n, r))
    point = generators @ random.normal(size=r)
    if point.any():
        edge = point / gauge(generators, point)
        units = 10.0 ** random.integers(-9, 10, n)
        zonotope = Zonotope(np.zeros(n), units[:, None] * generators)
        answers = zonotope.contains(np.outer([0.5, 1 - 1e-6, 1 + 1e-5, 2], units * edge))
        assert answers.tolist() == [True, True, False, False]


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 40), st.sampled_from([0, 1e-9]))
def test_faces_of_awkward_sets_are_inside(seed, n, r, tolerance):
    random = np.random.default_rng(seed)
    squash = random.normal(size=(n, n)) * 10.0 ** random.integers(-17, 1, n)
    generators = random.integers(-2, 3, (n, r)) * 10.0 ** random.integers(-12 * (seed % 2), 1, r)
    generators = squash @ generators if seed % 3 else generators
    center = random.normal(size=n) * random.choice([0, 1e6])
    coefficients = np.sign(random.integers(-1, 2, (40, n)) @ generators)
    zonotope = Zonotope(center, generators)
    assert zonotope.contains(center + coefficients @ generators.T, tolerance).all()


def test_tolerance_is_relative_and_can_be_dropped():
    needle = Zonotope([0, 0], [[1, 1e-11], [1, -1e-11]])
    assert needle.contains([1e-10, -1e-10])
    assert not needle.contains([1e-10, -1e-10], tolerance=0)
    assert not Zonotope([1e6], [[1e-4]]).contains([1e6 + 1.01e-4])


@pytest.mark.parametrize("seed", range(4))
def test_enclosure_agrees_with_the_vertices(place, seed):
    random = np.random.default_rng(seed)
    outer, inner = random.normal(size=(3, 6)), random.normal(size=(3, 4))
    shift = random.normal(size=3)
    fit = max(gauge(outer, corner) for corner in Zonotope(shift, inner).vertices())
    units, origin = place(3)
    container = Zonotope(origin, units[:, None] * outer)

    def scaled(size):
        return Zonotope(origin + units * shift * size / fit, units[:, None] * inner * size / fit)

    assert container.encloses(scaled(0.9999), "exact")
    assert container.encloses(scaled(0.6), "lp")
    for method in ("exact", "lp"):
        assert not container.encloses(scaled(1.0001), method)
        assert container.encloses(container, method)


def test_large_sets_go_to_the_program():
    large = Zonotope(np.zeros(10), np.random.default_rng(0).normal(size=(10, 30)))
    assert large.encloses(0.99 * large)
    assert not large.encloses(1.01 * large)
    with pytest.raises(LimitError):
        large.encloses(large, "exact")
