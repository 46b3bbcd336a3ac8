"""From the logs that a caller gives to the blocks that detectors take."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import cast

import numpy as np

from setmem.detectors.interface import HealthyLog
from setmem.errors import LogError
from setmem.logs import Piece, Source
from setmem.logs.clock import Clock
from setmem.logs.pieces import notes_of
from setmem.logs.sources import source_name
from zonotopes.arrays import Floats, Ints


def named_logs(logs: Source | Iterable[Source]) -> list[tuple[str, Source]]:
    """Return one log, or each of several, with its name."""
    single = isinstance(logs, str | bytes | os.PathLike | Mapping | np.ndarray)
    if single or hasattr(type(logs), "columns") or not isinstance(logs, Iterable):
        logs = [cast(Source, logs)]
    named = [(source_name(log, i), log) for i, log in enumerate(cast(Iterable[Source], logs))]
    if not named:
        raise LogError("expected at least one log, got none")
    return named


def with_gaps(values: Floats, first_row: int, lost: Ints | None) -> tuple[Floats, Ints]:
    """Return the block with a sample of NaN wherever samples were `lost`, and each one's row.

    The row of an inserted sample is minus their number.
    """
    rows = np.arange(first_row, first_row + values.shape[1], dtype=np.int64)
    if lost is None or not lost.any():
        return np.ascontiguousarray(values), rows
    places = np.flatnonzero(lost)
    block = np.ascontiguousarray(np.insert(values, places, np.nan, axis=1))
    return block, np.insert(rows, places, -lost[places])


def lost_samples(clock: Clock, time: Floats, first_row: int) -> Ints:
    """Advance a clock; return the most samples that can be missing before each of `time`."""
    jumps, lost = clock.advance(time, first_row), np.zeros(len(time), dtype=np.int64)
    lost[jumps] = clock.lost
    return lost


def healthy_log(name: str, log: Piece, period: float | None, calibrated: bool) -> HealthyLog:
    """Return a whole log with its gaps, and its time held to `period`."""
    clock = Clock(period or 1.0, name, calibrated)
    clock.dated, clock.zone, clock.strict = log.dated, notes_of(log).zone, period is not None
    if period is None or log.time is None:
        clock.advance(np.empty(0) if log.time is None else log.time, 0)  # it may not run backwards
        return HealthyLog(name, *with_gaps(log.values, 0, None))
    block, rows = with_gaps(log.values, 0, lost_samples(clock, log.time, 0))
    clock.finish()
    time = np.where(rows < 0, np.nan, log.time[rows.clip(0)])
    # A jump may lie before any of the rows without a stamp that lead up to it.
    untimed = np.flatnonzero(np.isnan(time))
    runs = np.cumsum(np.diff(untimed, prepend=-2) > 1)
    block[:, untimed[np.isin(runs, runs[rows[untimed] < 0])]] = np.nan
    return HealthyLog(name, block, rows, time)


def without_zeros(block: Floats, places: Sequence[int]) -> Floats:
    """Return a block with gaps for the zeros of some of its signals."""
    if not len(places) or not (zero := block[places] == 0).any():
        return block
    block = block.copy()
    block[places] = np.where(zero, np.nan, block[places])
    return block
