"""Matrices and parameters from models of scipy.signal and python-control, importing neither."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from parity.checks import finite_number, number_array
from parity.delays import Fractions, fraction_delays, state_space_delays
from parity.errors import ParityError
from zonotopes.arrays import Floats

_Matrices = tuple[Any, Any, Any, Any]
_Declare = Callable[[str, float], str]  # (name, nominal value) -> the text of an entry


class Realisation(NamedTuple):
    """The arguments of an uncertain system."""

    matrices: _Matrices
    inputs: list[str]
    outputs: list[str]
    parameters: dict[str, tuple[float, float]]
    period: float | None
    delays: list[int]


def realise(
    model: Any, uncertainty: float, period: float | None, split_delays: bool = False
) -> Realisation:
    """Return a state-space form of `model` whose coefficients have this relative `uncertainty`.

    With `split_delays`, a discrete model's long delays are given by input, and take no states.
    """
    if finite_number("uncertainty", uncertainty) < 0:
        raise ParityError(f"uncertainty: expected a fraction of at least 0, got {uncertainty}")
    parameters = {}

    def declare(name: str, value: float) -> str:
        if not (uncertainty and value):
            return repr(float(value))
        radius = uncertainty * abs(value)
        parameters[name] = (value - radius, value + radius)
        return name

    split = split_delays and bool(getattr(model, "dt", None))
    delays: list[int] = []
    if hasattr(model, "dt") and all(hasattr(model, name) for name in "ABCD"):
        given = model.A, model.B, model.C, model.D
        if split and np.size(model.A):
            given, delays = state_space_delays(*map(np.asarray, given))
        matrices = _state_space(given, declare)
    elif hasattr(model, "to_tf") or (hasattr(model, "dt") and hasattr(model, "den")):
        fractions = _fractions(model)
        if split:
            fractions, delays = fraction_delays(fractions)
        matrices = _observer_form(fractions, declare)
    else:
        raise ParityError(
            "model: expected a state-space model or transfer function of scipy.signal or "
            f"python-control, got {type(model).__name__}"
        )
    outputs, inputs = np.shape(matrices[3])
    static = not len(matrices[0])
    if static:  # one state that nothing reaches
        matrices = np.zeros((1, 1)), np.zeros((1, inputs)), np.zeros((outputs, 1)), matrices[3]
    return Realisation(
        matrices,
        _names(getattr(model, "input_labels", None), "u", inputs),
        _names(getattr(model, "output_labels", None), "y", outputs),
        parameters,
        None if static else _hold_period(model, period),
        delays or [0] * inputs,
    )


def _names(labels: list[str] | None, stem: str, count: int) -> list[str]:
    if labels and labels[0] != f"{stem}[0]":  # python-control's defaults would read as lags
        return labels
    return [stem] if count == 1 else [f"{stem}{index + 1}" for index in range(count)]


def _hold_period(model: Any, period: float | None) -> float | None:
    step = model.dt
    if step is None and hasattr(model, "input_labels"):  # in scipy.signal it means continuous
        raise ParityError(
            "model: its dt is None, which python-control leaves unspecified; give it dt=0 for "
            "continuous time, or dt=True or the period for discrete time"
        )
    if not step:
        if period is None:
            raise ParityError("period: a continuous-time model needs the sampling period")
        return period
    if period is not None and step is not True and not math.isclose(step, period):
        raise ParityError(f"period: the model is discrete with period {step}, got {period}")
    return None


def _state_space(given: _Matrices, declare: _Declare) -> _Matrices:
    D = number_array("D", given[3], None, None)

    def declared(stem: str, matrix: Floats) -> list[list[str]]:
        return [
            [declare(f"{stem}{i}_{j}", value) for j, value in enumerate(row, 1)]
            for i, row in enumerate(matrix, 1)
        ]

    if not np.size(given[0]):
        return [], [], [], declared("d", D)
    A, B, C = (number_array(name, given[i], None, None) for i, name in enumerate("ABC"))
    return declared("a", A), declared("b", B), C, D


def _fractions(model: Any) -> Fractions:
    """Return (numerator, monic denominator) of equal lengths, for each output and input."""
    if hasattr(model, "input_labels"):
        pairs = [list(zip(*row, strict=True)) for row in zip(model.num, model.den, strict=True)]
    else:
        model = model.to_tf()
        pairs = [[(numerator, model.den)] for numerator in np.atleast_2d(model.num)]

    def monic(numerator: Any, denominator: Any) -> tuple[Floats, Floats]:
        top = np.trim_zeros(number_array("numerator", numerator, None), "f")
        bottom = np.trim_zeros(number_array("denominator", denominator, None), "f")
        if len(top) > len(bottom):
            raise ParityError(
                "model: expected a proper transfer function, got degree "
                f"{len(top) - 1} over degree {len(bottom) - 1}"
            )
        return np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]

    return [[monic(*pair) for pair in row] for row in pairs]


def _observer_form(fractions: Fractions, declare: _Declare) -> _Matrices:
    """Give each output one companion block for each of its different denominators."""
    outputs, inputs = len(fractions), len(fractions[0])
    first_states: dict[tuple, int] = {}
    states = 0
    for i, row in enumerate(fractions):
        for _, bottom in row:
            if (i, *bottom) not in first_states:
                first_states[i, *bottom] = states
                states += len(bottom) - 1
    A, B, C, D = (
        np.full((down, across), 0.0, dtype=object)
        for down in (states, outputs)
        for across in (states, inputs)
    )
    denominators: dict[tuple, list[str]] = {}
    for i, row in enumerate(fractions):
        for j, (top, bottom) in enumerate(row):
            suffix = f"_{i + 1}_{j + 1}" if outputs * inputs > 1 else ""
            b = [declare(f"b{k}{suffix}", value) for k, value in enumerate(top)]
            if (key := tuple(bottom)) not in denominators:
                denominators[key] = [declare(f"a{k}{suffix}", x) for k, x in enumerate(key[1:], 1)]
            first = first_states[i, *bottom]
            D[i, j] = b[0]
            for k, a in enumerate(denominators[key]):
                A[first + k, first] = f"-{a}"
                B[first + k, j] = f"{b[k + 1]} - {a}*{b[0]}"
                if k:
                    A[first + k - 1, first + k] = 1.0
                else:
                    C[i, first] = 1.0
    return A, B, C, D
