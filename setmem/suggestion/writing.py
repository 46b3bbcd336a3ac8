"""The text of a suggested model file."""

import re
import textwrap
from collections.abc import Iterator, Sequence

from setmem.relations.calibration import WINDOWS_PER_UNKNOWN
from setmem.relations.options import DEFAULT_MARGIN
from setmem.relations.systems import DEFAULT_POLES
from setmem.suggestion.reading import Reading
from setmem.suggestion.selection import SLIGHT_GAIN, Selection
from setmem.terminal import plain

_STRETCHABLE_DELAY = 2
_POLES = (*DEFAULT_POLES, 0.99)


def model_text(
    logs: Sequence[str],
    reading: Reading,
    inputs: Sequence[str],
    selections: Sequence[Selection],
    warnings: Sequence[str],
) -> str:
    """Return a model file that says how each relation was chosen and what to change."""
    sources = ", ".join(logs[:4]) + (f" and {len(logs) - 4} more" if len(logs) > 4 else "")
    lines = [
        *_comment(f"Suggested by setmem from {reading.rows:,} rows of {sources}."),
        *_comment(
            "Each term on the right of ~ has one unknown coefficient, and x[-2] is x two rows ago. "
            "A bound below is the largest error on a block of the logs that the fit did not see, "
            "averaged over the blocks. To be chosen, a larger relation must lower "
            f"the bound by {100 * SLIGHT_GAIN:g} % for each further term. Terms from the plant's "
            "physics, such as sqrt(level[-1]), often do better than any of these."
        ),
        *(line for warning in warnings for line in _comment(f"Warning: {warning}.")),
        "",
    ]
    if reading.time is None:
        lines.append('# time = "NAME"  # name the time column, so that dropped rows are noticed')
    else:
        lines.append(f"time = {_string(reading.time)}  # one row every {reading.period:.4g} s")
    for selection in selections:
        lines += ["", *_relation(selection, inputs, reading.rows)]
    names = ", ".join(_string(selection.chosen.output) for selection in selections)
    lines += [
        "",
        "# Each column counts as a possible fault. To name your own, list what each can disturb:",
        "# [faults]",
        f"# leak = [{names}]",
    ]
    return "\n".join(lines) + "\n"


def _relation(selection: Selection, inputs: Sequence[str], rows: int) -> Iterator[str]:
    chosen, delays = selection.chosen, selection.delays
    bare = re.fullmatch(r"[A-Za-z0-9_-]+", chosen.output)
    yield f"[relations.{chosen.output if bare else _string(chosen.output)}]"
    yield f"formula = {_string(chosen.formula)}"
    found = ", ".join(f"{name} {lags.start}" for name, lags in chosen.lags.items())
    if found:
        tried = f"{delays.start} to {delays[-1]}"
        yield from _comment(f"Order {chosen.order}. Delay in rows, of {tried} tried: {found}.")
    if unused := [name for name in inputs if name not in (*chosen.lags, chosen.output)]:
        yield from _comment(f"Left out, as no effect shows in these logs: {', '.join(unused)}.")
    if at_once := [name for name, lags in chosen.lags.items() if lags.start == 0]:
        yield from _comment(
            f"If a controller sets {' or '.join(at_once)} from {chosen.output}, lag 0 describes "
            "the controller and not the plant: try --min-delay 1."
        )
    yield "#     bound  relation"
    for one in selection.tried:
        terms = plain(one.formula).replace("\n", "\\n")
        yield f"# {one.bound:9.4g}  {terms}{'  <- chosen' * (one is chosen)}"
    if any(lags.start > _STRETCHABLE_DELAY for lags in chosen.lags.values()):
        yield "# The default time scales would stretch the delay too; these filters keep it."
        unknowns = max(chosen.order + sum(map(len, chosen.lags.values())) + 2, 5)
        windows = WINDOWS_PER_UNKNOWN * unknowns  # as many as a default time scale needs
        yield f"lowpass = {[pole for pole in _POLES if not pole or rows * (1 - pole) >= windows]}"
        yield "stuck = true  # also alarm when the output freezes"
    yield f"# margin = {DEFAULT_MARGIN}  # on the estimated bound: raise it against false alarms"
    yield "# noise = ...   # or declare a bound on the error, and an alarm becomes a proof"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(plain(text), 96, break_on_hyphens=False)]


def _string(text: str) -> str:
    """Spell a TOML string in which every character is printable."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'
