import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from zonotopes.lp.slices import load, slices, support


@given(st.integers(0, 10**6), st.integers(1, 30), st.integers(1, 12), st.booleans())
def test_the_bound_is_the_optimum_of_a_plain_program(seed, columns, count, on_a_corner):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(count, columns)) * (random.random((count, columns)) < 0.7)
    rows[-1] = rows[0]
    point = random.uniform(-1, 1, columns)
    point = np.sign(point) if on_a_corner else point
    centers, slack = -rows @ point, random.choice([0, 1e-9, 0.3, 100], count)
    units, work = 10.0 ** random.integers(-8, 8, count), slices(columns, count)
    loaded = load(work, rows * units[:, None], centers * units, slack * units)
    for direction in random.normal(size=(3, columns)):
        for sign in (1.0, -1.0):
            found = support(work, loaded, direction, sign)
            program = np.vstack([rows, -rows]), np.r_[slack - centers, slack + centers] + 1e-12
            best = -linprog(-sign * direction, *program, bounds=(-1, 1)).fun
            assert found >= sign * direction @ point
            assert abs(found - best) < 1e-4
