import numpy as np
import pytest

from parity import ParityError, parse_expression
from parity.expressions import FUNCTIONS
from parity.stack_machine import compile_program, evaluate, evaluate_all

BLOCK = np.random.default_rng(0).uniform(-2, 2, (2, 257))
x, y = BLOCK
with np.errstate(all="ignore"):
    CASES = {
        f"{name}(x)": function(x) for name, (count, function) in FUNCTIONS.items() if count == 1
    } | {
        "x": x,
        "-x**2 + y**3/(1 - x*(y - 2))": -(x**2) + y**3 / (1 - x * (y - 2)),
        "x**y": x**y,
        "x**0": x**0,
        "1**x": x**0,
        "min(x, y, 1) + 2*max(y, x)": np.minimum(np.minimum(x, y), 1) + 2 * np.maximum(x, y),
        "clip(x, -1, pi()/4)": np.clip(x, -1, np.pi / 4),
        "clip(0, x, 1)": np.clip(0, x, 1),
        "x mod y": np.mod(x, y),
        "(x < y) + 2*(x >= 1) + 4*(x <= y) + 8*(x > 0)": (x < y)
        + 2 * (x >= 1)
        + 4 * (x <= y)
        + 8 * (x > 0),
        "(sign(x) == sign(y)) - 2*(sign(x) != 1)": (x * y > 0) - 2 * (x < 0),
        "x > 0 and y > 0 or not x > -1": (x > 0) & (y > 0) | (x <= -1),
        "atan2(y, x)": np.arctan2(y, x),
    }
EXPRESSIONS = [parse_expression(text) for text in CASES]


def test_values_match_numpy():
    values = evaluate_all(EXPRESSIONS, "xy", BLOCK)
    np.testing.assert_allclose(values, list(CASES.values()), rtol=1e-11)


def test_nan_passes_through_everything():
    assert np.isnan(evaluate_all(EXPRESSIONS, "xy", np.array([[np.nan], [0.5]]))).all()


def test_one_sample_at_a_time_gives_the_same_bits():
    code, constants, starts, depth = compile_program(EXPRESSIONS, "xy")
    single = np.empty((len(CASES), len(x)))
    stack = np.empty((depth, 1))
    for (i, k), _ in np.ndenumerate(single):
        evaluate(code, constants, starts[i], starts[i + 1], BLOCK, k, 1, stack, single[i, k:])
    np.testing.assert_array_equal(single, evaluate_all(EXPRESSIONS, "xy", BLOCK))


def test_depth_is_the_tallest_stack():
    assert compile_program([parse_expression("x + y*(x - 1)")], "xy").depth == 4


def test_unknown_signal():
    with pytest.raises(ParityError, match="unknown signal 'z'"):
        compile_program([parse_expression("z")], "xy")
