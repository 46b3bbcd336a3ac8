"""The unknown-input observer and the fault detection filter, for known discrete matrices.

After Bask, "Dynamic threshold generators for robust fault detection", sections 3.1.1 and 3.1.2.
They give residuals and no bounds; `[observers.NAME]` does the same with sets.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from setmem.detectors.observers.mathematics.conditions import (
    decoupling,
    independent_columns,
    require_detectable,
    require_rank,
    unit_columns,
)
from setmem.errors import ModelError
from setmem.records.validation import at
from zonotopes.arrays import Floats, finite_array


@dataclass(frozen=True, eq=False)
class LinearObserver:
    """``z+ = F z + G u + K y`` with the estimate ``x = z + H y`` and residual ``W (y - C x)``."""

    F: Floats
    G: Floats
    K: Floats
    H: Floats
    C: Floats
    W: Floats

    def run(self, inputs: ArrayLike, outputs: ArrayLike) -> tuple[Floats, Floats]:
        """Return the estimates and the residuals, a row for each sample, from z = 0.

        Parameters
        ----------
        inputs, outputs
            A row for each sample. Subtract ``D u`` from the outputs first.
        """
        y = finite_array("outputs", outputs, None, len(self.C))
        drive = finite_array("inputs", inputs, len(y), self.G.shape[1]) @ self.G.T + y @ self.K.T
        z = np.zeros((len(y), len(self.F)))
        for k in range(1, len(y)):
            z[k] = self.F @ z[k - 1] + drive[k - 1]
        estimates = z + y @ self.H.T
        return estimates, (y - estimates @ self.C.T) @ self.W.T


def unknown_input_observer(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, E: ArrayLike
) -> LinearObserver:
    """Design an observer whose error fades whatever the unknown inputs do.

    Parameters
    ----------
    A, B, C, E
        The plant ``x+ = A x + B u + E d`` and ``y = C x``, in which d is unknown.

    Raises
    ------
    ModelError
        Unless ``rank(C E) = rank(E)``, and (T A, C) is detectable for ``T = I - E (C E)^+ C``.
    """
    A, B, C, E = _matrices(A, B, C, "E", E)
    E = E[:, independent_columns(unit_columns(E))]
    require_rank(C, E)
    H = decoupling(C, E)
    T = np.eye(len(A)) - H @ C
    gain = _stabilising(T @ A, C, " without the sensors that the unknown inputs take")
    F = T @ A - gain @ C
    return LinearObserver(F, T @ B, gain + F @ H, H, C, np.eye(len(C)))


def detection_filter(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, directions: ArrayLike, pole: float = 0.5
) -> LinearObserver:
    """Design Beard's filter: one observer with a residual for each fault, which no other moves.

    Parameters
    ----------
    A, B, C, directions
        The plant ``x+ = A x + B u + directions f`` and ``y = C x``, with an entry of f for each
        fault. That of an actuator is its column of B.
    pole
        Each residual follows its fault through a lag with this pole and a gain of 1, after the
        samples that the fault takes to reach a sensor.

    Raises
    ------
    ModelError
        If the sensors do not tell the faults apart, or what is left of the plant is not detectable.
    """
    A, B, C, reached = _matrices(A, B, C, "directions", directions)
    if not abs(pole) < 1:
        raise ModelError(f"pole: expected a number between -1 and 1, got {pole}")
    for _ in range(len(A) - 1):
        hidden = (np.abs(C @ reached) <= 1e-12 * np.abs(C) @ np.abs(reached)).all(axis=0)
        reached[:, hidden] = A @ reached[:, hidden]
    if len(independent_columns(unit_columns(C @ reached))) < reached.shape[1]:
        raise ModelError(
            f"directions: the {len(C)} sensors cannot tell these {reached.shape[1]} faults apart, "
            "as their first effects on the outputs are not independent. List fewer, or use a bank"
        )
    reading = np.linalg.pinv(C @ reached)
    gain, others = (A @ reached - pole * reached) @ reading, np.eye(len(C)) - C @ reached @ reading
    others[np.abs(others) < 1e-12] = 0.0
    gain += _stabilising(A - gain @ C, others @ C, " once each fault has its residual") @ others
    return LinearObserver(A - gain @ C, B, gain, 0 * gain, C, (1 - pole) * reading)


def _matrices(A: ArrayLike, B: ArrayLike, C: ArrayLike, name: str, E: ArrayLike) -> list[Floats]:
    with at("the plant", ModelError):
        order = len(finite_array("A", A, None, None))
        return [
            finite_array("A", A, order, order),
            finite_array("B", B, order, None),
            finite_array("C", C, None, order),
            finite_array(name, E, order, None),
        ]


def _stabilising(A: Floats, C: Floats, when: str) -> Floats:
    """Return the gain of the Kalman predictor for unit noises."""
    from scipy.linalg import solve_discrete_are

    require_detectable(A, C, [f"x{index + 1}" for index in range(len(A))], when)
    with at("found no gain that makes the observer stable", ModelError):
        spread = solve_discrete_are(A.T, C.T, np.eye(len(A)), np.eye(len(C)))
    return np.linalg.solve(C @ spread @ C.T + np.eye(len(C)), C @ spread @ A.T).T
