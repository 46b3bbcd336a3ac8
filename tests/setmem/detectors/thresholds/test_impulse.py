import mpmath
import numpy as np
import pytest
from scipy.linalg import block_diag, companion, expm

from setmem.detectors.thresholds import impulse_bound

METHODS = ["triangle", "lp", "delay"]


def jordan(pole, size):
    return pole * np.eye(size) + np.eye(size, k=1)


def turning(decay, frequency):
    return np.array([[decay, frequency], [-frequency, decay]])


AWKWARD = {
    "one pole": np.array([[-2.0]]),
    "repeated": -np.eye(3),
    "defective": jordan(-1, 4),
    "long chain": jordan(-0.5, 8),
    "two chains": block_diag(jordan(-1, 2), jordan(-1, 3)),
    **{
        f"apart by {gap:g}": jordan(-1, 3) - np.diag([0, gap, 2 * gap])
        for gap in (1e-9, 1e-5, 0.02)
    },
    "barely complex": np.array([[-1, 1], [-1e-12, -1]]),
    "complex": block_diag(turning(-0.3, 4), turning(-1, 9), -2),
    "defective complex": np.kron(np.eye(2), turning(-0.5, 3)) + np.eye(4, k=2),
    "ringing": block_diag(turning(-1e-3, 50), -1),
    "stiff": block_diag(-1e-3, -1, turning(-1e4, 3e4), -1e6),
    "companion": companion(np.poly(-np.arange(1.0, 9))),
    "far from normal": np.array([[-1, 1e4, 0], [0, -2, 1e4], [0, 0, -3]]),
}


def precise_response(A, B, C, times):
    with mpmath.workdps(40):
        left, middle, right = (mpmath.matrix(part.tolist()) for part in (C, A, B))
        responses = [(left * mpmath.expm(middle * t) * right).tolist() for t in times]
    return np.array(responses, dtype=float)


def paper_example():
    A = block_diag(jordan(-2, 2), turning(-3, 20), -5)
    return A, np.array([2.0, 1, 1, -2, -3]) * [0.5, 2, 1, 1, 1], np.array([1.0, 0, 1, 0, 1])


def paper_response(t):
    waves = np.cos(20 * t) - 2 * np.sin(20 * t)
    return (1 + 2 * t) * np.exp(-2 * t) + waves * np.exp(-3 * t) - 3 * np.exp(-5 * t)


@pytest.mark.parametrize("name", AWKWARD)
def test_bounds_hold_without_tolerance_on_awkward_systems(name):
    rng = np.random.default_rng(len(name))
    A = AWKWARD[name]
    if name not in ("companion", "far from normal"):
        mixing = np.eye(len(A)) + 0.3 * rng.normal(size=A.shape)
        A = mixing @ A @ np.linalg.inv(mixing)
    B, C = rng.normal(size=(len(A), 2)), rng.normal(size=(1, len(A)))
    poles = np.linalg.eigvals(A)
    times = np.append(0, np.geomspace(0.1 / abs(poles).max(), 200 / -poles.real.max(), 5))
    truth = np.abs(precise_response(A, B, C, times))
    for method in METHODS:
        assert (impulse_bound(A, B, C, method)(times) >= truth).all(), method
    exact = impulse_bound(A, B, C, "delay")
    early = times < exact.horizon
    assert np.abs(exact(times) - truth)[early].max() < 1e-4 * truth.max()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", [None, "envelope", "ramp", "harmonic"])
def test_bounds_hold_on_a_dense_grid(seed, form):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(4, 4))
    A -= (np.linalg.eigvals(A).real.max() + 0.4) * np.eye(4)
    B, C = rng.normal(size=(4, 1)), rng.normal(size=(2, 4))
    times = np.arange(0, 150, 0.00731)
    poles, vectors = np.linalg.eig(A)
    truth = np.abs(
        (C @ vectors) * np.exp(times[:, None, None] * poles) @ np.linalg.solve(vectors, B)
    )
    bounds = {method: impulse_bound(A, B, C, method, form)(times) for method in ("modal", *METHODS)}
    for bound in bounds.values():
        assert (bound >= truth).all()
    assert (bounds["lp"].sum(0) <= bounds["triangle"].sum(0) * 1.001).all()


