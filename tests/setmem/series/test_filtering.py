import numpy as np
import pytest
from scipy.signal import butter, lfilter

from setmem.series.filtering import filter_block


@pytest.mark.parametrize("order", [0, 1, 2, 5])
def test_blocks_match_scipy_and_leave_the_rest_alone(order):
    numerator, denominator = butter(order, 0.2) if order else (np.array([2.0]), np.array([1.0]))
    given = np.random.default_rng(order).normal(size=60)
    values, state = given.copy(), np.zeros(order)
    filter_block(numerator, denominator, state, values, 17)
    filter_block(numerator, denominator, state, values[17:], 33)
    np.testing.assert_allclose(values[:50], lfilter(numerator, denominator, given[:50]), atol=1e-12)
    np.testing.assert_array_equal(values[50:], given[50:])
