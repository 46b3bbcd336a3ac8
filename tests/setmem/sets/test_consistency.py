import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import setmem
from benchmarks.soundness.array_problems import random_problem
from setmem.sets import InverseTest
from zonotopes import Box, Polytope, Zonotope

seeds = st.integers(0, 10**6)
SQUARE = Box([-1, -1], [1, 1])


def feasible(prior, regressors, outputs, noise):
    """The paper's linear program (36), over the prior's generators."""
    slopes, middle = regressors @ prior.generators, outputs - regressors @ prior.center
    limits = np.r_[middle + noise, noise - middle]
    return linprog(
        np.zeros(slopes.shape[1]), np.r_[slopes, -slopes], limits, bounds=(-1, 1)
    ).success


def faulty(seed, samples=300, widths=(1, 6)):
    rng = np.random.default_rng(seed)
    width = int(rng.integers(*widths))
    generators = rng.normal(size=(width, width + 1)) if seed % 2 else 2 * np.eye(width)
    prior = Zonotope(rng.normal(size=width), generators)
    truth = prior.center + generators @ rng.uniform(-0.5, 0.5, generators.shape[1])
    regressors = rng.normal(size=(samples, width))
    outputs = regressors @ truth + rng.uniform(-0.1, 0.1, samples)
    outputs[samples // 2 :] += rng.uniform(0.02, 0.2)
    return regressors, outputs, 0.1, prior


@given(seeds, st.sampled_from([(300, (1, 6)), (300, (1, 6)), (1400, (8, 16))]))
def test_first_alarm_is_where_the_full_program_turns_infeasible(seed, size):
    regressors, outputs, noise, prior = faulty(seed, *size)
    outcome = setmem.inverse_test(regressors, outputs, noise, prior)
    row, rows = outcome.first_alarm, list(outcome.conflicting_rows)
    assert feasible(prior, regressors[:row], outputs[:row], noise)
    assert not feasible(prior, regressors[: row + 1], outputs[: row + 1], noise)
    assert rows[-1] == row
    assert len(rows) <= prior.generators.shape[1] + 1
    assert not feasible(prior, regressors[rows], outputs[rows], noise)


@given(seeds)
def test_the_witness_explains_every_sample(seed):
    regressors, outputs, noise, prior = faulty(seed, widths=(1, 30))
    witness = setmem.inverse_test(regressors[:150], outputs[:150], noise, prior).witness
    assert np.abs(outputs[:150] - regressors[:150] @ witness).max() <= noise * (1 + 1e-9)
    assert prior.contains(witness)


@given(seeds)
def test_no_other_test_alarms_before_the_exact_one(seed):
    problem = faulty(seed)
    row = setmem.inverse_test(*problem).first_alarm
    assert setmem.inverse_test(*problem, "zonotope").consistent[:row].all()
    assert setmem.direct_test(*problem).consistent[:row].all()


@pytest.mark.parametrize("method", ["exact", "zonotope"])
@pytest.mark.parametrize("seed", range(4))
def test_steps_give_the_verdicts_of_a_batch(seed, method):
    regressors, outputs, noise, prior = faulty(seed)
    outputs[200::7] += 1
    test = InverseTest(prior, method)
    stepped = [
        test.step(row, output, noise) for row, output in zip(regressors, outputs, strict=True)
    ]
    assert (
        stepped
        == setmem.inverse_test(regressors, outputs, noise, prior, method).consistent.tolist()
    )
    assert not all(stepped)


@pytest.mark.parametrize("method", ["exact", "zonotope"])
def test_after_an_alarm_the_test_restarts_from_the_prior(method):
    outputs = [0.5, -0.5, -0.5, 0.5, 3.0, 0.9]
    outcome = setmem.inverse_test(np.ones((6, 1)), outputs, 0.1, Box([-1], [1]), method)
    assert outcome.consistent.tolist() == [True, False, True, False, False, True]


@pytest.mark.parametrize("method", ["exact", "zonotope"])
def test_touching_strips_are_consistent(method):
    outputs = [0.0, 0.5, 0.25, 0.5 + 1e-6]
    outcome = setmem.inverse_test(np.ones((4, 1)), outputs, 0.25, Box([-1], [1]), method)
    assert outcome.consistent.tolist() == [True, True, True, False]


@pytest.mark.parametrize("method", ["exact", "zonotope"])
def test_a_prior_of_one_point_and_a_zero_regressor(method):
    point = Zonotope([2.0], np.zeros((1, 0)))
    outcome = setmem.inverse_test([[1], [1], [0], [0]], [2.1, 2.3, 0.1, 0.3], 0.2, point, method)
    assert outcome.consistent.tolist() == [True, False, True, False]


def test_outputs_that_share_parameters_conflict_with_each_other():
    regressors, outputs = np.array([[[1.0, 0], [1, 0]]] * 2), [[0.2, 0.3], [0.2, 0.6]]
    assert setmem.inverse_test(regressors, outputs, [0.1, 0.1], SQUARE).first_alarm == 1
    assert setmem.direct_test(regressors, outputs, [0.1, 0.1], SQUARE).first_alarm is None


def test_a_million_samples_leave_few_strips():
    rng = np.random.default_rng(0)
    regressors = rng.normal(size=(10**6, 4))
    outputs = regressors @ [0.3, -0.2, 0.5, 0.1] + rng.uniform(-0.1, 0.1, 10**6)
    outcome = setmem.inverse_test(regressors, outputs, 0.1, Box([-1] * 4, [1] * 4))
    assert outcome.consistent.all()
    assert outcome.strips < 1000
    assert not outcome.capped


def test_past_its_cap_the_set_still_encloses_and_still_alarms():
    angles = np.random.default_rng(0).uniform(0, np.pi, 5000)
    regressors, outputs = np.c_[np.cos(angles), np.sin(angles)], np.zeros(5000)  # a disc
    outcome = setmem.inverse_test(regressors, outputs, 0.5, SQUARE, max_strips=200)
    assert outcome.capped
    assert outcome.strips <= 202
    assert outcome.consistent.all()
    assert outcome.parameters.contains(0.5 * regressors).all()
    outputs[-1] = 1.05
    assert setmem.inverse_test(regressors, outputs, 0.5, SQUARE, max_strips=200).first_alarm == 4999


@given(seeds)
def test_the_direct_test_asks_each_sample_alone(seed):
    regressors, outputs, noise, prior = faulty(seed, 12)
    outputs = outputs * 3
    expected = [feasible(prior, regressors[[k]], outputs[[k]], noise) for k in range(12)]
    exact = setmem.identify(regressors[:0], outputs[:0], noise, prior)
    for parameters in (prior, exact):
        assert (
            setmem.direct_test(regressors, outputs, noise, parameters).consistent.tolist()
            == expected
        )


def test_a_polytope_serves_as_a_prior():
    triangle = Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    outcome = setmem.inverse_test(np.eye(2), [0.7, 0.7], 0.1, triangle)
    assert outcome.conflicting_rows == (0, 1)


def test_drift_explains_what_constant_parameters_cannot():
    rng = np.random.default_rng(0)
    regressors, truth = rng.normal(size=(2000, 2)), np.outer(np.arange(2000), [4e-4, -4e-4])
    outputs = (regressors * truth).sum(axis=1) + 0.01 * rng.choice([-1, 1], 2000)
    assert setmem.inverse_test(regressors, outputs, 0.01, SQUARE, "bravo").first_alarm is not None
    outcome = setmem.inverse_test(regressors, outputs, 0.01, SQUARE, "bravo", drift=4e-4)
    assert outcome.consistent.all()
    assert outcome.parameters.contains(truth[-1])
    assert outcome.parameters.interval_hull().radius.max() < 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((3, 3)), np.ones(3), 0.1, SQUARE), "2 columns"),
        ((np.ones((3, 2)), np.ones(4), 0.1, SQUARE), r"outputs: expected shape \(3,\)"),
        ((np.ones((3, 2)), [1, np.nan, 1], 0.1, SQUARE), "nan in row 1"),
        ((np.ones((3, 2)), np.ones(3), -0.1, SQUARE), "0 or more"),
        ((np.ones((3, 2)), np.ones(3), [0.1, 0.1], SQUARE), "noise: expected one number"),
        ((np.ones((3, 2)), np.ones(3), 0.1, [0, 1]), "got list"),
        ((np.ones((3, 2)), np.ones(3), 0.1, SQUARE, "fast"), "method"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(setmem.SetmemError, match=message):
        setmem.inverse_test(*arguments)


@pytest.mark.parametrize("seed", [6749, 83619, 278199])
def test_many_parameters_without_noise_do_not_stall_the_solver(seed):
    problem = random_problem(seed)
    outputs = problem.outputs.copy()
    outputs[-1] += 1e-6 * np.abs(outputs).max()
    found = setmem.inverse_test(problem.regressors, outputs, 0.0, problem.prior)
    assert np.flatnonzero(~found.consistent).tolist() == [len(outputs) - 1]
