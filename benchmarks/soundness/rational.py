"""Decide in exact rational arithmetic whether a few strips meet a zonotope."""

from collections.abc import Sequence
from fractions import Fraction

from zonotopes import Zonotope
from zonotopes.arrays import Floats


def strips_meet(prior: Zonotope, regressors: Floats, outputs: Floats, noise: float) -> bool:
    """Return whether some point of the prior explains every sample within `noise`.

    The generators' coefficients, shifted to ``0 <= x <= 2``, are the unknowns.
    """
    center = [Fraction(value) for value in prior.center]
    columns = [[Fraction(value) for value in column] for column in prior.generators.T]
    rows = [[Fraction(j == k) for j in range(len(columns))] for k in range(len(columns))]
    limits = [Fraction(2)] * len(columns)
    for regressor, output in zip(regressors, outputs, strict=True):
        normal = [Fraction(value) for value in regressor]
        slopes = [_dot(normal, column) for column in columns]
        middle = Fraction(output) - _dot(normal, center) + sum(slopes)
        rows += [slopes, [-slope for slope in slopes]]
        limits += [middle + Fraction(noise), Fraction(noise) - middle]
    return _feasible(rows, limits)


def _dot(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(left, right, strict=True)), Fraction(0))


def _feasible(rows: list[list[Fraction]], limits: list[Fraction]) -> bool:
    """Decide ``rows @ x <= limits, x >= 0`` by the dual simplex with Bland's rule, which ends."""
    count = len(rows)
    table = [
        [*row, *(Fraction(j == k) for j in range(count)), limit]
        for k, (row, limit) in enumerate(zip(rows, limits, strict=True))
    ]
    basis = [len(rows[0]) + k for k in range(count)]
    while short := [k for k in range(count) if table[k][-1] < 0]:
        leaving = min(short, key=basis.__getitem__)
        entering = next((j for j, value in enumerate(table[leaving][:-1]) if value < 0), None)
        if entering is None:
            return False
        pivot = [value / table[leaving][entering] for value in table[leaving]]
        table = [
            [value - row[entering] * step for value, step in zip(row, pivot, strict=True)]
            if row[entering]
            else row
            for row in table
        ]
        table[leaving], basis[leaving] = pivot, entering
    return True
