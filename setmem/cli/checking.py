"""What `check` and `diagnose` share: going through the logs, and the report."""

from collections.abc import Callable, Sequence
from contextlib import closing

from setmem.cli.compiling import announcing_compilation
from setmem.cli.output import (
    BAD_INPUT,
    DONE,
    FAULT,
    OUTAGE,
    print_json,
    say,
    warn,
    write_page,
)
from setmem.display.progress import progress
from setmem.errors import SetmemError
from setmem.monitoring.checking.fleet import check_files
from setmem.monitoring.checking.jobs import Check, Job, check_log
from setmem.monitoring.checking.results import CheckResult
from setmem.monitoring.monitor import Monitor


def check_logs(
    monitor: Monitor,
    job: Job,
    logs: Sequence[str],
    tell: Callable[[CheckResult], None],
    as_json: bool,
    report: str | None,
    jobs: int,
    scheduler: str | None = None,
    strict: bool = False,
) -> int:
    """Check each log and `tell` its result or say its error; return the exit status."""
    status, blind = DONE, False
    checking: Check = check_log
    if report is not None:
        from setmem.report.checking import check_thinned
        from setmem.report.pages import Outcomes, check_page

        checking, gathered = check_thinned, Outcomes()
    outcomes = check_files(job._replace(at_once=True), logs, jobs, scheduler, checking)
    with announcing_compilation(), closing(outcomes):
        for log in logs:
            with progress(f"Checking {log}", None):
                outcome = next(outcomes)
            if report is not None:
                gathered.add(outcome)
            if isinstance(outcome, SetmemError):
                status = BAD_INPUT
                say(f"error: {outcome}")
                if as_json and len(logs) > 1:
                    print_json({"log": log, "error": str(outcome)})
                continue
            status = max(status, DONE if outcome.consistent else FAULT)
            blind |= bool(outcome.outages)
            tell(outcome)
            warn(outcome.warnings, log)
    if report is not None and gathered.results:
        write_page(report, check_page(monitor, gathered))
    return OUTAGE if strict and blind and status == DONE else status
