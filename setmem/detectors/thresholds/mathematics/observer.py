"""Luenberger observers with integral action and a residual filter, and their error systems."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from setmem.detectors.thresholds.mathematics.system import BilinearSystem, DiscreteSystem
from zonotopes.arrays import Floats, finite_array, spectral_radius


@dataclass(frozen=True)
class Observer:
    """A residual generator for a `BilinearSystem`. With ``r = y - C x - D u``::

        x' = A x + B u + integral_input @ i + gain @ r
        i' = integral_gain @ r

    Where A depends on a signal, that part acts on the best known state, so that the error keeps
    the poles which the gains give it.

    Attributes
    ----------
    gain
        One row for each state, one column for each output.
    integral_gain
        One row for each integrator. None means no integral action.
    integral_input
        One column for each integrator: where it enters the plant. The default is ``pinv(C)``.
    residual
        "output" is r. "integral" is i, an estimate of the faults that enter by `integral_input`.
    filter
        The numerator and the denominator, in falling powers of s, of a stable filter applied to
        each residual.
    substitute
        Whether a parameter that multiplies a measured state is bounded with the measurement, or
        else with the estimate and the bound on its error.
    """

    gain: ArrayLike
    integral_gain: ArrayLike | None = None
    integral_input: ArrayLike | None = None
    residual: Literal["output", "integral"] = "output"
    filter: tuple[ArrayLike, ArrayLike] | None = None
    substitute: bool = True


@dataclass(frozen=True)
class Loop:
    """An observer as one linear system in its estimates, integrators and filter states.

    The state obeys ``w' = dynamics @ w + gain @ r`` plus the plant's known forcing, the residual
    is ``readout @ w + feedthrough @ r``, and the best known plant state is ``x + anchor @ r``.
    """

    dynamics: Floats
    gain: Floats
    output: Floats
    readout: Floats
    feedthrough: Floats
    anchor: Floats

    @property
    def error_dynamics(self) -> Floats:
        return self.dynamics - self.gain @ self.output


def close_loop(plant: BilinearSystem, observer: Observer) -> Loop:
    """Join the observer's parts. Raises ValueError unless its error decays."""
    outputs, states = plant.C.shape
    gain = finite_array("gain", observer.gain, states, outputs)
    integral_gain = np.zeros((0, outputs))
    if observer.integral_gain is not None:
        integral_gain = finite_array("integral_gain", observer.integral_gain, None, outputs)
    dynamics, output = _with_integrators(plant, observer.integral_input, len(integral_gain))
    gain = np.vstack([gain, integral_gain])
    if observer.residual == "output":
        readout, feedthrough = np.zeros_like(output), np.eye(outputs)
    elif observer.residual == "integral" and len(integral_gain):
        readout, feedthrough = np.eye(len(dynamics))[states:], np.zeros_like(integral_gain)
    else:
        raise ValueError(
            'residual: expected "output", or "integral" with integral action, '
            f"got {observer.residual!r}"
        )
    discrete = isinstance(plant, DiscreteSystem)
    if discrete and (radius := spectral_radius(dynamics - gain @ output)) >= 1:
        raise ValueError(
            f"the observer is unstable: its error has a pole of modulus {radius:.4g}. The plant is "
            "discrete, so its poles belong inside the unit circle"
        )
    if not discrete and (pole := _slowest(dynamics - gain @ output)).real >= 0:
        raise ValueError(
            f"the observer is unstable: its error has a pole at {pole:.4g}. Change the gains so "
            "that A - gain C, with its integrators, is stable, or have the poles placed. If A "
            "is in discrete time, declare it in a [plants.NAME] table"
        )
    if observer.filter is not None:
        F, G, H, J = (np.kron(np.eye(len(readout)), part) for part in _filter(*observer.filter))
        dynamics = np.block([[dynamics, np.zeros((len(dynamics), len(F)))], [G @ readout, F]])
        gain = np.vstack([gain, G @ feedthrough])
        output = np.pad(output, ((0, 0), (0, len(F))))
        readout, feedthrough = np.hstack([J @ readout, H]), J @ feedthrough
    anchor = np.linalg.pinv(plant.C) * observer.substitute
    return Loop(dynamics, gain, output, readout, feedthrough, anchor)


def place_observer(
    plant: BilinearSystem, poles: ArrayLike, integral_input: ArrayLike | None = None
) -> tuple[Floats, Floats | None]:
    """Return the `gain` and the `integral_gain` that give an observer's error these poles.

    Parameters
    ----------
    plant
        The observed system.
    poles
        One for each state, and one more for each integrator. No pole may be repeated more often
        than there are outputs.
    integral_input
        As in `Observer`.
    """
    from scipy.signal import place_poles

    wanted, states = np.atleast_1d(poles), len(plant.A)
    if len(wanted) < states:
        raise ValueError(f"poles: expected at least {states}, one a state, got {len(wanted)}")
    dynamics, output = _with_integrators(plant, integral_input, len(wanted) - states)
    try:
        with warnings.catch_warnings():  # it warns when it stops making the gain more robust
            warnings.simplefilter("ignore")
            gain = place_poles(dynamics.T, output.T, wanted).gain_matrix.T
    except ValueError as error:
        raise ValueError(f"poles: they cannot be placed ({error})") from None
    slack = 1e-6 * isinstance(plant, DiscreteSystem)
    if not np.allclose(np.poly(dynamics - gain @ output), np.poly(wanted), rtol=1e-3, atol=slack):
        raise ValueError("poles: they cannot be placed, as the outputs do not show every state")
    return gain[:states], gain[states:] if len(gain) > states else None


