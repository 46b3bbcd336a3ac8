"""The combinatorial operations on a zonotope about the origin: volume, facets and vertices."""

import math
from itertools import chain, combinations

import numpy as np

from zonotopes.arrays import Bools, Floats
from zonotopes.convex import check_limit
from zonotopes.factors import minor_sum, minor_work_size
from zonotopes.spans import span_of

MAX_VOLUME_STEPS = 10**8
MAX_FACET_STEPS = 2 * 10**7
MAX_VERTEX_STEPS = 2 * 10**7

_COPLANAR = 1e-10
_NEGLIGIBLE = 1e-14
_ADVICE = "reduce the generators or project first"


def volume(generators: Floats) -> float:
    """Return 2^n times the sum of |det| over all choices of n generators."""
    generators = generators[:, generators.any(axis=0)]
    n, r = generators.shape
    if r < n or len(span_of(generators).round) < n:
        return 0.0
    exponents = np.frexp(np.abs(generators).max(axis=1))[1]  # scaling by powers of 2 is exact
    scaled = np.ldexp(generators, -exponents[:, None])
    if r == n:
        total = abs(np.linalg.det(scaled))
    else:
        steps = max(math.comb(r + 2, n), n * n * r)  # counts the inner nodes of the tree too
        check_limit(_job("volume", n, r), steps, MAX_VOLUME_STEPS, _ADVICE)
        work = np.empty(minor_work_size(n, r))
        work[: n * r] = scaled.ravel()
        total = minor_sum(work, n, r, np.empty(r))
    return float(np.ldexp(total, exponents.sum() + n))


def facet_steps(rank: int, r: int) -> int:
    """Return the cost of finding every hyperplane that `r` generators span in `rank` dimensions."""
    return math.comb(r, max(rank - 1, 0)) * max(r, rank * rank)


def hyperplanes(generators: Floats) -> tuple[Floats, Floats]:
    """Return a unit normal for each choice of n - 1 generators, and the factors of its area."""
    n, r = generators.shape
    check_limit(_job("facet list", n, r), facet_steps(n, r), MAX_FACET_STEPS, _ADVICE)
    if n == 1:
        return np.ones((1, 1)), np.ones((1, 1))
    choices = np.fromiter(chain.from_iterable(combinations(range(r), n - 1)), np.int64)
    bases, triangles = np.linalg.qr(
        generators.T[choices.reshape(-1, n - 1)].transpose(0, 2, 1), mode="complete"
    )
    return bases[:, :, -1], np.abs(np.diagonal(triangles, axis1=1, axis2=2))


def facet_normals(generators: Floats) -> Floats:
    """Return one unit normal for each pair of opposite facets, and for each flat direction."""
    span = span_of(generators)
    normals = span.across
    if len(span.round):
        normals = np.vstack([_facets(_directions(span.round)[0])[0] @ span.whitening, normals])
    normals /= np.abs(normals).max(axis=1, keepdims=True)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def vertices(generators: Floats) -> Floats:
    """Return each vertex once, as rows; those of a polygon come in order round it."""
    round_generators = span_of(generators).round
    if not len(round_generators):
        return np.zeros((1, len(generators)))
    directions, kept = _directions(round_generators)
    generators = generators[:, kept]
    if len(directions) != 2:
        return np.where(_vertex_signs(directions), 1.0, -1.0) @ generators.T

    flips = np.where(directions[1] < 0.0, -1.0, 1.0)
    angles = np.arctan2(np.abs(directions[1]), flips * directions[0])
    wrapped = angles > np.pi - _COPLANAR
    flips[wrapped], angles[wrapped] = -flips[wrapped], angles[wrapped] - np.pi
    order = np.argsort(angles)
    walked = np.cumsum((generators * flips).T[order], axis=0)
    corners = np.append(np.diff(angles[order]) > _COPLANAR, True)
    half = 2.0 * walked[corners] - walked[-1]
    both = np.vstack([half, -half])
    clockwise = len(generators) == 2 and np.linalg.det(half[[0, -1]]) < 0.0
    return both[::-1] if clockwise else both


def _job(what: str, n: int, r: int) -> str:
    return f"the {what} of a zonotope with {r} generators in {n} dimensions"


def _directions(round_generators: Floats) -> tuple[Floats, Bools]:
    """Return the generators that have a length, as unit vectors, and which they are."""
    lengths = np.linalg.norm(round_generators, axis=0)
    kept = lengths > _NEGLIGIBLE
    return round_generators[:, kept] / lengths[kept], kept


def _facets(directions: Floats) -> tuple[Floats, Bools]:
    """Return the distinct facet normals, and the generators that lie in each facet."""
    normals, heights = hyperplanes(directions)
    normals = normals[heights.min(axis=1) > _COPLANAR]
    coplanar = np.abs(normals @ directions) <= _COPLANAR
    distinct = _distinct(np.packbits(coplanar, axis=1))
    return normals[distinct], coplanar[distinct]


def _distinct(packed: np.ndarray) -> np.ndarray:
    """Return the index of one copy of each row of bytes."""
    words = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view(np.uint64)
    order = np.lexsort(words.T) if words.shape[1] > 1 else np.argsort(words[:, 0])
    words = words[order]
    return order[np.append(True, (words[1:] != words[:-1]).any(axis=1))]


def _vertex_signs(directions: Floats) -> Bools:
    """Return, for each vertex, which generators it adds and which it subtracts.

    A facet fixes the signs of the generators that leave it, and is itself a zonotope of the
    others: a parallelotope unless the generators are degenerate.
    """
    n, r = directions.shape
    if n == 1:
        return np.vstack([directions > 0.0, directions < 0.0])
    steps = 2**n * n if r == n else math.comb(r, n - 1) * 2**n * (r // 64 + 1)
    check_limit(_job("vertex list", n, r), steps, MAX_VERTEX_STEPS, _ADVICE)
    if r == n:
        return np.indices((2,) * n, dtype=np.int8).reshape(n, -1).T.astype(np.bool_)

    normals, coplanar = _facets(directions)
    fixed = (normals @ directions > 0.0) & ~coplanar
    simple = coplanar.sum(axis=1) == n - 1
    bits = np.packbits(np.eye(r, dtype=np.bool_), axis=1)
    corners = np.packbits(fixed[simple], axis=1)[None]
    for free in np.nonzero(coplanar[simple])[1].reshape(-1, n - 1).T:
        corners = np.concatenate([corners, corners | bits[free]])
    found = [corners.reshape(-1, bits.shape[1])]
    for facet in np.flatnonzero(~simple):
        within = directions[:, coplanar[facet]]
        plane = np.linalg.svd(within, full_matrices=False)[0][:, : n - 1]
        inner = _vertex_signs(plane.T @ within)
        signs = np.tile(fixed[facet], (len(inner), 1))
        signs[:, coplanar[facet]] = inner
        found.append(np.packbits(signs, axis=1))
    packed = np.vstack(found)
    packed = packed[_distinct(packed)]
    packed = np.vstack([packed, packed ^ np.bitwise_or.reduce(bits)])
    return np.unpackbits(packed[_distinct(packed)], axis=1, count=r).astype(np.bool_)
