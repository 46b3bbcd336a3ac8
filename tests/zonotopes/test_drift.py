import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zonotopes import Zonotope
from zonotopes.bravo import EMPTY, bravo_step, work_size
from zonotopes.drift import drift_step


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 4), st.integers(0, 4))
def test_the_sum_is_enclosed(seed, n, extra, rank):
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-9, 10, n) * (random.random(n) < 0.8)
    generators = (
        units[:, None] * random.normal(size=(n, rank)) @ random.normal(size=(rank, n + extra))
    )
    drift = units * random.choice([0, 1e-3, 10], n)
    total = Zonotope(np.zeros(n), np.hstack([generators, np.diag(drift)]))
    drift_step(np.zeros(n), generators, drift, np.full(work_size(n, n + extra), np.nan))
    assert Zonotope(np.zeros(n), generators).contains(total.vertices(), tolerance=0).all()
    assert not generators[units == 0].any()


def test_a_parallelotope_grows_by_addition():
    start = np.array([[1.0, 0.01], [1.0, -0.01]])
    generators, drift, work = start.copy(), np.array([1e-4, 2e-4]), np.empty(work_size(2, 2))
    for _ in range(1000):
        drift_step(np.zeros(2), generators, drift, work)
    lengths = 1 + 1000 * np.abs(np.linalg.inv(start)) @ drift
    assert Zonotope([0, 0], generators).volume() == pytest.approx(4 * 0.02 * lengths.prod())


@pytest.mark.parametrize("r", [3, 6])
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_tracking_with_nearly_collinear_regressors(place, r, noise):
    random, count = np.random.default_rng(0), 5000
    units, origin = place(3)
    truths = origin + units * np.cumsum(random.choice([-1, 1], (count, 3)) / 1024, axis=0)
    regressors = (random.normal(size=(count, 1)) + 1e-3 * random.normal(size=(count, 3))) / units
    outputs = (regressors * truths).sum(axis=1) + noise * random.choice([-1, 1], count)
    center, generators = origin.copy(), units[:, None] * np.eye(3, r)
    work = np.empty(work_size(3, r))
    for regressor, output in zip(regressors, outputs, strict=True):
        drift_step(center, generators, units / 1024, work)
        assert bravo_step(center, generators, regressor, output, noise, work) != EMPTY
    assert Zonotope(center, generators).contains(truths[-1])
    assert np.abs((1 / units) @ generators).sum() < 1
