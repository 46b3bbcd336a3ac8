import itertools

import numpy as np
import pytest
from scipy.linalg import block_diag

from benchmarks.thresholds.random_systems import simulate, trial
from setmem.detectors.thresholds import Observer, bilinear_system, threshold_generator
from setmem.detectors.thresholds.mathematics.filter_bank import filter_bank

LAG = bilinear_system(
    [[-1]], [[1]], [[1]], parameters={"a": {"A": [[1]]}, "e": {"E": [1]}, "noise": {"F": [1]}}
)
NOTHING = {"a": 0, "e": 0, "noise": 0}
QUIET = np.zeros(200), np.zeros(200)
SPRING = bilinear_system(
    [[0, 1], [-4, -1]],
    [[0], [1]],
    [[1, 0]],
    parameters={"damping": {"A": [[0, 0], [0, -1]]}, "noise": {"F": [1]}},
)


def test_random_systems_stay_below_their_thresholds_and_come_close():
    closest = [found.closest for found in map(trial, range(5000, 5040)) if found]
    assert len(closest) > 35
    assert max(closest) <= 1
    assert np.median(closest) > 0.5


@pytest.mark.parametrize("residual", ["output", "integral"])
def test_the_threshold_is_the_worst_case_over_every_noise_sequence(residual):
    generator = threshold_generator(LAG, Observer([[3]], [[4]], residual=residual), 0.4)
    results = [
        generator.evaluate(np.zeros(8), noise, NOTHING | {"noise": 1})
        for noise in itertools.product((-1, 1), repeat=8)
    ]
    worst = np.abs([result.residual for result in results]).max(axis=0)
    assert (worst <= results[0].threshold).all()
    assert results[0].threshold[-1] < 1.25 * worst[-1]


def test_theorem_1_in_closed_form():
    """x' = (a - 1) x + e from |x| <= 1 stays below 0.6 + 0.4 exp(-t/2)."""
    generator = threshold_generator(LAG, None, 0.01, initial=[[-1, 1]])
    found = generator.evaluate(np.zeros(1500), np.zeros(1500), NOTHING | {"a": 0.5, "e": 0.3})
    exact = 0.6 + 0.4 * np.exp(-0.005 * np.arange(1500))
    assert (found.threshold[:, 0] >= exact).all()
    assert found.threshold[:, 0] == pytest.approx(exact, rel=0.03)


def test_integral_action_removes_a_constant_uncertainty_from_the_threshold():
    generator = threshold_generator(LAG, Observer([[3]], [[4]]), 0.1)
    constant, slow, jumping = (
        generator.evaluate(*QUIET, NOTHING | {"e": 1}, {"e": rate}).threshold[-1, 0]
        for rate in (0, 0.05, np.inf)
    )
    assert constant < 1e-9 < 0.01 < slow < jumping / 4


def test_the_evaluation_weights():
    outputs = np.random.default_rng(0).normal(size=200)
    outputs[20] = 1e200

    def run(**options):
        generator = threshold_generator(LAG, None, 0.5, **options)
        return generator.evaluate(QUIET[0], outputs, NOTHING | {"noise": 1}).residual[:, 0]

    assert run() == pytest.approx(outputs)
    window = np.convolve(abs(outputs), np.full(7, 1 / 7))[:200]
    assert run(evaluation="window", span=3.5) == pytest.approx(window)
    weights = (1 - np.exp(-0.25)) * np.exp(-0.25 * np.arange(200))
    faded = np.convolve(abs(outputs), weights)[:200]
    assert run(evaluation="exponential", span=2) == pytest.approx(faded)


