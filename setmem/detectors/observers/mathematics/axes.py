"""The axes along which an observer may box its smaller generators.

A box that the error dynamics turn must be boxed again, which can outgrow their contraction. That
does not happen along their own modes, and least where the set is round.
"""

import numpy as np

from setmem.detectors.observers.stored import StoredObserver
from zonotopes.arrays import Floats

_STEPS = 400
_CONDITION = 1e4


def candidate_axes(one: StoredObserver, sizes: Floats) -> list[Floats]:
    """Return bases as columns. `sizes` are the usual ones of the states, then of the inputs."""
    order = len(one.states)
    with np.errstate(all="ignore"):
        spread, closed = _kalman(one, sizes)
    if not (np.isfinite([spread, closed]).all() and (np.diag(spread) > 0).all()):
        return [np.diag(one.scales[:order])]
    widths = np.sqrt(np.diag(spread))
    correlation = spread / np.outer(widths, widths)
    poles, modes = np.linalg.eig(closed * widths / widths[:, None])
    for index in np.flatnonzero(poles.imag > 0):  # the two axes of each ellipse at right angles
        modes[:, index] *= np.exp(-0.5j * np.angle(modes[:, index] @ modes[:, index]))
        modes[:, index + 1] = modes[:, index].imag
    found = []
    for axes in (modes.real, np.linalg.eigh(correlation)[1], np.eye(order)):
        axes = axes / np.maximum(np.linalg.norm(axes, axis=0), 1e-300)
        if np.linalg.cond(axes) < _CONDITION:
            inverse = np.linalg.inv(axes)
            lengths = np.sqrt(np.diag(inverse @ correlation @ inverse.T).clip(1e-12))
            found.append(widths[:, None] * axes * lengths)
    return found


def _kalman(one: StoredObserver, sizes: Floats) -> tuple[Floats, Floats]:
    """Return the covariance and error dynamics of the filter that takes bounds for deviations."""
    order, scales = len(one.states), one.scales
    A, C = one.base[:order, :order], one.base[order:, :order]
    pushes, box = (one.slopes[len(one.scheduling) :] @ sizes).T, one.radius @ sizes
    moves = np.hstack([one.shocks, pushes[:order], np.diag(box[:order] + 1e-9 * scales[:order])])
    noise = one.noise + box[order:] + np.abs(pushes[order:]).sum(axis=1) + 1e-8 * scales[-len(C) :]
    C = C / noise[:, None]
    unknown = 1e3 * one.unknown / np.linalg.norm(C @ one.unknown, axis=0)
    root = np.diag(scales[:order]) * 1e-2
    for _ in range(_STEPS):
        prior = np.hstack([A @ root, moves, unknown])
        joint = np.block([[np.eye(len(C)), C @ prior], [np.zeros((order, len(C))), prior]])
        last, triangle = np.abs(root), np.linalg.qr(joint.T)[1].T
        root = triangle[len(C) :, len(C) :]
        if (np.abs(np.abs(root) - last) <= 1e-3 * last.max(axis=1, keepdims=True)).all():
            break
    gain = np.linalg.solve(triangle[: len(C), : len(C)].T, triangle[len(C) :, : len(C)].T).T
    return root @ root.T, A - gain @ C @ A
