import numpy as np
import pytest

from benchmarks.thresholds.random_systems import random_observer, random_plant, simulate
from setmem.detectors.thresholds import (
    BilinearSystem,
    Observer,
    bilinear_system,
    error_system,
    place_observer,
)
from setmem.detectors.thresholds.mathematics.observer import close_loop

JET = bilinear_system(
    [[0]], [[1]], [[1]], parameters={"a": {"A": [[1]]}, "b": {"E": [1]}, "y": {"F": [1]}}
)


def evaluate(array, parameters, signals, state):
    vectors = np.append(1, parameters), np.append(1, signals), np.append(state, 1)
    return np.einsum("jkil,j,k,l", array, *vectors)


def test_the_jet_error_system_is_that_of_paper_e():
    error = error_system(JET, Observer([[5]], [[2]], substitute=False))
    signals = np.kron([1, 30], [1, 600])[1:]
    # The second state is minus the paper's integrator.
    assert error.A.tolist() == [[-5, 1], [-2, 0]]
    assert error.N.tolist() == [[1, 0, 0, 0, 0, 0], [0] * 6]
    assert error.E(signals).tolist() == [[600, 1, -5], [0, 0, -2]]
    assert error.C.tolist() == [[1, 0]]
    assert error.F(signals).tolist() == [[0, 0, 1]]
    assert not error_system(JET, Observer([[5]], [[2]])).N.any()


@pytest.mark.parametrize("seed", range(30))
def test_the_error_system_is_the_plant_less_its_observer(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng)
    plant.dynamics[0, 1:, :, :-1] *= not plant.measurement[1:, 1:].any()
    observer = random_observer(plant, rng)
    loop, error = close_loop(plant, observer), error_system(plant, observer)
    states, none = len(plant.A), np.zeros(len(plant.parameters))
    x, w, u = rng.normal(size=states), rng.normal(size=len(error.A)), rng.normal(size=2)
    # Substitution drops products of two parameters, and nothing else.
    pi = rng.normal(size=len(none)) * (1e-4 if observer.substitute else 1)

    r = evaluate(plant.measurement, pi, u, x) - evaluate(plant.measurement, none, u, w[:states])
    known = w[:states] + loop.anchor @ r
    forcing = evaluate(plant.dynamics, none, u, known) - plant.A @ known
    lift = np.eye(len(w), states)
    rate = lift @ (evaluate(plant.dynamics, pi, u, x) - forcing) - loop.dynamics @ w - loop.gain @ r
    point = pi, np.kron([1, *u], [1, *known])[1:], lift @ x - w
    assert evaluate(error.dynamics, *point) == pytest.approx(rate, abs=3e-6)
    residual = loop.readout @ w + loop.feedthrough @ r
    assert evaluate(error.measurement, *point) == pytest.approx(residual, abs=3e-6)


def test_the_filter_has_its_transfer_function():
    plain = error_system(JET, Observer([[5]], [[2]]))
    filtered = error_system(JET, Observer([[5]], [[2]], filter=([2, 1, 3], [4, 5, 6])))

    def response(system, s):
        signals = np.ones(3)
        resolvent = np.linalg.inv(s * np.eye(len(system.A)) - system.A)
        return system.C @ resolvent @ system.E(signals) + system.F(signals)

    gain = np.polyval([2, 1, 3], 1.3j) / np.polyval([4, 5, 6], 1.3j)
    assert response(filtered, 1.3j) == pytest.approx(gain * response(plain, 1.3j))


def test_a_change_of_coordinates_keeps_the_output_and_can_remove_f():
    effects = {"k": {"A": [[0, 0.5], [0, 1]], "E": [1, 0]}, "noise": {"F": [1]}}
    system = bilinear_system([[-1, 1], [-1, -2]], np.ones((2, 1)), [[1, 0]], parameters=effects)
    scale, shift = np.diag([1.0, 3]), np.array([[0, 1.0], [0, 0]])
    moved = system.transformed(scale, shift)
    assert moved.parameters == ("k", "noise", "k'", "noise'")
    assert not moved.F([0]).any()
    t = np.arange(2000)[:, None] * 1e-3
    pi, rates = 0.3 * np.sin(t * [1, 2]), 0.3 * np.cos(t * [1, 2]) * [1, 2]
    before = simulate(system, np.ones(2), t, pi, 1e-3)
    after = simulate(moved, scale @ np.ones(2), t, np.hstack([pi, rates]), 1e-3)
    assert after == pytest.approx(before, abs=1e-3)


def test_placed_poles():
    gain, integral_gain = place_observer(JET, [-1, -4])
    assert (gain.item(), integral_gain.item()) == pytest.approx((5, 4))
    blind = bilinear_system(np.diag([-1, -2]), np.ones((2, 1)), [[1, 0]], parameters={})
    with pytest.raises(ValueError, match="cannot be placed"):
        place_observer(blind, [-3, -4])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: error_system(JET, Observer([[-1]])), "unstable.*Change the gains"),
        (lambda: error_system(JET, Observer([[1]], [[0]])), "unstable"),
        (lambda: error_system(JET, Observer([[1, 2]])), "gain: expected shape"),
        (lambda: error_system(JET, Observer([[1]], residual="integral")), "integral action"),
        (lambda: error_system(JET, Observer([[1]], filter=([1], [1, -1]))), "stable poles"),
        (lambda: error_system(JET, Observer([[1]], filter=([1, 1, 1], [1, 1]))), "degree"),
        (lambda: JET.transformed([[0]], np.zeros((1, 3))), "invertible"),
        (lambda: bilinear_system([[0]], [[1]], [[1]], parameters={"k": {"G": 1}}), "k.G"),
        (lambda: BilinearSystem((), np.ones((1, 2, 1, 2)), np.ones((1, 2, 1, 2))), "C: "),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
