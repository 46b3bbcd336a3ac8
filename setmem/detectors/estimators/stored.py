"""A bank of estimators as the plain numbers that a monitor file keeps."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, StrictInt, model_validator

from setmem.detectors.estimators.mathematics.gains import STABLE
from setmem.records.fields import Name
from setmem.records.schema import Array, Record
from zonotopes.arrays import Bools, Floats, finite_array, spectral_radius

Window = Annotated[StrictInt, Field(ge=1, le=10_000)]
Decay = Annotated[float, Field(gt=0, lt=1)]


class StoredEstimator(Record):
    """One estimator with its threshold.

    Attributes
    ----------
    transition, gain, projection
        A_e, W and the one row of P.
    fixed, input_gains, initial
        As in `Threshold`.
    fault_gain_bound, fault_gain, steady_gain
        As in `DesignedEstimator`. They are only shown.
    sensor
        The output whose sensor has its fault, if it is such a fault.
    """

    transition: Array
    gain: Array
    projection: Array
    fixed: NonNegativeFloat
    input_gains: Array
    initial: NonNegativeFloat
    fault_gain_bound: NonNegativeFloat
    fault_gain: NonNegativeFloat
    steady_gain: NonNegativeFloat
    sensor: Name | None = None

    @property
    def reads(self) -> Bools:
        """Which outputs the residual depends on."""
        return (self.projection != 0) | (self.gain != 0).any(axis=0)

    @property
    def full_threshold(self) -> float:
        """The threshold with every input at its bound, long after the start."""
        return self.fixed + float(self.input_gains.sum())


class StoredBank(Record):
    """The estimators of one system, by fault.

    Attributes
    ----------
    B, C, D
        The system's matrices, with C at the middle of the box.
    operating_point
        Subtracted from the inputs, then the outputs.
    input_bounds, output_bounds
        Bounds on u and on y - D u over the past that a run has not seen.
    input_decay, initial_decay
        As in `Threshold`.
    window
        The number of samples in the peak norm.
    exact, noisy
        The inputs without noise, and the signals with it; None for all inputs, and all outputs.
    period
        The time between samples, if the plant states it.
    """

    inputs: tuple[Name, ...]
    outputs: tuple[Name, ...] = Field(min_length=1)
    B: Array
    C: Array
    D: Array
    operating_point: Array
    input_bounds: Array
    output_bounds: Array
    input_decay: Decay
    initial_decay: Decay
    window: Window
    exact: tuple[Name, ...] | None = None
    noisy: tuple[Name, ...] | None = None
    period: PositiveFloat | None = None
    guarantee: Literal["proof", "evidence"]
    estimators: dict[Name, StoredEstimator] = Field(min_length=1)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        inputs, outputs = len(self.inputs), len(self.outputs)
        order = finite_array("C", self.C, outputs, None).shape[1]
        finite_array("B", self.B, order, inputs)
        finite_array("D", self.D, outputs, inputs)
        finite_array("operating_point", self.operating_point, inputs + outputs)
        if (finite_array("input_bounds", self.input_bounds, inputs) <= 0).any():
            raise ValueError("input_bounds: expected positive numbers")
        if (finite_array("output_bounds", self.output_bounds, outputs) < 0).any():
            raise ValueError("output_bounds: expected no negative number")
        for fault, estimator in self.estimators.items():
            place = f"estimators.{fault}"
            finite_array(f"{place}.transition", estimator.transition, order, order)
            finite_array(f"{place}.gain", estimator.gain, order, outputs)
            finite_array(f"{place}.projection", estimator.projection, outputs)
            if (finite_array(f"{place}.input_gains", estimator.input_gains, inputs) < 0).any():
                raise ValueError(f"{place}.input_gains: expected no negative number")
            with np.errstate(all="ignore"):
                step = self.step(estimator) / self.input_decay
            if not (np.isfinite(step).all() and spectral_radius(step) < STABLE):
                raise ValueError(f"{place}: expected poles of a magnitude below input_decay")
        return self

    def step(self, estimator: StoredEstimator) -> Floats:
        """Return A_e - W C, the state matrix of an estimator as a filter of the signals."""
        return estimator.transition - estimator.gain @ self.C
