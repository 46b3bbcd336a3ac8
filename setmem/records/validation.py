"""Turning the complaints of validators and solvers into messages that name file and place."""

import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from parity.errors import ParityError
from setmem.errors import SetmemError
from zonotopes.errors import LimitError, SolverError

Validated = TypeVar("Validated", bound=BaseModel)

_MAX_COMPLAINTS = 5


@contextmanager
def blaming(source: str, error: type[SetmemError]) -> Iterator[None]:
    """Put `source` before the message of any refusal; those of other packages become `error`."""
    try:
        yield
    except SetmemError as cause:
        if str(cause).startswith(source):
            raise
        raise type(cause)(f"{source}: {cause}") from None
    except (ParityError, LimitError, SolverError) as cause:
        raise error(f"{source}: {cause}") from None


@contextmanager
def at(place: str, error: type[ValueError] = ValueError) -> Iterator[None]:
    """Turn any ValueError into an `error` that begins with a `place` in a file."""
    try:
        yield
    except ValueError as cause:
        raise error(f"{place}: {cause}") from None


def validate(
    record: type[Validated], content: Any, source: str, error: type[SetmemError]
) -> Validated:
    """Return `content` as a `record`, or raise `error` with the first few complaints."""
    with blaming(source, error):
        try:
            return record.model_validate(content)
        except ValidationError as cause:
            complaints = list(dict.fromkeys(_complaint(each) for each in cause.errors()))
        except RecursionError:
            complaints = ["nested too deeply"]
    if len(complaints) > _MAX_COMPLAINTS:
        complaints[_MAX_COMPLAINTS:] = [f"and {len(complaints) - _MAX_COMPLAINTS} more"]
    raise error(f"{source}: " + "\n  ".join(complaints))


def choices(name: str, known: Iterable[str]) -> str:
    """Say what could stand in the place of the unknown `name`."""
    names = list(known)
    if close := get_close_matches(name, names):
        return f"did you mean {' or '.join(map(repr, close))}?"
    return f"expected one of {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}"


def _complaint(details: Any) -> str:
    place = "".join(
        f"[{part}]" if isinstance(part, int) else f".{part}" for part in details["loc"]
    ).removeprefix(".")
    if details["type"] == "missing":
        cause = "is missing"
    elif details["type"] == "extra_forbidden":
        cause = "unknown key"
    elif details["type"] in ("value_error", "assertion_error"):
        cause = str(details["ctx"]["error"])
    else:
        wanted = details["msg"].replace("Input should be", "expected")
        if details["type"] in ("model_type", "dict_type"):
            wanted = "expected a table"
        elif details["type"] in ("tuple_type", "list_type"):
            wanted = "expected a list"
        cause = f"{wanted}, got {reprlib.repr(details['input'])}"
    return f"{place}: {cause}" if place else cause
