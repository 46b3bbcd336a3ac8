"""The true state stays in the set, and the set is not much wider than it must be."""

import numpy as np
import pytest

import setmem
from benchmarks.observers.enclosure import METHODS, trial
from benchmarks.observers.problems import FEATURES, exact_intervals, random_problem
from benchmarks.observers.speed import in_numpy
from setmem.detectors.observers import observe


def observed(problem, log, **keys):
    outputs = np.column_stack([log[name] for name in problem.table["outputs"]])
    return observe(setmem.LinearPlant(**problem.table), log["u"], outputs, **keys)


@pytest.mark.parametrize("method", METHODS)
def test_random_plants_at_their_extremes(method):
    outcomes = [trial(random_problem(seed), method, seed) for seed in range(8)]
    accepted = [one for one in outcomes if one]
    assert len(accepted) >= 6
    assert [(one.outside, one.alarms) for one in accepted] == [(0, 0)] * len(accepted)
    assert np.median([one.known for one in accepted]) > 0.9


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_beside_uncertain_parameters(feature):
    outcome = trial(random_problem(5, frozenset({feature, "parameters"})), "strips", 0)
    assert (outcome.outside, outcome.alarms) == (0, 0) and outcome.known > 0.7


def test_the_trial_notices_a_bound_that_is_too_small():
    problem = random_problem(1, frozenset())
    log, states = problem.simulate(np.random.default_rng(0), 200)
    plant = problem.table | {"noise": {y: x / 2 for y, x in problem.table["noise"].items()}}
    outputs = np.column_stack([log[name] for name in plant["outputs"]])
    found = observe(setmem.LinearPlant(**plant), log["u"], outputs)
    assert ((states < found.lower) | (states > found.upper)).any()


def test_ranges_hold_the_exact_ones_and_constraints_come_close():
    ratios = {method: [] for method in ("gain", "strips", "constrained")}
    for seed in range(6):
        problem = random_problem(seed, frozenset())
        log = problem.simulate(np.random.default_rng(seed), 25, extreme=False)[0]
        low, high = exact_intervals(problem, log, 24).T
        for method, own in ratios.items():
            found, slack = observed(problem, log, method=method), 1e-5 * (high - low)
            assert (found.lower[-1] <= low + slack).all() and (
                found.upper[-1] >= high - slack
            ).all()
            own += list((found.upper - found.lower)[-1] / (high - low))
    gain, strips, constrained = map(np.median, ratios.values())
    assert constrained < 1.2 < strips <= gain < 2.5


def test_the_gain_is_that_of_the_paper():
    """In three steps nothing is boxed yet, so a plain NumPy version gives the same set."""
    problem = next(
        one
        for one in (random_problem(seed, frozenset()) for seed in range(99))
        if (one.order, len(one.noise)) == (4, 2) and not one.matrix[4:, 4].any()
    )
    log = problem.simulate(np.random.default_rng(0), 2, extreme=False)[0]
    found = observed(problem, log, method="gain")
    expected = in_numpy(problem, log["u"], np.column_stack([log["y0"], log["y1"]]))
    assert (found.upper - found.lower)[-1] / 2 == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_do_not_matter(unit):
    def widths(unit):
        plant = setmem.LinearPlant(
            outputs=["y"],
            A=[[1, 0.1 / unit], [0, 0.9]],
            C=[[1, 0]],
            disturbance=[[0], [0.01 * unit]],
            noise={"y": 0.01},
        )
        found = observe(plant, None, np.random.default_rng(0).uniform(-0.01, 0.01, 300))
        assert not found.alarms.any()
        return (found.upper - found.lower)[-1] / [1, unit]

    assert widths(unit) == pytest.approx(widths(1), rel=0.05)


def test_an_alarm_rebuilds_the_set_from_the_sensors_and_not_from_the_initial_box():
    plant = setmem.LinearPlant(outputs=["y"], A=[[1]], noise={"y": 0.1}, initial=[[0, 0]])
    found = observe(plant, None, [0, 0.1, 5, 5.1, 4.9])
    assert found.alarms.tolist() == [False, False, True, False, False]
    assert found.upper[1] < 1e-9 and found.lower[2] == pytest.approx(4.9, abs=1e-3)
    assert found.lower[-1] <= 5 <= found.upper[-1]


def test_delayed_inputs_and_scheduling_on_arrays():
    random = np.random.default_rng(0)
    u, flow, x = random.uniform(-1, 1, 200), random.uniform(0, 0.5, 200), np.zeros(200)
    for k in range(3, 199):
        x[k + 1] = (1 - flow[k]) * x[k] + u[k - 3]
    plant = setmem.LinearPlant(
        inputs=["u"],
        outputs=["y"],
        A=[["1 - flow"]],
        B=[[1]],
        scheduling={"flow": [0, 0.5]},
        delays={"u": 3},
        noise={"y": 0.1},
    )
    found = observe(plant, u, x + random.uniform(-0.1, 0.1, 200), scheduling=flow)
    assert (found.lower[:, 0] <= x).all() and (x <= found.upper[:, 0]).all()
    assert (found.upper - found.lower)[-1] < 1e-6


def test_the_set_of_an_unstable_plant_does_not_grow():
    problem = random_problem(2, frozenset({"parameters"}))
    found = observed(problem, problem.simulate(np.random.default_rng(0), 20_000, False)[0])
    early, late = np.split((found.upper - found.lower)[100:], 2)
    assert problem.kind == "unstable" and not found.alarms.any()
    assert (np.median(late, axis=0) < 1.2 * np.median(early, axis=0)).all()


@pytest.mark.parametrize(
    ("keys", "finite"),
    [
        ({}, [True, False]),
        ({"A": [[0.9, 0], [0.1, 0.5]]}, [True, False]),
        ({"A": [[0.9, 0.1], [0, 0.5]]}, [True, True]),
        ({"C": [[1, 1]]}, [False, False]),
        ({"initial": [[0, 0], [0, 3e7]]}, [True, True]),
        (
            {"C": np.eye(2), "outputs": ["y", "absent"], "noise": {"y": 0.01, "absent": 1}},
            [True, False],
        ),
    ],
    ids=["apart", "downstream", "upstream", "in a sum", "from a known start", "never logged"],
)
def test_a_state_that_no_sensor_shows_has_no_finite_range(keys, finite):
    table = {"A": 0.9 * np.eye(2), "B": [[0.1], [0]], "C": [[1, 0]], "outputs": ["y"]}
    table |= {"inputs": ["u"], "noise": {"y": 0.01}} | keys
    u, states = np.sin(np.arange(400) / 9), [np.array([0, 2e7])]
    for value in u[:-1]:
        states.append(table["A"] @ states[-1] + [0.1 * value, 0])
    y = states @ np.transpose(table["C"])
    y[:, 1:] = np.nan
    found = observe(setmem.LinearPlant(**table), u, y)
    assert (found.lower <= states).all() and (states <= found.upper).all()
    assert np.isfinite(found.upper - found.lower)[-1].tolist() == finite
