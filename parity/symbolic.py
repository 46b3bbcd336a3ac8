"""The discrete-time matrices of an uncertain system, as exact polynomials."""

from dataclasses import dataclass

import numpy as np

from parity.algebra import Algebra, Held, Polynomial, Rows, count_atoms
from parity.expressions import (
    Call,
    Expression,
    Number,
    Operation,
    Signal,
    signal_names,
    weighted_sum,
)
from parity.matrices import Matrix
from parity.system import UncertainSystem
from zonotopes.arrays import Bools


@dataclass(frozen=True)
class SymbolicSystem:
    """Matrices over an algebra.

    For a continuous system `generator` is [[A, B], [0, 0]] times the period, whose exponential
    holds the discrete A and B, and `determinant` is that of the discrete A, in closed form.
    """

    algebra: Algebra
    A: Rows
    B: Rows
    C: Rows
    D: Rows
    generator: Matrix = ()
    determinant: Polynomial | None = None


def symbolic_system(system: UncertainSystem) -> SymbolicSystem:
    """Convert `system`, with a zero-order hold when it is continuous."""
    matrices = (system.A, system.B, system.C, system.D)
    entries = [entry for matrix in matrices for row in matrix for entry in row]
    continuous = system.period is not None and bool(system.A)
    paths = _paths(system)
    capacity = len(system.parameters) + sum(map(count_atoms, set(entries)))
    capacity += len(
        {name for entry in entries if count_atoms(entry) for name in signal_names(entry)}
    )
    algebra = Algebra(capacity + continuous * (int(paths[: len(system.A)].sum()) + 1))
    for name in system.parameters:
        algebra.convert(Signal(name))
    A, B, C, D = ([list(map(algebra.convert, row)) for row in matrix] for matrix in matrices)
    if system.period is None or not continuous:
        return SymbolicSystem(algebra, A, B, C, D)

    states, size = len(A), len(paths)
    rates = [a + b for a, b in zip(A, B, strict=True)] + [[algebra.zero] * size] * (size - states)
    held = [[_held(algebra, rates, paths, i, j) for j in range(size)] for i in range(states)]
    period = Number(system.period)
    generator: list[tuple[Expression, ...]] = [
        tuple(entry if entry == Number(0) else Operation("*", period, entry) for entry in a + b)
        for a, b in zip(system.A, system.B, strict=True)
    ]
    generator += [(Number(0.0),) * size] * (size - states)
    determinant = None
    if states > 1 and any(A[i][i] for i in range(states)):
        trace = weighted_sum([(1, generator[i][i]) for i in range(states)])
        determinant = algebra.atom("determinant", Call("exp", (trace,)))
    elif states > 1:
        determinant = algebra.one
    A, B = [row[:states] for row in held], [row[states:] for row in held]
    return SymbolicSystem(algebra, A, B, C, D, tuple(generator), determinant)


def _paths(system: UncertainSystem) -> Bools:
    """Tell for each pair of states and inputs whether the second is, or can reach, the first."""
    states = len(system.A)
    paths = np.eye(states + len(system.inputs), dtype=bool)
    for i, (a, b) in enumerate(zip(system.A, system.B, strict=True)):
        paths[i] |= [entry != Number(0.0) for entry in a + b]
    for via in range(states):
        paths |= paths[:, via, None] & paths[via]
    return paths


def _held(algebra: Algebra, rates: Rows, paths: Bools, i: int, j: int) -> Polynomial:
    """Return entry (i, j) of the exponential.

    It depends only on the states on the paths from j to i, so equal subsystems share their atoms.
    """
    between = np.flatnonzero(paths[i] & paths[:, j]).tolist()
    block = tuple(tuple(rates[row][column] for column in between) for row in between)
    if not any(map(any, block)):
        return algebra.one if i == j else algebra.zero
    return algebra.atom((block, between.index(i), between.index(j)), Held(i, j))
