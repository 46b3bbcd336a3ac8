"""A compiled primal simplex that decides whether ``matrix @ x == target`` for some |x| <= 1.

It maximises t over ``matrix @ x == t * target``, starting from the least-norm solution, and stops
as soon as t passes 1 or the dual bound falls below 1. Either answer is then checked against the
matrix itself, so an error in the tableau gives UNDECIDED and never a wrong verdict.
"""

from zonotopes.arrays import Floats
from zonotopes.compiled import lean_kernel
from zonotopes.factors import subtract_row

OUTSIDE, INSIDE, UNDECIDED = 0, 1, 2

_GIVE = 1e-12  # of a bound in the ratio test, so that ties go to the larger pivot
_ACCURACY = 1e-9


@lean_kernel
def reach_work_size(n: int, m: int) -> int:
    """Return the length of the work vector of `reaches` for an n x m matrix."""
    return n * (m + n + 2) + m


@lean_kernel
def reaches(matrix: Floats, m: int, target: Floats, work: Floats) -> int:
    """Return INSIDE, OUTSIDE or UNDECIDED, for orthonormal rows that start with `m` columns."""
    n = len(target)
    point, basis, table = work[:m], work[m : m + n], work[m + n :]
    length, reach, largest = 0.0, 0.0, 0.0
    for i in range(n):
        length += target[i] * target[i]
    for j in range(m):  # the least-norm solution settles points that are deep inside or far away
        value = 0.0
        for i in range(n):
            value += matrix[i, j] * target[i]
        reach += abs(value)
        largest = max(largest, abs(value))
        point[j] = value
    if not length <= min(reach * (1.0 + _ACCURACY), 2.0 * m):
        return OUTSIDE
    if largest <= 1.0:
        return INSIDE

    for _ in range(4):
        verdict = _search(matrix, m, target, point, basis, table)
        if verdict != UNDECIDED:
            break
        for i in range(n):  # small pivots spoiled the tableau: restore the equations, start afresh
            miss = target[i]
            for j in range(m):
                miss -= matrix[i, j] * point[j]
            for j in range(m):
                point[j] += miss * matrix[i, j]
    return verdict


@lean_kernel
def _search(
    matrix: Floats, m: int, target: Floats, point: Floats, basis: Floats, table: Floats
) -> int:
    """Pivot from a solution of the equations, and leave the last solution in `point`."""
    n = len(target)
    width, largest = m + n + 1, 1.0
    for j in range(m):
        largest = max(largest, abs(point[j]))
    for j in range(m):
        point[j] /= largest
    top = _start(matrix, m, target, table, basis)
    costs, scale = table[top * width :], 1.0 / largest
    for iteration in range(50 * width):
        entering, best, gap = -1, 0.0, 0.0
        for j in range(m):
            gain = abs(costs[j]) + costs[j] * point[j]
            gap += gain
            # After many steps take the first useful column, as Bland does against cycling.
            if gain > best and (iteration < 10 * width or best < _GIVE):
                entering, best = j, gain
        if scale >= 1.0 or scale + gap < 1.0 - _ACCURACY or best < _GIVE:
            break
        sign = -1.0 if costs[entering] > 0.0 else 1.0
        step = limit = 1.0 - sign * point[entering]
        leaving = -1
        for i in range(n):
            rate = -sign * table[i * width + entering]
            if i != top and rate != 0.0:
                room = max(1.0 - (1.0 if rate > 0.0 else -1.0) * point[int(basis[i])], 0.0)
                if room + _GIVE < limit * abs(rate):
                    leaving, limit, step = i, (room + _GIVE) / abs(rate), room / abs(rate)
        point[entering] += sign * step
        scale += step * abs(costs[entering])
        for i in range(n):
            if i != top:
                point[int(basis[i])] -= sign * step * table[i * width + entering]
        if leaving >= 0:
            _pivot(table, n, width, leaving, entering)
            basis[leaving] = entering
    for j in range(m):
        point[j] /= scale
    return _verdict(matrix, m, target, point, costs[m:])


@lean_kernel
def _start(matrix: Floats, m: int, target: Floats, table: Floats, basis: Floats) -> int:
    """Fill the tableau [matrix, identity, -target] and find a basis; return the row of t."""
    n = len(target)
    width, top = m + n + 1, 0
    for i in range(n):
        row = table[i * width :]
        for j in range(m):
            row[j] = matrix[i, j]
        for k in range(n):
            row[m + k] = 1.0 if k == i else 0.0
        row[m + n] = -target[i]
        if abs(target[i]) > abs(target[top]):
            top = i
    _pivot(table, n, width, top, m + n)
    for i in range(n):
        if i != top:
            row, column = table[i * width :], 0
            for j in range(m):
                if abs(row[j]) > abs(row[column]):
                    column = j
            _pivot(table, n, width, i, column)
            basis[i] = column
    return top


@lean_kernel
def _pivot(table: Floats, n: int, width: int, row: int, column: int) -> None:
    lead = table[row * width :]
    inverse = 1.0 / lead[column]
    for j in range(width):
        lead[j] *= inverse
    lead[column] = 1.0
    for i in range(n):
        if i != row:
            subtract_row(table[i * width :], lead, column, width)


@lean_kernel
def _verdict(matrix: Floats, m: int, target: Floats, point: Floats, direction: Floats) -> int:
    """Check that `point`, clipped, solves the equations, or else that `direction` separates."""
    n = len(target)
    miss, height, reach = 0.0, 0.0, 0.0
    for i in range(n):
        value = 0.0
        for j in range(m):
            value += matrix[i, j] * min(max(point[j], -1.0), 1.0)
        miss += (value - target[i]) ** 2
        height += direction[i] * target[i]
    for j in range(m):
        value = 0.0
        for i in range(n):
            value += direction[i] * matrix[i, j]
        reach += abs(value)
    if abs(height) > reach * (1.0 + _GIVE):
        return OUTSIDE
    return INSIDE if miss <= m * _ACCURACY**2 else UNDECIDED
