import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from setmem.detectors.estimators import Estimator, Fault, Parameter, System, frequency_response
from setmem.detectors.estimators.mathematics.threshold import decays, output_bounds, threshold

STEPS = 250


def random_pair(seed):
    """A system whose parameters enter A and C at once and in full rank, and any estimator."""
    random = np.random.default_rng(seed)
    normal = lambda *shape: random.normal(size=shape)  # noqa: E731
    A = normal(2, 2)
    A *= random.uniform(0.2, 0.75) / np.linalg.norm(A, 2)
    system = System(
        A,
        normal(2, 1),
        normal(2, 2),
        normal(2, 1),
        faults={"own": Fault(outputs=[1, 0], size=3), "other": Fault(normal(2), normal(2), 0.5)},
        parameters={
            "both": Parameter(-0.01, 0.04, normal(2, 2), normal(2, 2)),
            "pole": Parameter(0, 0.08, [[1, 0], [0, 0]]),
        },
        state_disturbance=normal(2, 2),
        output_disturbance=normal(2, 2),
        noise=[0.3, 0],
        input_bounds=[7],
        initial_state=[4, 9],
    )
    return system, Estimator(A + 0.05 * normal(2, 2), 0.1 * normal(2, 2), normal(1, 2))


def response(system, estimator, values, states, outputs, known=0):
    """Simulate plant and estimator apart, after one sample of each column of a source."""
    A, C = np.split(system.matrices.at(values), 2)
    x, estimate, residuals = 0 * states, 0 * states, []
    for pulse in np.eye(1, STEPS)[0]:
        innovation = C @ x + pulse * outputs - system.C @ estimate
        residuals.append((estimator.projection @ innovation)[0])
        x = A @ x + pulse * states
        estimate = estimator.transition @ estimate + estimator.gain @ innovation
        estimate += known * pulse * states
    return np.array(residuals)


def gain(*arguments):
    return np.linalg.norm(response(*arguments), axis=1).sum()


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_each_part_bounds_the_simulated_worst_case_closely(seed):
    system, estimator = random_pair(seed)
    assume(np.abs(np.linalg.eigvals(estimator.transition - estimator.gain @ system.C)).max() < 0.85)
    limit, ages = threshold(system, estimator, "own"), np.arange(STEPS)
    input_decay, initial_decay = decays(system)
    worst = 0
    for values in system.matrices.samples(inner=2):
        plant = system, estimator, values
        worst = max(worst, sum(gain(*plant, *source[:2]) for source in system.nuisances("own")))
        by_input = np.abs(response(*plant, 7 * system.B, 0, known=1))[:, 0]
        assert (by_input / input_decay**ages).sum() <= limit.input_gains[0]
        by_start = np.abs(response(*plant, np.diag([4.0, 9.0]), 0)).sum(axis=1)
        assert (by_start[1:] <= limit.initial * initial_decay ** ages[:-1]).all()
    assert worst <= limit.fixed <= 1.25 * worst


def test_output_bounds_hold_every_output():
    system, _ = random_pair(3)
    sources = [source[:2] for source in system.nuisances(None)] + [(7 * system.B, 0)]
    for row, bound in zip(np.eye(2), output_bounds(system), strict=True):
        idle = Estimator(np.zeros((2, 2)), np.zeros((2, 2)), row[None])
        for values in system.matrices.samples():
            assert sum(gain(system, idle, values, *source) for source in sources) <= bound


def test_the_frequency_response_is_the_transform_of_the_simulated_one():
    system, estimator = random_pair(3)
    values, frequencies = np.array([0.03, 0.01]), np.array([0, 0.4, np.pi])
    waves = np.exp(-1j * np.outer(frequencies, np.arange(STEPS)))
    found = frequency_response(system, estimator, frequencies, values)

    def transform(source):
        return np.abs(waves @ response(system, estimator, values, *source[:2])).T

    assert found.faults["other"] == pytest.approx(transform(system.faults["other"])[0])
    assert found.disturbances == pytest.approx(np.vstack(list(map(transform, system.disturbances))))
