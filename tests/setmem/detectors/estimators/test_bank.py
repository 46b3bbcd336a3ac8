import numpy as np
import pytest

from setmem.detectors.estimators import Fault, Parameter, System, UnstablePlantError, design_bank
from setmem.errors import ModelError

A, B, C = np.array([[0.8, 0.1], [0, 0.6]]), np.array([[0.2], [1.0]]), np.eye(2)
SENSORS = {"first": Fault(outputs=[1, 0]), "second": Fault(outputs=[0, 1])}


def system(faults=SENSORS, C=C, **options):
    return System(A, B, C, faults=faults, noise=[0.1, 0.1], **options)


def test_a_nominal_estimator_keeps_the_model_and_is_blind_to_faults_without_a_size():
    first = design_bank(system(state_disturbance=0.05 * np.eye(2)))["first"]
    assert (first.estimator.transition == A).all()
    assert not first.estimator.gain[:, 1].any() and first.estimator.projection[0, 1] == 0
    assert first.threshold.input_gains == pytest.approx([0], abs=1e-9)
    assert first.steady_gain <= first.fault_gain <= first.fault_gain_bound < 1.01 * first.fault_gain


@pytest.mark.parametrize("method", ["scipy", "genetic"])
def test_both_searches_reach_the_optimum_of_a_scalar_system(method):
    one = System(
        [[0.9]],
        None,
        [[1]],
        faults={"f": Fault(outputs=[1])},
        noise=[0.1],
        state_disturbance=[[0.2]],
    )
    found = design_bank(one, method=method)["f"]
    W = np.linspace(0, 1.7, 2000)
    pole = 0.9 - W
    peak, steady = 1 + W / (1 - np.abs(pole)), 0.1 / (1 - pole)
    best = ((0.1 * peak + 0.2 / (1 - np.abs(pole))) / np.sqrt(peak * steady)).min()
    reached = found.threshold.full / np.sqrt(found.fault_gain * found.steady_gain)
    assert reached == pytest.approx(best, rel=0.01)


def test_the_scale_of_the_residual_minimises_equation_57():
    found = design_bank(system({"first": SENSORS["first"]}), beta=0.2)["first"]
    J_rw, J_rf = found.threshold.full**2, found.fault_gain_bound**2
    costs = [0.2 * scale * J_rw + 0.8 / (scale * J_rf) for scale in (0.99, 1, 1.01)]
    assert np.argmin(costs) == 1


def test_the_drift_weight_trades_peak_gain_for_steady_gain():
    noisy = system({"first": SENSORS["first"]}, state_disturbance=0.3 * np.eye(2))
    abrupt, slow = (design_bank(noisy, drift_weight=weight)["first"] for weight in (0, 1))
    assert abrupt.fault_gain / abrupt.threshold.full > 1.5 * slow.fault_gain / slow.threshold.full
    assert slow.steady_gain / slow.threshold.full > 1.5 * abrupt.steady_gain / abrupt.threshold.full


def test_an_actuator_fault_is_told_from_a_large_sensor_fault():
    faults = {"drive": Fault(B[:, 0], size=1), "first": Fault(outputs=[1, 0], size=100)}
    drive = design_bank(system(faults))["drive"]
    assert drive.threshold.full / drive.steady_gain < 0.05


def test_a_larger_system_moves_its_model_only_where_it_is_uncertain():
    chain, slope = 0.5 * np.eye(5) + 0.2 * np.eye(5, k=-1), np.diag([0, 0, 0, 0, 1.0])
    five = System(
        chain,
        np.ones((5, 1)),
        np.eye(5)[-1:],
        faults={"f": Fault(outputs=[1])},
        parameters={"p": Parameter(0, 0.2, slope)},
        noise=[0.1],
    )
    change = design_bank(five)["f"].estimator.transition - chain
    assert change == pytest.approx(change[-1, -1] * slope, abs=1e-12)


def test_designs_that_cannot_work_say_why():
    with pytest.raises(UnstablePlantError, match=r"at p = 0\.3 "):
        design_bank(system(parameters={"p": Parameter(0, 0.3, np.eye(2))}))
    with pytest.raises(ModelError, match=r"faults\.drive: .* give those faults a size"):
        design_bank(system(SENSORS | {"drive": Fault(B[:, 0], size=1)}))
    with pytest.raises(ModelError, match="no effect on any output"):
        design_bank(system({"hidden": Fault([1, 0])}, C=[[0, 1], [0, 2]]))
    for bad in ({"method": "newton"}, {"drift_weight": 2}, {"beta": 1}):
        with pytest.raises(ValueError, match=f"{next(iter(bad))}: expected"):
            design_bank(system(), **bad)
