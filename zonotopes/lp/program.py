"""General linear programs, solved by HiGHS."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from zonotopes.arrays import Floats
from zonotopes.errors import SolverError


@dataclass(frozen=True)
class Solution:
    """The outcome of a solve. The numbers mean something only when `status` is "optimal"."""

    status: Literal["optimal", "infeasible", "unbounded"]
    point: Floats
    value: float
    multipliers: Floats


def _spread(values: ArrayLike, length: int) -> Floats:
    return np.array(np.broadcast_to(np.asarray(values, dtype=np.float64), (length,)))


class LinearProgram:
    """Minimise ``cost @ x`` subject to bounds on x and on rows, keeping the basis between solves.

    Parameters
    ----------
    variables
        The length of x.
    lower, upper
        Bounds on x, one for all or one each.

    Notes
    -----
    The solver's tolerances are absolute (1e-9), so scale rows and variables to about 1 first.
    """

    def __init__(self, variables: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf):
        import highspy

        self.variables = variables
        self._presolves = True
        self._solver = highspy.Highs()
        self._solver.setOptionValue("output_flag", False)
        self._solver.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._solver.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self._solver.setOptionValue("small_matrix_value", 1e-12)
        self._solver.setOptionValue("simplex_iteration_limit", 500_000)  # a stall becomes an error
        self._solver.setOptionValue("ipm_iteration_limit", 1000)
        self._accept(
            self._solver.addVars(variables, _spread(lower, variables), _spread(upper, variables))
        )

    def add_rows(
        self, matrix: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> None:
        """Require ``lower <= matrix @ x <= upper``."""
        dense = np.atleast_2d(np.asarray(matrix, dtype=np.float64))
        count = len(dense)
        if dense.shape[1] != self.variables:
            raise ValueError(f"matrix: expected {self.variables} columns, got {dense.shape[1]}")
        rows, columns = np.nonzero(dense)
        starts = np.searchsorted(rows, np.arange(count))
        self._accept(
            self._solver.addRows(
                count,
                _spread(lower, count),
                _spread(upper, count),
                len(rows),
                starts.astype(np.int32),
                columns.astype(np.int32),
                dense[rows, columns],
            )
        )

    def minimize(self, cost: ArrayLike) -> Solution:
        """Solve for this cost. Raises SolverError unless the solver reaches a conclusion."""
        solver = self._solver
        indices = np.arange(self.variables, dtype=np.int32)
        self._accept(solver.changeColsCost(self.variables, indices, _spread(cost, self.variables)))
        outcomes: dict[str, Literal["optimal", "infeasible", "unbounded"]] = {
            "kOptimal": "optimal",
            "kInfeasible": "infeasible",
            "kUnbounded": "unbounded",
        }
        # An ill-conditioned warm start is the usual cause of a failure. Failing that, entries near
        # zero have upset the simplex method's scaling, which the interior-point method survives.
        for method in ("simplex", "simplex", "ipm"):
            solver.setOptionValue("solver", method)
            solver.run()
            status = solver.getModelStatus()
            if status.name == "kInfeasible" and self._presolves:
                return self._without_presolve(cost)
            if status.name in outcomes:
                found = solver.getSolution()
                return Solution(
                    outcomes[status.name],
                    np.array(found.col_value),
                    solver.getObjectiveValue(),
                    np.array(found.row_dual),
                )
            solver.clearSolver()
        raise SolverError(f"the linear program failed: {solver.modelStatusToString(status)}")

    def _without_presolve(self, cost: ArrayLike) -> Solution:
        """The presolve of HiGHS 1.9 to 1.15 calls some unbounded programs infeasible."""
        self._presolves = False
        self._solver.setOptionValue("presolve", "off")
        self._solver.clearSolver()
        return self.minimize(cost)

    @staticmethod
    def _accept(status: object) -> None:
        if getattr(status, "name", "") == "kError":
            raise SolverError("the solver refused the program: its numbers are out of range")
