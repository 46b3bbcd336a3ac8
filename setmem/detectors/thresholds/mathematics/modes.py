"""An impulse response as a sum of modes, with a bound on what rounding and truncation leave out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zonotopes.arrays import EPSILON, Floats, Ints

Complexes = NDArray[Any]  # complex, or real where that is all there is

# Poles this close, as a share of their decay rate, may be expanded around their common mean.
_CLOSENESS = (1e-10, 1e-6, 1e-3, 0.03, 0.1, 0.3, 1.0)
_GAIN_FROM_MERGING = 4.0
_ERROR_WEIGHT = 1e8
_MOST_POWERS = 80
_MOST_SKEW = 1e6  # beyond this, eigenvectors give a bound that is true but useless
_EXTINCT = 1e4  # time constants after which every shape is zero in floating point


def shapes(powers: Ints, ages: Floats) -> Floats:
    """Return ``age**power / power! * exp(-age)``, without overflow. Modes are on the last axis."""
    factorials = np.array([math.lgamma(power + 1) for power in powers])
    return np.exp(powers * np.log(np.maximum(ages, 1e-320)) - factorials - ages)


@dataclass(frozen=True)
class Modes:
    """The real part of a sum of terms ``weight * (rate t)**power / power! * exp(pole t)``.

    A term's rate is ``-pole.real``. The first axis of `weights` runs over the terms.
    """

    poles: Complexes
    powers: Ints
    weights: Complexes

    @property
    def rates(self) -> Floats:
        return -self.poles.real

    def basis(self, times: Floats) -> Complexes:
        """Return the terms without their weights, along a new last axis."""
        spans = np.minimum(times[..., None], _EXTINCT / self.rates)
        return shapes(self.powers, spans * self.rates) * np.exp(1j * spans * self.poles.imag)

    def __call__(self, times: Floats) -> Floats:
        return np.tensordot(self.basis(times), self.weights, 1).real

    def __add__(self, other: "Modes") -> "Modes":
        poles = np.concatenate([self.poles, other.poles])
        powers = np.concatenate([self.powers, other.powers])
        keys, places = np.unique(
            np.column_stack([poles.real, poles.imag, powers]), axis=0, return_inverse=True
        )
        weights = np.zeros((len(keys), *self.weights.shape[1:]), complex)
        np.add.at(weights, places.ravel(), np.concatenate([self.weights, other.weights]))
        return Modes(keys[:, 0] + 1j * keys[:, 1], keys[:, 2].astype(np.int64), weights)

    def weighted(self, weights: Complexes) -> "Modes":
        """Return the same terms with other weights."""
        return Modes(self.poles, self.powers, weights.astype(complex))

    def only(self, terms: NDArray[np.bool_]) -> "Modes":
        """Return the chosen terms."""
        return Modes(self.poles[terms], self.powers[terms], self.weights[terms])

    def envelope(self) -> "Modes":
        """Return the bound of the triangle inequality, in which nothing oscillates."""
        return Modes(self.poles.real + 0j, self.powers, np.abs(self.weights) + 0j)

    def integrals(self) -> Complexes:
        """Return the integral over t >= 0 of each term without its weight."""
        return (self.rates / -self.poles) ** self.powers / -self.poles

    def area(self) -> Floats:
        """Return the integral over t >= 0."""
        return np.tensordot(self.integrals(), self.weights, 1).real

    def grid(self, lifetimes: float, most: int) -> Floats:
        """Return times that follow each term for so many time constants, or for `most` points."""
        pieces = [np.zeros(1)]
        for pole in np.unique(self.poles):
            end = (lifetimes + 3 * self.powers[self.poles == pole].max()) / -pole.real
            step = 0.25 / abs(pole)
            pieces.append(step * np.arange(1, min(math.ceil(end / step), most) + 1))
        return np.unique(np.concatenate(pieces))


def _decay(rate: float, weight: Floats) -> Modes:
    return Modes(np.array([-rate + 0j]), np.zeros(1, np.int64), weight[None] + 0j)


@dataclass(frozen=True)
class Expansion:
    """A response g with ``|g - modes| <= error`` at every t >= 0."""

    modes: Modes
    error: Modes


@dataclass(frozen=True)
class _Block:
    """An invariant subspace on which A is triangular. If `paired`, its conjugate is another."""

    vectors: Complexes
    triangle: Complexes
    paired: bool


def expand(A: Floats, B: Floats, C: Floats, signed: bool) -> Expansion:
    """Expand ``C exp(A t) B``, for a stable A.

    Notes
    -----
    A Jordan form cannot be computed, and the residues of nearly equal poles cancel. So the Schur
    form is split into blocks of close poles, and each block is expanded in powers of t around its
    mean pole. Poles are merged only where that makes the triangle bound several times smaller or,
    when the modes will be added with their signs (`signed`), where rounding calls for it.
    """
    from scipy.linalg import matrix_balance, rsf2csf, schur

    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    B, C = B / scale[:, None], C * scale
    triangle, vectors = rsf2csf(*schur(A))
    _require_stable(np.diag(triangle))
    tried = (_expand_blocks(A, B, C, blocks) for blocks in _splittings(triangle, vectors))
    found = [expansion for expansion in tried if expansion is not None]
    if not found:
        raise ValueError("A: its poles are too sensitive to rounding to prove that it is stable")
    areas = np.array([expansion.modes.envelope().area() for expansion in found])
    errors = np.array([expansion.error.area() for expansion in found])
    costs = (areas.min(axis=0) + 1e-4 * areas if signed else areas) + _ERROR_WEIGHT * errors
    costs += 1e-6 * areas.min(axis=0).max() + 1e-300
    best = 0
    for index, cost in enumerate(costs):
        if (costs[best] / cost).max() > _GAIN_FROM_MERGING * (cost / costs[best]).max():
            best = index
    return found[best]


def expand_by_eigenvectors(A: Floats, B: Floats, C: Floats) -> Expansion:
    """Expand ``C exp(A t) B`` with one term for each eigenvector, even where poles are equal."""
    poles, vectors = (np.asarray(part, complex) for part in np.linalg.eig(A))
    _require_stable(poles)
    blocks = [
        _Block(vectors[:, [index]], np.array([[pole]]), pole.imag > 0)
        for index, pole in enumerate(poles)
        if pole.imag >= 0
    ]
    found = _expand_blocks(A, B, C, blocks)
    if found is None or (abs(np.linalg.inv(vectors)) @ abs(vectors)).max() > _MOST_SKEW:
        raise ValueError('A: the modal bound needs independent eigenvectors; use "triangle"')
    return found


def _require_stable(poles: Complexes) -> None:
    worst = poles[np.argmax(poles.real)]
    if worst.real >= 0:
        raise ValueError(f"A: expected a stable matrix, got a pole at {worst:.4g}")


def _splittings(triangle: Complexes, vectors: Complexes) -> Iterator[list[_Block]]:
    """Yield ever coarser splittings of a complex Schur form."""
    from scipy.linalg.lapack import ztrsen
    from scipy.sparse.csgraph import connected_components

    poles = np.diag(triangle)
    folded = poles.real + 1j * np.abs(poles.imag)
    distances = np.abs(folded[:, None] - folded) / np.minimum.outer(-poles.real, -poles.real)
    previous = None
    for closeness in _CLOSENESS:
        count, labels = connected_components(distances <= closeness)
        off_axis = 2 * folded.imag > closeness * -poles.real
        paired = [bool(off_axis[labels == label].all()) for label in range(count)]
        if paired == previous:
            continue
        previous = paired
        blocks = []
        for label in range(count):
            chosen = (labels == label) & ((poles.imag > 0) | (not paired[label]))
            ordered, basis = ztrsen(chosen.astype(np.int32), triangle, vectors, job="N")[:2]
            size = chosen.sum()
            blocks.append(_Block(basis[:, :size], np.triu(ordered[:size, :size]), paired[label]))
        yield blocks


def _expand_blocks(A: Floats, B: Floats, C: Floats, blocks: list[_Block]) -> Expansion | None:
    """Expand in the blocks' coordinates, or return None when they are too ill-conditioned."""
    from scipy.linalg import block_diag

    pairs = [block for block in blocks if block.paired]
    V = np.hstack([block.vectors for block in blocks] + [pair.vectors.conj() for pair in pairs])
    T = block_diag(*[one.triangle for one in blocks], *[pair.triangle.conj() for pair in pairs])
    if V.shape[1] != len(A) or not np.linalg.cond(V) < 1e12:
        return None
    inverse = np.linalg.inv(V)
    left, right = C @ V, inverse @ B
    doubled = np.flatnonzero(np.concatenate([[one.paired] * len(one.triangle) for one in blocks]))
    right[len(A) - len(doubled) :] = right[doubled].conj()

    # In these coordinates the true system is (T + slip, right + right_slip, left + left_slip).
    # Its response is compared with that of a matrix with no negative entry off the diagonal.
    unit = (len(A) + 2) * EPSILON
    slip, right_slip = _slip(inverse, A, V, V, T), _slip(inverse, B, np.eye(B.shape[1]), V, right)
    left_slip = unit * abs(C) @ abs(V)
    rate = -np.diag(T).real.max() / 2
    coupling = abs(np.triu(T, 1)) + slip
    damping = -np.diag(T).real - rate
    if not abs(np.linalg.eigvals(coupling / damping[:, None])).max() < 0.99:
        return None
    integral = abs(np.linalg.inv(np.diag(damping) - coupling))
    peak = np.eye(len(A)) + coupling @ integral
    reach = abs(right) + right_slip
    error = 2 * (
        abs(left) @ (np.minimum(peak @ slip @ integral, integral @ slip @ peak) @ reach)
        + abs(left) @ peak @ right_slip
        + left_slip @ peak @ reach
    )

    powers: list[int] = []
    poles, weights, start = [], [], 0
    for block in blocks:
        part = slice(start, start := start + len(block.triangle))
        pole = np.diag(block.triangle).mean()
        pole = pole if block.paired else pole.real + 0j
        terms, rest = _series(
            block.triangle, pole, left[:, part], right[part], rate, peak[part, part]
        )
        poles += [pole] * len(terms)
        powers += range(len(terms))
        weights += [2 * term if block.paired else term.real + 0j for term in terms]
        error += 2 * rest
        for power, term in enumerate(terms):
            # The weight, and later the exponential and its phase, are rounded too.
            rounding = unit * (16 * (power + 1) + 2 * abs(pole) / (-pole.real - rate))
            error += rounding * abs(term) * (1 + rate / pole.real) ** -power
    if not np.isfinite(error).all():
        return None
    modes = Modes(np.array(poles), np.array(powers, np.int64), np.array(weights))
    return Expansion(modes, _decay(rate, error))


