"""A sampled observer with its threshold generator, as the plain numbers that a file keeps."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from setmem.records.schema import Array, Record
from setmem.records.shapes import require_shape
from zonotopes.arrays import Floats, spectral_radius

LONGEST_DELAY = 4096
LONGEST_WINDOW = 1_000_000

Between = Literal["held", "monotone"]
Evaluation = Literal["modulus", "exponential", "window"]


class Term(Record):
    """A product that enters along one direction, or one output.

    Its value is the parameter times the sum of ``coefficient * signal * state`` over `products`,
    which are (signal, state, coefficient). Parameter 0, signal 0 and the state after the last
    stand for the number 1.
    """

    parameter: int
    place: int
    products: tuple[tuple[int, int, float], ...]


class FilterBank(Record):
    """A linear filter whose impulse response bounds the modulus of another's.

    Each input drives its own state, ``s = transition @ s + entry * input``. A tap
    (output, input, delay) adds the product of its row of `weights` and that state, so delayed.
    """

    transition: Array
    entry: Array
    taps: tuple[tuple[int, int, int], ...] = Field(min_length=1)
    weights: Array

    def gains(self, outputs: int, inputs: int) -> Floats:
        """Return the sum of the impulse response over all time."""
        settled = np.linalg.solve(np.eye(len(self.entry)) - self.transition, self.entry)
        gains = np.zeros((outputs, inputs))
        places = np.array(self.taps)
        np.add.at(gains, (places[:, 0], places[:, 1]), self.weights @ settled)
        return gains


class SampledObserver(Record):
    """All that the per-sample recursion needs, apart from the bounds on the parameters.

    Attributes
    ----------
    period, between
        The sampling period, and what the signals do between samples.
    parameters, signals
        How many there are of each.
    dynamic_terms, measured_terms
        The plant, apart from A and C. Dynamic terms enter along the columns of `directions`.
    transition, gain
        The observer's step is ``transition @ w + gain @ r``, plus the forcing.
    readout, feedthrough
        The residual is ``readout @ w + feedthrough @ r``.
    anchor, start
        The best known state is ``x + anchor @ r``. A run starts from ``initial + start @ r``.
    initial, initial_radius
        A box around the state at a start.
    response, mean_response
        The integral of exp(A s) over a period, and the mean over that period of its running value.
    peak, wander, reach, spread
        Bounds over a period: on the modulus of exp(A s), on how far its running integral is from
        its mean, and on the integrals of the modulus of exp(A s) `directions` and of its
        departure from its mean.
    bank
        Its inputs are the directions, the observer's states and the outputs. Its outputs are the
        residuals and then the errors of the states listed in `fed_back`.
    evaluation, span
        The weight on the residual's modulus, and its time constant or its length in samples.
    """

    period: float = Field(gt=0)
    between: Between
    parameters: int = Field(ge=0, le=10_000)
    signals: int = Field(ge=0, le=10_000)
    A: Array
    C: Array
    directions: Array
    dynamic_terms: tuple[Term, ...]
    measured_terms: tuple[Term, ...]
    transition: Array
    gain: Array
    readout: Array
    feedthrough: Array
    anchor: Array
    start: Array
    initial: Array
    initial_radius: Array
    response: Array
    mean_response: Array
    peak: Array
    wander: Array
    reach: Array
    spread: Array
    fed_back: tuple[int, ...]
    bank: FilterBank
    evaluation: Evaluation
    span: float = Field(gt=0, le=LONGEST_WINDOW)

    @property
    def channels(self) -> int:
        return self.directions.shape[1] + len(self.transition) + len(self.C)

    @property
    def error_transition(self) -> Floats:
        return self.transition - self.gain @ self.C @ np.eye(len(self.A), len(self.transition))

    def gains(self) -> Floats:
        """Return the steady gains of the filter bank."""
        return self.bank.gains(len(self.readout) + len(self.fed_back), self.channels)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        matrices = self.C, self.directions, self.readout, self.bank.weights
        if any(matrix.ndim != 2 or not matrix.size for matrix in matrices):
            raise ValueError("C, directions, readout, bank.weights: expected matrices")
        (outputs, states), ways = self.C.shape, self.directions.shape[1]
        (residuals, size), order = self.readout.shape, self.bank.weights.shape[1]
        shapes = {
            "A response mean_response peak wander": (states, states),
            "directions reach spread": (states, ways),
            "transition": (max(size, states), size),
            "gain": (size, outputs),
            "feedthrough": (residuals, outputs),
            "anchor start": (states, outputs),
            "initial initial_radius": (states,),
            "bank.transition": (order, order),
            "bank.entry": (order,),
            "bank.weights": (len(self.bank.taps), order),
        }
        for names, shape in shapes.items():
            for name in names.split():
                owner = self.bank if "." in name else self
                require_shape(name, getattr(owner, name.removeprefix("bank.")), *shape)
        if size < states:
            raise ValueError(f"readout: expected at least {states} columns, got {size}")
        for name in ("peak", "wander", "reach", "spread", "initial_radius"):
            if (getattr(self, name) < 0).any():
                raise ValueError(f"{name}: expected no negative entry")
        for name, places in (("dynamic_terms", ways), ("measured_terms", outputs)):
            for term in getattr(self, name):
                _within(name, (term.parameter, term.place), self.parameters + 1, places)
                for product in term.products:
                    _within(name, product[:2], self.signals + 1, states + 1)
        _within("fed_back", self.fed_back, *[states] * len(self.fed_back))
        for tap in self.bank.taps:
            _within(
                "bank.taps", tap, residuals + len(self.fed_back), self.channels, LONGEST_DELAY + 1
            )
        for matrix in (self.error_transition, self.bank.transition):
            if not spectral_radius(matrix) < 1:
                raise ValueError("transition: expected a stable recursion")
        return self


def _within(name: str, indices: tuple[int, ...], *limits: int) -> None:
    if not all(0 <= index < limit for index, limit in zip(indices, limits, strict=True)):
        raise ValueError(f"{name}: expected indices from 0 and below {limits}, got {indices}")
