"""Threshold generators: linear filters whose output no admissible residual can exceed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from setmem.detectors.thresholds.kernel.recursion import Recursion
from setmem.detectors.thresholds.mathematics.impulse import Form, Method
from setmem.detectors.thresholds.mathematics.observer import Observer, close_loop
from setmem.detectors.thresholds.mathematics.sampling import sample
from setmem.detectors.thresholds.mathematics.small_gain import loop_gain
from setmem.detectors.thresholds.mathematics.system import BilinearSystem
from setmem.detectors.thresholds.stored.observer import (
    LONGEST_WINDOW,
    Between,
    Evaluation,
    SampledObserver,
)
from zonotopes.arrays import Bools, Floats, finite_array


@dataclass(frozen=True)
class Thresholded:
    """Residuals with their thresholds: one row a sample, one column a residual, NaN in a gap.

    Attributes
    ----------
    residual
        The residual, or the weighted mean of its modulus.
    threshold
        What its modulus cannot exceed while the parameters keep their bounds.
    """

    residual: Floats
    threshold: Floats

    @property
    def alarms(self) -> Bools:
        """Where the threshold is crossed."""
        return np.abs(self.residual) > self.threshold


@dataclass(frozen=True, repr=False)
class ThresholdGenerator:
    """A sampled observer with its threshold, as `threshold_generator` returns it.

    Attributes
    ----------
    parameters
        The names of the uncertain parameters.
    """

    parameters: tuple[str, ...]
    _observer: SampledObserver

    def __repr__(self) -> str:
        return f"ThresholdGenerator({', '.join(self.parameters)}; period {self._observer.period:g})"

    def evaluate(
        self,
        signals: ArrayLike,
        outputs: ArrayLike,
        bounds: Mapping[str, float],
        rates: Mapping[str, float] | None = None,
    ) -> Thresholded:
        """Run the observer and its threshold over a log.

        Parameters
        ----------
        signals, outputs
            One row for each sample. NaN is a gap, after which the observer starts again.
        bounds
            The largest modulus of every parameter, by name.
        rates
            The largest rate of change of some parameters; 0 for a constant one. The others may
            vary in any way, between samples too.

        Raises
        ------
        ValueError
            When the bounds fail the small-gain condition.
        """
        observer = self._observer
        sizes = self._by_name("bounds", bounds, None)
        speeds = self._by_name("rates", rates or {}, math.inf)
        readings = _columns("outputs", outputs, len(observer.C), np.shape(outputs)[0])
        known = _columns("signals", signals, observer.signals, len(readings))
        peaks = np.abs(known).max(axis=0, initial=0.0, where=np.isfinite(known))
        require_small_gain(observer, sizes, peaks)
        values, thresholds, _ = Recursion(observer, sizes, speeds, wary=True).feed(
            np.vstack([known.T, readings.T])
        )
        return Thresholded(values.T, thresholds.T)

    def _by_name(self, label: str, values: Mapping[str, float], default: float | None) -> Floats:
        if set(values) - set(self.parameters) or (
            default is None and len(values) < len(self.parameters)
        ):
            raise ValueError(f"{label}: expected the names {self.parameters}, got {tuple(values)}")
        array = np.array([values.get(name, default) for name in self.parameters], dtype=np.float64)
        if not (array >= 0).all():
            raise ValueError(f"{label}: expected numbers >= 0, got {dict(values)}")
        return array


def threshold_generator(
    plant: BilinearSystem,
    observer: Observer | None,
    period: float,
    *,
    initial: ArrayLike | None = None,
    between: Between = "held",
    evaluation: Evaluation = "modulus",
    span: float | None = None,
    method: Method = "delay",
    form: Form | None = None,
) -> ThresholdGenerator:
    """Sample an observer, and build the filter that bounds its residual.

    Parameters
    ----------
    plant
        The uncertain system, in continuous time.
    observer
        Its observer. With None the residual is the output less the nominal response, so an error
        system is bounded as it stands.
    period
        The time between samples.
    initial
        One row (lowest, highest) for each state, true at the first sample. The default is zero. An
        observer takes what it can from the first measurement instead. After a gap the threshold
        starts vast if a state is not measured, and falls as the observer finds it again.
    between
        The signals are "held" from one sample to the next, or are "monotone": anywhere between the
        two samples. Nothing is assumed of the outputs.
    evaluation
        The residual's "modulus", or its mean under an "exponential" weight or over a "window".
    span
        The weight's time constant, or the window's length, in units of time.
    method, form
        The bound on the error's impulse response, as in `impulse_bound`.

    Notes
    -----
    Johansson, Bask and Norlander, "Dynamic threshold generators for robust fault detection in
    linear systems with parameter uncertainty", Theorem 1, applied to the sampled error. Constant
    parameters follow Bask and Johansson, "Model-based time-varying fault detection thresholds for
    a full state measurement flotation process". The cost of a sample does not grow with the log.
    """
    outputs, states = plant.C.shape
    if not 0 < period < math.inf:
        raise ValueError(f"period: expected a positive number, got {period}")
    for label, value, options in (
        ("between", between, Between),
        ("evaluation", evaluation, Evaluation),
    ):
        if value not in get_args(options):
            raise ValueError(f"{label}: expected one of {get_args(options)}, got {value!r}")
    require_span(evaluation, span)
    samples = 1.0 if span is None else span / period
    if not 0 < samples <= LONGEST_WINDOW:
        raise ValueError(
            f"span: expected above 0 and up to {LONGEST_WINDOW} samples, got {samples:g}"
        )
    box = np.zeros((states, 2)) if initial is None else finite_array("initial", initial, states, 2)
    if (box[:, 0] > box[:, 1]).any():
        raise ValueError(f"initial: expected rows (lowest, highest), got {box.tolist()}")
    start = np.linalg.pinv(plant.C) * (observer is not None)
    loop = close_loop(plant, observer or Observer(np.zeros((states, outputs)), substitute=False))
    stored = SampledObserver(
        start=start,
        initial=box.mean(axis=1),
        initial_radius=np.abs(np.eye(states) - start @ plant.C) @ (box[:, 1] - box[:, 0]) / 2,
        between=between,
        evaluation=evaluation,
        span=max(round(samples), 1) if evaluation == "window" else samples,
        **sample(plant, loop, period, method, form),
    )
    return ThresholdGenerator(plant.parameters, stored)


def require_span(evaluation: Evaluation, span: float | None) -> None:
    """Raise ValueError unless a span is given exactly when the evaluation needs one."""
    if (span is None) != (evaluation == "modulus"):
        raise ValueError('span: expected one for "exponential" and "window", and none otherwise')


def require_small_gain(observer: SampledObserver, sizes: Floats, peaks: Floats) -> float:
    """Return the loop gain, or raise ValueError when the threshold could grow without limit."""
    gain = loop_gain(observer, sizes, peaks)
    if not gain < 1:
        raise ValueError(
            f"the small-gain condition fails: the loop gain is {gain:.4g} and must be below 1. "
            "Narrow the parameters or signals that multiply the state, make the observer faster, "
            "measure more states, or sample faster"
        )
    return gain


def _columns(name: str, values: ArrayLike, columns: int, rows: int) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    if array.shape != (rows, columns) and not (
        array.ndim == 1 and array.size == rows * columns and columns < 2
    ):
        raise ValueError(f"{name}: expected shape ({rows}, {columns}), got {array.shape}")
    return array.reshape(rows, columns)