def _slip(inverse: Complexes, *factors: Complexes) -> Floats:
    """Bound ``|inverse @ (P @ Q - R @ S)|``, taking the difference in extended precision."""
    P, Q, R, S = (factor.astype(np.clongdouble) for factor in factors)
    difference = (P @ Q - R @ S).astype(complex)
    unit = (len(Q) + len(S)) * np.finfo(np.longdouble).eps
    rounding = (unit * (abs(P) @ abs(Q) + abs(R) @ abs(S))).astype(np.float64)
    return abs(inverse @ difference) + abs(inverse) @ (rounding + 1e-3 * abs(difference))


def _series(
    triangle: Complexes, pole: complex, left: Complexes, right: Complexes, rate: float, peak: Floats
) -> tuple[list[Complexes], Floats]:
    """Return a block's Taylor weights, and r such that the rest is at most ``r exp(-rate t)``."""
    step = (triangle - pole * np.eye(len(triangle))) / -pole.real
    stretch = 1 / (1 + rate / pole.real)
    reach = peak @ abs(right)
    negligible = 1e-14 * abs(left) @ reach
    terms: list[Complexes] = []
    while True:
        terms.append(left @ right)
        left = left @ step
        rest = stretch ** len(terms) * abs(left) @ reach
        if (rest <= negligible).all() or len(terms) == _MOST_POWERS:
            return terms, rest
