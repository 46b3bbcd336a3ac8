"""From the logs that a caller gives to the blocks that detectors take."""

import os
from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np

from setmem.errors import LogError
from setmem.logs import Piece, Source
from setmem.logs.clock import Clock
from setmem.logs.sources import source_name
from zonotopes.arrays import Bools, Floats, Ints


def named_logs(logs: Source | Iterable[Source]) -> list[tuple[str, Source]]:
    """Return one log, or each of several, with its name."""
    single = isinstance(logs, str | bytes | os.PathLike | Mapping | np.ndarray)
    if single or hasattr(type(logs), "columns") or not isinstance(logs, Iterable):
        logs = [cast(Source, logs)]
    named = [(source_name(log, i), log) for i, log in enumerate(cast(Iterable[Source], logs))]
    if not named:
        raise LogError("expected at least one log, got none")
    return named


def with_gaps(values: Floats, first_row: int, jumps: Bools | None) -> tuple[Floats, Ints]:
    """Return the block with a sample of NaN before each jump, and each sample's row, or -1."""
    rows = np.arange(first_row, first_row + values.shape[1], dtype=np.int64)
    if jumps is None or not jumps.any():
        return np.ascontiguousarray(values), rows
    places = np.flatnonzero(jumps)
    block = np.ascontiguousarray(np.insert(values, places, np.nan, axis=1))
    return block, np.insert(rows, places, -1)


def whole_block(name: str, log: Piece, period: float | None) -> tuple[Floats, Ints]:
    """Return `with_gaps` of a whole log, whose time is held to `period`."""
    if period is None or log.time is None:
        return with_gaps(log.values, 0, None)
    clock = Clock(period, name)
    jumps = clock.advance(log.time, 0)
    clock.finish()
    return with_gaps(log.values, 0, jumps)
