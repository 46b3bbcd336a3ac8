from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

from parity import Filter, ParityError, observer_filter


@pytest.mark.parametrize("seed", range(10))
def test_gain_is_a_tight_upper_bound(seed):
    rng = np.random.default_rng(seed)
    pole = rng.uniform(0.3, 0.99) * np.exp(1j * rng.uniform(0, np.pi))
    poles = [pole, pole.conjugate(), rng.uniform(-0.99, 0.99)]
    filter = Filter(rng.normal(size=4)) * observer_filter(poles=poles)
    norm = np.abs(signal.lfilter(filter.numerator, filter.denominator, np.eye(1, 6000)[0])).sum()
    assert norm <= filter.gain() <= norm * (1 + 1e-7)


@pytest.mark.parametrize(("pole", "repeats"), [(0.99995, 1), (0.99995, 2), (0.99, 4)])
def test_gain_of_slow_repeated_poles(pole, repeats):
    filter = Filter()
    for _ in range(repeats):
        filter *= Filter.lowpass(pole)
    steady = sum(map(Fraction, filter.numerator)) / sum(map(Fraction, filter.denominator))
    assert steady <= filter.gain() <= steady * (1 + 1e-5)


def test_settling():
    assert Filter().settling() == 0
    assert Filter.average(16).settling() == 15
    count = Filter.lowpass(0.9).settling(0.001)
    assert 0.9 ** (count + 1) <= 0.001 < 0.9**count


def test_filters_are_normalised_values():
    assert {Filter([2, 0], [4, -2, 0]), Filter.lowpass(0.5)} == {Filter([0.5], [1, -0.5])}
    assert Filter.lowpass(0) == Filter.average(1) == observer_filter(poles=[0, 0]) == Filter()


def test_observer_filter_gives_the_error_of_a_luenberger_observer():
    A, B, C = np.array([[0.9, 0.2], [-0.1, 0.7]]), np.array([0.5, 1.0]), np.array([1.0, 0.0])
    gain = signal.place_poles(A.T, C[:, None], [0.3, 0.5]).gain_matrix[0]
    u, y = np.random.default_rng(0).normal(size=(2, 50))
    state, errors = np.zeros(2), []
    for k in range(50):
        errors.append(y[k] - C @ state)
        state = A @ state + B * u[k] + gain * errors[-1]
    numerator, denominator = signal.ss2tf(A, B[:, None], C[None], 0)
    equation = signal.lfilter(denominator, 1, y) - signal.lfilter(numerator[0], 1, u)
    filter = observer_filter(poles=[0.3, 0.5])
    np.testing.assert_allclose(signal.lfilter([1], filter.denominator, equation), errors)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Filter([1], [1, -1]), "unstable"),
        (lambda: Filter([1], [1, -1.9, 0.9]), "unstable"),
        (lambda: Filter([1], [1, 0, 1]), "unstable"),
        (lambda: Filter([1], [1, 1.7, 0.6]), "modulus 1.2"),
        (lambda: Filter([1], [0, 1]), "first coefficient"),
        (lambda: Filter([np.nan]), "finite"),
        (lambda: Filter([]), "got 0"),
        (lambda: Filter([1], np.ones(40)), "1 to 33"),
        (lambda: Filter.lowpass(1), "below 1"),
        (lambda: Filter.average(0), "whole number"),
        (lambda: Filter().settling(0), "above 0"),
        (lambda: Filter.lowpass(1 - 1e-9).gain(), "too slow"),
        (lambda: observer_filter(), "either"),
        (lambda: observer_filter(poles=[0.5j]), "conjugate"),
    ],
)
def test_refusals(build, cause):
    with pytest.raises(ParityError, match=cause):
        build()
