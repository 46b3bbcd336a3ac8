import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from parity.duals import Dual, exponential
from parity.intervals import Interval

exact = np.vectorize(Fraction, otypes=[object])


def holds(interval, values):
    return (exact(interval.lower) <= values).all() and (values <= exact(interval.upper)).all()


@pytest.mark.parametrize("apply", [operator.add, operator.sub, operator.mul, operator.matmul])
@pytest.mark.parametrize("width", [0, 0.5])
def test_arithmetic_holds_the_exact_result(apply, width):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 12, 12)) * 10.0 ** rng.integers(-8, 8, (2, 12, 12))
    left, right = Interval(a, a + width * abs(a)), Interval(b - width * abs(b), b)
    for x in (left.lower, left.upper):
        assert holds(left.sum(0), exact(x).sum(0))
        assert holds(left.reciprocal(), 1 / exact(x))
        for y in (right.lower, right.upper):
            assert holds(apply(left, right), apply(exact(x), exact(y)))


def test_fractions_are_rounded_outwards_only_when_needed():
    values = [Fraction(1, 3), Fraction(-1, 10), Fraction(1, 4)]
    interval = Interval.around(values)
    assert holds(interval, np.array(values))
    assert (interval.lower == interval.upper).tolist() == [False, False, True]


@pytest.mark.parametrize("seed", range(6))
def test_exponential_and_its_derivative_against_high_precision(seed):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-4, 4, 3)
    matrix, slope = rng.normal(size=(2, 3, 3)) * units[:, None] / units * 3.0 ** (seed - 3)
    found = exponential(Dual(Interval.point(matrix[None]), Interval.point(slope[None, None])))
    with mpmath.workdps(50):
        block = mpmath.matrix(np.block([[matrix, slope], [0 * matrix, matrix]]).tolist())
        truth = np.array(mpmath.expm(block).tolist())
        for part, values in (
            (found.value[0], truth[:3, :3]),
            (found.gradient[0, 0], truth[:3, 3:]),
        ):
            assert (part.lower <= values).all() and (values <= part.upper).all()
            assert (part.upper - part.lower < 1e-7 * part.magnitude).all()
