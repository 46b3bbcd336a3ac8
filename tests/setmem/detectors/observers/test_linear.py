import numpy as np
import pytest

from setmem import ModelError
from setmem.detectors.observers import detection_filter, unknown_input_observer


def simulated(seed, push):
    """A stable plant of 4 states and 3 sensors, driven by `push` through two columns of E."""
    random = np.random.default_rng(seed)
    A, B, C, E = (random.normal(size=shape) for shape in [(4, 4), (4, 1), (3, 4), (4, 2)])
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    u, x = random.normal(size=(len(push), 1)), np.ones((len(push), 4))
    for k in range(len(push) - 1):
        x[k + 1] = A @ x[k] + B @ u[k] + E @ push[k]
    return (A, B, C, E), u, x


@pytest.mark.parametrize("seed", range(5))
def test_the_estimate_converges_whatever_the_unknown_inputs_do(seed):
    matrices, u, x = simulated(seed, 100 * np.random.default_rng(9).normal(size=(400, 2)))
    estimates, residuals = unknown_input_observer(*matrices).run(u, x @ matrices[2].T)
    assert np.abs(estimates - x)[0].max() > 1e-3
    assert np.abs(estimates - x)[-1].max() < 1e-6 and np.abs(residuals[-1]).max() < 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_each_fault_moves_only_its_own_residual(seed):
    push = np.zeros((500, 2))
    push[400:, 1] = 3
    matrices, u, x = simulated(seed, push)
    residuals = detection_filter(*matrices, pole=0.5).run(u, x @ matrices[2].T)[1]
    assert np.abs(residuals[390:, 0]).max() < 1e-6
    assert residuals[400:404, 1] == pytest.approx([0, 1.5, 2.25, 2.625], abs=1e-6)


def test_the_conditions_are_errors():
    A, B = [[1.2, 0], [1, 0.5]], [[1], [0]]
    with pytest.raises(ModelError, match="rank condition fails"):
        unknown_input_observer(A, B, [[0, 1]], B)
    with pytest.raises(ModelError, match=r"not detectable .* z = 1.2"):
        unknown_input_observer(A, B, [[0, 1]], [[0], [1]])
    with pytest.raises(ModelError, match="cannot tell these 2 faults apart"):
        detection_filter(A, B, [[0, 1]], np.eye(2))
    with pytest.raises(ModelError, match="C: expected shape"):
        detection_filter(A, B, [[0, 1, 0]], B)
