"""What a plant must allow for its state to be bounded from its sensors."""

from collections.abc import Iterator, Sequence

import numpy as np

from setmem.detectors.observers.stored import StoredObserver
from setmem.errors import ModelError
from setmem.linear.paths import shown_states
from zonotopes.arrays import Bools, Floats, Ints, spectral_radius

_RANK = 1e-10


def state_scales(A: Floats, B: Floats, C: Floats, least: Floats) -> Floats:
    """Return a size for each state: what unit outputs imply, or unit inputs bring about."""
    order, step = len(A), A / max(spectral_radius(A), 1.0)
    seen = np.vstack([C @ np.linalg.matrix_power(step, k) for k in range(order)])
    norms = np.linalg.norm(seen, axis=0)
    norms[norms == 0] = 1.0
    scales = np.abs(np.linalg.pinv(seen / norms, rcond=1e-6)).sum(axis=1) / norms
    scales = np.maximum(np.maximum(scales, least), np.abs(B).sum(axis=1))
    for _ in range(order):
        scales = np.where(scales > 0, scales, np.abs(A) @ scales)
    return np.where(scales > 0, scales, 1.0)


def unit_columns(matrix: Floats) -> Floats:
    """Return a matrix with each column scaled to length 1, or left at zero."""
    norms = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(norms > 0, norms, 1.0)


def independent_columns(matrix: Floats) -> Ints:
    """Return the columns that span the others, the largest first."""
    from scipy.linalg import qr

    if not matrix.size:
        return np.zeros(0, dtype=np.int64)
    _, triangle, order = qr(matrix, mode="economic", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    return np.array(order[: np.count_nonzero(sizes > _RANK * sizes[0])], dtype=np.int64)


def require_rank(C: Floats, E: Floats, what: str = "the unknown inputs") -> None:
    """Refuse unless ``rank(C E) = rank(E)``, for an E with independent columns."""
    effects = unit_columns(C.T).T @ unit_columns(E)
    rank = int(np.linalg.matrix_rank(effects, _RANK)) if effects.size else 0
    if rank < E.shape[1]:
        raise ModelError(
            f"the rank condition fails: {what} act in {E.shape[1]} direction"
            f"{'s' * (E.shape[1] > 1)}, and one sample later the sensors show {rank}: rank(C E) is "
            "less than rank(E). Measure a state that they act on, or give them a bound as a "
            "disturbance"
        )


def require_detectable(A: Floats, C: Floats, states: Sequence[str], when: str = "") -> None:
    """Refuse a mode that does not fade and that no output shows, by Hautus's test."""
    rows = unit_columns(C.T).T
    poles = np.linalg.eigvals(A)
    for pole in [1.0, -1.0, *poles[np.abs(poles) > 1 - 1e-9]]:  # repeated poles come out scattered
        _, sizes, modes = np.linalg.svd(np.vstack([A - pole * np.eye(len(A)), rows]))
        if sizes[-1] < _RANK * max(sizes[0], 1.0):
            shares = np.abs(modes[-1])
            names = [name for name, x in zip(states, shares, strict=True) if x > 0.1 * shares.max()]
            raise ModelError(
                f"the plant is not detectable{when}: no sensor shows its mode at "
                f"z = {np.real_if_close(pole).item():.4g}, in {', '.join(names)}, and that mode "
                "does not fade, so no set can stay bounded. Measure such a state, or leave it out"
            )


def scaled_dynamics(one: StoredObserver) -> Iterator[tuple[Floats, Floats]]:
    """Yield the nominal A and C in the states' scales, with rows of C of length 1.

    With scheduling signals that takes some value of theirs: the middle, and then one off it.
    """
    order, scales = len(one.states), one.scales[: len(one.states)]
    for value in (0.0, 0.618)[: 1 + bool(one.scheduling)]:
        matrix = (one.base + value * one.slopes[: len(one.scheduling)].sum(axis=0))[
            :, :order
        ] * scales
        yield matrix[:order] / scales[:, None], unit_columns(matrix[order:].T).T


def unbounded_states(one: StoredObserver, sensors: Bools | slice = slice(None)) -> Bools:
    """Flag the states that these sensors never show, unless `initial` tells where they start.

    The set's range of such a state is only what is left of the vast box that it started from.
    """
    unbounded = np.full(len(one.states), one.initial is None)
    for A, C in scaled_dynamics(one):
        linked = shown_states(A, rows := C[sensors])
        hidden = np.eye(len(A))[linked]
        while rows.size and hidden.size:  # the staircase form, which needs no powers of A
            _, sizes, axes = np.linalg.svd(rows @ hidden.T)
            shown, hidden = np.split(axes @ hidden, [np.count_nonzero(sizes > _RANK)])
            rows = shown @ A
        unbounded &= ~linked | (np.linalg.norm(hidden, axis=0) > _RANK**0.5)
    return unbounded


def decoupling(C: Floats, E: Floats) -> Floats:
    """Return ``E (C E)^+``, which takes unknown inputs out of the state's error."""
    E = unit_columns(E)
    return E @ np.linalg.pinv(C @ E)


def unknown_gain(one: StoredObserver) -> Floats:
    """Return what turns the errors of the first sensors into a bound on each unknown input.

    Those errors are ``C E d``, within a doubt that is itself in proportion to |d|.
    """
    order, count = one.unknown.shape
    if not count:
        return np.zeros((0, 0))
    rows = np.s_[order : order + count, :order]
    C, radius = one.base[rows], (one.radius + np.abs(one.slopes).sum(axis=0))[rows]
    doubt = np.abs(C) @ one.unknown_radius + radius @ (np.abs(one.unknown) + one.unknown_radius)
    doubt += 1e-12 * np.abs(C) @ np.abs(one.unknown)
    inverse = np.abs(np.linalg.inv(C @ one.unknown))
    return small_gain(inverse @ doubt) @ inverse


def small_gain(doubt: Floats) -> Floats:
    """Return ``(I - doubt)^-1``, which bounds the unknown inputs despite a doubt in them."""
    if not spectral_radius(doubt) < 0.99:
        raise ModelError(
            "the rank condition fails within the ranges of the parameters: for some of their "
            "values the sensors may not show an unknown input. Narrow the ranges"
        )
    return np.abs(np.linalg.inv(np.eye(len(doubt)) - doubt)) * (1 + 1e-6)
