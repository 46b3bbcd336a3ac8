"""Stable linear filters, with guaranteed bounds on their impulse responses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parity.checks import number_array
from parity.errors import ParityError
from parity.limits import MAX_FILTER_ORDER, MAX_LAG, MAX_RESPONSE_LENGTH
from zonotopes.arrays import EPSILON, Floats

_NEGLIGIBLE = 1e-11


@dataclass(frozen=True, init=False)
class Filter:
    """The stable filter ``(b0 + b1/z + ...) / (1 + a1/z + ...)``. ``f * g`` is both in series.

    Parameters
    ----------
    numerator, denominator : array_like
        Coefficients by increasing lag, as for `scipy.signal.lfilter`. They are kept as tuples,
        divided by the denominator's first coefficient. The defaults give the identity.

    Raises
    ------
    ParityError
        When a pole is on or outside the unit circle.
    """

    numerator: tuple[float, ...]
    denominator: tuple[float, ...]

    def __init__(self, numerator: ArrayLike = (1.0,), denominator: ArrayLike = (1.0,)) -> None:
        top = _polynomial("numerator", numerator, MAX_LAG)
        bottom = _polynomial("denominator", denominator, MAX_FILTER_ORDER)
        if bottom[0] == 0:
            raise ParityError("denominator: expected a first coefficient other than 0")
        with np.errstate(over="ignore"):
            for name, values in (("numerator", top), ("denominator", bottom)):
                scaled = number_array(name, values / bottom[0], None)
                object.__setattr__(self, name, tuple(scaled.tolist()))
        if not _is_stable(self.denominator):
            radius = np.abs(np.roots(self.denominator)).max()
            raise ParityError(
                "unstable filter: expected poles inside the unit circle by more than rounding, "
                f"got one of modulus {radius:.8g}"
            )

    @classmethod
    def lowpass(cls, pole: float) -> "Filter":
        """Return the first-order low-pass filter of unit steady gain.

        Parameters
        ----------
        pole : float
            At least 0, which gives the identity, and below 1.
        """
        if not 0 <= pole < 1:
            raise ParityError(f"pole: expected at least 0 and below 1, got {pole}")
        return cls([1 - pole], [1, -pole])

    @classmethod
    def average(cls, window: int) -> "Filter":
        """Return the moving average.

        Parameters
        ----------
        window : int
            The number of samples averaged.
        """
        if not isinstance(window, int | np.integer) or not 1 <= window <= MAX_LAG:
            raise ParityError(f"window: expected a whole number from 1 to {MAX_LAG}, got {window}")
        return cls(np.full(window, 1 / window))

    def __mul__(self, other: "Filter") -> "Filter":
        if not isinstance(other, Filter):
            return NotImplemented
        return Filter(
            np.convolve(self.numerator, other.numerator),
            np.convolve(self.denominator, other.denominator),
        )

    def gain(self) -> float:
        """Return a guaranteed upper bound on the l1 norm of the impulse response.

        No input within +-1 drives the output beyond it.
        """
        samples, error = impulse_response(self)
        return float(np.abs(samples).sum()) * (1 + len(samples) * EPSILON) + error

    def settling(self, fraction: float = 0.01) -> int:
        """Return how many outputs to ignore after a start from rest.

        Parameters
        ----------
        fraction : float
            From that output on, the inputs before the start would have carried at most this share
            of the gain. The identity gives 0, and an average of w < 100 samples gives w - 1.
        """
        if not 0 < fraction < 1:
            raise ParityError(f"fraction: expected above 0 and below 1, got {fraction}")
        tails = _tails(impulse_response(self).samples)
        return int(np.count_nonzero(tails[1:] > fraction * tails[0]))


def observer_filter(
    denominator: ArrayLike | None = None, *, poles: ArrayLike | None = None
) -> Filter:
    """Return the filter that turns an equation error into an observer's output error.

    Parameters
    ----------
    denominator : array_like, optional
        The observer's characteristic polynomial (1, a1, ...). The model's own, from
        `RegressorForm.denominator`, gives the error of a free simulation.
    poles : array_like, optional
        Its roots instead, complex ones in conjugate pairs. All zero is the dead-beat observer,
        whose error is the equation error itself.

    Notes
    -----
    A Luenberger observer's output error is the equation error divided by the observer's
    characteristic polynomial: Blesa et al., "Set-membership parity space approach for fault
    detection in linear uncertain dynamic systems", section 3.2.
    """
    if denominator is not None and poles is None:
        return Filter([1.0], denominator)
    if poles is None or denominator is not None:
        raise ParityError("expected either denominator or poles")
    roots = np.ravel(poles)
    number_array("poles", np.abs(roots) if np.iscomplexobj(roots) else roots, None)
    polynomial = np.atleast_1d(np.poly(roots))
    if np.abs(polynomial.imag).max() > _NEGLIGIBLE:
        raise ParityError(f"poles: expected complex ones in conjugate pairs, got {roots}")
    return Filter([1.0], polynomial.real)


def _polynomial(name: str, values: ArrayLike, order: int) -> Floats:
    array = number_array(name, values, None)
    if not 1 <= len(array) <= order + 1:
        raise ParityError(f"{name}: expected 1 to {order + 1} coefficients, got {len(array)}")
    return array[: np.flatnonzero(array).max(initial=0) + 1]


def _is_stable(denominator: Sequence[float]) -> bool:
    """Run the Schur-Cohn test in exact arithmetic, which clustered poles cannot mislead."""
    exact = [Fraction(value) for value in denominator]
    if sum(exact) <= Fraction(EPSILON) * sum(map(abs, exact)):  # an integrator, rounded
        return False
    while len(exact) > 1:
        reflection = exact[-1] / exact[0]
        if abs(reflection) >= 1:
            return False
        exact = [a - reflection * b for a, b in zip(exact[:-1], exact[:0:-1], strict=True)]
    return True


class Response(NamedTuple):
    """The first samples of an impulse response, and their l1 distance from all of it, at most."""

    samples: Floats
    error: float


@lru_cache(maxsize=8)
def impulse_response(filter: Filter) -> Response:
    """Return the impulse response of `filter`, with a bound that covers its tail and rounding."""
    if len(filter.denominator) == 1:
        return Response(np.array(filter.numerator), 0.0)
    inverse, error = _inverse(filter.denominator)
    numerator = np.array(filter.numerator)
    rounding = (len(numerator) + 2) * EPSILON * np.abs(inverse).sum()
    samples = np.convolve(numerator, inverse)
    tails = _tails(samples)
    length = max(np.count_nonzero(tails > _NEGLIGIBLE * tails[0]), 1)
    error = np.abs(numerator).sum() * (error + rounding) + np.abs(samples[length:]).sum()
    return Response(samples[:length].copy(), float(error) * (1 + 1e-6))


def _tails(samples: Floats) -> Floats:
    return np.cumsum(np.abs(samples[::-1]))[::-1]


def _inverse(denominator: Sequence[float]) -> Response:
    """Return the response of 1/a.

    For any finite sequence g, let r = a * g - 1. Then 1/a = g/(1 + r), and when |r| < 1 the
    Neumann series gives |1/a - g| <= |g| |r|/(1 - |r|), all in the l1 norm. So the residual of
    the computed response certifies it, with no need to locate the poles.
    """
    from scipy.signal import lfilter

    a = np.array(denominator, dtype=np.longdouble)
    size = np.abs(a).sum()
    impulse = np.zeros(256, dtype=np.longdouble)
    impulse[0] = 1
    g, state = lfilter([1], a, impulse, zi=np.zeros_like(a[1:]))
    while np.abs(state).sum() > _NEGLIGIBLE and len(g) < MAX_RESPONSE_LENGTH:
        more, state = lfilter([1], a, np.zeros_like(g), zi=state)
        g = np.concatenate([g, more])
    residual = np.convolve(a, g)
    residual[0] -= 1
    norm = np.abs(g).sum()
    misfit = float(np.abs(residual).sum() + len(a) * np.finfo(np.longdouble).eps * size * norm)
    if not (math.isfinite(misfit) and misfit < 0.5):
        raise ParityError(
            f"the filter is too slow to bound: its response has not died out after {len(g)} "
            "samples, or is lost in rounding; move its poles further inside the unit circle"
        )
    return Response(g.astype(np.float64), float(norm) * misfit / (1 - misfit))
