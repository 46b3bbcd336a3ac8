"""Telling which logs some files make: an archive may hold several, and several may be one."""

import os
from collections.abc import Sequence
from contextlib import suppress

from setmem.errors import LogError
from setmem.logs.formats.opening import is_file, paths_in
from setmem.logs.names import fold
from setmem.logs.options import ReadOptions
from setmem.logs.pieces import ReadRequest
from setmem.logs.sources import Joined, Source, contents, file_signal


def unpacked(logs: Sequence[Source], options: ReadOptions) -> list[Source]:
    """Put the logs of a zip archive in its place, as if they had been named one by one."""
    found: list[Source] = []
    for log in logs:
        own: Sequence[Source] = [log]
        if isinstance(log, str | os.PathLike) and not isinstance(log, Joined):
            with suppress(LogError):  # reading that log will say why
                paths = paths_in(path := os.fsdecode(log), ReadRequest(path, (), (), options))
                own = paths if paths[1:] else own
        found += own
    return found


def grouped(
    logs: Sequence[Source], options: ReadOptions, wanted: Sequence[str] | None = None
) -> list[Source]:
    """Join logs that are split by signal, and leave any others as they are.

    They are split if none has all the `wanted` signals but together they do; or, where none are
    wanted yet, if any two have either the same signals or none in common. If each set of signals
    comes equally often, the first files of all sets make one log, then the second, and so on.
    """
    logs = unpacked(logs, options)
    paths = [log for log in logs if isinstance(log, str | os.PathLike)]
    if len(logs) < 2 or not all(map(is_file, paths)):  # a pipe can be read only once
        return list(logs)
    with suppress(LogError):  # reading that log will say why
        sets = _signal_sets(logs, options, None if wanted is None else frozenset(map(fold, wanted)))
        if len(sets) > 1:
            in_turn = len(set(map(len, sets))) == 1
            return [Joined(one) for one in (zip(*sets, strict=True) if in_turn else [logs])]
    return list(logs)


def _signal_sets(
    logs: Sequence[Source], options: ReadOptions, wanted: frozenset[str] | None
) -> list[list[Source]]:
    """Return the logs with each set of signals, if they are to be joined."""
    sets: dict[frozenset[str], list[Source]] = {}
    for log in logs:
        found = contents(log, options)
        if wanted is None:
            own = frozenset(fold(name) for name in found.signals if name not in found.unfit)
        else:
            own = wanted.intersection(map(fold, [*found.names, *file_signal(log, found)]))
        if not own or own == wanted or not (found.times or wanted):
            return []
        sets.setdefault(own, []).append(log)
    every = frozenset().union(*sets)
    split = every == wanted if wanted else len(every) == sum(map(len, sets))
    return list(sets.values()) if split else []
