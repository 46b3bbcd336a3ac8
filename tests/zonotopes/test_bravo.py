from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zonotopes import Strip, Zonotope
from zonotopes.bravo import EMPTY, UNCHANGED, UPDATED, bravo_step, work_size


def candidates(generators, normal, target, half_width):
    extents = normal @ generators
    reach = np.abs(extents).sum()
    half = (min(target + half_width, reach) - max(target - half_width, -reach)) / 2
    yield generators
    for j, extent in enumerate(extents):
        candidate = generators - np.outer(generators[:, j], extents) / extent
        candidate[:, j] = half * generators[:, j] / extent
        yield candidate


def random_cut(seed, n, r):
    random = np.random.default_rng(seed)
    generators, normal = random.normal(size=(n, r)), random.normal(size=n)
    reach = np.abs(normal @ generators).sum()
    return generators, normal, reach * random.uniform(-1, 1), reach * random.uniform(0.01, 0.4)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 4))
def test_the_smallest_candidate_within_the_span_is_kept(seed, n, extra):
    generators, normal, *limits = random_cut(seed, n, n + extra)
    least = min(Zonotope(np.zeros(n), c).volume() for c in candidates(generators, normal, *limits))
    flat = Zonotope(np.zeros(n + 2), np.vstack([generators, 0 * generators[0], generators.sum(0)]))
    cut = flat.intersect(Strip([*normal, 1, 0], *limits))
    assert cut.project(range(n)).volume() == pytest.approx(least)
    assert not cut.generators[n].any()


@pytest.mark.parametrize("seed", range(5))
def test_many_generators_go_by_the_gram_determinant(seed):
    generators, normal, *limits = random_cut(seed, 7, 20)
    least = min(np.linalg.det(c @ c.T) for c in candidates(generators, normal, *limits))
    cut = Zonotope(np.zeros(7), generators).intersect(Strip(normal, *limits)).generators
    assert np.linalg.det(cut @ cut.T) == pytest.approx(least)


def test_threads_do_not_disturb_each_other():
    def cut(seed):
        generators, normal, *limits = random_cut(seed, 30, 60)
        return Zonotope(np.zeros(30), generators).intersect(Strip(normal, *limits)).generators

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(cut, range(200))), list(map(cut, range(200))))


def test_outcomes():
    center, generators, work = np.zeros(2), np.eye(2), np.full(work_size(2, 2), np.nan)
    normal = np.array([1.0, 0.0])
    assert bravo_step(center, generators, normal, 2.0, 0.5, work) == EMPTY
    assert bravo_step(center, generators, normal, 0.0, 1.0, work) == UNCHANGED
    assert bravo_step(center, generators, 0 * normal, 0.5, 1.0, work) == UNCHANGED
    assert bravo_step(center, generators, 0 * normal, 1.5, 1.0, work) == EMPTY
    assert not center.any() and (generators == np.eye(2)).all()
    assert bravo_step(center, generators, normal, 1.0, 0.5, work) == UPDATED
    assert center == pytest.approx([0.75, 0])
    assert generators == pytest.approx(np.diag([0.25, 1]))


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("spread", [1.0, 1e-7])
@pytest.mark.parametrize("prior", ["box", "corner", "vast", "known", "oblique"])
def test_a_recursion_keeps_the_truth_and_converges(place, holds_exactly, noise, spread, prior):
    random, n, count = np.random.default_rng(1), 4, 1500
    units, origin = place(n)
    shape = np.eye(n) * (1e6 if prior == "vast" else 1)
    if prior in ("known", "oblique"):
        shape[3] = [1, 1, 0, 0] if prior == "oblique" else 0
    units = 2.0 ** np.round(np.log2(units))  # so that the truth is in the prior exactly
    coefficients = np.ones(n) if prior == "corner" else np.array([0.25, -0.5, 0.875, 0.125])
    center, generators = origin.copy(), units[:, None] * shape
    truth = center + generators @ coefficients / shape.max()
    regressors = (random.normal(size=(count, 1)) + spread * random.normal(size=(count, n))) / units
    outputs = regressors @ truth + noise * random.choice([-1, 1], count)
    work = np.empty(work_size(n, n))
    for regressor, output in zip(regressors, outputs, strict=True):
        assert bravo_step(center, generators, regressor, output, noise, work) != EMPTY
    assert holds_exactly(center, generators, truth)
    assert np.abs(regressors[-1] @ generators).sum() < 2 * noise + 1e-4


@given(st.integers(0, 10**6))
def test_a_strip_that_touches_a_vertex_exactly_is_not_empty(seed):
    generators, normal, *_ = random_cut(seed, 4, 6)
    center = np.random.default_rng(seed).normal(size=4) * 1e6
    heights = [
        sum(Fraction(a) * Fraction(b) for a, b in zip(normal, column, strict=True))
        for column in [center, *generators.T]
    ]
    top = float(heights[0] + sum(map(abs, heights[1:])))
    zonotope = Zonotope(center, generators)
    assert zonotope.intersect(Strip(normal, top, 0.0)) is not None
    assert zonotope.intersect(Strip(normal, top + 1e-5, 0.0)) is None
