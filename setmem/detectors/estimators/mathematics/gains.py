"""Peak gains of known systems: the true gain, and the ellipsoidal bound of Proposition 1."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from zonotopes.arrays import Floats, finite_array, spectral_radius

STABLE = 1 - 1e-12
"""Spectral radii from here on cannot be told from 1."""

_LONGEST_RESPONSE = 2**22  # numbers held at once


@dataclass(frozen=True)
class Gain:
    """An interval that holds a peak gain. Some input reaches `lower`; none exceeds `upper`."""

    lower: float
    upper: float


def gramian(transition: Floats, forcing: Floats) -> Floats:
    """Solve Q = A Q A' + V by doubling, for a stack of stable matrices A."""
    total = forcing
    for _ in range(60):
        total = total + transition @ total @ transition.mT
        transition = transition @ transition
        if not np.abs(transition).max() > 1e-10:
            break
    return total


def reachable_ellipsoid(transition: Floats, drive: Floats, alpha: Floats) -> Floats:
    """Return Q of Proposition 1 for a stack of systems: every state has x' inv(Q) x <= 1."""
    alpha = np.asarray(alpha)[..., None, None]
    return gramian(np.sqrt(alpha) * transition, alpha / (alpha - 1) * (drive @ drive.mT))


def usual_alpha(radius: Floats) -> Floats:
    """Return the alpha that is best for a single pole of this radius, kept moderate."""
    return 1 / np.maximum(radius, 0.3)


def ellipsoid_gains(transitions: Floats, drive: Floats, output: Floats) -> Floats:
    """Return the bound of Proposition 1 for each plant of a stack, on a coarse grid of alpha."""
    alphas = usual_alpha(spectral_radius(transitions)) ** np.array([[0.6], [1.0], [1.4], [1.8]])
    shapes = reachable_ellipsoid(transitions, drive, alphas)
    return np.sqrt(np.abs(((output @ shapes) * output).sum(axis=(-2, -1))).min(axis=0))


def impulse_response(
    transition: Floats, drive: Floats, output: Floats, tolerance: float = 1e-10
) -> tuple[Floats, Floats]:
    """Return E A^k D for k < N, and for each entry a bound on the sum of its later magnitudes.

    That bound is Proposition 1 with E A^N in the place of E. N doubles until it has fallen to
    `tolerance` times its first value.
    """
    radius = spectral_radius(transition)
    if radius >= STABLE:
        raise ValueError(f"expected a stable system, got spectral radius {radius:.6g}")
    shapes = reachable_ellipsoid(transition, drive.T[:, :, None], usual_alpha(radius))

    def tails(rows: Floats) -> Floats:
        return np.sqrt(np.abs(((rows @ shapes) * rows).sum(axis=-1))).T

    rows, power, whole = output[None], transition, tails(output)
    while True:
        rest = tails(output @ power)
        full = len(rows) * len(output) * max(drive.shape) >= _LONGEST_RESPONSE
        if full or (len(rows) >= len(transition) and (rest <= tolerance * whole).all()):
            terms = rows.reshape(-1, len(power)) @ drive
            return terms.reshape(len(rows), *rest.shape), rest
        later = (rows.reshape(-1, len(power)) @ power).reshape(rows.shape)
        rows, power = np.concatenate([rows, later]), power @ power


def peak_gain(
    A: ArrayLike, D: ArrayLike, E: ArrayLike, feedthrough: ArrayLike | None = None
) -> Gain:
    """Enclose the true peak gain of a known system.

    The gain is the largest ``|z|`` of ``x+ = A x + D w``, ``z = E x + feedthrough w`` from rest,
    with ``|w| <= 1`` at every sample. Both norms are Euclidean.

    Parameters
    ----------
    A
        Stable state matrix, n by n.
    D
        Disturbance matrix, n by d.
    E
        Output matrix, q by n.
    feedthrough
        Direct term, q by d. Zero when absent.

    Returns
    -------
    Gain
        With one output or one term the two ends differ only by the bound on the tail.

    Notes
    -----
    With the impulse response g(k), the gain is the largest ``sum |g(k)' c|`` over unit vectors c.
    An ascent from several directions gives the lower end. For any weights t(k) > 0 the squared
    gain is at most sum t(k) times the largest eigenvalue of sum g(k) g(k)' / t(k); the weights
    are improved by a fixed-point iteration. The cost is linear in the settling time.
    """
    A, D, E = system_arrays(A, D, E)
    direct = np.zeros((len(E), D.shape[1]))
    if feedthrough is not None:
        direct = finite_array("feedthrough", feedthrough, *direct.shape)
    terms, rest = impulse_response(A, D, E)
    terms = np.concatenate([direct[None], terms])
    sizes = np.linalg.norm(terms, axis=(1, 2))
    lower = upper = float(sizes.sum())
    if len(E) > 1 and upper > 0:
        kept = sizes > 1e-14 * upper
        scaled = terms[kept] / upper
        low, high = _vector_gain(scaled @ scaled.mT)
        lower, upper = upper * low, upper * high + float(sizes[~kept].sum())
    return Gain(lower * (1 - 1e-12), (max(lower, upper) + float(rest.sum())) * (1 + 1e-12))


def _vector_gain(squares: Floats) -> tuple[float, float]:
    """Enclose the maximum of sum sqrt(c' S(k) c) over unit vectors c."""
    size = squares.shape[1]
    flat = squares.reshape(len(squares), -1)

    def spread(density: Floats) -> tuple[float, Floats]:
        weights = np.sqrt(np.maximum(flat @ density.ravel(), 1e-60))
        return float(weights.sum()), ((1 / weights) @ flat).reshape(size, size)

    density, upper = np.eye(size) / size, np.inf
    for _ in range(60):
        total, matrix = spread(density + 1e-12 * np.eye(size))
        upper = min(upper, np.sqrt(total * np.linalg.eigvalsh(matrix)[-1]))
        density = matrix @ density @ matrix
        density /= np.trace(density)
    lower = 0.0
    for direction in np.linalg.eigh(density)[1].T:
        for _ in range(30):
            total, matrix = spread(np.outer(direction, direction))
            lower = max(lower, total)
            direction = matrix @ direction
            if not direction.any():
                break
            direction /= np.linalg.norm(direction)
    return lower, float(upper)


def system_arrays(A: ArrayLike, D: ArrayLike, E: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Check the state, disturbance and output matrices of a caller."""
    state = finite_array("A", A, None, None)
    if state.shape[0] != state.shape[1] or not state.size:
        raise ValueError(f"A: expected a square matrix with at least one row, got {state.shape}")
    return state, finite_array("D", D, len(state), None), finite_array("E", E, None, len(state))
