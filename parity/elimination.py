"""Elimination of the state, which leaves one difference equation for each output."""

from typing import NamedTuple

from parity.algebra import Algebra, Polynomial, Rows
from parity.symbolic import SymbolicSystem


class Equation(NamedTuple):
    """The identity ``sum(weight * signal[-lag]) = 0``.

    `weights` is keyed by (signal, lag), with the outputs numbered before the inputs. The weight of
    the equation's own output at lag 0 is never the zero polynomial.
    """

    output: int
    weights: dict[tuple[int, int], Polynomial]


class _Windows:
    """Each output, some steps ahead, in terms of the present state and of the inputs."""

    def __init__(self, system: SymbolicSystem) -> None:
        self._system = system
        self._rows = [[row] for row in system.C]
        self._markov = [[row] for row in system.D]

    def row(self, output: int, steps: int) -> list[Polynomial]:
        """Return that output's row of C A^steps."""
        system, rows, markov = self._system, self._rows[output], self._markov[output]
        while len(rows) <= steps:
            markov.append(system.algebra.row_times(rows[-1], system.B, len(markov[0])))
            rows.append(system.algebra.row_times(rows[-1], system.A, len(system.A)))
        return rows[steps]

    def with_unknown(self, output: int, steps: int, count: int) -> list[Polynomial]:
        """Return that row, and then the weights of the last `count` inputs at each step."""
        row, markov = list(self.row(output, steps)), self._markov[output]
        for step in range(len(self._system.A) + 1 if count else 0):
            seen = step <= steps
            row += markov[steps - step][-count:] if seen else [self._system.algebra.zero] * count
        return row

    def equation(
        self, output: int, order: int, parity: dict[tuple[int, int], Polynomial]
    ) -> Equation:
        """Complete a `parity` vector, keyed by (output, steps), that annihilates the rows."""
        algebra, outputs = self._system.algebra, len(self._rows)
        weights = {(i, order - steps): weight for (i, steps), weight in parity.items()}
        for (i, steps), weight in parity.items():
            self.row(i, steps)
            for delay, response in enumerate(self._markov[i][: steps + 1]):
                for j, gain in enumerate(response):
                    key = (outputs + j, order - steps + delay)
                    weights[key] = weights.get(key, algebra.zero) - algebra.product(weight, gain)
        return Equation(output, {key: weight for key, weight in weights.items() if weight})


def characteristic_equations(system: SymbolicSystem) -> list[Equation]:
    """Use the characteristic polynomial of A as every output's parity vector (Cayley-Hamilton)."""
    algebra, states, outputs = system.algebra, len(system.A), len(system.C)
    coefficients, _ = algebra.resolvent(system.A)
    equations = []
    for output, (c, d) in enumerate(zip(system.C, system.D, strict=True)):
        weights = {}
        row = [algebra.zero] * states  # c times the coefficient of the adjugate of z I - A
        for lag, coefficient in enumerate(coefficients):
            weights[output, lag] = coefficient
            for j, gain in enumerate(algebra.row_times(row, system.B, len(d))):
                weights[outputs + j, lag] = -gain - algebra.product(coefficient, d[j])
            if lag < states:
                pairs = zip(algebra.row_times(row, system.A, states), c, strict=True)
                row = [x + algebra.product(coefficient, entry) for x, entry in pairs]
        if system.determinant is not None:  # free of the cancellation in the expanded one
            weights[output, states] = system.determinant * (-1) ** states
        equations.append(Equation(output, {key: x for key, x in weights.items() if x}))
    return equations


def minimal_equations(system: SymbolicSystem, unknown: int = 0) -> list[Equation]:
    """Return equations of the least orders, which may use the other outputs.

    The rows of C, C A, C A^2, ... are scanned in order. An output's equation expresses its first
    dependent row by the independent rows before it. The orders are the observability indices.
    The last `unknown` inputs are eliminated like the state, which may leave an output no equation.
    """
    windows = _Windows(system)
    basis = _Basis(system.algebra)
    equations: dict[int, Equation] = {}
    for steps in range(len(system.A) + 1):
        for output in range(len(system.C)):
            if output not in equations and (
                parity := basis.offer((output, steps), windows.with_unknown(output, steps, unknown))
            ):
                equations[output] = windows.equation(output, steps, parity)
    return [equations[output] for output in sorted(equations)]


class _Basis:
    """Independent rows, each with a pivot column, such that the square part is invertible."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self._keys: list[tuple[int, int]] = []
        self._rows: Rows = []
        self._pivots: list[int] = []

    def offer(self, key: tuple[int, int], row: list[Polynomial]) -> dict | None:
        """Return the weights of a dependence between `row` and the basis, or else keep `row`."""
        algebra = self._algebra
        linked = self._linked(row)
        rows, pivots = [self._rows[i] for i in linked], [self._pivots[i] for i in linked]
        coefficients, adjugate = algebra.resolvent([[r[j] for j in pivots] for r in rows])
        own = coefficients[-1]  # square @ adjugate = -own I, so the pivot columns cancel
        weights = algebra.row_times([row[j] for j in pivots], adjugate, len(rows))
        others = [j for j in range(len(row)) if j not in pivots]
        rest = [algebra.dot([own, *weights], (r[j] for r in (row, *rows))) for j in others]
        candidates = [(not x.is_ground, len(x), j) for j, x in zip(others, rest, strict=True) if x]
        if not candidates:
            return {key: own} | {self._keys[i]: x for i, x in zip(linked, weights, strict=True)}
        self._keys.append(key)
        self._rows.append(row)
        self._pivots.append(min(candidates)[2])
        return None

    def _linked(self, row: list[Polynomial]) -> list[int]:
        """Return the rows that cancelling `row` can involve; the others only add common factors."""
        linked: list[int] = []
        pending = [row]
        while pending:
            entries = pending.pop()
            found = [i for i, j in enumerate(self._pivots) if entries[j] and i not in linked]
            linked += found
            pending += [self._rows[i] for i in found]
        return sorted(linked)
