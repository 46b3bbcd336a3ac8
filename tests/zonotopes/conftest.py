from fractions import Fraction

import numpy as np
import pytest


@pytest.fixture(params=["plain", "tiny", "huge", "mixed", "offset"])
def place(request):
    """A function from a dimension to (units, origin): a point u becomes origin + units * u."""

    def choose(n):
        mixed = 10.0 ** np.resize([-9, 9, 0, 4, -5], n)
        units = {"tiny": np.full(n, 1e-9), "huge": np.full(n, 1e9), "mixed": mixed}
        return units.get(request.param, np.ones(n)), np.full(n, 1e6 * (request.param == "offset"))

    return choose


@pytest.fixture
def same_rows():
    """Whether two lists of points are equal but for order."""

    def compare(found, expected, tolerance=1e-7):
        found, expected = np.asarray(found), np.asarray(expected)
        if found.shape != expected.shape:
            return False
        gaps = np.abs(found[:, None] - expected[None]).max(axis=2)
        return max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) <= tolerance

    return compare


@pytest.fixture
def holds_exactly():
    """Whether a parallelotope holds a point, in rational arithmetic."""

    def decide(center, generators, point):
        rows = [
            [*map(Fraction, row), Fraction(x) - Fraction(c)]
            for row, x, c in zip(generators[:, generators.any(axis=0)], point, center, strict=True)
        ]
        rank = len(rows[0]) - 1
        for k in range(rank):
            rows[k:] = sorted(rows[k:], key=lambda row: row[k] == 0)
            lead = [value / rows[k][k] for value in rows[k]]
            rows = [[a - row[k] * b for a, b in zip(row, lead, strict=True)] for row in rows]
            rows[k] = lead
        return all(abs(row[-1]) <= (k < rank) for k, row in enumerate(rows))

    return decide
