import numpy as np
import pytest

from zonotopes import SolverError
from zonotopes.lp import LinearProgram


def test_rows_can_be_added_between_solves():
    program = LinearProgram(2, lower=0)
    program.add_rows([[1, 1]], lower=1)
    assert program.minimize([1, 2]).point == pytest.approx([1, 0])
    program.add_rows([[1, 0]], upper=0.25)
    assert program.minimize([1, 2]).value == pytest.approx(1.75)
    assert program.minimize([0, -1]).status == "unbounded"
    program.add_rows([[0, 1]], upper=0.5)
    assert program.minimize([1, 2]).status == "infeasible"


def test_numbers_out_of_range_are_an_error():
    with pytest.raises(SolverError):
        LinearProgram(1).add_rows([[np.inf]], 0, 1)


def test_a_program_with_a_feasible_point_is_never_called_infeasible():
    random = np.random.default_rng(0)
    for _ in range(200):
        program = LinearProgram(3)
        program.add_rows(random.integers(-1, 2, (random.integers(1, 3), 3)), -1, 1)
        assert program.minimize(random.integers(-1, 2, 3)).status != "infeasible"
