import pickle
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import minimize_scalar

from setmem.detectors.estimators import UnstablePlantError, l1_bound

ONE = [[1.0]]


def radius(A):
    return np.abs(np.linalg.eigvals(A)).max()


def summed_norms(A, D, E):
    """No less than the true gain, and equal to it for one output."""
    terms = []
    for _ in range(400):
        terms.append(E @ D)
        D = A @ D
    return np.linalg.norm(terms, 2, axis=(1, 2)).sum()


def random_box(seed):
    random = np.random.default_rng(seed)
    order, count, inputs, outputs = random.integers(1, 4, 4)
    A = random.normal(size=(order, order))
    A *= random.uniform(0.1, 0.9) / radius(A)
    shapes = (order, inputs), (outputs, order), (order, count), (count, order)
    lower = random.uniform(-0.1, 0.05, count)
    upper = lower + random.choice([0, 0.03, 0.15], count)
    return A, *(random.normal(size=shape) for shape in shapes), lower, upper


@pytest.mark.parametrize("pole", [0, 0.1, -0.7, 0.9999])
def test_one_known_pole_is_exact(pole):
    true = 6 / (1 - abs(pole))
    assert true <= l1_bound([[pole]], [[2]], [[3]]) <= 1.001 * true


@pytest.mark.parametrize(
    ("lower", "upper"), [(-0.4, 0.4), (0, 0.3), (-0.3, -0.1), (0.2, 0.2), (0, 0), (-0.499, 1.2)]
)
def test_one_uncertain_pole_is_nearly_exact(lower, upper):
    true = 1 / (1 - max(abs(0.5 - lower), abs(0.5 - upper)))
    assert true <= l1_bound([[0.5]], ONE, ONE, ONE, ONE, [lower], [upper]) <= 1.11 * true


def test_no_uncertainty_in_every_spelling_is_proposition_1():
    A, D, E, H, G, *_ = random_box(5)

    def proposition(alpha):
        Q = solve_discrete_lyapunov(np.sqrt(alpha) * A, alpha / (alpha - 1) * D @ D.T)
        return np.sqrt(np.trace(E @ Q @ E.T))

    best = minimize_scalar(proposition, bounds=(1, radius(A) ** -2)).fun
    none, ones = np.zeros(len(G)), np.ones(len(G))
    for box in (
        (),
        ([], [], [], []),
        (H[:, :0], G[:0], [], []),
        (H, G, none, none),
        (0 * H, G, -ones, ones),
    ):
        assert l1_bound(A, D, E, *box) == pytest.approx(best, rel=1e-4)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([0, 2]))
def test_the_bound_holds_at_corners_and_inner_points(seed, splits):
    A, D, E, H, G, lower, upper = box = random_box(seed)
    try:
        bound = l1_bound(*box, splits=splits)
    except UnstablePlantError as error:
        assert (lower <= error.parameters).all() and (error.parameters <= upper).all()
        assert radius(A - H * error.parameters @ G) >= 1
        return
    inner = np.random.default_rng(seed).uniform(lower, upper, (3, len(lower)))
    for values in (*product(*zip(lower, upper, strict=True)), *inner):
        assert summed_norms(A - H * values @ G, D, E) <= bound


def test_the_units_of_the_states_do_not_matter():
    A, D, E, H, G, lower, upper = box = random_box(4)
    units = np.logspace(-6, 6, len(A))[:, None]
    rescaled = A * units / units.T, D * units, 1e-9 * E / units.T, H * units, G / units.T
    assert l1_bound(*rescaled, lower, upper) == pytest.approx(1e-9 * l1_bound(*box), rel=0.02)


def test_a_higher_power_is_tighter_for_several_outputs():
    system = 0.5 * np.eye(4), np.eye(4), np.eye(4)
    bounds = [l1_bound(*system, power=power) for power in (1, 2, np.inf)]
    assert bounds == pytest.approx([4, 8**0.5, 2])


def test_an_unstable_corner_is_named():
    with pytest.raises(UnstablePlantError, match=r"f\[0\] = -0.6 .* radius is 1.1") as caught:
        l1_bound([[0.5]], ONE, ONE, ONE, ONE, [-0.6], [0.1])
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_sliver_of_unstable_plants_between_stable_corners_is_found():
    A = np.array([[-1.4, -1.1, -0.3], [1, 0, 0], [0, 1, 0]])
    H, G = np.eye(3)[:, :1], np.array([[-1.5, -0.6, -0.6]])
    peak = minimize_scalar(lambda f: -radius(A - f * H @ G), bounds=(0, 1))
    scale = (1 + 1e-8) / -peak.fun
    with pytest.raises(UnstablePlantError) as caught:
        l1_bound(scale * A, H, H.T, scale * H, G, [0], [1])
    assert caught.value.parameters == pytest.approx([peak.x], abs=1e-3)


def test_a_system_without_gain_must_still_be_stable():
    assert l1_bound([[0.5]], [[0]], ONE, ONE, ONE, [-0.1], [0.1]) == 0
    with pytest.raises(UnstablePlantError):
        l1_bound([[0.5, 0], [0, 1]], [[1], [0]], [[1, 0]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [[1, 2]]}, "A: expected a square matrix"),
        ({"D": [[1], [1]]}, r"D: expected shape \(1, any\)"),
        ({"E": [[np.nan]]}, "E: expected finite"),
        ({"lower": [0.2]}, "expected lower <= upper"),
        ({"upper": [0.1, 0.1]}, "upper: expected shape"),
        ({"G": None}, "all of H, G"),
        ({"power": 0.5}, "power: expected"),
        ({"splits": -1}, "splits: expected"),
    ],
)
def test_bad_arguments(change, message):
    good = {"A": [[0.5]], "D": ONE, "E": ONE, "H": ONE, "G": ONE, "lower": [0], "upper": [0.1]}
    with pytest.raises(ValueError, match=message):
        l1_bound(**good | change)
