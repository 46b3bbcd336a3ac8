import numpy as np
import pytest
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from setmem.detectors.estimators.mathematics.multiplier import _Problem, _small_gain_start, _solve

ALPHA = 1.3


@pytest.fixture(params=range(4))
def posed(request):
    random = np.random.default_rng(request.param)
    A = random.normal(size=(3, 3))
    A *= 0.7 / np.abs(np.linalg.eigvals(A)).max()
    left, right = 0.2 * random.normal(size=(3, 2)), 0.2 * random.normal(size=(2, 3))
    problem = _Problem(A, left, right, random.normal(size=(3, 2)), np.eye(3), 1e-10)
    point = _small_gain_start(problem, ALPHA)[0]
    point[-2:] = 0.2
    return problem, point


def test_the_solution_is_that_of_equation_28(posed):
    problem, point = posed
    H = np.diag(np.exp(point[1:3]))
    N, zero = H * np.expm1(point[3:]), np.zeros((2, 2))
    A_a = np.block([[zero, np.zeros((2, 3))], [problem.left, problem.middle]])
    H_a, G_a = np.vstack([zero, problem.left]), np.hstack([zero, problem.right])
    D_a = np.vstack([zero, problem.drive])
    Q = solve_discrete_are(
        np.sqrt(ALPHA) * (A_a + H_a @ G_a / 2).T,
        G_a.T,
        ALPHA / (ALPHA - 1) * D_a @ D_a.T,
        -2 * H,
        s=np.eye(5, 2) @ N - np.sqrt(ALPHA) * H_a @ (H + N),
    )
    assert _solve(problem, point, 1)[0] == pytest.approx(Q[2:, 2:], rel=1e-6)


def test_the_ellipsoid_holds_that_of_each_plant(posed):
    problem, point = posed
    shape = _solve(problem, point, 1)[0]
    forcing = ALPHA / (ALPHA - 1) * problem.drive @ problem.drive.T
    for values in np.random.default_rng(0).choice([-0.5, -0.1, 0.3, 0.5], (20, 2)):
        plant = problem.middle - problem.left * values @ problem.right
        own = solve_discrete_lyapunov(np.sqrt(ALPHA) * plant, forcing)
        assert np.linalg.eigvalsh(shape - own).min() > 0


def test_the_gradient(posed):
    problem, point = posed

    def value(at):
        return np.log(_solve(problem, at, 1)[0].trace())

    slopes = [(value(point + step) - value(point - step)) / 2e-5 for step in 1e-5 * np.eye(5)]
    assert _solve(problem, point, 1)[1] == pytest.approx(slopes, abs=1e-6)


def test_a_box_that_is_too_wide_has_no_solution(posed):
    assert _solve(*posed, 100) is None
