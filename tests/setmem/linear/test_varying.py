"""What holds of a plant whose parameters or inputs move, against simulations at the extremes."""

import numpy as np
import pytest
from scipy.linalg import expm

from setmem import LinearPlant
from setmem.linear.enclosure import unheld_outputs
from setmem.linear.paths import seen_names
from setmem.linear.varying import varying_relations

ROWS = 1500


def entries(base, slopes):
    """The matrix base + p slopes[0] + q slopes[1], as text."""
    rows = np.stack([base, *slopes], -1).tolist()
    return [[f"{x!r} + {p!r}*p + {q!r}*q" for x, p, q in row] for row in rows]


@pytest.mark.parametrize("seed", range(9, 33))
def test_a_relation_holds_while_the_parameters_jump_between_their_ends(seed):
    random = np.random.default_rng(seed)
    states, sensors, unknown = 1 + seed % 3, 1 + seed // 3 % 2, seed % 12 > 9
    steady = "q" if seed % 2 else None
    base = random.normal(size=(states + sensors, states + 1 + unknown))
    base[:states, :states] *= 0.8 / np.linalg.norm(base[:states, :states], 2)
    slopes = random.normal(size=(2, *base.shape)) * (random.random((2, *base.shape)) < 0.5)
    base[states:, states + 1 :] = slopes[:, states:, states + 1 :] = 0.0
    push, names = 1e-3 * random.normal(size=(states, 1)), ["y", "z"][:sensors]
    x, y, u = slice(states), slice(states, None), slice(states, states + 1)
    plant = LinearPlant(
        *(entries(base[i, j], slopes[:, i, j]) for i in (x, y) for j in (x, u)),
        inputs=["u"],
        outputs=names,
        parameters={"p": [-0.005, 0.005], "q": [-0.005, 0.005]},
        noise=dict.fromkeys(["u", *names], 1e-3),
        disturbance=push,
        unknown_inputs=entries(base[x, -1:], slopes[:, x, -1:]) if unknown else None,
    )
    signs, drive = random.choice([-1.0, 1.0], (ROWS, 6)), random.normal(size=(ROWS, 1 + unknown))
    signs[:, 1] = 1.0 if steady else signs[:, 1]
    state, outputs = np.zeros(states), []
    for sign, inputs in zip(signs, drive, strict=True):
        both = (base + np.tensordot(0.005 * sign[:2], slopes, 1)) @ np.r_[state, inputs]
        state = both[x] + push[:, 0] * sign[2]
        outputs.append(both[y] + 1e-3 * sign[4 : 4 + sensors])
    log = dict(zip(names, np.transpose(outputs), strict=True))
    log["u"] = drive[:, 0] + 1e-3 * signs[:, 3]

    relations = varying_relations(plant, steady)
    assert len(relations) == sensors - unknown
    for output, one in relations.items():
        terms = np.array([np.roll(log[term.name], term.lag) for term in one.terms])
        error = np.abs(log[output] - (one.center + one.steady) @ terms)
        room = np.abs(one.generators.T @ terms).sum(axis=0) + np.abs(one.noise).sum() + one.rest
        assert 0.3 < (error / room)[states:].max() <= 1 + 1e-9


def test_there_is_no_relation_where_a_state_that_no_sensor_bounds_may_leak_in():
    table = {"outputs": ["y"], "C": [[1, 0]], "noise": {"y": 0.1}, "parameters": {"c": [-0.1, 0.1]}}
    assert not varying_relations(LinearPlant([[0.5, "c"], [0, 0.9]], **table))
    assert varying_relations(LinearPlant([[0.5, 0], ["c", 0.9]], **table))


@pytest.mark.parametrize("seed", range(8))
def test_an_input_that_switches_within_a_period_keeps_to_its_bound(seed):
    random, period = np.random.default_rng(seed), [0.02, 0.5][seed % 2]
    A, B, C = random.normal(size=(3, 3)), random.normal(size=(3, 1)), random.normal(size=(2, 3))
    plant = LinearPlant(A, B, C, inputs=["u"], outputs=["y", "z"], continuous=True, period=period)

    def response(share):
        return expm(np.pad(np.hstack([A, B]), [(0, 1), (0, 0)]) * period * share)[:3, 3]

    pushes = np.array([2 * (response(x) - x * response(1)) for x in np.linspace(0, 1, 11)]).T
    worst = np.max([np.abs(C @ expm(A * period * k) @ pushes).max(axis=1) for k in range(3)], 0)
    (bound,) = unheld_outputs(plant)
    assert (worst <= bound).all() and (worst > bound / 100).all()


def test_only_what_has_a_path_to_a_sensor_is_seen():
    plant = LinearPlant(
        [["a", "b", "0*1"], [0, "c", 0], [1, 0, "d"]],
        [[0, 0], ["e", 0], [0, "f"]],
        [[1, 0, 0]],
        inputs=["near", "far"],
        outputs=["y"],
        parameters=dict.fromkeys("abcdef", (0.1, 0.2)),
    )
    assert seen_names(plant) == {"a", "b", "c", "e", "near"}
