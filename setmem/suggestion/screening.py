"""What of a history is fit to learn from, and whether that is enough."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from setmem.display.progress import progress
from setmem.display.tables import some
from setmem.errors import LogError, SetmemError
from setmem.logs import ReadOptions, Source
from setmem.logs.machines import pooling
from setmem.monitoring.calibration import HealthyLogs
from setmem.monitoring.model.history import HistorySection, SuspectEntry, condition_of
from setmem.monitoring.screening.exclusion import entry_for
from setmem.suggestion.history import History
from setmem.suggestion.suspects import Suspect, held_stretches, unusual_stretches

_FEW_ROWS, _FEW_INDEPENDENT = 200, 15


def exclusions(given: str | Iterable[str]) -> HistorySection:
    """Return the table for the argument `exclude`."""
    texts = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for text in texts:
        if not isinstance(text, str):
            raise SetmemError(f"exclude: expected dates or a condition as text, got {text!r}")
        try:
            condition_of(text)
        except ValueError as cause:
            raise SetmemError(f"exclude: {cause}") from None
    return HistorySection(exclude=texts)


def unless_pooled(
    name: str, log: Source, options: ReadOptions, ignored: Sequence[str]
) -> list[str]:
    """Refuse a log that plainly holds several machines; return a warning if it may."""
    if (found := pooling(log, options, name, ignored)) is None:
        return []
    text = f"{name}: {found[0]}, or --ignore it to take them all for one"
    if found[1]:
        raise LogError(text)
    return [text]


def screened(
    read: HealthyLogs,
    table: HistorySection,
    unused: Sequence[str],
    inputs: Sequence[str],
    set_aside: bool,
) -> tuple[History, HistorySection, list[str]]:
    """Return the history to learn from, the table with its suspect stretches, and warnings.

    A stretch in which the logger repeated one row is always set aside, and the others on request.
    """
    remainder = read.without(table)
    history, warnings = History(read.columns, remainder.logs), remainder.warnings
    flaws = history.flaws(range(len(history.names)))
    signals = [
        signal
        for signal, name in enumerate(history.names)
        if not (name in unused or signal in flaws or history.is_constant(signal))
    ]
    if not signals:
        return history, table, warnings

    def entries(suspects: Sequence[Suspect]) -> Iterator[SuspectEntry]:
        for one in suspects:
            index = int(np.searchsorted(history.starts, one.first, "right")) - 1
            log, start = read.logs[index], history.starts[index] + 1
            rows = log.rows[max(one.first - start, 0) : one.last - start + 1]
            if len(rows := rows[rows >= 0].tolist()):
                names, aside = [history.names[s] for s in one.signals], set_aside or one.held
                yield entry_for(log.name, rows[0], rows[-1], names, aside, read.stamps[index])

    with progress("Looking for faulty stretches", None):
        found = held_stretches(history, signals)
        if found:
            warnings.append(
                f"every signal stands still in {len(found):,} of the suspect stretches, as if the "
                "logger had repeated a row, so those were set aside"
            )
            held = table.model_copy(update={"suspects": tuple(entries(found))})
            history = History(read.columns, read.without(held).logs)
        driving = [history.names.index(name) for name in inputs]
        unusual = unusual_stretches(history, signals, driving)
    table = table.model_copy(update={"suspects": tuple(entries(sorted(found + unusual)))})
    if unusual and set_aside:
        history = History(read.columns, read.without(table).logs)
    return history, table, warnings


def range_warnings(history: History, targets: Sequence[int]) -> list[str]:
    """Say so where the logs are unlikely to have shown all that a healthy plant does."""
    advice = "expect false alarms until the logs cover the plant's whole range"
    if (rows := max(len(history.known(signal)) for signal in targets)) < _FEW_ROWS:
        return [f"the healthy logs have only {rows} rows: {advice}"]
    trending = [signal for signal in targets if history.trends(signal)]
    slow = [
        signal
        for signal in targets
        if signal not in (*trending, *history.levels, *history.set_points)
        and history.independent(signal) < _FEW_INDEPENDENT
    ]
    causes = {
        "still went to new values at the end of the healthy logs": trending,
        f"moved so slowly that the logs hold under {_FEW_INDEPENDENT} independent values": slow,
    }
    return [
        f"{some([history.names[signal] for signal in own])} {cause}: {advice}"
        for cause, own in causes.items()
        if own
    ]
