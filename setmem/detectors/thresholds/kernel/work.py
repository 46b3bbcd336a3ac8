"""The kernel's work space, and the small sums that all its stages use."""

from setmem.detectors.thresholds.kernel.arrays import TermArrays
from zonotopes.arrays import Floats
from zonotopes.compiled import lean_kernel

ROUNDING = 1e-12

# Rows of the work space that pass results between stages. Rows from SPARE on are free, and from
# COUPLINGS on there is one for each direction or output, then a square matrix.
VALUES, LIMITS, SAMPLE, INNOVATION, NOISE, TOTAL, SIGNED, SPARE = range(8)
COUPLINGS = SPARE + 10


@lean_kernel
def clear(vector: Floats, count: int) -> None:
    for i in range(count):
        vector[i] = 0.0


@lean_kernel
def add_product(total: Floats, matrix: Floats, vector: Floats) -> None:
    for i in range(matrix.shape[0]):
        value = total[i]
        for j in range(matrix.shape[1]):
            value += matrix[i, j] * vector[j]
        total[i] = value


@lean_kernel
def term_value(terms: TermArrays, term: int, signals: Floats, state: Floats) -> float:
    heads, products, coefficients = terms
    total = 0.0
    for at in range(heads[term, 2], heads[term, 3]):
        total += coefficients[at] * signals[products[at, 0]] * state[products[at, 1]]
    return total


@lean_kernel
def close_doubt(gains: Floats, work: Floats, doubt: Floats) -> bool:
    """Replace `doubt` by the solution of d = doubt + |gains| couplings d, if the loop contracts."""
    size, places = gains.shape
    top = COUPLINGS + places
    for i in range(size):
        for j in range(size):
            entry = 1.0 if i == j else 0.0
            for k in range(places):
                entry -= abs(gains[i, k]) * work[COUPLINGS + k, j]
            work[top + i, j] = entry
    for pivot in range(size):
        if not work[top + pivot, pivot] > 0.0:
            return False
        for i in range(size):
            if i != pivot and work[top + i, pivot] != 0.0:
                factor = work[top + i, pivot] / work[top + pivot, pivot]
                for j in range(pivot, size):
                    work[top + i, j] -= factor * work[top + pivot, j]
                doubt[i] -= factor * doubt[pivot]
    for i in range(size):
        doubt[i] /= work[top + i, i]
    return True
