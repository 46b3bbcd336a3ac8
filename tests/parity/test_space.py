import numpy as np
import pytest
from scipy import linalg, signal

from parity import ParityError, optimal_parity_space, parity_space, parse_formula

rng = np.random.default_rng(0)
A, B = rng.normal(size=(3, 3)) / 3, rng.normal(size=(3, 1))
C, D = rng.normal(size=(2, 3)), rng.normal(size=(2, 1))
ONE = (rng.normal(size=(3, 1)), np.zeros((2, 1)))
TWO = (rng.normal(size=(3, 2)), rng.normal(size=(2, 2)))
FAULT = (np.zeros((3, 1)), np.array([[1.0], [0.0]]))


def residuals(space, channel, unknown):
    u = np.random.default_rng(1).normal(size=len(unknown))
    model = (A, np.c_[B, channel[0]], C, np.c_[D, channel[1]], 1)
    y = signal.dlsim(model, np.c_[u, unknown], x0=[5, -3, 2])[1]
    log = {"u": u, "a": y[:, 0], "b": y[:, 1]}
    return np.array([r.regressors(log)[1] for r in space.relations(["u"], ["a", "b"])])


def stacked(channel, order):
    """The response of a window to each unknown sample, by simulation."""
    impulses = np.eye((order + 1) * channel[0].shape[1])
    model = (A, channel[0], C, channel[1], 1)
    return np.array([signal.dlsim(model, x.reshape(order + 1, -1))[1].ravel() for x in impulses]).T


@pytest.mark.parametrize(("order", "size"), [(1, 1), (3, 5)])
def test_the_basis_is_complete_and_orthonormal(order, size):
    vectors = parity_space(A, B, C, D, order=order).output_weights.reshape(-1, 2 * order + 2)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(size), atol=1e-12)


def test_exact_decoupling():
    space = parity_space(A, B, C, D, disturbances=(ONE[0], None), faults=(None, FAULT[1]))
    unknown = np.random.default_rng(2).normal(size=30)
    assert np.abs(residuals(space, ONE, 100 * unknown)).max() < 1e-10
    impulse = residuals(space, FAULT, np.eye(30)[10])
    np.testing.assert_allclose(np.linalg.norm(impulse, axis=1), space.fault_gains[:, 0])


def test_a_relation_reads_only_the_signals_that_it_needs():
    tanks = [[0.968, 0.095], [0, 0.905]], np.diag([0.083, 0.048]), np.eye(2)
    space = parity_space(*tanks, order=1, disturbances=([[1], [0]], None))
    assert [r.signals for r in space.relations(["v1", "v2"], ["h1", "h2"])] == [("h2", "v2")]


def test_the_rank_does_not_depend_on_units():
    states, outputs = np.array([1e-8, 1, 1e7]), np.array([[1e-9], [1e6]])
    scaled = A * states[:, None] / states, B * states[:, None], outputs * C / states
    assert len(parity_space(*scaled).output_weights) == 5


@pytest.mark.parametrize("weight", [None, np.ones((4, 1))])
def test_approximate_decoupling_reaches_the_least_ratio(weight):
    space = optimal_parity_space(A, B, C, D, disturbances=TWO, faults=FAULT, fault_weight=weight)
    basis = linalg.null_space(np.vstack([C @ np.linalg.matrix_power(A, k) for k in range(4)]).T).T
    unwanted, wanted = (
        stacked(TWO, 3),
        stacked(FAULT, 3) @ (np.eye(4) if weight is None else weight),
    )
    grams = [basis @ h @ h.T @ basis.T for h in (wanted, unwanted)]
    best = linalg.eigvalsh(*grams)[::-1][: wanted.shape[1]]
    vectors = space.output_weights[:, ::-1].reshape(-1, 8)
    ratios = np.linalg.norm(vectors @ wanted, axis=1) / np.linalg.norm(vectors @ unwanted, axis=1)
    np.testing.assert_allclose(ratios**2, best)
    assert np.abs(residuals(space, TWO, np.zeros((20, 2)))).max() < 1e-12


def test_approximate_decoupling_is_exact_when_that_is_possible():
    space = optimal_parity_space(A, B, C, D, disturbances=ONE, faults=FAULT)
    assert space.disturbance_gains[0, 0] < 1e-12 * space.fault_gains[0, 0]


def test_long_relations_can_be_read_back():
    relation = parity_space(A, B, C, D, order=60).relations(["u"], ["a", "b"])[0]
    assert parse_formula(str(relation)) == relation


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: parity_space(A, B, C, disturbances=TWO), "decouple approximately"),
        (lambda: parity_space(A, B, C, order=0), "raise the order"),
        (lambda: parity_space(A, B, C, order=10**6), "up to 499"),
        (lambda: parity_space(A, B.T, C), "B: expected shape"),
        (lambda: parity_space(A, B, C, faults=B), "expected a pair"),
        (lambda: parity_space(A, B, C).relations([], ["a", "b"]), "names of inputs"),
        (lambda: optimal_parity_space(A, B, C, disturbances=TWO, faults=(0 * B, None)), "sees"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(ParityError, match=cause):
        call()
