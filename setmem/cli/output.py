"""Results go to standard output; warnings and errors to standard error."""

import json
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from setmem.display.terminal import plain
from setmem.records.files import write_text

DONE, FAULT, BAD_INPUT, OUTAGE = 0, 1, 2, 3


def say(text: str) -> None:
    """Print a line on standard error."""
    print(plain(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str], source: str = "") -> None:
    """Print warnings, each after the name of its `source`."""
    for warning in warnings:
        say(f"warning: {source}: {warning}" if source else f"warning: {warning}")


def print_json(content: Mapping[str, Any]) -> None:
    """Print one object on one line, at once."""
    print(json.dumps(content, allow_nan=False), flush=True)


def write_page(path: str, page: str) -> None:
    """Write a report, and say so."""
    write_text(path, page)
    say(f"Wrote {path}")