def test_the_papers_example():
    A, B, C = paper_example()
    t = np.linspace(0, 2, 20_001)
    assert [C @ expm(A * one) @ B for one in (0.1, 1)] == pytest.approx(
        paper_response(t[[1000, 10_000]])
    )
    first = (1 + 2 * t) * np.exp(-2 * t) + np.sqrt(5) * np.exp(-3 * t) + 3 * np.exp(-5 * t)
    mixing = np.random.default_rng(0).normal(size=(5, 5))
    inverse = np.linalg.inv(mixing)
    assert impulse_bound(mixing @ A @ inverse, mixing @ B, C @ inverse)(t) == pytest.approx(first)

    def area(method, form=None):
        return np.trapezoid(impulse_bound(A, B, C, method, form)(t), t)

    assert area("triangle") == pytest.approx(2.289, abs=1e-3)
    assert area("delay") == pytest.approx(0.952, abs=1e-3)
    assert 1.517 <= area("lp", "ramp") < 1.6
    assert area("lp") < area("lp", "harmonic") < 1.385
    assert impulse_bound(A, B, C, "delay").crossings() == pytest.approx(
        [0.1890, 0.3608, 0.4493], abs=1e-4
    )


def test_the_three_forms_of_a_complex_pair():
    t = np.linspace(0, 3, 50)
    forms = {"envelope": np.sqrt(5), "ramp": 1 + 40 * t, "harmonic": 9 / 4 - np.cos(40 * t) / 4}
    for form, factor in forms.items():
        bound = impulse_bound(turning(-3, 20), [1, -2], [1, 0], form=form)
        assert bound(t) == pytest.approx(factor * np.exp(-3 * t))


def test_the_modal_bound_keeps_equal_poles_apart():
    assert impulse_bound(-np.eye(2), [1, 1], [1, -1], "modal")(1.0) == pytest.approx(2 / np.e)
    assert impulse_bound(-np.eye(2), [1, 1], [1, -1], "triangle")(1.0) < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_any_time_and_any_shape_of_times(method):
    bound = impulse_bound(jordan(-1, 3), np.ones((3, 4)), np.eye(3)[:2], method)
    assert bound(0).shape == (2, 4)
    assert bound(np.ones((5, 6))).shape == (5, 6, 2, 4)
    assert bound([]).shape == (0, 2, 4)
    assert (bound([1e5, 1e308, np.inf]) == 0).all()
    assert (impulse_bound(-1, 0, 1, method)([0, 1]) == 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: impulse_bound([[0.1]], [1], [1]), "stable"),
        (lambda: impulse_bound(-np.eye(2), [1], [1, 1]), "B: expected shape"),
        (lambda: impulse_bound([[np.nan]], [1], [1]), "finite"),
        (lambda: impulse_bound([[-2, 1], [-1, 1e-15]], [0, 1], [1, 0], "modal"), "eigenvectors"),
        (lambda: impulse_bound(-1, 1, 1, "grid"), "method"),
        (lambda: impulse_bound(-1, 1, 1, form="sine"), "form"),
        (lambda: impulse_bound(-1, 1, 1)([1, -1]), "times >= 0"),
        (lambda: impulse_bound(jordan(-1, 2), [0, 1], [1, 0], "modal"), "eigenvectors"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_vectors_give_one_number_for_each_time():
    t = np.linspace(0, 3, 5)
    assert impulse_bound([[-1.0]], [2.0], [3.0])(t) == pytest.approx(6 * np.exp(-t))
    assert impulse_bound(-np.eye(2), [1.0, 1.0], np.eye(2))(t).shape == (5, 2)
