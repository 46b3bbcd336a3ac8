"""Bounds on the peak gain of every plant in a box."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from setmem.detectors.estimators.mathematics.boxes import MatrixBox, subdivide
from setmem.detectors.estimators.mathematics.gains import ellipsoid_gains, system_arrays
from setmem.detectors.estimators.mathematics.multiplier import certify
from zonotopes.arrays import Floats, finite_array


def l1_bound(
    A: ArrayLike,
    D: ArrayLike,
    E: ArrayLike,
    H: ArrayLike | None = None,
    G: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    power: float = 1,
    splits: int = 8,
) -> float:
    """Bound the peak of ``|E x|`` for ``x+ = (A - H diag(f) G) x + D w``, from rest.

    The bound holds for every constant ``lower <= f <= upper`` and every disturbance with
    ``|w| <= 1`` at each sample. Both norms are Euclidean. It bounds the peak, not its square.

    Parameters
    ----------
    A
        State matrix, n by n.
    D
        Disturbance matrix, n by d.
    E
        Output matrix, q by n.
    H, G
        Where the m parameters enter: n by m, and m by n. Leave them out, together with `lower`
        and `upper`, for a known system.
    lower, upper
        The range of each parameter. A range may have no width, and need not hold zero.
    power
        The paper's q, from 1 to infinity: the squared bound is this norm of the eigenvalues of
        E Q E'. With several outputs a higher power is tighter. The search minimises the trace.
    splits
        How often the box may be cut in two to tighten the bound; eight times as often while the
        multiplier more than doubles it. Cuts without which there is no bound are always made.

    Returns
    -------
    float
        An upper bound on the peak gain.

    Raises
    ------
    UnstablePlantError
        When the box holds an unstable plant. It names one.
    zonotopes.errors.SolverError
        When stability can be neither proved nor refuted in 2,000 parts of the box.

    Notes
    -----
    Theorem 1 of Curry and Collins, "Robust fault detection and isolation using robust l1
    estimation", which is their Proposition 1 when nothing is uncertain. Alpha and the
    Popov-Tsypkin multiplier follow the exact gradient of the Riccati solution; a step costs
    O((n + m)^3).
    """
    A, D, E = system_arrays(A, D, E)
    missing = [part is None for part in (H, G, lower, upper)]
    if any(missing) and not all(missing):
        raise ValueError("expected all of H, G, lower and upper, or none of them")
    if not power >= 1:
        raise ValueError(f"power: expected at least 1, got {power}")
    if splits < 0:
        raise ValueError(f"splits: expected at least 0, got {splits}")
    if H is None or G is None or lower is None or upper is None or np.size(H) == np.size(G) == 0:
        H, G = np.zeros((len(A), 0)), np.zeros((0, len(A)))
    left = finite_array("H", H, len(A), None)
    right = finite_array("G", G, left.shape[1], len(A))
    least, most = (
        finite_array(name, [] if ends is None else ends, len(right))
        for name, ends in (("lower", lower), ("upper", upper))
    )
    for index in np.flatnonzero(least > most):
        raise ValueError(
            f"f[{index}]: expected lower <= upper, got {least[index]} and {most[index]}"
        )
    names = tuple(f"f[{index}]" for index in range(len(right)))
    box = MatrixBox(A, -left.T[:, :, None] * right[:, None, :], least, most, names)
    box, D, E, scale = _balanced(box, D, E)
    box.slowest(inner=512)
    # After balancing, a gain of 1e-4 is too near the solver's own slack for cuts to help.
    floor = max(ellipsoid_gains(box.at(box.samples()), D, E).max(), 1e-4)
    shapes = subdivide(box, partial(certify, drive=D, output=E), floor, splits if scale else 0)
    return scale * max(_norm(shape, power) for shape in shapes)


def _norm(shape: Floats, power: float) -> float:
    values = np.abs(np.linalg.eigvalsh(shape))
    return float(np.sqrt(values.max() * np.linalg.norm(values / values.max(), power)))


def _balanced(
    box: MatrixBox, drive: Floats, output: Floats
) -> tuple[MatrixBox, Floats, Floats, float]:
    """Rescale states, drive and output to like sizes. The last value undoes that in a gain."""
    from scipy.linalg import matrix_balance

    scale = float(drive.any() and output.any())
    if not scale:  # the gain is zero, but stability is still to be proved
        drive = output = np.eye(len(box.base))
    for _ in range(3):
        links = np.zeros((len(drive) + 1, len(drive) + 1))
        links[1:, 1:] = np.abs(box.at(box.middle)) + np.tensordot(box.widths, np.abs(box.slopes), 1)
        links[1:, 0] = np.abs(drive).max(axis=1) / np.abs(drive).max()
        links[0, 1:] = np.abs(output).max(axis=0) / np.abs(output).max()
        np.fill_diagonal(links, 0)
        units = matrix_balance(links, permute=False, separate=True)[1][0][1:]
        change = units / units[:, None]
        box = replace(box, base=box.base * change, slopes=box.slopes * change)
        drive, output = drive / units[:, None], output * units
    sizes = np.abs(drive).max(), np.abs(output).max()
    return box, drive / sizes[0], output / sizes[1], scale * float(sizes[0] * sizes[1])
