"""The commands and their arguments."""

import os
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, BinaryIO, cast

import typer

from setmem.cli import making, upkeep
from setmem.cli import options as shared
from setmem.cli.compiling import announcing_compilation, compile_everything
from setmem.cli.output import (
    DONE,
    FAULT,
    OUTAGE,
    print_json,
    warn,
    write_page,
)
from setmem.cli.shell import Outlet, quoted
from setmem.display.progress import progress
from setmem.display.terminal import plain, print_tables
from setmem.errors import SetmemError
from setmem.plants import NAMES, find_plant
from setmem.records.files import check_output, write_text

if TYPE_CHECKING:
    from setmem.detectors.interface import Test
    from setmem.isolation import Method
    from setmem.logs import ReadOptions
    from setmem.monitoring.checking.results import CheckResult
    from setmem.monitoring.monitor import Monitor

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_DEMOS = "setmem-demo"
_PLANT_HELP = f"One of {', '.join(NAMES)}."
_DIAGNOSE_FIELDS = ("log", "samples", "consistent", "diagnoses", "warnings", "outages")

Jobs = Annotated[
    int, typer.Option("--jobs", "-j", min=0, metavar="N", help="Logs at a time; 0 for every core.")
]
Diagnosing = Annotated[bool, typer.Option(help="Exclude faults and bound their size, by episode.")]
Strict = Annotated[
    bool, typer.Option("--strict", help="Exit with 3 if nothing alarmed but there was an outage.")
]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"setmem {version('setmem-fdi')}")
        raise typer.Exit


