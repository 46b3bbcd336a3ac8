import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from setmem.series import smoothing


@given(st.integers(0, 10**6), st.floats(0.1, 0.99), st.integers(2, 9))
def test_each_filter_is_its_formula_and_starts_from_rest_after_a_gap(seed, pole, window):
    random = np.random.default_rng(seed)
    values, ages = random.normal(size=200), smoothing.streaks(random.random(200) > 0.03)
    known = np.flatnonzero(ages)
    for rows in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        own, levels = values[rows], [0.0]
        for count, step in enumerate(np.abs(own[1:]), 1):
            levels.append(levels[-1] + max(1 - pole, 1 / count) * (step - levels[-1]))
        pairs = {
            smoothing.averaged: (window, lfilter(np.ones(window) / window, 1, own)),
            smoothing.lowpassed: (pole, lfilter([1 - pole], [1, -pole], own)),
            smoothing.root_mean_squares: (
                pole,
                lfilter([1 - pole**2], [1, -(pole**2)], own**2) ** 0.5,
            ),
            smoothing.mean_steps: (pole, levels),
        }
        for function, (setting, expected) in pairs.items():
            given_values = np.where(ages, values, 0.0)
            found = function(given_values, ages, setting)[rows]
            np.testing.assert_allclose(found, expected, atol=1e-12)
