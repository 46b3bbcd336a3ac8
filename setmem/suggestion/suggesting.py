"""From healthy logs to a suggested model."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from parity import Signal
from setmem.detectors.relations.table.options import DEFAULT_FALSE_ALARMS, FALSE_ALARMS
from setmem.display.progress import progress
from setmem.display.tables import some
from setmem.errors import CalibrationError, LogError, SetmemError
from setmem.logs import ReadOptions, Source
from setmem.logs.joining import grouped
from setmem.logs.machines import by_machine
from setmem.logs.options import as_table, with_machine
from setmem.logs.pieces import Time, time_names
from setmem.logs.sources import contents
from setmem.monitoring.calibration import HealthyLogs
from setmem.monitoring.screening.blocks import named_logs
from setmem.records.files import FilePath, write_text
from setmem.records.validation import blaming
from setmem.suggestion.directions import direction_relations
from setmem.suggestion.discovery import Discovery, FoundRelation
from setmem.suggestion.history import FEWEST_ROWS, History
from setmem.suggestion.reading import Reader, meant
from setmem.suggestion.screening import exclusions, range_warnings, screened, unless_pooled
from setmem.suggestion.terms import Scope
from setmem.suggestion.transfers import Candidate, candidate, doubts
from setmem.suggestion.writing import ModelDraft, model_text, named_relations

Names = str | Iterable[str]

MAX_INPUTS, MAX_ORDER, MAX_DELAY = 20, 8, 1000
MAX_SEARCHED_TERMS = 2500
MAX_SIGNALS = 2000


@dataclass(frozen=True)
class Suggestion:
    """A suggested model.

    Attributes
    ----------
    relations
        With inputs and outputs both named: by output, its relation to the inputs, with `formula`,
        `order`, `lags` by input, and `bound`. Otherwise every relation by its name in the file,
        with `output`, `kind`, `formula` and `when`.
    time
        The time column, or those of the date and the time, if named or found.
    warnings
        What the logs left in doubt, and the columns that were left out.
    text
        The commented model file.
    """

    relations: Mapping[str, Candidate | FoundRelation]
    time: str | tuple[str, ...] | None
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


class Request(NamedTuple):
    """The arguments of `suggest`, but for the logs."""

    inputs: Names | None = None
    outputs: Names | None = None
    ignore: Names = ()
    time: Time = None
    false_alarms: float = DEFAULT_FALSE_ALARMS
    options: ReadOptions | None = None
    max_order: int = 4
    min_delay: int = 0
    max_delay: int = 30
    history: bool = False
    exclude: Names = ()


def suggest(
    logs: Source | Iterable[Source],
    inputs: Names | None = None,
    outputs: Names | None = None,
    *,
    time: Time = None,
    max_order: int = 4,
    min_delay: int = 0,
    max_delay: int = 30,
    options: ReadOptions | None = None,
    ignore: Names = (),
    false_alarms: float = DEFAULT_FALSE_ALARMS,
    history: bool = False,
    exclude: Names = (),
    machine: str | None = None,
) -> Suggestion:
    """Find the relations that hold in healthy logs, and write them as a model file.

    Parameters
    ----------
    logs
        One healthy log or several. They are held in memory. Logs with no signal in common are
        joined on their time.
    inputs
        The columns that drive the plant: they explain others, and are not explained themselves.
    outputs
        The columns to explain; by default all but the inputs. If both are named, no other column
        is used, and an output explains another only if it is also among the inputs.
    time
        The time column, or a date and a time. By default, one that looks like it and advances.
    max_order
        The most lags of the output, and of each input.
    min_delay, max_delay
        The range of an input's first lag, in rows. Short or broken logs narrow it.
    options
        How to read the logs, where that cannot be detected. The model keeps them.
    ignore
        Columns to leave out, such as labels.
    false_alarms
        The share of healthy rows that may be in alarm. More of them buys smaller faults.
    history
        Set aside the stretches that look faulty. Without it they are only named.
    exclude
        What else to leave out: dates as "2025-04-07..2025-04-20", or conditions as "speed < 5".
    machine
        The column that says which machine of a fleet each row is of. All get the same relations,
        centred on each.

    Raises
    ------
    SetmemError
        If a log cannot be read, is too short, or has no column to monitor.

    Notes
    -----
    docs/learning.md gives the method.
    """
    options = with_machine(options, machine)
    request = Request(
        inputs, outputs, ignore, time, false_alarms, options, max_order, min_delay, max_delay
    )._replace(history=history, exclude=exclude)
    return suggest_from(logs, request)[0]


def suggest_from(
    logs: Source | Iterable[Source], request: Request
) -> tuple[Suggestion, HealthyLogs]:
    """Do what `suggest` does, and also return the logs as they were read."""
    _require("max order", request.max_order, 1, MAX_ORDER)
    _require("min delay", request.min_delay, 0, MAX_DELAY)
    _require("max delay", request.max_delay, request.min_delay, MAX_DELAY)
    share, (least, most) = request.false_alarms, FALSE_ALARMS
    if not (isinstance(share, Real) and least <= share <= most):
        raise SetmemError(
            f"false alarms: expected a share of the rows from {least:g} to {most:g}, got {share!r}"
        )
    table = exclusions(request.exclude or ())
    options = request.options or ReadOptions()
    named = named_logs(grouped([log for _, log in named_logs(logs)], options))
    source, remarks = some([name for name, _ in named], 3), []
    if options.machine is None:
        ignore = [request.ignore] if isinstance(request.ignore, str) else request.ignore or ()
        remarks = unless_pooled(*named[0], options, [n for x in ignore for n in (x, *x.split(","))])
    named = by_machine(named, options)
    first = named[0][0]
    offer = contents(named[0][1], options, first)
    columns = offer.names
    try:
        inputs, outputs, ignored = (meant(names or (), columns, first) for names in request[:3])
    except LogError as error:
        raise LogError("; ".join(filter(None, [str(error), offer.long_advice]))) from None
    if (
        offer.long_advice
        and not outputs
        and not any(f'"{n}"' in offer.long_advice for n in ignored)
    ):
        raise LogError(f"{first}: {offer.long_advice}")
    if request.outputs is not None and not outputs:
        raise SetmemError("outputs: expected at least one column, got none")
    if both := [name for name in ignored if name in (*inputs, *outputs)]:
        raise SetmemError(f"ignore: {both[0]!r} is also named as an input or an output")
    delays, closed = (
        range(request.min_delay, request.max_delay + 1),
        bool(outputs and request.inputs is not None),
    )
    if closed:
        _require_workable(inputs, len(delays) + request.max_order - 1)
    time = time_names(meant(request.time or (), offer.header, first))
    required = list(dict.fromkeys([*outputs, *inputs]))
    taken = {*required, *ignored, *time}
    if options.long:
        taken.update(name for one in offer.times[:1] for name in one)
    rest = [name for name in columns if name not in taken]
    guesses = [one for one in offer.times if not time and {*required, *ignored}.isdisjoint(one)]
    if not closed and (count := len(rest) + len(required)) > MAX_SIGNALS:
        raise SetmemError(
            f"{first}: expected at most {MAX_SIGNALS:,} signals, got {count:,}: "
            "learn a monitor for each part of the plant, with --inputs and --outputs or --ignore"
        )
    with blaming("exclude", LogError):
        conditional = meant(
            [f"`{name.replace('`', '``')}`" for name in table.columns()], columns, first
        )
    # A column that only a condition reads, such as a label, is read and then left out.
    extra = [name for name in conditional if name not in required and (closed or name in taken)]
    reader = Reader(named, required, extra if closed else [*rest, *extra], options)
    reader.left_out |= {name: cause for name, cause in offer.unfit.items() if name in rest}
    with progress("Reading the logs", None):
        read, time = reader.read(time, guesses)
    if unread := [name for name in table.columns() if name not in read.columns]:
        cause = reader.left_out.get(unread[0], "expected its name as the log spells it")
        cause = "it is the time, so give a span as A..B" if unread[0] in time else cause
        raise LogError(f"exclude: {first}: column {unread[0]!r} cannot be used: {cause}")
    history, table, more = screened(read, table, extra, inputs, request.history)
    left_out = {} if closed else {n: c for n, c in reader.left_out.items() if n in rest}
    flaws = _flaws(history, len(required), source)
    left_out |= {name: cause for name, cause in flaws.items() if name not in extra}

    kept = [index for index, name in enumerate(history.names) if name not in (*left_out, *extra)]
    driving = {history.names.index(name) for name in inputs}
    targets = [i for i in kept if i < len(outputs) or not (outputs or i in driving)]
    drivers = [i for i in kept if i in driving or not closed]
    if not targets:
        causes = some([f"{name}: {cause}" for name, cause in left_out.items()], 5, "; ")
        raise CalibrationError(
            f"{source}: no column can be monitored" + f" ({causes})" * bool(causes)
        )
    if read.uneven:
        delays, closed = range(1), False
    scope = Scope(
        targets,
        sorted(drivers, key=lambda i: i not in driving),
        delays,
        request.max_order,
        sorted(driving.intersection(kept)),
    )
    warnings = [*remarks, *reader.warnings, *more, *_left_out_warnings(left_out)]
    if dropouts := [history.names[signal] for signal in history.dropouts if signal in kept]:
        warnings.append(f"{some(dropouts)}: 0 is taken for no value, here and in checked logs")
    with blaming(source, CalibrationError):
        if closed and all(map(history.is_constant, targets)):
            raise CalibrationError(f"expected output {outputs[0]!r} to vary, got a constant")
        found, transfers = _relations(history, scope, closed, warnings)
    if read.uneven:
        found = [one for one in found if one.kind != "cycle" and not one.has_lags()]

    log = as_table(options)
    draft = ModelDraft(
        read, time, log, float(share), inputs, transfers, found, warnings, dropouts, table
    )
    relations: Mapping[str, Candidate | FoundRelation] = named_relations(draft)
    if closed:
        relations = {name: Candidate(name, 0, {}, 0.0) for name in outputs}
        relations |= {one.output: one for one in transfers}
    named_time = time[0] if len(time) == 1 else time or None
    return Suggestion(relations, named_time, tuple(warnings), model_text(draft)), read


def _flaws(history: History, required: int, source: str) -> dict[str, str]:
    """Refuse logs that are too short; say why any column after the `required` ones is unfit."""
    counts = np.count_nonzero(history.ages, axis=1).tolist()
    for name, count in zip(history.names[:required], counts, strict=False):
        if not count:
            raise LogError(f"{source}: expected numbers in column {name!r}, got only empty cells")
    if (fewest := min([max(counts), *counts[:required]])) < FEWEST_ROWS:
        raise CalibrationError(
            f"{source}: too few rows: expected at least {FEWEST_ROWS} values of "
            f"{history.names[counts.index(fewest)]!r}, got {fewest}"
        )
    flaws = history.flaws(range(required, len(counts)))
    return {history.names[signal]: cause for signal, cause in flaws.items()}


def _left_out_warnings(left_out: Mapping[str, str]) -> list[str]:
    causes: dict[str, list[str]] = {}
    for name, cause in left_out.items():
        causes.setdefault(cause, []).append(name)
    return [f"left out {', '.join(names)}: {cause}" for cause, names in causes.items()]


def _relations(
    history: History, scope: Scope, closed: bool, warnings: list[str]
) -> tuple[list[FoundRelation], list[Candidate]]:
    """Watch constants and copies as such, and search for the relations of the other signals."""
    names, signals = history.names, list(dict.fromkeys([*scope.drivers, *scope.targets]))
    constants = [signal for signal in signals if history.is_constant(signal)]
    moving = [signal for signal in scope.drivers if signal not in constants]
    copies = {
        copy: original
        for copy, original in history.copies(moving).items()
        if history.usable([copy, original], 0, history.ages[copy] > 0) >= FEWEST_ROWS
    }
    found = [FoundRelation(names[s], "constant", f"{Signal(names[s])} ~ 1") for s in constants]
    if constants:
        one = len(constants) == 1
        warnings.append(
            f"{', '.join(names[s] for s in constants)} never change{'s' * one}, so "
            f"{'it is' if one else 'they are'} watched as constant, and any change is an alarm"
        )
    for copy, original in copies.items():
        formula = f"{Signal(names[copy])} ~ {Signal(names[original])} + 1"
        found += [FoundRelation(names[copy], "copy", formula)] * (copy in scope.targets)
        if copy in scope.targets and original not in scope.targets:
            found.append(FoundRelation(names[copy], "envelope", f"{Signal(names[copy])} ~ 1"))
    if copies:
        pairs = ", ".join(f"{names[copy]} repeats {names[one]}" for copy, one in copies.items())
        warnings.append(f"{pairs}: a duplicate explains no other signal")
    targets = [s for s in scope.targets if s not in constants and s not in copies]
    drivers = [signal for signal in moving if signal not in copies]
    angles = [[s for s in own if s in history.directions] for own in (targets, drivers)]
    found += direction_relations(history, *angles)
    targets, drivers = (
        [s for s in own if s not in history.directions] for own in (targets, drivers)
    )
    if not targets:
        return found, []
    inputs = [signal for signal in scope.inputs if signal in drivers]
    discovery = Discovery(history, Scope(targets, drivers, scope.delays, scope.order, inputs))
    with progress("Finding relations", discovery.steps) as advance:
        found += discovery.run(advance)
    warnings += discovery.warnings
    warnings += range_warnings(history, targets)
    transfers = []
    for output, fit in discovery.transfers.items() if closed else ():
        transfers.append(chosen := candidate(history, output, fit, scope.order))
        warnings += doubts(chosen, scope.delays, float(np.ptp(history.known(output))))
    found = [one for one in found if not (closed and one.kind == "dynamic" and not one.when)]
    places = {name: place for place, name in enumerate(names)}
    return sorted(found, key=lambda one: places.get(one.output, len(names))), transfers


def _require(name: str, given: int, least: int, most: int) -> None:
    if not (isinstance(given, Integral) and least <= given <= most):
        raise SetmemError(f"{name}: expected a whole number from {least} to {most}, got {given!r}")


def _require_workable(inputs: Sequence[str], lags: int) -> None:
    if len(inputs) > MAX_INPUTS:
        raise SetmemError(f"inputs: expected at most {MAX_INPUTS}, got {len(inputs)}")
    if len(inputs) * lags > MAX_SEARCHED_TERMS:
        raise SetmemError(
            f"expected at most {MAX_SEARCHED_TERMS:,} lags to search, got {lags} for each of "
            f"{len(inputs)} inputs; narrow the range of delays"
        )
