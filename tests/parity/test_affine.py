import numpy as np
import pytest

from parity import parse_expression
from parity.affine import ROUNDING, Affine, enclose
from parity.stack_machine import evaluate_all

TEXTS = [
    "x*y - x/2 + 3", "x/y", "-x**2", "x**3*y", "x**-2", "x**1.5", "y**x", "2**x", "sqrt(x)",
    "abs(x - y)", "exp(x)*log(y)", "log10(x)", "sin(3*x) + cos(y)", "tan(x)", "tanh(x)", "sinh(x)",
    "cosh(y)", "asin(x)", "acos(y)", "atan(x)", "atan2(x, y)", "mod(x, 0.7)", "mod(2, y)",
    "sign(x)", "max(x, y, 0.5)", "min(x, 1)", "clip(x, -0.5, y)", "x > y", "x <= 0.3 or not y",
    "x == y", "x != 0 and y >= 0", "pi()*x",
]  # fmt: skip


@pytest.mark.parametrize("text", TEXTS)
def test_every_value_is_enclosed_and_small_ranges_stay_small(text):
    random, expression, count = np.random.default_rng(0), parse_expression(text), 400
    scales = 10 ** random.uniform(-6, 0.5, count)
    signals = {
        name: random.normal(size=(4, count)) * np.outer([0, 1, 1, 0.1], scales) for name in "xy"
    }
    for rows in signals.values():
        rows[0] = random.uniform(-2, 2, count)
        rows[-1] = np.abs(rows[-1]) + ROUNDING * np.abs(rows).sum(axis=0)
    with np.errstate(all="ignore"):
        found = enclose(expression, lambda signal: Affine(signals[signal.name])).rows
    for _ in range(30):
        unknowns = random.choice([-1, 1, random.uniform(-1, 1)], 2)
        block = [np.r_[1, unknowns, random.choice([-0.99, 0.99])] @ one for one in signals.values()]
        (true,) = evaluate_all([expression], "xy", np.array(block))
        miss = np.abs(true - np.r_[1, unknowns] @ found[:-1])
        assert not (miss > found[-1] + 1e-13 * np.abs(true))[np.isfinite(true)].any()
    small = (scales < 1e-4) & np.isfinite(true)
    assert np.median(found[-1][small] / scales[small]) < 2
