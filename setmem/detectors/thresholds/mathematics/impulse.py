"""Upper bounds on the modulus of an impulse response, valid at every time."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from setmem.detectors.thresholds.mathematics.least_area import fitted_bound
from setmem.detectors.thresholds.mathematics.modes import Modes, expand, expand_by_eigenvectors
from zonotopes.arrays import Floats, finite_array

Method = Literal["modal", "triangle", "lp", "delay"]
Form = Literal["envelope", "ramp", "harmonic"]

_EXACT_LIFETIMES = 30.0
_MOST_POINTS = 50_000


@dataclass(frozen=True)
class ImpulseBound:
    """A function of time that is at least ``|C exp(A t) B|``, entry by entry.

    Call it with a time or an array of times. The result has the shape of the times, followed by
    that of ``C @ B``: an axis for the outputs and one for the inputs, unless given as a vector.

    Attributes
    ----------
    horizon
        Before this time the bound is the modulus itself. It is 0 unless the method is "delay".
    """

    horizon: float
    _response: Modes
    _tail: Modes
    _error: Modes
    _shape: tuple[int, ...]

    def __repr__(self) -> str:
        outputs, inputs = self._error.weights.shape[1:]
        return f"ImpulseBound({outputs} x {inputs}, exact before t = {self.horizon:.4g})"

    def __call__(self, t: ArrayLike) -> Floats:
        times = np.asarray(t, dtype=np.float64)
        if not (times >= 0).all():
            raise ValueError(f"t: expected times >= 0, got {times[~(times >= 0)].flat[0]}")
        bound = np.maximum(self._tail(times), 0)
        if self.horizon > 0:
            exact = (times < self.horizon)[..., None, None]
            bound = np.where(exact, np.abs(self._response(times)), bound)
        return (bound + self._error(times)).reshape(times.shape + self._shape)[()]

    def crossings(self, row: int = 0, column: int = 0) -> Floats:
        """Return the times before the horizon at which one entry of the response changes sign.

        These are the delays of the bound's realisation.

        Parameters
        ----------
        row, column
            The output and the input.
        """
        entry = self._response.weighted(self._response.weights[:, row, column])
        times = entry.grid(_EXACT_LIFETIMES, _MOST_POINTS)
        times = times[times <= self.horizon]
        values = entry(times)
        clear = np.abs(values) > self._error(times)[:, row, column]
        times, signs = times[clear], np.sign(values[clear])
        changes = np.flatnonzero(signs[1:] != signs[:-1])
        before, after = times[changes], times[changes + 1]
        for _ in range(52):
            middle = (before + after) / 2
            early = np.sign(entry(middle)) == signs[changes]
            before, after = np.where(early, middle, before), np.where(early, after, middle)
        return after


def impulse_bound(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, method: Method = "triangle", form: Form | None = None
) -> ImpulseBound:
    """Bound ``|C exp(A t) B|``, entry by entry and for every t >= 0, by a realisable response.

    Parameters
    ----------
    A
        A stable matrix. Its poles may be complex, repeated, defective or far apart.
    B, C
        The input and output matrices. A vector stands for one input, or one output.
    method
        "modal" is ``|C S| exp(Re(D) t) |inv(S) B|`` for ``A = S D inv(S)``, and needs independent
        eigenvectors. "triangle" adds the moduli of the modes. "lp" is the combination of modes
        with the least area. "delay" is the modulus itself, up to a horizon of 30 time constants
        (sooner for a pole that rings for thousands of turns), and the triangle bound after it.
    form
        How ``(a cos(w t) + b sin(w t)) exp(c t)`` is bounded: by its "envelope"
        ``hypot(a, b) exp(c t)``, by the "ramp" ``(|a| + |b| w t) exp(c t)``, or with a "harmonic"
        of frequency 2 w. The default is the envelope, and for "lp" the functions of all three.

    Returns
    -------
    ImpulseBound
        A function of time.

    Notes
    -----
    Bask and Johansson, "Realizable upper bounds for the modulus of impulse responses", Theorems 2
    and 3 and section 4.2. Their linear program holds on a grid; here its solution is proved
    between the points and beyond the last one, and raised by what is missing. Every bound includes
    an allowance for rounding, computed from the residual of the decomposition of A.
    """
    if method not in get_args(Method):
        raise ValueError(f"method: expected one of {', '.join(get_args(Method))}, got {method!r}")
    if form is not None and form not in get_args(Form):
        raise ValueError(f"form: expected one of {', '.join(get_args(Form))}, got {form!r}")
    states = len(np.atleast_2d(A))
    dynamics = finite_array("A", np.atleast_2d(A), states, states)
    inputs = finite_array("B", B if np.ndim(B) > 1 else np.reshape(B, (-1, 1)), states, None)
    outputs = finite_array("C", np.atleast_2d(C), None, states)
    if not (inputs.size and outputs.size):
        raise ValueError("B, C: expected at least one state, one input and one output")

    if method == "modal":
        found = expand_by_eigenvectors(dynamics, inputs, outputs)
    else:
        found = expand(dynamics, inputs, outputs, signed=method == "delay")
    modes = found.modes
    tail, horizon = _triangle(modes, form or "envelope"), 0.0
    if method == "lp":
        tail = fitted_bound(modes, tail, _functions(modes, form))
    elif method == "delay":
        horizon = _horizon(modes)
    return ImpulseBound(horizon, modes, tail, found.error, np.shape(C)[:-1] + np.shape(B)[1:])


def _horizon(modes: Modes) -> float:
    """Return the time up to which the search for crossings follows every living mode."""
    lives = (_EXACT_LIFETIMES + 3 * modes.powers) / modes.rates
    followed = _MOST_POINTS * 0.25 / np.abs(modes.poles)
    return float(followed[followed < lives].min(initial=lives.max()))


def _triangle(modes: Modes, form: Form) -> Modes:
    """Apply Theorem 2. In the harmonic form the constant is 3 (|a| + |b|) / 4."""
    if form == "envelope":
        return modes.envelope()
    ringing = modes.poles.imag != 0
    plain, waves = modes.only(~ringing).envelope(), modes.only(ringing)
    cosine, sine = np.abs(waves.weights.real), np.abs(waves.weights.imag)
    if form == "ramp":
        slopes = (waves.poles.imag / waves.rates * (waves.powers + 1))[:, None, None] * sine
        ramps = Modes(waves.poles.real + 0j, waves.powers + 1, slopes + 0j)
        return plain + waves.envelope().weighted(cosine) + ramps
    doubled = Modes(waves.poles + 1j * waves.poles.imag, waves.powers, (cosine - sine) / 4 + 0j)
    return plain + waves.envelope().weighted(0.75 * (cosine + sine)) + doubled


def _functions(modes: Modes, form: Form | None) -> Modes:
    """Return the terms that the linear program may combine. The weights mean nothing."""
    if form is not None:
        return _triangle(modes, form) + modes.envelope()
    return _triangle(modes, "ramp") + _triangle(modes, "harmonic") + modes
