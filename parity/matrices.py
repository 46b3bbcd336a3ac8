"""The one reader of a model's matrices, and of the ranges of its parameters."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from parity.checks import finite_number, items_of
from parity.errors import ParityError
from parity.expressions import Call, Expression, Number, Signal, substitute
from parity.limits import MAX_PARAMETERS
from parity.parser import parse_expression

Entries = Iterable[Iterable[float | str]]
Matrix = tuple[tuple[Expression, ...], ...]
Side = tuple[str, int]
"""What each row or each column of a matrix stands for, and how many there are."""

Entry = TypeVar("Entry")


def read_matrix(
    name: str, matrix: object, down: Side, across: Side, convert: Callable[[Expression], Entry]
) -> tuple[tuple[Entry, ...], ...]:
    """Check a matrix's shape, and `convert` each entry. An error names the entry at fault."""
    rows = rows_of(name, matrix)
    if len(rows) != down[1]:
        raise ParityError(f"{name}: expected a row per {down[0]} ({down[1]}), got {len(rows)}")
    for i, row in enumerate(rows, 1):
        if len(row) != across[1]:
            wanted = f"an entry per {across[0]} ({across[1]})"
            raise ParityError(f"{name}, row {i}: expected {wanted}, got {len(row)}")

    def read(place: str, entry: object) -> Entry:
        given = entry if isinstance(entry, str) else Number(finite_number(place, entry))
        try:
            return convert(parse_expression(given) if isinstance(given, str) else given)
        except ValueError as error:
            raise ParityError(f"{place}: {error}") from error

    return tuple(
        tuple(read(f"{name}, row {i}, column {j}", x) for j, x in enumerate(row, 1))
        for i, row in enumerate(rows, 1)
    )


def in_parameters(parameters: Mapping, expression: Expression) -> Expression:
    """Return an entry whose names must all be `parameters`, or else pi."""

    def resolve(symbol: Signal) -> Expression:
        if symbol.lag:
            raise ParityError(f"a parameter is constant and takes no lag, got {symbol}")
        if symbol.name in parameters:
            return symbol
        if symbol.name == "pi":
            return Call("pi", ())
        wanted = f"expected one of {list(parameters)}" if parameters else "none is declared"
        raise ParityError(f"unknown parameter {symbol.name!r}; {wanted}")

    return substitute(expression, resolve)


def read_state_space(
    matrices: Sequence[object], inputs: int, outputs: int, convert: Callable[[Expression], Entry]
) -> list[tuple[tuple[Entry, ...], ...]]:
    """Read A, B, C and D. A D of None is zero, and so is a B where there are no inputs."""
    A, B, C, D = matrices
    states = len(A := rows_of("A", A))
    if not inputs and (B is None or not rows_of("B", B)):
        B = [[]] * states
    x, u, y = ("state", states), ("input", inputs), ("output", outputs)
    return [
        read_matrix("A", A, x, x, convert),
        read_matrix("B", B, x, u, convert),
        read_matrix("C", C, y, x, convert),
        read_matrix("D", np.zeros((outputs, inputs)) if D is None else D, y, u, convert),
    ]


def identity_output(states: int, outputs: int) -> list[list[float]]:
    """Return the C that is meant when none is given."""
    if states != outputs:
        raise ParityError(f"C: is missing, though there are {states} states and {outputs} outputs")
    return np.eye(states).tolist()


def rows_of(name: str, matrix: object) -> list[list]:
    """Return a matrix as lists."""
    if isinstance(matrix, np.ndarray):
        matrix = matrix.tolist()
    rows = items_of(name, matrix, "a list of rows")
    return [items_of(f"{name}, row {i}", row, "a list of entries") for i, row in enumerate(rows, 1)]


def read_range(name: str, value: Any) -> tuple[float, float]:
    """Return the ends of a number or of a pair."""
    ends = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value] * 2
    ends = [finite_number(name, end) for end in ends]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ParityError(f"{name}: expected a number or [low, high], got {ends}")
    return ends[0], ends[1]


def read_ranges(parameters: Mapping | None) -> dict[str, tuple[float, float]]:
    """Return the range of each parameter."""
    parameters = by_name("parameters", parameters)
    if len(parameters) > MAX_PARAMETERS:
        raise ParityError(f"parameters: expected at most {MAX_PARAMETERS}, got {len(parameters)}")
    for name in parameters:
        if not isinstance(name, str):
            raise ParityError(f"parameters: expected a name, got {name!r}")
    return {name: read_range(f"parameter {name}", value) for name, value in parameters.items()}


def by_name(name: str, values: object) -> Mapping:
    """Return a mapping from names; None is an empty one."""
    if values is not None and not isinstance(values, Mapping):
        raise ParityError(f"{name}: expected a mapping from names, got {values!r}")
    return values or {}
