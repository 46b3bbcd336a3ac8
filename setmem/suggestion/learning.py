"""From healthy logs to a monitor in one step."""

from collections.abc import Iterable

from setmem.detectors.relations.table.options import DEFAULT_FALSE_ALARMS
from setmem.logs import ReadOptions, Source
from setmem.logs.options import with_machine
from setmem.logs.pieces import Time
from setmem.monitoring.calibration import calibrate_read
from setmem.monitoring.model.reading import read_model
from setmem.monitoring.monitor import Monitor
from setmem.suggestion.suggesting import Names, Request, Suggestion, suggest_from


def learn(
    logs: Source | Iterable[Source],
    inputs: Names | None = None,
    outputs: Names | None = None,
    *,
    ignore: Names = (),
    time: Time = None,
    false_alarms: float = DEFAULT_FALSE_ALARMS,
    options: ReadOptions | None = None,
    history: bool = False,
    exclude: Names = (),
    machine: str | None = None,
) -> Monitor:
    """Find the relations that hold in healthy logs, and calibrate them there.

    This is `suggest` and then `calibrate`, with the logs read once. The monitor's `warnings` say
    which columns were left out and which values were set aside, and its `suspects` which stretches
    look faulty.

    Parameters
    ----------
    logs
        One healthy log or several: paths, data frames or dictionaries of arrays.
    inputs, outputs, ignore, time, false_alarms, options, history, exclude, machine
        As for `suggest`. None is needed.

    Raises
    ------
    SetmemError
        If a log cannot be read, is too short, or has no column to monitor.
    """
    request = Request(inputs, outputs, ignore, time, false_alarms, with_machine(options, machine))
    return learn_with_model(logs, request._replace(history=history, exclude=exclude))[0]


def learn_with_model(
    logs: Source | Iterable[Source], request: Request
) -> tuple[Monitor, Suggestion]:
    """Do what `learn` does, and also return the model."""
    suggestion, read = suggest_from(logs, request)
    design = read_model({"log": {}} | suggestion.model)
    return calibrate_read(design, read, suggestion.warnings), suggestion
