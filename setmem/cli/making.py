"""The commands that make a model or a monitor from healthy logs."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, cast

import typer

from setmem.cli import options as shared
from setmem.cli.compiling import announcing_compilation
from setmem.cli.output import say, warn, write_page
from setmem.display.progress import progress
from setmem.display.terminal import plain, print_tables
from setmem.errors import SetmemError
from setmem.records.files import check_output

if TYPE_CHECKING:
    from setmem.logs import ReadOptions
    from setmem.monitoring.monitor import Monitor

_MAX_FORMULAS = 30


@shared.reads_logs
def learn(
    logs: shared.Logs,
    output: shared.MonitorOutput,
    model: Annotated[
        str | None,
        typer.Option(metavar="MODEL.toml", help="Also write the relations, to read and edit."),
    ] = None,
    ignore: shared.Ignore = None,
    inputs: shared.Inputs = None,
    outputs: shared.Outputs = None,
    time: shared.Time = None,
    false_alarms: shared.FalseAlarms = None,
    history: shared.History = False,
    exclude: shared.Exclude = None,
    report: shared.Report = None,
    *,
    options: "ReadOptions",
) -> None:
    """Find the relations in healthy logs, calibrate them, and write the monitor."""
    _check_outputs({"the monitor": output, "--model": model, "--report": report}, logs)
    from setmem.suggestion.learning import learn_with_model
    from setmem.suggestion.suggesting import Request

    share = shared.false_alarms(false_alarms)
    request = Request(inputs or None, outputs or None, ignore or (), time, options=options, **share)
    request = request._replace(history=history, exclude=exclude or ())
    with announcing_compilation():
        monitor, suggestion = learn_with_model(logs, request)
    if model is not None:
        suggestion.save(model)
        say(f"Wrote {model}")
    _deliver(monitor, output, report, logs, options, brief=True)


@shared.reads_logs
def suggest(
    logs: shared.Logs,
    inputs: shared.Inputs = None,
    outputs: shared.Outputs = None,
    ignore: shared.Ignore = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="MODEL.toml", help="Else standard output."),
    ] = None,
    time: shared.Time = None,
    false_alarms: shared.FalseAlarms = None,
    history: shared.History = False,
    exclude: shared.Exclude = None,
    max_order: Annotated[int, typer.Option(metavar="N", help="The most lags of a signal.")] = 4,
    min_delay: Annotated[int, typer.Option(metavar="ROWS", help="The shortest delay to try.")] = 0,
    max_delay: Annotated[int, typer.Option(metavar="ROWS", help="The longest delay to try.")] = 30,
    *,
    options: "ReadOptions",
) -> None:
    """Find the relations in healthy logs, and write them as a model file."""
    _check_outputs({"the model": output}, logs)
    from setmem import suggestion

    with announcing_compilation():
        found = suggestion.suggest(
            logs, inputs or None, outputs or None, time=time, max_order=max_order,
            min_delay=min_delay, max_delay=max_delay, options=options, ignore=ignore or (),
            history=history, exclude=exclude or (), **shared.false_alarms(false_alarms),
        )  # fmt: skip
    warn(found.warnings)
    if output is None:
        print(found.text, end="")
        return
    found.save(output)
    for relation in list(found.relations.values())[:_MAX_FORMULAS]:
        print(plain(relation.formula))
    if len(found.relations) > _MAX_FORMULAS:
        print(f"... and {len(found.relations) - _MAX_FORMULAS:,} more")
    say(f"Wrote {output}")


@shared.reads_logs
def calibrate(
    model: Annotated[str, typer.Argument(metavar="MODEL.toml", help="The model file.")],
    logs: shared.Logs,
    output: shared.MonitorOutput,
    report: shared.Report = None,
    *,
    options: "ReadOptions",
) -> None:
    """Learn every model that healthy logs allow, and write the monitor."""
    _check_outputs({"the monitor": output, "--report": report}, [model, *logs])
    from setmem.monitoring import calibration

    with announcing_compilation():
        monitor = calibration.calibrate(model, logs, options=options)
    _deliver(monitor, output, report, logs, options, brief=False)


def _check_outputs(paths: Mapping[str, str | None], inputs: Sequence[str]) -> None:
    """Refuse, before any long work, outputs that cannot be written or would replace each other."""
    uses: dict[str, str] = {}
    for use, path in paths.items():
        if path is not None:
            check_output(path, inputs)
            if (other := uses.setdefault(os.path.realpath(path), use)) != use:
                raise SetmemError(f"{path}: expected one file for {other} and one for {use}")


def _deliver(
    monitor: "Monitor",
    output: str,
    report: str | None,
    logs: Sequence[str],
    options: "ReadOptions",
    brief: bool,
) -> None:
    """Save a monitor, print its summary, and write its report."""
    with announcing_compilation():
        tables = monitor.outline(brief)
    monitor.save(output)
    print_tables(tables)
    warn(monitor.warnings)
    say(f"Wrote {output}")
    if report is None:
        return
    from setmem.logs.formats.opening import is_file
    from setmem.monitoring.checking.fleet import check_files
    from setmem.monitoring.checking.jobs import Job
    from setmem.report.checking import check_thinned
    from setmem.report.pages import Outcomes, calibration_page

    job, healthy = Job(monitor.calibrated, "inverse", options, traces=False), Outcomes()
    files = [  # a pipe cannot be read again
        cast(str, log)
        for log in monitor.calibrated.logs_in(logs, options)
        if all(map(is_file, getattr(log, "sources", [log])))
    ]
    with announcing_compilation(), progress("Checking the healthy logs", len(files)) as advance:
        for outcome in check_files(job, files, check=check_thinned):
            healthy.add(outcome)
            advance(1)
    write_page(report, calibration_page(monitor, healthy))
