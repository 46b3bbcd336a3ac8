"""Arguments and options that several commands share."""

import functools
import inspect
import os
import re
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from setmem.errors import SetmemError


class TestName(StrEnum):
    inverse = "inverse"
    zonotope = "zonotope"
    direct = "direct"


class MethodName(StrEnum):
    cover = "cover"
    exact = "exact"


MonitorFile = Annotated[
    str, typer.Argument(metavar="MONITOR.json", help="From setmem learn or calibrate.")
]
Logs = Annotated[
    list[str],
    typer.Argument(
        metavar="LOG...", help="CSV, Parquet, Excel, SQLite, MATLAB, TDMS, MDF, HDF5 or zip."
    ),
]
TestOption = Annotated[TestName, typer.Option(help="The consistency test of parity relations.")]
IsolationOption = Annotated[
    MethodName | None, typer.Option(help="The rule for candidates, in place of the model's.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object per log, one a line.")]
Report = Annotated[
    str | None, typer.Option(metavar="FILE.html", help="Also write a page with plots.")
]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1, metavar="N", help="Seed of the noise.")]
MonitorOutput = Annotated[
    str, typer.Option("--output", "-o", metavar="MONITOR.json", help="The file to write.")
]
Inputs = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME...", help="Columns that drive the plant, and need no explaining."),
]
Outputs = Annotated[
    list[str] | None, typer.Option(metavar="NAME...", help="Columns to explain; else all others.")
]
Ignore = Annotated[
    list[str] | None, typer.Option(metavar="NAME...", help="Columns to leave out, such as labels.")
]
Time = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="The time column, if it is not obvious; or DATE,TIME."),
]
History = Annotated[
    bool, typer.Option("--history", help="Set aside the stretches that look faulty.")
]
Exclude = Annotated[
    list[str] | None,
    typer.Option(
        metavar="WHAT",
        help='Rows not to learn from, as "2025-04-07..2025-04-20" or "speed < 5". May be repeated.',
    ),
]
FalseAlarms = Annotated[
    str | None,
    typer.Option(
        metavar="SHARE",
        help="The share of healthy rows that may be in alarm, as 0.2% (the default) or 0.002. "
        "More buys smaller faults.",
    ),
]

_READING: dict[str, tuple[Any, str, str]] = {
    "encoding": (str, "NAME", "Encoding of a text log, such as cp1251."),
    "separator": (str, "MARK", "Between fields: a character, tab or space."),
    "decimal": (str, "MARK", "The decimal mark: '.' or ','."),
    "header_line": (int, "N", "The line that names the columns, from 1."),
    "sheet": (str, "NAME", "A sheet, a table or a file in a zip, by name or by number from 1."),
    "time_format": (
        str,
        "FORMAT",
        "dmy, mdy, ymd or a pattern such as '%d/%m/%Y %H:%M' for dates; "
        "ns, us, ms, s, min, h, excel or datenum for numbers.",
    ),
    "timezone": (str, "ZONE", "The zone of the log's dates, such as Europe/Berlin."),
    "names": (str, "A,B,C", "The names of the columns, for a file without a header."),
    "data_line": (int, "N", "The first line of data, from 1."),
    "missing": (list[str], "CODE", "A number or a word that means no value. May be repeated."),
    "valid": (str, "NAME", "The column that marks bad values; {} stands for a signal's name."),
    "good": (list[str], "CODE", "What that column holds for a good value. May be repeated."),
    "long": (str, "NAME,VALUE", "One row per reading: its columns, and optionally ,VALID."),
    "resample": (float, "SECONDS", "Put each signal's last value on a grid with this step."),
    "hold": (float, "SECONDS", "On that grid, a value older than this is a gap."),
    "machine": (str, "COLUMN", "In a table of several machines: whose each row is."),
    "rename": (list[str], "OLD=NEW", "A column that has been renamed. May be repeated."),
    "absent": (str, "NAME,...", "Columns that are gone: run without them, as an outage."),
    "forget": (str, "OPTION,...", "Drop these options that the model or monitor keeps; or all."),
}


def false_alarms(text: str | None) -> dict[str, Any]:
    """Return the argument that the option --false-alarms gives, if it was given."""
    if text is None:
        return {}
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        raise SetmemError(f"--false-alarms: expected a share such as 0.2%, got {text!r}") from None
    return {"false_alarms": number / 100 if "%" in text else number}


class TakesNames(TyperCommand):
    """A command whose --inputs, --outputs and --ignore take names, up to an option or a file."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled: list[str] = []
        option = None
        for word in args:
            if word.startswith("-"):
                name = word.partition("=")[0]
                option = name if name in ("--inputs", "--outputs", "--ignore") else None
            elif option and spelled[-1] != option:
                option = None if os.path.isfile(word) else option
                spelled += [option] if option else []
            spelled.append(word)
        return super().parse_args(ctx, spelled)


def reads_logs(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the options for reading logs, which it takes together as `options`.

    Among its `logs`, files that are split by signal arrive as one.
    """

    @functools.wraps(command)
    def gathered(join: bool = False, **arguments: Any) -> Any:
        from setmem.logs import ReadOptions
        from setmem.logs.joining import unpacked
        from setmem.logs.sources import Joined

        given = {name: arguments.pop(name) for name in _READING}
        given |= {name: _codes(name, given[name]) for name in ("missing", "good")}
        options = ReadOptions(**given)
        files = unpacked(arguments.get("logs", ()), options)
        if join:
            arguments["logs"] = [Joined(files)]
        elif "monitor" in arguments and len(files) > 1:
            from setmem.monitoring.monitor import load

            arguments["logs"] = load(arguments["monitor"]).calibrated.logs_in(
                arguments["logs"], options
            )
        return command(**arguments, options=options)

    signature = inspect.signature(command)
    parameters = [each for each in signature.parameters.values() if each.name != "options"]
    panel, keyword = "Reading logs", inspect.Parameter.KEYWORD_ONLY
    for name, (kind, metavar, text) in _READING.items():
        option = typer.Option(help=text, metavar=metavar, rich_help_panel=panel)
        annotation: Any = Annotated[kind | None, option]
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    if "logs" in signature.parameters:
        text = "Join all the files on their time, as parts of one log."
        annotation = Annotated[bool, typer.Option("--join", help=text, rich_help_panel=panel)]
        parameters.append(inspect.Parameter("join", keyword, default=False, annotation=annotation))
    gathered.__dict__["__signature__"] = signature.replace(parameters=parameters)
    gathered.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathered


def _codes(option: str, texts: list[str] | None) -> list[str] | None:
    """Split the values of an option at their commas."""
    for text in texts or ():
        if re.fullmatch(r"[+-]?\d+,\d+", text):
            raise SetmemError(
                f"--{option}: {text!r} may be one number or two; write a decimal point, or repeat "
                "the option"
            )
    return [code for text in texts for code in text.split(",") if code] if texts else None
