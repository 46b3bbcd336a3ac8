import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from setmem.detectors.estimators import peak_gain
from setmem.detectors.estimators.mathematics.gains import impulse_response


def random_system(seed, outputs):
    random = np.random.default_rng(seed)
    order = random.integers(1, 5)
    A = random.normal(size=(order, order))
    A *= random.uniform(0.1, 0.9) / np.abs(np.linalg.eigvals(A)).max()
    return A, random.normal(size=(order, 2)), random.normal(size=(outputs, order))


def markov(A, D, E):
    return np.array([E @ np.linalg.matrix_power(A, k) @ D for k in range(400)])


def test_nothing_in_nothing_out():
    assert peak_gain([[0.5]], [[0]], [[1], [2]]).upper == 0


@pytest.mark.parametrize("pole", [0, 0.5, -0.9, 0.99999])
def test_one_pole(pole):
    gain = peak_gain([[pole]], [[2]], [[3]], [[-1]])
    assert gain.lower <= 1 + 6 / (1 - abs(pole)) <= gain.upper < gain.lower * (1 + 1e-6)


def test_a_delay_line_is_followed_to_its_end():
    gain = peak_gain(np.eye(9, k=-1), np.eye(9)[:, :1], np.eye(9)[-1:])
    assert (gain.lower, gain.upper) == pytest.approx((1, 1))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_two_outputs_against_a_sweep_of_directions(seed):
    system = random_system(seed, 2)
    angles = np.linspace(0, np.pi, 1000)
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    swept = np.linalg.norm(directions @ markov(*system), axis=2).sum(axis=0).max()
    gain = peak_gain(*system)
    assert swept <= gain.upper <= 1.1 * swept
    assert gain.lower == pytest.approx(swept, rel=1e-3)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_tail_of_a_short_response_is_bounded(seed):
    system = random_system(seed, 2)
    terms, rest = impulse_response(*system, tolerance=0.3)
    whole = markov(*system)
    assert terms == pytest.approx(whole[: len(terms)])
    assert (np.abs(whole[len(terms) :]).sum(axis=0) <= rest * (1 + 1e-9)).all()


def test_an_unstable_system_is_refused():
    with pytest.raises(ValueError, match="expected a stable system, got spectral radius 1"):
        peak_gain([[1]], [[1]], [[1]])
