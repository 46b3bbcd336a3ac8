"""The numeric parity space of a known discrete-time system, with decoupling of disturbances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from parity.checks import number_array, signal_lists
from parity.errors import ParityError
from parity.expressions import Signal, weighted_sum
from parity.formula import Relation
from parity.limits import MAX_WINDOW_ROWS
from zonotopes.arrays import EPSILON, Floats

Channel = tuple[ArrayLike | None, ArrayLike | None]

_UNSEEN = 1e-9  # a fault gain below this share of the largest possible one is rounding


@dataclass(frozen=True, eq=False)
class ParitySpace:
    """Residuals: r_i(k) sums ``output_weights[i, l] y(k - l) + input_weights[i, l] u(k - l)``.

    Attributes
    ----------
    output_weights : ndarray, shape (residuals, order + 1, outputs)
        Each residual's weights have unit Euclidean norm.
    input_weights : ndarray, shape (residuals, order + 1, inputs)
    disturbance_gains : ndarray, shape (residuals, disturbances)
    fault_gains : ndarray, shape (residuals, faults)
        The Euclidean norm of the weights with which each unknown signal reaches each residual.
    """

    output_weights: Floats
    input_weights: Floats
    disturbance_gains: Floats
    fault_gains: Floats

    def relations(self, inputs: Sequence[str], outputs: Sequence[str]) -> tuple[Relation, ...]:
        """Return each residual as a relation with no unknown coefficient.

        Parameters
        ----------
        inputs, outputs : sequence of str
            The names of the signals.
        """
        inputs, outputs = signal_lists(inputs, outputs)
        wanted = (self.input_weights.shape[2], self.output_weights.shape[2])
        if (got := (len(inputs), len(outputs))) != wanted:
            raise ParityError(f"expected {wanted} names of inputs and outputs, got {got}")
        names = outputs + inputs
        sums = [
            weighted_sum([(w, Signal(names[j], lag)) for (j, lag), w in np.ndenumerate(row.T) if w])
            for row in np.concatenate([self.output_weights, self.input_weights], axis=2)
        ]
        return tuple(Relation(residual, (), ()) for residual in sums)


def parity_space(
    A: ArrayLike,
    B: ArrayLike | None,
    C: ArrayLike,
    D: ArrayLike | None = None,
    *,
    order: int | None = None,
    disturbances: Channel | None = None,
    faults: Channel | None = None,
) -> ParitySpace:
    """Return an orthonormal basis of the residuals that neither state nor disturbances reach.

    Parameters
    ----------
    A, B, C, D : array_like
        The model ``x+ = A x + B u + Ed d + Ef f``, ``y = C x + D u + Fd d + Ff f``.
        None stands for a zero B or D.
    order : int, optional
        The largest lag; the number of states by default.
    disturbances : pair of array_like, optional
        (Ed, Fd), of which one may be None. They are decoupled exactly.
    faults : pair of array_like, optional
        (Ef, Ff). They only fill `ParitySpace.fault_gains`.

    Raises
    ------
    ParityError
        When there is no such residual.

    Notes
    -----
    The left null space of the stacked observability and disturbance matrices, by a singular value
    decomposition after equilibration. See Bask's thesis on dynamic threshold generators,
    section 3.1.3.1, after Chow and Willsky.
    """
    window = _Window(A, B, C, D, order, disturbances, faults)
    return window.space(window.annihilator(decouple=True))


def optimal_parity_space(
    A: ArrayLike,
    B: ArrayLike | None,
    C: ArrayLike,
    D: ArrayLike | None = None,
    *,
    disturbances: Channel,
    faults: Channel,
    order: int | None = None,
    disturbance_weight: ArrayLike | None = None,
    fault_weight: ArrayLike | None = None,
) -> ParitySpace:
    """Return the residuals with the least ratio of disturbance gain to fault gain, best first.

    Parameters
    ----------
    A, B, C, D : array_like
        The model, as for `parity_space`.
    disturbances, faults : pair of array_like
        (Ed, Fd) and (Ef, Ff); in each pair one may be None.
    order : int, optional
        The largest lag; the number of states by default.
    disturbance_weight, fault_weight : array_like, optional
        Matrices Wd and Wf whose columns are the expected courses of d and f over the window, oldest
        sample first. A column of ones stands for a constant scalar signal. The identity by default.

    Notes
    -----
    The first vector v minimises ``|v Hd Wd| / |v Hf Wf|`` subject to ``v Hx = 0``: equation (3.18)
    of Bask's thesis on dynamic threshold generators. The others are the remaining
    generalised singular vectors that see a fault. No Gram matrix is formed or inverted.
    """
    window = _Window(A, B, C, D, order, disturbances, faults)
    basis = window.annihilator(decouple=False)
    unwanted = basis @ _weighted("disturbance_weight", window.disturbances, disturbance_weight)
    wanted = basis @ _weighted("fault_weight", window.faults, fault_weight)
    left, values, right = np.linalg.svd(np.hstack([unwanted, wanted]), full_matrices=False)
    rank = np.count_nonzero(values > 1e3 * EPSILON)
    directions = np.linalg.svd(right[:rank, : unwanted.shape[1]])[0].T[::-1]
    vectors = directions @ (left[:, :rank] / values[:rank]).T
    sees = np.linalg.norm(vectors @ wanted, axis=1) > _UNSEEN * np.linalg.norm(vectors, axis=1)
    if not sees.any():
        raise ParityError(f"no residual of order {window.order} sees the faults")
    return window.space(vectors[sees] @ basis)


def _weighted(name: str, matrix: Floats, weight: ArrayLike | None) -> Floats:
    if weight is not None:
        matrix = matrix @ number_array(name, weight, matrix.shape[1], None)
    return matrix / (np.linalg.norm(matrix) or 1.0)


class _Window:
    """The outputs over a window, oldest first, in terms of its first state and of every input."""

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None,
        C: ArrayLike,
        D: ArrayLike | None,
        order: int | None,
        disturbances: Channel | None,
        faults: Channel | None,
    ) -> None:
        states = len(number_array("A", A, None, None))
        A, C = number_array("A", A, states, states), number_array("C", C, None, states)
        if not len(C):
            raise ParityError("C: expected at least one row, got none")
        self.order: int = states if order is None else order
        largest = MAX_WINDOW_ROWS // len(C) - 1
        if not isinstance(self.order, int | np.integer) or not 0 <= self.order <= largest:
            raise ParityError(f"order: expected a whole number up to {largest}, got {self.order}")
        self._powers: list[Floats] = [C]
        with np.errstate(all="ignore"):
            for _ in range(self.order):
                self._powers.append(self._powers[-1] @ A)
        number_array(f"C times the powers of A up to {self.order}", self._powers, None, None, None)
        self.inputs: Floats = self._toeplitz(("B", "D"), (B, D))
        self.disturbances: Floats = self._toeplitz(("Ed", "Fd"), disturbances)
        self.faults: Floats = self._toeplitz(("Ef", "Ff"), faults)

    def _toeplitz(self, names: tuple[str, str], channel: Channel | None) -> Floats:
        outputs, states = self._powers[0].shape
        if channel is not None and (not isinstance(channel, tuple | list) or len(channel) != 2):
            raise ParityError(f"expected a pair ({', '.join(names)}), got {channel!r}")
        pair = channel or (None, None)
        given = [
            number_array(n, m, None, None)
            for n, m in zip(names, pair, strict=True)
            if m is not None
        ]
        width = given[0].shape[1] if given else 0
        into_state, direct = (
            np.zeros((rows, width)) if matrix is None else number_array(name, matrix, rows, width)
            for name, matrix, rows in zip(names, pair, (states, outputs), strict=True)
        )
        markov = np.array([direct, *(power @ into_state for power in self._powers[:-1])])
        size = self.order + 1
        blocks = np.zeros((size, outputs, size, width))
        for step in range(size):
            blocks[step:, :, step] = markov[: size - step]
        return blocks.reshape(size * outputs, size * width)

    def annihilator(self, decouple: bool) -> Floats:
        """Return orthonormal rows that cancel the state and, with `decouple`, the disturbances."""
        matrix = np.vstack(self._powers)
        if decouple:
            matrix = np.hstack([matrix, self.disturbances])
        scales = np.ones(len(matrix))
        for _ in range(4):  # so that the rank does not depend on the units of states and outputs
            sizes = np.abs(matrix).reshape(self.order + 1, len(self._powers[0]), -1)
            sizes = np.tile(sizes.max(axis=(0, 2), initial=0.0), self.order + 1)
            sizes[sizes == 0] = 1.0
            scales, matrix = scales / sizes, matrix / sizes[:, None]
            peaks = np.abs(matrix).max(axis=0)
            matrix = matrix[:, peaks > 0] / peaks[peaks > 0]
        left, values, _ = np.linalg.svd(matrix)
        rank = np.count_nonzero(values > 8 * max(matrix.shape) * EPSILON * values.max(initial=0))
        if rank == len(matrix):
            exact = decouple and self.disturbances.size
            raise ParityError(
                f"no residual of order {self.order} is free of the state"
                + (" and the disturbances; decouple approximately, or" if exact else ";")
                + " raise the order"
            )
        basis = left[:, rank:]
        # A weight that is only rounding would make a relation read a signal that it does not need.
        basis = np.where(np.abs(basis) > 8 * EPSILON, basis, 0.0) * scales[:, None]
        # Combining the columns, unlike taking Q itself, keeps the accuracy of their small entries.
        return np.linalg.inv(np.linalg.qr(basis).R.T) @ basis.T

    def space(self, vectors: Floats) -> ParitySpace:
        """Return the residuals of the parity `vectors`, which are rows."""
        peaks = vectors[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)]
        vectors = vectors * (np.sign(peaks) / np.linalg.norm(vectors, axis=1))[:, None]

        def by_lag(weights: Floats) -> Floats:
            return weights.reshape(len(vectors), self.order + 1, -1)[:, ::-1].copy()

        return ParitySpace(
            by_lag(vectors),
            by_lag(-vectors @ self.inputs),
            np.linalg.norm(by_lag(vectors @ self.disturbances), axis=1),
            np.linalg.norm(by_lag(vectors @ self.faults), axis=1),
        )
