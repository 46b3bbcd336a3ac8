"""From healthy logs to a suggested model."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from setmem.errors import CalibrationError, LogError, SetmemError
from setmem.files import FilePath, write_text
from setmem.logs import ReadOptions, Source, column_names
from setmem.logs.names import match_columns
from setmem.monitoring.inputs import named_logs
from setmem.monitoring.validation import blaming
from setmem.progress import progress
from setmem.suggestion.reading import NamedLogs, Reading, meant, read, time_columns
from setmem.suggestion.selection import Candidate, Selection, select
from setmem.suggestion.writing import model_text

MAX_INPUTS, MAX_ORDER, MAX_DELAY = 20, 8, 1000
MAX_SEARCHED_TERMS = 2500
_WEAK = 0.5  # of half the output's range, which is the bound of a constant


@dataclass(frozen=True)
class Suggestion:
    """A suggested model.

    Attributes
    ----------
    relations
        By output, the chosen relation: its `formula`, `order`, `lags` by input, and `bound`.
    time
        The time column, if one was named or found.
    warnings
        What the logs left in doubt.
    text
        The commented model file.
    """

    relations: Mapping[str, Candidate]
    time: str | None
    warnings: tuple[str, ...]
    text: str = field(repr=False)

    @property
    def model(self) -> dict[str, Any]:
        """The model file's tables, which `calibrate` takes as they are."""
        return tomllib.loads(self.text)

    def save(self, path: FilePath) -> None:
        """Write the model file, atomically.

        Parameters
        ----------
        path
            Where to write it. A file that is there is replaced.
        """
        write_text(path, self.text)


def suggest(
    logs: Source | Iterable[Source],
    inputs: str | Iterable[str],
    outputs: str | Iterable[str],
    *,
    time: str | None = None,
    max_order: int = 4,
    min_delay: int = 0,
    max_delay: int = 30,
    options: ReadOptions | None = None,
) -> Suggestion:
    """Choose a linear relation for each output: its order, and each input's delay and lags.

    Parameters
    ----------
    logs
        One healthy log or several. They are held in memory.
    inputs, outputs
        Names of columns. An output that is also among the inputs may explain the other outputs.
    time
        The time column. By default, one that is named like a time and advances steadily.
    max_order
        The most lags of the output, and of each input.
    min_delay, max_delay
        The range of an input's first lag, in rows. Short or broken logs narrow it.
    options
        How to read the logs, where that cannot be detected.

    Raises
    ------
    SetmemError
        If a log cannot be read or is too short, or an output never changes.

    Notes
    -----
    Backward elimination by least squares gives one candidate of each size. Each is then fitted for
    the smallest largest error, with each tenth of the samples held out in turn, and scored by the
    mean of the largest held-out errors. Each further term must lower that by 5 %.
    Long logs are cut down to 20,000 samples, half of them just after the inputs' largest moves.
    """
    _require("max order", max_order, 1, MAX_ORDER)
    _require("min delay", min_delay, 0, MAX_DELAY)
    _require("max delay", max_delay, min_delay, MAX_DELAY)
    named, options = named_logs(logs), options or ReadOptions()
    first, names = named[0][0], [name for name, _ in named]
    columns = column_names(named[0][1], options)
    inputs, outputs = meant(inputs, columns, first), meant(outputs, columns, first)
    delays = range(min_delay, max_delay + 1)
    _require_workable(inputs, outputs, len(delays) + max_order - 1)
    if time is not None:
        time = columns[match_columns([time], columns, first)[0]]
    wanted = list(dict.fromkeys([*outputs, *inputs]))
    reading, warnings = _read(named, columns, wanted, time, options)

    source = ", ".join(names[:3]) + ", ..." * (len(names) > 3)
    spreads = {name: _spread(name, reading, source) for name in wanted}
    if still := [name for name in outputs if not spreads[name]]:
        raise CalibrationError(f"{source}: expected output {still[0]!r} to vary, got a constant")
    warnings += [
        f"input {name} never changes, so it is left out" for name in inputs if not spreads[name]
    ]
    moving = [name for name in inputs if spreads[name]]
    selections = []
    with progress("Choosing lags", len(outputs)) as advance, blaming(source, CalibrationError):
        for output in outputs:
            others = [name for name in moving if name != output]
            selections.append(select(output, others, reading.signals, max_order, delays))
            warnings += _doubts(selections[-1], spreads[output])
            advance(1)
    text = model_text(names, reading, moving, selections, warnings)
    chosen = {selection.chosen.output: selection.chosen for selection in selections}
    return Suggestion(chosen, reading.time, tuple(warnings), text)


def _require(name: str, given: int, least: int, most: int) -> None:
    if not (isinstance(given, Integral) and least <= given <= most):
        raise SetmemError(f"{name}: expected a whole number from {least} to {most}, got {given!r}")


def _require_workable(inputs: Sequence[str], outputs: Sequence[str], lags: int) -> None:
    if not outputs:
        raise SetmemError("outputs: expected at least one column, got none")
    if len(inputs) > MAX_INPUTS:
        raise SetmemError(f"inputs: expected at most {MAX_INPUTS}, got {len(inputs)}")
    if len(inputs) * lags > MAX_SEARCHED_TERMS:
        raise SetmemError(
            f"expected at most {MAX_SEARCHED_TERMS:,} lags to search, got {lags} for each of "
            f"{len(inputs)} inputs; narrow the range of delays"
        )


def _read(
    logs: NamedLogs,
    columns: Sequence[str],
    wanted: Sequence[str],
    time: str | None,
    options: ReadOptions,
) -> tuple[Reading, list[str]]:
    """Read with the time that was named, or else with the first likely one that works."""
    if time is not None:
        return read(logs, wanted, time, options), []
    refusals = []
    for guess in time_columns([name for name in columns if name not in wanted]):
        try:
            return read(logs, wanted, guess, options), []
        except LogError as cause:
            refusals.append(f"column {guess} is not used as the time: {cause}")
    return read(logs, wanted, None, options), refusals


def _spread(name: str, reading: Reading, source: str) -> float:
    signal = reading.signals[name]
    if not np.isfinite(signal).any():
        raise LogError(f"{source}: expected numbers in column {name!r}, got only empty cells")
    return float(np.ptp(signal[np.isfinite(signal)]))


def _doubts(selection: Selection, spread: float) -> list[str]:
    chosen = selection.chosen
    doubts = [
        f"the delay from {name} to {chosen.output} is the longest that was tried; if the true "
        "one may be longer, raise --max-delay"
        for name, lags in chosen.lags.items()
        if len(selection.delays) > 2 and lags.start >= selection.delays[-1]
    ]
    if chosen.bound > _WEAK * spread / 2:
        doubts.append(
            f"the relation explains little of {chosen.output}: its bound is {chosen.bound:.3g}, "
            f"and the signal spans {spread:.3g}. An input or a longer delay may be missing"
        )
    return doubts
