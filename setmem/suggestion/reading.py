"""The logs of a suggestion: the columns that were meant, their time, and their gaps."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from setmem.errors import LogError
from setmem.logs import ReadOptions, Source, read_log
from setmem.logs.clock import sampling_period
from setmem.logs.names import fold, match_columns
from setmem.monitoring.inputs import whole_block
from setmem.monitoring.validation import blaming
from zonotopes.arrays import Floats

NamedLogs = Sequence[tuple[str, Source]]

_TIME = re.compile(
    r"(t|(elapsed|date)?[_.-]?time([_.-]?stamp)?|date|seconds|zeit|temps|tiempo|tempo)"
    r"([(\[].*[)\]]|[_/,.-](s|secs?|seconds|ms|min|h|utc))?"
)


class Reading(NamedTuple):
    """Each column, the logs end to end with NaN at every gap; and their time, if they have one."""

    signals: dict[str, Floats]
    rows: int
    time: str | None
    period: float | None


def meant(given: str | Iterable[str], columns: Sequence[str], log: str) -> list[str]:
    """Return the log's own spelling of names, which may be back-quoted or joined by commas."""
    known = {fold(column) for column in columns}
    names: list[str] = []
    for text in [given] if isinstance(given, str) else given:
        parts = re.findall(r"\s*`((?:[^`]|``)+)`|([^,]+)", text)
        split = [quoted.replace("``", "`") or bare.strip() for quoted, bare in parts]
        names += [text] if fold(text) in known else filter(None, split)
    return list(dict.fromkeys(columns[place] for place in match_columns(names, columns, log)))


def time_columns(columns: Sequence[str]) -> list[str]:
    """Return the columns that are named like a time. A lone capital T is a temperature."""
    named = [name for name in columns if _TIME.fullmatch(fold(name))]
    return [name for name in named if not re.match(r"\s*T\b|\s*T_", name)]


def read(
    logs: NamedLogs, columns: Sequence[str], time: str | None, options: ReadOptions
) -> Reading:
    """Read the logs whole."""
    pieces = [read_log(log, columns, time, options, name) for name, log in logs]
    period = None
    if time is not None:
        with blaming(logs[0][0], LogError):
            period = sampling_period([piece.time for piece in pieces if piece.time is not None])
    gap, blocks = np.full((len(columns), 1), np.nan), []
    for (name, _), piece in zip(logs, pieces, strict=True):
        blocks += [gap, whole_block(name, piece, period)[0]]
    signals = dict(zip(columns, np.concatenate(blocks, axis=1), strict=True))
    return Reading(signals, sum(piece.values.shape[1] for piece in pieces), time, period)
