"""Systems that are bilinear in their state and their uncertain parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from zonotopes.arrays import Floats, finite_array


@dataclass(frozen=True)
class BilinearSystem:
    """``x' = A x + B u + N (pi (x) x) + E(t) pi`` and ``y = C x + D u + F(t) pi``, in one form.

    Both a plant and the error of its observer are such systems. With the vectors
    ``p = [1, pi]``, ``s = [1, signals]`` and ``w = [x, 1]``::

        x'[i] = sum(dynamics[j, k, i, l] * p[j] * s[k] * w[l])
        y[i]  = sum(measurement[j, k, i, l] * p[j] * s[k] * w[l])

    So a known signal may multiply the state, as may a parameter, except that no signal multiplies
    the state in the measurement. `bilinear_system` builds the arrays from named matrices.

    Attributes
    ----------
    parameters
        The names of the deviations pi, each zero in the nominal system.
    dynamics
        Shape (1 + parameters, 1 + signals, states, states + 1).
    measurement
        Shape (1 + parameters, 1 + signals, outputs, states + 1).
    """

    parameters: tuple[str, ...]
    dynamics: Floats
    measurement: Floats

    def __post_init__(self) -> None:
        dynamics = finite_array("dynamics", self.dynamics, len(self.parameters) + 1, *[None] * 3)
        count, features, states, columns = dynamics.shape
        if not (states and features and columns == states + 1):
            raise ValueError(f"dynamics: expected (..., n, n + 1) with n > 0, got {dynamics.shape}")
        measurement = finite_array("measurement", self.measurement, count, features, None, columns)
        if measurement[:, 1:, :, :-1].any():
            raise ValueError("C: expected numbers and parameters, got an entry with a signal")
        object.__setattr__(self, "dynamics", dynamics)
        object.__setattr__(self, "measurement", measurement)

    @property
    def A(self) -> Floats:
        """The part of the nominal state matrix that depends on no signal."""
        return self.dynamics[0, 0, :, :-1]

    @property
    def C(self) -> Floats:
        """The nominal output matrix."""
        return self.measurement[0, 0, :, :-1]

    @property
    def N(self) -> Floats:
        """The matrix of ``N (pi (x) x)``, with every signal at zero."""
        return self.dynamics[1:, 0, :, :-1].transpose(1, 0, 2).reshape(len(self.A), -1)

    def E(self, signals: ArrayLike = ()) -> Floats:
        """Return the matrix of ``E(t) pi``.

        Parameters
        ----------
        signals
            The value of each signal at that time.
        """
        return self._additive(self.dynamics, signals)

    def F(self, signals: ArrayLike = ()) -> Floats:
        """Return the matrix of ``F(t) pi``.

        Parameters
        ----------
        signals
            The value of each signal at that time.
        """
        return self._additive(self.measurement, signals)

    def _additive(self, array: Floats, signals: ArrayLike) -> Floats:
        values = np.append(1.0, finite_array("signals", signals, array.shape[1] - 1))
        return np.einsum("jki,k->ij", array[1:, :, :, -1], values)

    def transformed(self, states: ArrayLike, parameters: ArrayLike) -> "BilinearSystem":
        """Return the system in the coordinates ``z = states @ x + parameters @ pi``.

        Parameters
        ----------
        states
            An invertible matrix.
        parameters
            One row for each state and one column for each parameter.

        Returns
        -------
        BilinearSystem
            Its parameters are pi and then their rates of change, named with a prime.

        Notes
        -----
        Bask and Johansson, "Linear optimization of parameters in dynamic threshold generators",
        Lemma 2. As there, products of two parameters are dropped; none arise when no parameter
        multiplies a state that the shift moves.
        """
        size, count = len(self.A), len(self.parameters)
        scale = finite_array("states", states, size, size)
        shift = finite_array("parameters", parameters, size, count)
        if np.linalg.matrix_rank(scale) < size:
            raise ValueError("states: expected an invertible matrix")
        inverse = np.linalg.inv(scale)

        def substitute(array: Floats) -> Floats:
            result = np.concatenate([array, np.zeros_like(array[1:])])
            result[: count + 1, :, :, :-1] = array[..., :-1] @ inverse
            result[1 : count + 1, :, :, -1] -= np.moveaxis(result[0, :, :, :-1] @ shift, -1, 0)
            return result

        dynamics = scale @ substitute(self.dynamics)
        dynamics[count + 1 :, 0, :, -1] = shift.T
        names = self.parameters + tuple(f"{name}'" for name in self.parameters)
        return BilinearSystem(names, dynamics, substitute(self.measurement))


class DiscreteSystem(BilinearSystem):
    """The same, but `dynamics` gives the next state and not its derivative."""


def bilinear_system(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    D: ArrayLike | None = None,
    *,
    parameters: Mapping[str, Mapping[str, ArrayLike]],
) -> BilinearSystem:
    """Build an uncertain plant ``x' = A x + B u + e``, ``y = C x + D u + f`` from its matrices.

    Parameters
    ----------
    A, B, C, D
        The nominal matrices. The inputs u are the system's signals.
    parameters
        For each named parameter, what one unit of it adds to any of "A", "B", "C" and "D", to the
        state's derivative ("E", a vector) and to the output ("F", a vector). Sensor noise is
        ``{"noise": {"F": [1]}}``.
    """
    outputs, states = finite_array("C", C, None, None).shape
    inputs = finite_array("B", B, states, None).shape[1]
    nominal = {"A": A, "B": B, "C": C} | ({} if D is None else {"D": D})
    dynamics = np.zeros((len(parameters) + 1, inputs + 1, states, states + 1))
    measurement = np.zeros((len(parameters) + 1, inputs + 1, outputs, states + 1))
    labelled = [("", nominal), *((f"{name}.", parts) for name, parts in parameters.items())]
    for index, (label, parts) in enumerate(labelled):
        places = {
            "A": dynamics[index, 0, :, :-1],
            "B": dynamics[index, 1:, :, -1].T,
            "C": measurement[index, 0, :, :-1],
            "D": measurement[index, 1:, :, -1].T,
            "E": dynamics[index, 0, :, -1],
            "F": measurement[index, 0, :, -1],
        }
        for key, values in parts.items():
            if key not in places:
                raise ValueError(f"{label}{key}: expected one of {', '.join(places)}")
            places[key][...] = finite_array(label + key, values, *places[key].shape)
    return BilinearSystem(tuple(parameters), dynamics, measurement)