def gain_for_decay(plant: BilinearSystem, decay: float, period: float, units: Floats) -> Floats:
    """Return the least gain that makes the error fade by the factor `decay` a sample, or faster.

    It mirrors each slower pole in that rate, and leaves the others. `units` weigh the outputs.
    Raises ValueError if the outputs do not show every slower mode.
    """
    from scipy.linalg import solve_continuous_are, solve_discrete_are

    A, C, none = plant.A, plant.C / units[:, None], np.zeros_like(plant.A)
    poles, one = np.linalg.eigvals(A), np.eye(len(C))
    try:
        if isinstance(plant, DiscreteSystem):
            if np.abs(poles).max() < decay:
                return np.zeros(C.T.shape)
            spread = solve_discrete_are(A.T / decay, C.T, none, one)
            return np.linalg.solve(C @ spread @ C.T + one, C @ spread @ A.T).T / units
        shift = -np.log(decay) / period
        if poles.real.max() < -shift:
            return np.zeros(C.T.shape)
        return solve_continuous_are(A.T + shift * np.eye(len(A)), C.T, none, one) @ C.T / units
    except (ValueError, np.linalg.LinAlgError):
        raise ValueError(
            "no observer can follow the plant, as its outputs do not show every slow or unstable "
            "state. Remove that state, or use [systems.NAME]"
        ) from None


def error_system(plant: BilinearSystem, observer: Observer) -> BilinearSystem:
    """Return the system from the uncertain parameters to the residual of a continuous observer.

    Parameters
    ----------
    plant
        The observed system.
    observer
        Its observer.

    Returns
    -------
    BilinearSystem
        Its state is the estimation error, then minus the integrators and the filter's states. Its
        signals are ``np.kron([1, *plant_signals], [1, *known_state])[1:]``. The known state is the
        estimate, corrected in the measured directions when the observer substitutes.

    Notes
    -----
    Bask and Johansson, "Design of dynamic threshold generators for robust fault detection",
    section 3.1 and appendices A and B. With every state measured and substituted, N is zero. As
    in that paper, substitution drops the product of a parameter and the measurement error.
    `threshold_generator`, given the plant and the observer, drops nothing.
    """
    loop = close_loop(plant, observer)
    count, features, states, _ = plant.dynamics.shape
    size = len(loop.dynamics)
    unmeasured = np.eye(states) - loop.anchor @ plant.C

    def around_known_state(array: Floats) -> Floats:
        result = np.zeros((count, features, states + 1, array.shape[2], size + 1))
        result[1:, :, 0, :, -1] = array[1:, :, :, -1]
        result[1:, :, 1:, :, -1] = array[1:, :, :, :-1].swapaxes(2, 3)
        result[:, :, 0, :, :states] = array[..., :-1] @ unmeasured
        result[0, 0] = 0
        return result

    forcing, noise = around_known_state(plant.dynamics), around_known_state(plant.measurement)
    varying = plant.dynamics[0, 1:, :, :-1] @ loop.anchor
    if varying.any() and noise[:, 1:].any():
        raise ValueError("plant: signals in both A and an uncertain D need substitute=False")
    forcing[:, 1:] -= np.einsum("kio,jaol->jkail", varying, noise[:, 0])

    dynamics = np.eye(size, states) @ forcing - loop.gain @ noise
    measurement = loop.feedthrough @ noise
    dynamics[0, 0, 0, :, :-1] = loop.error_dynamics
    measurement[0, 0, 0, :, :-1] = loop.feedthrough @ loop.output - loop.readout
    shape = (count, features * (states + 1), -1, size + 1)
    return BilinearSystem(plant.parameters, dynamics.reshape(shape), measurement.reshape(shape))


def _slowest(matrix: Floats) -> complex:
    """Return the rightmost pole, as zero when only rounding keeps it from the axis."""
    poles = np.linalg.eigvals(matrix)
    pole = poles[np.argmax(poles.real)]
    return pole - pole.real if abs(pole.real) < 1e-13 * np.abs(poles).max() else pole


def _with_integrators(
    plant: BilinearSystem, integral_input: ArrayLike | None, count: int
) -> tuple[Floats, Floats]:
    states = len(plant.A)
    if integral_input is None:
        integral_input = np.linalg.pinv(plant.C) if count else np.zeros((states, 0))
    entry = finite_array(
        "integral_input (a column for each integrator)", integral_input, states, count
    )
    dynamics = np.pad(np.hstack([plant.A, entry]), ((0, count), (0, 0)))
    dynamics[states:, states:] = np.eye(count) * isinstance(plant, DiscreteSystem)
    return dynamics, np.pad(plant.C, ((0, 0), (0, count)))


def _filter(numerator: ArrayLike, denominator: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
    """Realise a transfer function in controllable form."""
    top = np.trim_zeros(finite_array("filter numerator", numerator, None), "f")
    bottom = np.trim_zeros(finite_array("filter denominator", denominator, None), "f")
    if not 0 < len(top) <= len(bottom) or len(bottom) < 2:
        raise ValueError(
            "filter: expected a denominator of degree 1 or more and a numerator of no higher "
            f"degree, got degrees {len(bottom) - 1} and {len(top) - 1}"
        )
    top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
    dynamics = np.eye(len(bottom) - 1, k=-1)
    dynamics[0] = -bottom[1:]
    if (pole := _slowest(dynamics)).real >= 0:
        raise ValueError(f"filter: expected stable poles, got one at {pole:.4g}")
    readout = top[None, 1:] - top[0] * bottom[1:]
    return dynamics, np.eye(len(dynamics), 1), readout, top[None, :1]
