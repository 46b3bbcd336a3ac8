import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from zonotopes.lp.simplex import (
    BELOW_GOAL,
    OPTIMAL,
    REACH,
    STALLED,
    Simplex,
    maximize,
    simplex_arrays,
)


def solve(normals, lower, upper, direction, goal=-np.inf):
    count, dimension = normals.shape
    work = Simplex(*simplex_arrays(dimension, count))
    table = np.ascontiguousarray(np.vstack([normals.T, lower, upper]))
    return *maximize(work, table, dimension, count, direction, goal), work.point


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(0, 60), st.booleans())
def test_the_bound_is_the_optimum_rounded_up(seed, dimension, count, degenerate):
    rng = np.random.default_rng(seed)
    normals, direction = rng.normal(size=(count, dimension)), rng.normal(size=dimension)
    lower, upper = -rng.uniform(0.1, 1, count), rng.uniform(0.1, 1, count)
    if degenerate:
        normals, direction = np.round(normals), np.eye(dimension)[0]
        lower, upper = np.floor(lower), np.ceil(upper)
    rows = (np.r_[normals, -normals], np.r_[upper, -lower]) if count else (None, None)
    best = -linprog(-direction, *rows, bounds=(-REACH, REACH)).fun
    status, bound, point = solve(normals, lower, upper, direction)
    assert status == OPTIMAL
    assert best - 1e-13 <= bound <= best + 1e-9
    assert direction @ point == pytest.approx(best, abs=1e-8)


def test_a_goal_ends_the_search_with_a_valid_bound():
    status, bound, _ = solve(np.eye(2), [-0.5] * 2, [0.5] * 2, np.ones(2), goal=3.0)
    assert status == BELOW_GOAL
    assert 1.0 <= bound < 3.0


def test_infeasible_constraints_stall():
    assert solve(np.ones((2, 1)), [0.5, -1.0], [1.0, -0.5], np.ones(1))[0] == STALLED
