"""Matrices of a model file, whose entries are numbers or expressions in the parameters."""

from collections.abc import Mapping, Sequence

import numpy as np

from parity import Expression, Number, ParityError, Signal, linear_form, parse_expression
from parity.expressions import Operation, substitute
from zonotopes.arrays import Floats

Entries = Sequence[Sequence[float | str]]


def affine_matrix(
    name: str,
    entries: Entries,
    shape: tuple[int, int],
    known: Mapping[str, float],
    uncertain: Sequence[str],
) -> Floats:
    """Return a stack: the matrix with the uncertain parameters at zero, then its slope in each."""
    if [len(row) for row in entries] != [shape[1]] * shape[0]:
        lengths = " or ".join(map(str, sorted({len(row) for row in entries}))) or "0"
        raise ValueError(
            f"{name}: expected {shape[0]} rows of {shape[1]}, got {len(entries)} rows of {lengths}"
        )
    stack = np.zeros((1 + len(uncertain), *shape))
    for row, column in np.ndindex(shape):
        text = entries[row][column]
        if not isinstance(text, str):
            stack[0, row, column] = text
            continue
        try:
            stack[:, row, column] = _affine(parse_expression(text), known, uncertain)
        except (ParityError, ValueError) as cause:
            raise ValueError(f"{name}[{row}][{column}]: {cause}") from None
    return stack


def _affine(
    expression: Expression, known: Mapping[str, float], uncertain: Sequence[str]
) -> list[float]:
    def resolve(signal: Signal) -> Expression:
        if signal.lag or (signal.name not in known and signal.name not in uncertain):
            names = ", ".join([*uncertain, *known]) or "none"
            raise ValueError(f"expected a parameter ({names}), got {signal}")
        return Number(known[signal.name]) if signal.name in known else signal

    resolved, unit = substitute(expression, resolve), Signal("1")
    slopes = linear_form(resolved)
    # The constant term is the slope of that term times a signal.
    constant = linear_form(Operation("*", substitute(resolved, lambda _: Number(0.0)), unit))
    if slopes is None or constant is None:
        raise ValueError(
            f"expected a finite value that is linear in the uncertain parameters, got {expression}"
        )
    return [constant[unit], *(slopes.get(Signal(name), 0.0) for name in uncertain)]
