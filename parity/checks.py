"""Checks of a caller's values that raise this package's error."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Real

from numpy.typing import ArrayLike

from parity.errors import ParityError
from parity.limits import MAX_NAME_LENGTH, MAX_SIGNALS
from zonotopes.arrays import Floats, finite_array


def number_array(name: str, values: ArrayLike, *shape: int | None) -> Floats:
    """Return `values` as finite floats of the given shape; None allows any length."""
    try:
        return finite_array(name, values, *shape)
    except OverflowError as error:
        raise ParityError(f"{name}: {error}") from None
    except ValueError as error:
        raise ParityError(str(error)) from None


def finite_number(name: str, value: object) -> float:
    """Return `value` as a finite float."""
    try:
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:
        value = math.inf
    raise ParityError(f"{name}: expected a finite number, got {value!r}")


def items_of(name: str, values: object, wanted: str) -> list:
    """Return the items of a list-like `values`; `wanted` describes it for the error."""
    if isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping):
        return list(values)
    raise ParityError(f"{name}: expected {wanted}, got {values!r}")


def signal_lists(inputs: object, outputs: object) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the names of the inputs and of the outputs, which must all differ."""
    ins = tuple(items_of("inputs", inputs, "a list of names"))
    outs = tuple(items_of("outputs", outputs, "a list of names"))
    if not outs:
        raise ParityError("outputs: expected at least one name, got none")
    if len(ins + outs) > MAX_SIGNALS:
        raise ParityError(f"expected at most {MAX_SIGNALS} signals, got {len(ins + outs)}")
    for name in ins + outs:
        if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_LENGTH:
            raise ParityError(f"expected a name of 1 to {MAX_NAME_LENGTH} characters, got {name!r}")
    name, count = Counter(ins + outs).most_common(1)[0]
    if count > 1:
        raise ParityError(f"inputs and outputs: the name {name!r} appears {count} times")
    return ins, outs
