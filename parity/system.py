"""State-space models whose matrices depend on bounded parameters."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parity.checks import finite_number, items_of, signal_lists
from parity.errors import FormulaError, ParityError
from parity.expressions import Call, Expression, Number, Signal, substitute
from parity.interop import realise
from parity.limits import MAX_PARAMETERS, MAX_STATES
from parity.parser import parse_expression

Entries = Iterable[Iterable[float | str]]
Matrix = tuple[tuple[Expression, ...], ...]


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
        ranges = _ranges(_mapping("parameters", parameters))
        A = _rows("A", A)
        if len(A) > MAX_STATES:
            raise ParityError(f"A: expected at most {MAX_STATES} states, got {len(A)}")
        if period is not None and (period := finite_number("period", period)) <= 0:
            raise ParityError(f"period: expected a positive number, got {period}")
        if not inputs and (B is None or not _rows("B", B)):
            B = [[]] * len(A)
        if D is None:
            D = np.zeros((len(outputs), len(inputs)))
        x, u, y = ("state", len(A)), ("input", len(inputs)), ("output", len(outputs))
        vars(self).update(
            A=_matrix("A", A, x, x, ranges),
            B=_matrix("B", B, x, u, ranges),
            C=_matrix("C", C, y, x, ranges),
            D=_matrix("D", D, y, u, ranges),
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
    for name, bound in _mapping("noise", noise).items():
        if name not in signals:
            raise ParityError(f"noise: unknown signal {name!r}; expected one of {list(signals)}")
        bounds[name] = finite_number(f"noise of {name}", bound)
        if bound < 0:
            raise ParityError(f"noise of {name}: expected a bound of at least 0, got {bound}")
    return bounds


def _mapping(name: str, values: object) -> Mapping:
    if values is not None and not isinstance(values, Mapping):
        raise ParityError(f"{name}: expected a mapping from names, got {values!r}")
    return values or {}


def _ranges(parameters: Mapping) -> dict[str, tuple[float, float]]:
    if len(parameters) > MAX_PARAMETERS:
        raise ParityError(f"parameters: expected at most {MAX_PARAMETERS}, got {len(parameters)}")
    ranges = {}
    for name, value in parameters.items():
        if not isinstance(name, str):
            raise ParityError(f"parameters: expected a name, got {name!r}")
        ends = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value] * 2
        ends = [finite_number(f"parameter {name}", end) for end in ends]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise ParityError(f"parameter {name}: expected a number or [low, high], got {ends}")
        ranges[name] = (ends[0], ends[1])
    return ranges


def _rows(name: str, matrix: object) -> list[list]:
    if isinstance(matrix, np.ndarray):
        matrix = matrix.tolist()
    rows = items_of(name, matrix, "a list of rows")
    return [items_of(f"{name}, row {i}", row, "a list of entries") for i, row in enumerate(rows, 1)]


def _matrix(
    name: str, matrix: object, down: tuple[str, int], across: tuple[str, int], parameters: Mapping
) -> Matrix:
    rows = _rows(name, matrix)
    if len(rows) != down[1]:
        raise ParityError(f"{name}: expected a row per {down[0]} ({down[1]}), got {len(rows)}")
    for i, row in enumerate(rows, 1):
        if len(row) != across[1]:
            wanted = f"an entry per {across[0]} ({across[1]})"
            raise ParityError(f"{name}, row {i}: expected {wanted}, got {len(row)}")
    return tuple(
        tuple(_entry(f"{name}, row {i}, column {j}", x, parameters) for j, x in enumerate(row, 1))
        for i, row in enumerate(rows, 1)
    )


def _entry(place: str, entry: object, parameters: Mapping) -> Expression:
    def resolve(symbol: Signal) -> Expression:
        if symbol.lag:
            raise ParityError(f"{place}: a parameter is constant and takes no lag, got {symbol}")
        if symbol.name in parameters:
            return symbol
        if symbol.name == "pi":
            return Call("pi", ())
        wanted = f"expected one of {list(parameters)}" if parameters else "none is declared"
        raise ParityError(f"{place}: unknown parameter {symbol.name!r}; {wanted}")

    if not isinstance(entry, str):
        return Number(finite_number(place, entry))
    try:
        return substitute(parse_expression(entry), resolve)
    except FormulaError as error:
        raise ParityError(f"{place}: {error}") from error
