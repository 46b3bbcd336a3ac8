import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import setmem
from setmem.sets import covering_zonotope
from setmem.sets.fitting import Regression
from setmem.sets.regions import essential_region
from zonotopes import Box, Zonotope

seeds = st.integers(0, 10**6)


def problem(seed, samples=120):
    rng = np.random.default_rng(seed)
    width = int(rng.integers(1, 5))
    regressors = rng.normal(size=(samples, 1)) + 0.1 * rng.normal(size=(samples, width))
    outputs = regressors @ rng.uniform(-1, 1, width) + rng.uniform(-0.1, 0.1, samples)
    return rng, regressors, outputs, Box([-1] * width, [1] * width)


def chebyshev(regressors, outputs, bounds):
    ones, width = np.ones((len(outputs), 1)), regressors.shape[1]
    rows = np.block([[regressors, -ones], [-regressors, -ones]])
    cost = np.eye(width + 1)[-1]
    return linprog(cost, rows, np.r_[outputs, -outputs], bounds=[bounds] * width + [(0, None)]).fun


@given(seeds)
def test_the_exact_set_is_the_polytope_and_the_zonotopes_enclose_it(seed):
    rng, regressors, outputs, prior = problem(seed)
    exact = setmem.identify(regressors, outputs, 0.12, prior)
    lean = type(exact)(essential_region(exact.region))
    zonotopes = exact.to_zonotope(), setmem.identify(regressors, outputs, 0.12, prior, "bravo")
    rows = np.r_[regressors, -regressors], np.r_[outputs + 0.12, 0.12 - outputs]
    for direction in rng.normal(size=(3, prior.dimension)):
        best = linprog(-direction, *rows, bounds=(-1, 1))
        assert exact.support(direction) == pytest.approx(-best.fun, abs=1e-8)
        assert lean.support(direction) == pytest.approx(-best.fun, abs=1e-8)
        assert exact.contains(best.x)
        assert not exact.contains(best.x + 1e-5 * direction)
        assert all(zonotope.contains(best.x) for zonotope in zonotopes)
    assert zonotopes[0].volume() <= exact.interval_hull().volume() * (1 + 1e-6)


def test_a_flat_oblique_prior_keeps_its_plane():
    prior = Zonotope([0, 0, 1], [[1, 0], [1, 1], [0, 1]])
    exact = pickle.loads(pickle.dumps(setmem.identify([[1, 0, 0]], [0.5], 0.1, prior)))
    points = [[0.5, 0.7, 1.2], [0.5, 0.7, 1.201], [0.7, 0.7, 1.0]]
    assert exact.contains(points).tolist() == [True, False, False]
    assert exact.support([0, 1, 0]) == pytest.approx(1.6)


@pytest.mark.parametrize("method", ["exact", "bravo"])
def test_a_contradicted_bound_names_the_rows_and_the_bound_that_would_do(method):
    _, regressors, outputs, prior = problem(3)
    outputs[70] += 5
    with pytest.raises(setmem.CalibrationError, match=r"rows .*70") as caught:
        setmem.identify(regressors, outputs, 0.1, prior, method)
    advised = float(re.search(r"would do is (\S+)", str(caught.value))[1])
    assert advised == pytest.approx(chebyshev(regressors, outputs, (-1, 1)), rel=2e-3)
    assert setmem.identify(regressors, outputs, advised, prior).rows.size > 0


@given(seeds, st.booleans())
def test_the_chebyshev_fit_is_the_optimum_in_any_units(seed, limited):
    rng, regressors, outputs, prior = problem(seed, 400)
    expected = chebyshev(regressors, outputs, (-0.3, 0.3) if limited else (None, None))
    units = 10 ** rng.uniform(-9, 9, prior.dimension)
    limits = (-0.3e-6 / units, 0.3e-6 / units) if limited else ()
    fit = Regression(regressors * units, outputs * 1e-6, *limits).chebyshev()
    assert fit.bound == pytest.approx(expected * 1e-6, rel=1e-6)


def test_zero_and_repeated_columns_are_unexcited():
    x = np.random.default_rng(0).normal(size=50)
    regressors = np.c_[x, 0 * x, 0 * x + 50, 0 * x + 1]
    assert Regression(regressors, 2 * x + 1).unexcited.tolist() == [False, True, True, True]


@given(seeds)
def test_the_covering_zonotope_covers_and_is_the_narrowest(seed):
    rng, regressors, _, prior = problem(seed)
    width, shares = prior.dimension, np.abs(regressors)
    outputs = (regressors * rng.uniform(0.8, 1.2, regressors.shape)).sum(axis=1)
    cover = covering_zonotope(regressors, outputs, 0.01)
    assert setmem.direct_test(regressors, outputs, 0.01, cover).consistent.all()
    best = linprog(
        np.r_[np.zeros(width), shares.mean(axis=0)],
        np.block([[regressors, -shares], [-regressors, -shares]]),
        np.r_[outputs + 0.01, 0.01 - outputs],
        bounds=[(None, None)] * width + [(0, None)] * width,
    )
    assert np.abs(regressors @ cover.generators).sum(axis=1).mean() == pytest.approx(
        best.fun, rel=1e-5
    )


def test_no_zonotope_covers_an_output_without_regressors():
    with pytest.raises(setmem.CalibrationError, match="raise the bound"):
        covering_zonotope([[0.0], [1.0]], [1.0, 1.0], 0.1)
