"""Bravo's step: enclose the intersection of a zonotope and a strip, in place.

Notes
-----
For p + H[-1, 1]^r and the strip |c'x - d| <= s, clipped to the set, let g = H'c. Candidate j
solves the strip's equation for coefficient j. Its volume is that of the set times s w_j / |g_j|,
where w_j is the share of the volume from the parallelotopes that use generator j (1 for a
parallelotope). The shares are measured in the set's own span: exactly when that takes at most
`EXACT_MINORS` determinants of order up to `EXACT_RANK`, and otherwise as the square root of the
generator's leverage, which picks the candidate with the least det(HH').

Rounding goes outward. The strip is widened by a bound on the error of its own arithmetic, and
the generators are stretched until the set also holds the error of the update. A coordinate whose
generators are all zero stays exact. A set that is flat in an oblique direction has no room for
errors across it, so it takes one zero column for each such direction to gain a thickness of a few
hundred rounding errors. Give it those columns in a long recursion.

Source: Bravo, Alamo and Camacho, "Bounded error identification of systems with time-varying
parameters".
"""

import math

import numpy as np

from zonotopes.arrays import EPSILON, Floats
from zonotopes.compiled import inline_kernel, lean_kernel
from zonotopes.factors import minor_sum, minor_work_size, orthonormalize_scaled

EMPTY, UNCHANGED, UPDATED = -1, 0, 1
EXACT_MINORS, EXACT_RANK = 1000, 16
_WORTHWHILE = 1.0 - 1e-9
_WELL_CONDITIONED = 1e6


@lean_kernel
def work_size(n: int, r: int) -> int:
    """Return the length of the work vector of `bravo_step` and `drift_step` for n x r sets."""
    return 4 * (n + r) + n * r + n * (n + r) + minor_work_size(min(n, r, EXACT_RANK), r)


@inline_kernel
def bravo_step(
    center: Floats,
    generators: Floats,
    normal: Floats,
    target: float,
    half_width: float,
    work: Floats,
) -> int:
    """Do `bravo_update`, after a test that settles most strips of a recursion at little cost.

    With no more generators than coordinates, the test takes the set for a parallelotope, which no
    strip wider than each generator's own extent can improve.
    """
    n, r = generators.shape
    offset = target
    for i in range(n):
        offset -= normal[i] * center[i]
    reach, largest = 0.0, 0.0
    for j in range(0, r, 4):  # four sums side by side: one alone waits on each addition
        k, m, p = min(j + 1, r - 1), min(j + 2, r - 1), min(j + 3, r - 1)
        a = b = c = d = 0.0
        for i in range(n):
            row, weight = generators[i], normal[i]
            a += weight * row[np.uintp(j)]
            b += weight * row[np.uintp(k)]
            c += weight * row[np.uintp(m)]
            d += weight * row[np.uintp(p)]
        a, b, c, d = abs(a), abs(b) * (k > j), abs(c) * (m > k), abs(d) * (p > m)
        reach += (a + b) + (c + d)
        largest = max(largest, max(a, b), max(c, d))
    width = min(offset + half_width, reach) - max(offset - half_width, -reach)
    if width >= 2.0 * (largest if r <= n else reach):
        return UNCHANGED
    return bravo_update(center, generators, normal, target, half_width, work)


@lean_kernel
def clip_strip(
    center: Floats,
    generators: Floats,
    normal: Floats,
    target: float,
    half_width: float,
    extents: Floats,
    magnitudes: Floats,
) -> tuple[float, float, float]:
    """Return the tight strip as (middle - normal @ center, half-width, rounding allowance).

    The half-width includes the allowance, and is negative when the strip misses the set.
    `extents` becomes ``normal @ generators``, and `magnitudes` the largest |x| in each coordinate.
    """
    n, r = generators.shape
    offset, magnitude = target, 0.0
    for j in range(r):
        extents[j] = 0.0
    for i in range(n):
        offset -= normal[i] * center[i]
        weight, size = normal[i], abs(center[i])
        for j in range(r):
            extents[j] += weight * generators[i, j]
            size += abs(generators[i, j])
        magnitudes[i] = size
        magnitude += abs(weight) * size
    reach = 0.0
    for j in range(r):
        reach += abs(extents[j])
    slack = _allowance(n, r) * magnitude + 2.0 * (n + 2) * EPSILON * abs(target)
    lower, upper = max(offset - half_width, -reach), min(offset + half_width, reach)
    if lower > upper + slack:
        return 0.0, -1.0, slack
    return 0.5 * (lower + upper), 0.5 * abs(upper - lower) + slack, slack


