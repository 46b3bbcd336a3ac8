"""The commands that teach a monitor more."""

from typing import TYPE_CHECKING, Annotated

import typer

from setmem.cli import options as shared
from setmem.cli.compiling import announcing_compilation
from setmem.cli.output import say
from setmem.display.terminal import print_tables
from setmem.records.files import check_output

if TYPE_CHECKING:
    from setmem.logs import ReadOptions

_TIME = "A date such as 2026-07-01 or '2026-07-01 13:30'; or a number on the log's own clock."
From = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help=f"The first time. {_TIME}")
]
To = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="The last. A day counts whole.")
]


@shared.reads_logs
def accept(
    monitor: shared.MonitorFile,
    logs: shared.Logs,
    output: shared.MonitorOutput,
    start: From = None,
    end: To = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="What these rows contradict is a fault from now on.")
    ] = False,
    *,
    options: "ReadOptions",
) -> None:
    """Take some rows as healthy too, without the old logs, and say what that changes."""
    from setmem.monitoring.monitor import load

    check_output(output, logs)
    with announcing_compilation():
        changed = load(monitor).accept(logs, replace=replace, start=start, end=end, options=options)
    changed.save(output)
    print_tables(changed.changes())
    say(f"Wrote {output}")


@shared.reads_logs
def remember(
    monitor: shared.MonitorFile,
    name: Annotated[str, typer.Argument(metavar="NAME", help="Such as 'worn bearing'.")],
    logs: shared.Logs,
    output: shared.MonitorOutput,
    start: From = None,
    end: To = None,
    *,
    options: "ReadOptions",
) -> None:
    """Give the largest episode of a log a name, so that later ones say if they resemble it."""
    from setmem.monitoring.monitor import load
    from setmem.monitoring.summary import remembered_faults

    check_output(output, logs)
    with announcing_compilation():
        changed = load(monitor).remember(name, logs, start=start, end=end, options=options)
    changed.save(output)
    print_tables(remembered_faults(changed.calibrated))
    say(f"Wrote {output}")