def test_a_restart_is_sound_with_an_unmeasured_state():
    rng = np.random.default_rng(1)
    push = np.repeat(rng.choice([-3.0, 3], 40), 20)[:, None]
    values = rng.choice([-1, 1], (800, 2)) * [0.3, 0.002]
    outputs = simulate(SPRING, np.array([0.0, 1.0]), push, values, 0.05)
    outputs[rng.integers(20, 800, size=15)] = np.nan
    bounds = {"damping": 0.3, "noise": 0.002}
    for speed, crossed in ((1, False), (0, True)):  # true of the first sample alone, or of none
        box = [[0, 0], [speed, speed]]
        generator = threshold_generator(SPRING, Observer([[7], [5]]), 0.05, initial=box)
        found = generator.evaluate(push, outputs, bounds)
        assert found.alarms.any() == crossed
        assert (np.isnan(found.threshold) == np.isnan(outputs)).all()


def test_a_sensor_gain_that_may_vanish_cannot_give_a_first_state():
    plant = bilinear_system([[-1]], [[1]], [[1]], parameters={"gain": {"C": [[1]]}})
    generator = threshold_generator(plant, Observer([[0.1]], substitute=False), 0.1)
    assert np.isfinite(generator.evaluate(*QUIET, {"gain": 0.9}).threshold).all()
    with pytest.raises(ValueError, match="small-gain"):
        generator.evaluate(*QUIET, {"gain": 1.1})


def test_an_input_that_moves_between_samples_needs_monotone():
    ramp = np.clip(np.arange(2000)[:, None] * 0.01 - 5, 0, 3)
    outputs = simulate(LAG, np.zeros(1), ramp, np.zeros((2000, 3)), 0.01)[::20]
    for between, crossed in (("held", True), ("monotone", False)):
        generator = threshold_generator(LAG, Observer([[2]]), 0.2, between=between)
        assert generator.evaluate(ramp[::20], outputs, NOTHING).alarms.any() == crossed


@pytest.mark.parametrize("method", ["triangle", "lp", "delay"])
@pytest.mark.parametrize(
    "A",
    [
        np.eye(3, k=1),
        block_diag([[0.9, 1], [0, 0.9]], 1e-9),
        np.diag([-0.8, 0.5, 0.005]),
        block_diag([[0.8, 0.5], [-0.5, 0.8]], 0.3),
    ],
)
def test_the_filter_bank_covers_the_sampled_response(A, method):
    rng = np.random.default_rng(2)
    mixing, B, C = rng.normal(size=(3, 3)), rng.normal(size=(3, 1)), rng.normal(size=(1, 3))
    bank = filter_bank(
        mixing @ A @ np.linalg.inv(mixing), mixing @ B, C @ np.linalg.inv(mixing), method, None
    )
    truth = np.array([abs(C @ np.linalg.matrix_power(A, k) @ B).item() for k in range(300)])
    states = np.array([np.linalg.matrix_power(bank.transition, k) @ bank.entry for k in range(300)])
    response = np.zeros(300)
    for (_, _, delay), weights in zip(bank.taps, bank.weights, strict=True):
        response[delay:] += states[: 300 - delay] @ weights
    assert (response >= truth - 1e-12).all()
    assert bank.gains(1, 1).item() == pytest.approx(response.sum(), rel=1e-3)
    if method == "delay":
        assert response.sum() < 1.02 * truth.sum()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: g.evaluate(*QUIET, NOTHING | {"a": 1.01}), "small-gain.*Narrow"),
        (lambda g: g.evaluate(*QUIET, {"a": 0}), "expected the names"),
        (lambda g: g.evaluate(*QUIET, NOTHING | {"e": -1}), ">= 0"),
        (lambda g: g.evaluate([1, 2], QUIET[1], NOTHING), "signals: expected shape"),
        (lambda g: threshold_generator(LAG, None, 0), "period"),
        (lambda g: threshold_generator(LAG, None, 1, evaluation="window"), "span"),
        (lambda g: threshold_generator(LAG, None, 1, initial=[[1, 0]]), "lowest, highest"),
        (lambda g: threshold_generator(LAG, Observer([[0]], [[100]]), 0.2), "sample faster"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(threshold_generator(LAG, None, 0.01))