@app.callback()
def _setmem(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Model-based fault detection and isolation with bounded uncertainty.

    Exit status: 0 consistent or done, 1 a fault was found, 2 bad input, 3 an outage with --strict.
    """


@app.command()
def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help=_PLANT_HELP)] = NAMES[0],
    seed: shared.Seed = 0,
    report: Annotated[
        str | None,
        typer.Option(metavar="FILE.html", help=f"The page to write; {_DEMOS}/NAME.html if absent."),
    ] = None,
) -> None:
    """Simulate a plant, calibrate its monitors, inject faults, check, and write a report."""
    from setmem.cli.demonstration import demonstrate

    plant = find_plant(name)
    if report is None:
        report = os.path.join(_DEMOS, f"{name}.html")
        try:
            os.makedirs(_DEMOS, exist_ok=True)
        except OSError as cause:
            raise SetmemError(
                f"cannot make the folder {_DEMOS}: {cause}; name another place with --report"
            ) from None
    check_output(report)
    with announcing_compilation():
        shown = demonstrate(plant, seed)
        print_tables(shown.describe())
        write_text(report, shown.page())
    print(plain(f"Report: {report}"))


@app.command()
def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help=_PLANT_HELP)],
    folder: Annotated[str, typer.Argument(metavar="DIR", help="Made if it is not there.")],
    seed: shared.Seed = 0,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
) -> None:
    """Write model.toml, healthy.csv and faulty.csv of a simulated plant to start from."""
    from pathlib import Path

    from setmem.cli.demonstration import write_example

    with announcing_compilation():
        scenario = write_example(find_plant(name), Path(folder), seed, force)
    names = ("model.toml", "healthy.csv", "faulty.csv", "monitor.json")
    model, healthy, faulty, monitor = (quoted(str(Path(folder, each))) for each in names)
    faults = ", ".join(f"{fault.name} from row {fault.row}" for fault in scenario.faults)
    text = (
        f"Wrote {model} and the simulated logs {healthy} and {faulty} ({faults}). Next:\n"
        f"  setmem calibrate {model} {healthy} -o {monitor}\n"
        f"  setmem check {monitor} {faulty}"
    )
    print(plain(text))


app.command(cls=shared.TakesNames)(making.learn)
app.command(cls=shared.TakesNames)(making.suggest)
app.command()(making.calibrate)
app.command()(upkeep.accept)
app.command()(upkeep.remember)


@app.command()
@shared.reads_logs
def check(
    monitor: shared.MonitorFile,
    logs: shared.Logs,
    test: shared.TestOption = shared.TestName.inverse,
    as_json: shared.Json = False,
    events: Annotated[
        bool, typer.Option("--events", help="List the events, also if there are many.")
    ] = False,
    report: shared.Report = None,
    isolation: shared.IsolationOption = None,
    jobs: Jobs = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Check the logs on this Dask cluster.")
    ] = None,
    diagnosis: Diagnosing = True,
    strict: Strict = False,
    *,
    options: "ReadOptions",
) -> int:
    """Check logs against a monitor, each from the calibrated state."""
    from setmem.cli.checking import check_logs
    from setmem.monitoring.checking.jobs import Job

    if report is not None:
        check_output(report, [monitor, *logs])
    loaded = _load(monitor, isolation)
    job = Job(loaded.calibrated, cast("Test", test.value), options, traces=False)

    def tell(result: "CheckResult") -> None:
        if as_json:
            print_json(result.to_dict())
        else:
            print_tables(result.outline(events))

    job = job if diagnosis else job._replace(diagnosed=0)
    return check_logs(loaded, job, logs, tell, as_json, report, jobs, scheduler, strict)


@app.command()
@shared.reads_logs
def diagnose(
    monitor: shared.MonitorFile,
    logs: shared.Logs,
    test: shared.TestOption = shared.TestName.inverse,
    as_json: shared.Json = False,
    report: shared.Report = None,
    isolation: shared.IsolationOption = None,
    jobs: Jobs = 1,
    *,
    options: "ReadOptions",
) -> int:
    """For each episode of a log, exclude the faults that cannot explain it, and size the rest."""
    from setmem.cli.checking import check_logs
    from setmem.monitoring.checking.jobs import Job

    if report is not None:
        check_output(report, [monitor, *logs])
    loaded = _load(monitor, isolation)
    job = Job(loaded.calibrated, cast("Test", test.value), options, traces=False, diagnosed=None)

    def tell(result: "CheckResult") -> None:
        if as_json:
            content = result.to_dict()
            print_json({key: content[key] for key in _DIAGNOSE_FIELDS})
        else:
            print_tables(result.describe_diagnoses())

    return check_logs(loaded, job, logs, tell, as_json, report, jobs)


@app.command()
@shared.reads_logs
def compare(
    monitor: shared.MonitorFile,
    logs: shared.Logs,
    onset: Annotated[
        int | None, typer.Option(metavar="ROW", min=0, help="The first faulty row, from 0.")
    ] = None,
    label: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="A column that is 0 on healthy rows.")
    ] = None,
    healthy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LOG",
            help="Set the statistical tests on this log; repeat for more. By default, on those of "
            "the calibration.",
        ),
    ] = None,
    as_json: shared.Json = False,
    report: shared.Report = None,
    *,
    options: "ReadOptions",
) -> None:
    """Run the direct, zonotope and exact inverse tests, and statistical ones, side by side."""
    from setmem.monitoring import comparison

    if report is not None:
        check_output(report, [monitor, *logs, *(healthy or ())])
    loaded = _load(monitor)
    with announcing_compilation(), progress("Comparing", None):
        found = comparison.compare(
            loaded, logs, onset=onset, label=label, options=options, healthy=healthy or None
        )
    if as_json:
        for content in found.to_dicts():
            print_json(content)
    else:
        print_tables(found.describe())
    warn(dict.fromkeys(f"{s.log}: {text}" for s in found.scores for text in s.result.warnings))
    if report is not None:
        from setmem.report.pages import comparison_page

        write_page(report, comparison_page(loaded, found))


@app.command()
@shared.reads_logs
def watch(
    monitor: shared.MonitorFile,
    test: shared.TestOption = shared.TestName.inverse,
    isolation: shared.IsolationOption = None,
    state: Annotated[
        str | None, typer.Option(metavar="FILE", help="Keep a checkpoint here, and resume from it.")
    ] = None,
    replay: Annotated[
        bool,
        typer.Option("--replay", help="On resuming without a time column, skip the rows seen."),
    ] = False,
    diagnosis: Diagnosing = True,
    notices: Annotated[
        bool,
        typer.Option("--notices", help="Print lines of the types lost, back and stale as well."),
    ] = False,
    stale: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Say so when no new row has come for this long."),
    ] = None,
    strict: Strict = False,
    *,
    options: "ReadOptions",
) -> int:
    """Check CSV or JSON Lines on standard input, and print events as JSON Lines at once."""
    from setmem.cli.live import Console, LiveInput, Stop

    if state is not None:
        check_output(state, [monitor])
    elif replay:
        raise SetmemError("--replay: expected --state FILE with it")
    if stale is not None and not stale > 0:
        raise SetmemError(f"--stale: expected a positive number of seconds, got {stale:g}")
    if isinstance(sys.stdout, Outlet):
        sys.stdout.stops = True
    with LiveInput() as stream, announcing_compilation():
        from setmem.monitoring.live.watching import Watcher

        calibrated = _load(monitor, isolation).calibrated
        watcher = Watcher(
            calibrated,
            cast("Test", test.value),
            Console(),
            state,
            replay,
            diagnosis,
            notices,
            stale,
        )
        stream.on_idle = watcher.idle
        with suppress(BrokenPipeError):
            watcher.watch(cast(BinaryIO, stream), options, Stop)
    return FAULT if watcher.found_fault else OUTAGE if strict and watcher.was_blind else DONE


@app.command()
def show(monitor: shared.MonitorFile) -> None:
    """Print a monitor's parameter intervals, its bounds, and the faults it can tell apart."""
    with announcing_compilation():
        loaded = _load(monitor)
        print_tables(loaded.describe())
    warn(loaded.warnings)


@app.command("compile")
def compile_kernels() -> None:
    """Compile all kernels now, so that no later command waits: for images and services."""
    compile_everything()
    print("Every kernel is compiled.")


def _load(path: str, isolation: shared.MethodName | None = None) -> "Monitor":
    from setmem.monitoring.monitor import load

    monitor = load(path)
    return monitor if isolation is None else monitor.with_isolation(cast("Method", isolation.value))
