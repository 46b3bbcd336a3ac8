"""Arguments and options that several commands share."""

from enum import StrEnum
from typing import Annotated, Any

import typer


class TestName(StrEnum):
    inverse = "inverse"
    zonotope = "zonotope"
    direct = "direct"


class MethodName(StrEnum):
    cover = "cover"
    exact = "exact"


def _reading(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Reading logs")


MonitorFile = Annotated[str, typer.Argument(metavar="MONITOR.json", help="From setmem calibrate.")]
Logs = Annotated[
    list[str], typer.Argument(metavar="LOG...", help="CSV, Parquet, Excel or MATLAB files.")
]
TestOption = Annotated[TestName, typer.Option(help="The consistency test of parity relations.")]
IsolationOption = Annotated[
    MethodName | None, typer.Option(help="The rule for candidates, in place of the model's.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object per log, one a line.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1, metavar="N", help="Seed of the noise.")]

Encoding = Annotated[str | None, _reading("Encoding of a text log, such as cp1251.", "NAME")]
Separator = Annotated[str | None, _reading("Between fields: a character, tab or space.", "MARK")]
Decimal = Annotated[str | None, _reading("The decimal mark: '.' or ','.", "MARK")]
HeaderLine = Annotated[int | None, _reading("The line that names the columns, from 1.", "N")]
Sheet = Annotated[str | None, _reading("A workbook's sheet, by name or number from 1.", "NAME")]
TimeFormat = Annotated[
    str | None,
    _reading(
        "dmy, mdy, ymd or a pattern such as '%d/%m/%Y %H:%M' for dates; "
        "ns, us, ms, s, min, h or excel for numbers.",
        "FORMAT",
    ),
]
