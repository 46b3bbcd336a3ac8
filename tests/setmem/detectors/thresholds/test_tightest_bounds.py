import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from setmem.detectors.thresholds import design_bounds


def problem(seed, rows=600, count=5):
    rng = np.random.default_rng(seed)
    responses = rng.uniform(0, 1, (rows, count)) ** 3
    responses[:, -1] = responses[:, 0]
    return responses, responses @ rng.uniform(0, 1, count) * rng.uniform(-0.2, 1, rows)


@pytest.mark.parametrize("seed", range(5))
def test_each_norm_reaches_the_optimum_of_the_whole_program(seed):
    responses, required = problem(seed)
    rows, count = responses.shape
    one = linprog(responses.sum(axis=0), -responses, -required).fun - required.sum()
    both = np.block([[-responses, np.zeros((rows, 1))], [responses, -np.ones((rows, 1))]])
    largest = linprog(np.eye(count + 1)[-1], both, np.append(-required, required)).fun
    squares = minimize(
        lambda x: ((responses @ x - required) ** 2).mean(),
        np.ones(count),
        bounds=[(0, None)] * count,
        constraints={
            "type": "ineq",
            "fun": lambda x: responses @ x - required,
            "jac": lambda x: responses,
        },
        options={"ftol": 1e-12},
    ).fun
    units = 10.0 ** np.array([-9, 0, 3, 8, 0])
    for norm, best in ((1, one), (2, np.sqrt(squares * rows)), ("inf", largest)):
        found = design_bounds(responses * units, required * 1e-5, norm)
        assert found.excess == pytest.approx(best * 1e-5, rel=1e-5)
        assert (responses * units @ found.bounds >= (required - 1e-7) * 1e-5).all()
        assert (found.optimum, found.bounds.min() >= 0) == ("global", True)


@pytest.mark.parametrize("norm", [1, 2, "inf"])
def test_products_give_the_optimum_that_a_scan_finds(norm):
    responses, required = problem(7, count=3)
    responses, product = responses[:, :2] + 0.1, -0.02 * responses[:, 0]
    found = design_bounds(responses, required, norm, {(0, 1): product})
    scan = []
    for first in np.linspace(0, 3, 3001):
        slope, rest = responses[:, 1] + first * product, required - first * responses[:, 0]
        excess = slope * max((rest / slope).max(), 0) - rest
        scan.append(np.linalg.norm(excess, float(norm)))
    assert found.optimum == "local"
    assert found.excess == pytest.approx(min(scan), rel=1e-3)
    assert (responses @ found.bounds + product * found.bounds.prod() >= required - 1e-6).all()


def test_limits_and_infeasible_designs():
    responses, required = [[1, 1], [1, 3]], [1, 1]
    assert design_bounds(responses, required).bounds == pytest.approx([1, 0])
    assert design_bounds(responses, required, limits=[[2, 0]]).bounds == pytest.approx([0.5, 0.5])
    assert design_bounds(responses, [-1, 0]).bounds.tolist() == [0, 0]
    with pytest.raises(ValueError, match=r"infeasible.*within the limits"):
        design_bounds(responses, required, limits=[[2, 2]])
    with pytest.raises(ValueError, match=r"infeasible.*row 1"):
        design_bounds([[1], [0]], required, 2)
    with pytest.raises(ValueError, match="norm"):
        design_bounds(responses, required, 3)
