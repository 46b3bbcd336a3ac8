"""State-space models whose matrices depend on bounded parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from parity.checks import finite_number, signal_lists
from parity.errors import ParityError
from parity.interop import realise
from parity.limits import MAX_STATES
from parity.matrices import (
    Entries,
    Matrix,
    by_name,
    in_parameters,
    read_ranges,
    read_state_space,
    rows_of,
)


@dataclass(frozen=True, init=False, eq=False)
class UncertainSystem:
    """The model ``x+ = A x + B u``, ``y = C x + D u``, with constant parameters in intervals.

    Parameters
    ----------
    A, B, C : list of rows
        Entries are numbers, or expressions in the parameters such as ``"1 - a/28"``.
        B may be None when there are no inputs.
    D : list of rows, optional
        Zero by default.
    inputs, outputs : sequence of str
        The names of the signals u and y.
    parameters : mapping, optional
        For each name, a known value or a pair (low, high). All are kept as pairs.
    noise : mapping of str to float, optional
        Bounds on the measurement errors. An input that is left out is exact; an output that is
        left out has no declared bound.
    period : float, optional
        When given, A and B describe ``dx/dt = A x + B u`` and u is held over each period.

    Raises
    ------
    ParityError
        Names the matrix entry, parameter or signal at fault.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    parameters: Mapping[str, tuple[float, float]]
    noise: Mapping[str, float]
    period: float | None

    def __init__(
        self,
        A: Entries,
        B: Entries | None,
        C: Entries,
        D: Entries | None = None,
        *,
        inputs: Sequence[str],
        outputs: Sequence[str],
        parameters: Mapping[str, float | Sequence[float]] | None = None,
        noise: Mapping[str, float] | None = None,
        period: float | None = None,
    ) -> None:
        inputs, outputs = signal_lists(inputs, outputs)
        ranges, A = read_ranges(parameters), rows_of("A", A)
        if len(A) > MAX_STATES:
            raise ParityError(f"A: expected at most {MAX_STATES} states, got {len(A)}")
        if period is not None and (period := finite_number("period", period)) <= 0:
            raise ParityError(f"period: expected a positive number, got {period}")
        convert = partial(in_parameters, ranges)
        matrices = read_state_space((A, B, C, D), len(inputs), len(outputs), convert)
        vars(self).update(
            zip("ABCD", matrices, strict=True),
            inputs=inputs,
            outputs=outputs,
            parameters=ranges,
            noise=noise_bounds(noise, inputs + outputs),
            period=period,
        )

    @classmethod
    def from_model(
        cls,
        model: Any,
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        uncertainty: float = 0.0,
        noise: Mapping[str, float] | None = None,
        period: float | None = None,
    ) -> "UncertainSystem":
        """Convert a model of scipy.signal or python-control.

        Parameters
        ----------
        model : object
            State space, transfer function, or zeros, poles and gain; continuous or discrete.
        inputs, outputs : sequence of str, optional
            By default the model's own labels, or else u and y (u1, u2, ... when several).
        uncertainty : float
            Relative half-width given independently to each nonzero entry of A and B, or to each
            nonzero coefficient of a transfer function with a monic denominator. It applies
            before any discretisation. A static gain gets it on each nonzero entry of D.
        noise : mapping of str to float, optional
            Bounds on the measurement errors.
        period : float, optional
            The sampling period. A continuous model needs it.
        """
        found = realise(model, uncertainty, period)
        return cls(
            *found.matrices,
            inputs=found.inputs if inputs is None else inputs,
            outputs=found.outputs if outputs is None else outputs,
            parameters=found.parameters,
            noise=noise,
            period=found.period,
        )


def noise_bounds(noise: Mapping[str, float] | None, signals: Sequence[str]) -> dict[str, float]:
    """Return the bounds in `noise`, checked to be non-negative and to belong to `signals`."""
    bounds = {}
    for name, bound in by_name("noise", noise).items():
        if name not in signals:
            raise ParityError(f"noise: unknown signal {name!r}; expected one of {list(signals)}")
        bounds[name] = finite_number(f"noise of {name}", bound)
        if bound < 0:
            raise ParityError(f"noise of {name}: expected a bound of at least 0, got {bound}")
    return bounds
