"""Sums over vectors, for kernels. They take several terms at a time, in any order."""

from zonotopes.arrays import Floats
from zonotopes.compiled import summing_kernel


@summing_kernel
def length_of(row: Floats) -> float:
    """Return the sum of the moduli."""
    total = 0.0
    for k in range(len(row)):
        total += abs(row[k])
    return total


@summing_kernel
def dot(first: Floats, second: Floats) -> float:
    """Return the inner product, over the length of the first."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@summing_kernel
def subtract(target: Floats, factor: float, row: Floats) -> None:
    """Subtract a multiple of a row, over the length of the target."""
    for k in range(len(target)):
        target[k] -= factor * row[k]


@summing_kernel
def combine(weights: Floats, rows: Floats, count: int, start: int, out: Floats) -> None:
    """Fill `out` with the weighted sum of the first `count` rows, from their column `start`.

    Where the rows end sooner, it gets zeros.
    """
    for k in range(len(out)):
        out[k] = 0.0
    for j in range(count):
        weight, row = weights[j], rows[j, start : start + len(out)]
        for k in range(len(row) if weight != 0 else 0):
            out[k] += weight * row[k]