@lean_kernel
def bravo_update(
    center: Floats,
    generators: Floats,
    normal: Floats,
    target: float,
    half_width: float,
    work: Floats,
) -> int:
    """Replace the set by its smallest candidate for |normal @ x - target| <= half_width.

    Returns EMPTY or UNCHANGED, with the set untouched, or UPDATED. `work` has `work_size` floats.
    """
    n, r = generators.shape
    extents, weights, order = work[:r], work[r : 2 * r], work[2 * r : 2 * r + n]
    moved, scales = work[2 * r + n : 2 * r + 2 * n], work[2 * r + 2 * n : 2 * r + 3 * n]
    magnitudes = work[2 * r + 3 * n : 2 * r + 4 * n]
    candidate, rows = work[4 * (n + r) :], work[4 * (n + r) + n * r :]
    shift, half, slack = clip_strip(
        center, generators, normal, target, half_width, extents, magnitudes
    )
    if half < 0.0:
        return EMPTY
    reach = 0.0
    for j in range(r):
        reach += abs(extents[j])
    if not half < _WORTHWHILE * reach:
        return UNCHANGED

    live = 0
    for i in range(n):
        varies, row = False, candidate[i * r :]
        for j in range(r):
            row[j] = generators[i, j]
            varies |= generators[i, j] != 0.0
        live += varies
    rank = orthonormalize_scaled(candidate, n, r, magnitudes, rows, order)
    _volume_shares(rows, rank, n + r, weights, rows[n * (n + r) :])
    best, least = -1, _WORTHWHILE
    for j in range(r):
        if abs(extents[j]) > slack and half * weights[j] < least * abs(extents[j]):
            best, least = j, half * weights[j] / abs(extents[j])
    if best < 0:
        return UNCHANGED

    growth, across = 0.0, 0.0
    for i in range(n):
        along = generators[i, best] / extents[best]
        row = candidate[i * r :]
        moved[i] = center[i] + shift * along
        for j in range(r):
            row[j] -= extents[j] * along
        row[best] = half * along
        scales[i] = magnitudes[i] + 4.0 * reach * abs(along)  # bounds every term of this row
        across += abs(normal[i]) * scales[i]
        if magnitudes[i] > 0.0:
            growth = max(growth, scales[i] / magnitudes[i])

    # An error has the same coefficients in the candidate as in the set, but for the one replaced.
    # That saves a second factorisation, unless the candidate is thin.
    worst = _inverse_norms(rows, rank, n, growth, weights)
    weights[best] = across / half
    if rank == live and max(worst, weights[best]) < _WELL_CONDITIONED:
        _stretch(candidate, n, weights)
    elif not round_outward(candidate, n, scales, rank, rows, order, weights):
        return UNCHANGED
    for i in range(n):
        center[i], row = moved[i], candidate[i * r :]
        for j in range(r):
            generators[i, j] = row[j]
    return UPDATED


@inline_kernel
def _allowance(n: int, r: int) -> float:
    return (128 + 2 * (n + r)) * EPSILON


@lean_kernel
def _volume_shares(rows: Floats, rank: int, width: int, shares: Floats, work: Floats) -> None:
    """Write each generator's share of the volume, from the orthonormal rows of the set."""
    r = len(shares)
    minors = 1.0
    for k in range(rank):
        minors *= (r - k) / (k + 1)
    if 0 < rank <= min(r - 1, EXACT_RANK) and minors < EXACT_MINORS + 0.5:
        for k in range(rank):
            for j in range(r):
                work[k * r + j] = rows[k * width + j]
        total = minor_sum(work, rank, r, shares)
        for j in range(r):
            shares[j] /= total
    else:
        for j in range(r):
            shares[j] = 0.0
        for k in range(rank):
            row = rows[k * width :]
            for j in range(r):
                shares[j] += row[j] * row[j]
        for j in range(r):
            shares[j] = math.sqrt(shares[j])


@lean_kernel
def round_outward(
    candidate: Floats, n: int, scales: Floats, rank: int, rows: Floats, order: Floats, norms: Floats
) -> bool:
    """Stretch the generators to hold errors of 2 EPSILON `scales`; False if too thin for that.

    `rows`, `order` and `norms` are work vectors of n (n + r), n and exactly r floats.
    """
    r = len(norms)
    found = orthonormalize_scaled(candidate, n, r, scales, rows, order)
    if found < n and _thicken(candidate, n, r, scales, order[found:]):
        found = orthonormalize_scaled(candidate, n, r, scales, rows, order)
    if found < rank:
        return False
    _inverse_norms(rows, found, n, 1.0, norms)
    _stretch(candidate, n, norms)
    return True


@lean_kernel
def _inverse_norms(rows: Floats, rank: int, n: int, factor: float, norms: Floats) -> float:
    """Bound the 1-norm of each row of the right inverse, times `factor`; return the largest."""
    r = len(norms)
    for j in range(r):
        norms[j] = 0.0
    largest = 0.0
    for k in range(rank):
        row, size = rows[k * (r + n) :], 0.0
        for i in range(n):
            size += factor * abs(row[r + i])
        for j in range(r):
            norms[j] += abs(row[j]) * size
    for j in range(r):
        largest = max(largest, norms[j])
    return largest


@lean_kernel
def _stretch(candidate: Floats, n: int, norms: Floats) -> None:
    for i in range(n):
        row = candidate[i * len(norms) :]
        for j in range(len(norms)):
            row[j] *= 1.0 + 2.0 * EPSILON * (norms[j] + 1.0)


@lean_kernel
def _thicken(candidate: Floats, n: int, r: int, scales: Floats, dependent: Floats) -> bool:
    """Give a zero column to each dependent coordinate that varies; return whether any got one."""
    changed = False
    for entry in dependent:
        i, varies = int(entry), False
        for j in range(r):
            varies |= candidate[i * r + j] != 0.0
        for j in range(r if varies else 0):
            spare = True
            for k in range(n):
                spare &= candidate[k * r + j] == 0.0
            if spare:
                candidate[i * r + j] = _allowance(n, r) * scales[i]
                changed = True
                break
    return changed
