"""The text of a suggested model file."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from setmem.display.tables import some
from setmem.display.terminal import plain
from setmem.monitoring.calibration import HealthyLogs
from setmem.monitoring.model.history import HistorySection
from setmem.suggestion.discovery import FoundRelation
from setmem.suggestion.transfers import Candidate

_KINDS = {
    "envelope": "holds a signal to its healthy range",
    "driven": "holds it to the range that the named inputs give it",
    "cycle": "does so for its mean over one cycle of its duty",
    "static": "explains it by other signals, and keeps seeing a fault that lasts",
    "dynamic": "also reads its past, and sees what is sudden",
    "slow": "does so on means of several rows, with lags as many times longer",
    "constant": "holds a signal to its only value",
    "copy": "holds a signal to the one that it repeats",
    "modes": "raises an alarm in a state of the switches that the logs never showed",
}


class ModelDraft(NamedTuple):
    """All that goes into a model file. `transfers` relate named outputs to the named `inputs`."""

    read: HealthyLogs
    time: Sequence[str]
    log: Mapping[str, Any]
    false_alarms: float
    inputs: Sequence[str]
    transfers: Sequence[Candidate]
    found: Sequence[FoundRelation]
    warnings: Sequence[str]
    dropouts: Sequence[str]
    history: HistorySection


def named_relations(draft: ModelDraft) -> dict[str, FoundRelation]:
    """Return the found relations by names that differ from each other and from any column's."""
    named: dict[str, FoundRelation] = {}
    taken = set(draft.read.columns)
    for one in draft.found:
        name = ".".join(filter(None, (one.output, one.kind, one.label)))
        while name in named or name in taken:
            name += "_"
        named[name] = one
    return named


def model_text(draft: ModelDraft) -> str:
    """Return a model file that says how each relation was chosen and what to change."""
    logs, relations = draft.read.logs, named_relations(draft)
    rows = sum(int((log.rows >= 0).sum()) for log in logs)
    kinds = {one.kind for one in draft.found}
    lines = [
        *_comment(f"Suggested by setmem from {rows:,} rows of {some([x.name for x in logs], 4)}."),
        *_comment(
            "Each term on the right of ~ has one unknown coefficient, and x[-2] is x two rows ago. "
            "Terms from the plant's physics, such as sqrt(level[-1]), often do better than these. "
            "Edit or delete any relation, and calibrate again. The end of a name gives its kind:"
        ),
        *(f"#   {kind:9} {text}" for kind, text in _KINDS.items() if kind in kinds),
        *(line for warning in draft.warnings for line in _comment(f"Warning: {warning}.")),
        "",
        *_reading(draft),
        *_history(draft.history),
        "",
        "[bounds]  # sized from errors on held-out time, for all relations together",
        f"false_alarms = {draft.false_alarms!r}  # the share of healthy rows that may be in alarm",
    ]
    for transfer in draft.transfers:
        lines += ["", *_relation(transfer, draft.inputs)]
    for name, one in relations.items():
        lines += ["", *_found(name, one)]
    outputs = [one.output for one in draft.transfers] or list(relations)[:1]
    lines += [
        "",
        "# Each column counts as a possible fault. To name your own, list what each can disturb:",
        "# [faults]",
        f"# leak = [{', '.join(map(_string, outputs))}]",
    ]
    return "\n".join(lines) + "\n"


def _reading(draft: ModelDraft) -> Iterator[str]:
    if draft.time:
        period = draft.read.period
        pace = f"one row every {period:.4g} s" if period else "unevenly spaced"
        yield f"time = {_value(draft.time[0] if len(draft.time) == 1 else draft.time)}  # {pace}"
    else:
        yield '# time = "NAME"  # name the time column, so that dropped rows are noticed'
    if draft.inputs:
        yield f"inputs = {_value(draft.inputs)}  # these drive the plant"
    if draft.dropouts:
        yield f"dropouts = {_value(draft.dropouts)}  # in these columns a 0 means no value"
    if draft.log:
        yield from ("", "[log]  # how the logs are read")
        yield from (f"{key} = {_value(value)}" for key, value in draft.log.items())


def _history(table: HistorySection) -> Iterator[str]:
    if table.exclude:
        yield from ("", "[history]", f"exclude = {_value(table.exclude)}  # not learned from")
    if table.suspects:
        yield ""
        yield from _comment(
            "These stretches look faulty. Calibration leaves out those with set_aside = true. "
            "Correct their ends, delete those that were healthy, and calibrate again."
        )
    for index, entry in enumerate(table.suspects):
        yield from [""] * bool(index) + ["[[history.suspects]]"]
        yield from (f"{key} = {_value(value)}" for key, value in entry if value is not None)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_value(one)}' for key, one in value.items())} }}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return _string(value) if isinstance(value, str) else repr(value)


def _found(name: str, one: FoundRelation) -> Iterator[str]:
    yield _heading(name)
    error = f"  # typical error {one.error:.3g}" if one.error else ""
    yield f"formula = {_string(one.formula)}{error}"
    if one.when:
        yield f"when = {_string(one.when)}"
        yield f"settle = {one.settle}"
    if one.scales:
        yield f"scales = {list(one.scales)}"
    if one.plain:
        yield "lowpass = [0]"
    if one.stuck or (one.stuck is False and one.has_lags() and not one.scales):
        yield f"stuck = {str(one.stuck).lower()}"


def _heading(name: str) -> str:
    return f"[relations.{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _string(name)}]"


def _relation(chosen: Candidate, inputs: Sequence[str]) -> Iterator[str]:
    yield _heading(chosen.output)
    yield f"formula = {_string(chosen.formula)}"
    found = ", ".join(f"{name} {lags.start}" for name, lags in chosen.lags.items())
    if found:
        yield from _comment(f"Order {chosen.order}. Delay in rows: {found}.")
    if unused := [name for name in inputs if name not in (*chosen.lags, chosen.output)]:
        yield from _comment(f"Left out, as no effect shows in these logs: {', '.join(unused)}.")
    if at_once := [name for name, lags in chosen.lags.items() if lags.start == 0]:
        yield from _comment(
            f"If a controller sets {' or '.join(at_once)} from {chosen.output}, lag 0 describes "
            "the controller and not the plant: try --min-delay 1."
        )
    yield "# noise = ...   # declare a bound on the error, and an alarm becomes a proof"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(plain(text), 96, break_on_hyphens=False)]


def _string(text: str) -> str:
    """Spell a TOML string in which every character is printable."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'
