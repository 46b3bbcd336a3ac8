"""Small dense factorisations for kernels. Matrices here are flat vectors, row after row."""

import math

from zonotopes.arrays import EPSILON, Floats
from zonotopes.compiled import inline_kernel, lean_kernel

FLAT = 12 * EPSILON
"""A set thinner than this, in units of its coordinates' magnitudes, counts as flat."""


@lean_kernel
def _orthonormalize(rows: Floats, n: int, r: int, width: int, order: Floats) -> int:
    """Make the first `r` of `width` columns of `n` rows orthonormal, and return their rank.

    The remaining columns undergo the same row operations. This is Gram-Schmidt with pivoting; a
    short pivot row is projected twice, which keeps very thin directions orthogonal to the others.
    """
    for i in range(n):
        order[i] = i
    ample = math.inf  # a pivot at least half as long as the longest row needs no further search
    for k in range(n):
        pivot, largest = k, 0.0
        for i in range(k, n):
            square = _dot(rows, i * width, i * width, r)
            if square > largest:
                pivot, largest = i, square
            if square >= ample:
                break
        if k == 0:
            ample = max(0.25 * largest, 4.0 * FLAT * FLAT)
        if k == r or not largest > FLAT * FLAT:
            return k
        order[k], order[pivot] = order[pivot], order[k]
        top, other = k * width, pivot * width
        for j in range(width if pivot != k else 0):
            rows[top + j], rows[other + j] = rows[other + j], rows[top + j]
        if largest < 1e-6:
            for i in range(k):
                _remove(rows, top, i * width, r, width)
            largest = _dot(rows, top, top, r)
        scale = 1.0 / math.sqrt(largest)
        row = rows[top:]
        for j in range(width):
            row[j] *= scale
        for i in range(k + 1, n):
            _remove(rows, i * width, top, r, width)
    return n


@lean_kernel
def orthonormalize_scaled(
    matrix: Floats, n: int, r: int, scales: Floats, rows: Floats, order: Floats
) -> int:
    """Orthonormalise [matrix / scales, identity] into `rows`, and return the rank.

    The independent rows come first, and `order` tells where each row stood.
    """
    for i in range(n):
        scale = 1.0 / scales[i] if scales[i] > 0.0 else 0.0
        row, source = rows[i * (r + n) :], matrix[i * r :]
        for j in range(r):
            row[j] = scale * source[j]
        for k in range(n):
            row[r + k] = 1.0 if k == i else 0.0
    return _orthonormalize(rows, n, r, r + n, order)


@inline_kernel
def subtract_row(row: Floats, lead: Floats, column: int, width: int) -> None:
    """Clear `column` of `row` with `lead`, whose entry there is 1."""
    multiple = row[column]
    for j in range(width):
        row[j] -= multiple * lead[j]


@inline_kernel
def _dot(rows: Floats, first: int, second: int, r: int) -> float:
    one, two = rows[first:], rows[second:]
    a = b = c = d = 0.0  # four running sums, so that no addition waits for the last
    for block in range(r // 4):
        j = 4 * block
        a += one[j] * two[j]
        b += one[j + 1] * two[j + 1]
        c += one[j + 2] * two[j + 2]
        d += one[j + 3] * two[j + 3]
    for j in range(r - r % 4, r):
        a += one[j] * two[j]
    return (a + b) + (c + d)


@inline_kernel
def _remove(rows: Floats, start: int, unit_start: int, r: int, width: int) -> None:
    row, unit = rows[start:], rows[unit_start:]
    along = _dot(rows, start, unit_start, r)
    for j in range(width):
        row[j] -= along * unit[j]


@lean_kernel
def minor_work_size(n: int, r: int) -> int:
    """Return the length of the work vector of `minor_sum`."""
    return n * (n * r + 3)


@lean_kernel
def minor_sum(work: Floats, n: int, r: int, shares: Floats) -> float:
    """Sum |det| over every choice of n columns of the n x r matrix at the start of `work`.

    ``shares[j]`` becomes the part of the sum from the choices that hold column j. The choices
    form a tree, and each node eliminates its column once for all the choices below it, so that a
    determinant costs about two multiplications.
    """
    size = n * r
    chosen, factor, subtotal = work[n * size :], work[n * size + n :], work[n * size + 2 * n :]
    for j in range(r):
        shares[j] = abs(work[j]) if n == 1 else 0.0
    chosen[0], factor[0], subtotal[0] = -1.0, 1.0, 0.0
    if n == 1:
        for j in range(r):
            subtotal[0] += shares[j]
        return subtotal[0]
    depth = 0
    while True:
        height, column = n - depth, int(chosen[depth]) + 1
        level = work[depth * size :]
        if height == 2:
            subtotal[depth] = _pair_sum(
                level[column:r], level[r + column :], shares[column:], factor[depth]
            )
        elif column <= r - height:
            chosen[depth] = column
            pivot = _eliminate(level, work[(depth + 1) * size :], height, r, column)
            if pivot > 0.0:
                depth += 1
                chosen[depth], subtotal[depth] = column, 0.0
                factor[depth] = factor[depth - 1] * pivot
            continue
        if depth == 0:
            return subtotal[0]
        depth -= 1
        subtotal[depth] += subtotal[depth + 1]
        shares[int(chosen[depth])] += subtotal[depth + 1]


@lean_kernel
def _eliminate(level: Floats, below: Floats, height: int, r: int, column: int) -> float:
    """Write the later columns, with `column` eliminated, into `below`; return |pivot|."""
    pivot = 0
    for i in range(1, height):
        if abs(level[i * r + column]) > abs(level[pivot * r + column]):
            pivot = i
    value = level[pivot * r + column]
    if value == 0.0:
        return 0.0
    lead = level[pivot * r + column + 1 :]
    for k in range(height - 1):
        i = k if k < pivot else k + 1
        multiple = level[i * r + column] / value
        source, target = level[i * r + column + 1 :], below[k * r + column + 1 :]
        for j in range(r - column - 1):
            target[j] = source[j] - multiple * lead[j]
    return abs(value)


@lean_kernel
def _pair_sum(first: Floats, second: Floats, shares: Floats, factor: float) -> float:
    total = 0.0
    for j in range(len(first)):
        x, y, part = factor * first[j], factor * second[j], 0.0
        for k in range(j):
            area = abs(x * second[k] - y * first[k])
            shares[k] += area
            part += area
        shares[j] += part
        total += part
    return total
