"""A whole monitor: in batch and live on the wind turbine."""

import operator
import time
import tomllib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter

import setmem
from benchmarks.timing import best_time
from parity import Expression, parse_expression, stretch
from parity.expressions import Call, Negation, Number, Operation, Signal
from setmem.detectors.relations.detector import RelationDetector
from setmem.display.tables import Cell, Table
from setmem.plants import wind_turbine
from setmem.plants.simulation import Columns, model_text
from zonotopes.arrays import Bools

PERIOD = 0.01
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "**": operator.pow, "pi": lambda: np.pi, "min": np.minimum, "max": np.maximum,
}  # fmt: skip


def _value(expression: Expression, log: Columns) -> Any:
    match expression:
        case Number(value):
            return value
        case Signal(name, lag):
            return np.roll(log[name], lag) if lag else log[name]
        case Negation(operand):
            return -_value(operand, log)
        case Operation(symbol, left, right):
            return _OPERATIONS[symbol](_value(left, log), _value(right, log))
        case Call(name, arguments):
            function = _OPERATIONS.get(name) or getattr(np, name)
            return function(*(_value(argument, log) for argument in arguments))


def fixed_threshold(monitor: setmem.Monitor, columns: Columns) -> Bools:
    """Vectorised NumPy: the same derived signals and views, on the nominal residual alone."""
    log, signals = dict(columns), monitor.calibrated.signals
    for name, derived in zip(
        signals.names[len(signals.columns) :], signals.definitions, strict=True
    ):
        log[name] = _value(parse_expression(derived.expression), log)
        if derived.filter:
            log[name] = lfilter(derived.filter.numerator, derived.filter.denominator, log[name])
    alarms = np.zeros(len(log["time"]), dtype=bool)
    detector = monitor.calibrated.detectors["relations"]
    assert isinstance(detector, RelationDetector)
    for relation in detector.relations:
        residuals: dict[int, Any] = {}
        weight = _value(relation.extras(relation.views[0])[0], log)
        for view in relation.views:
            if view.scale not in residuals:
                *terms, error = (_value(stretch(side, view.scale), log) for side in relation.sides)
                for coefficient, term in zip(view.center, terms, strict=True):
                    error = error - coefficient * term
                if prefilter := relation.prefilter:
                    error = lfilter(prefilter.numerator, prefilter.denominator, error)
                if view.scale > 1:
                    sums = np.cumsum(error)
                    error = (sums - np.roll(sums, view.scale)) / view.scale
                residuals[view.scale] = error
            error = residuals[view.scale]
            if view.correlate:
                error = error * _value(relation.extras(view)[1], log)
            if view.lowpass:
                error = lfilter([1 - view.lowpass], [1, -view.lowpass], error)
            alarms |= np.abs(error) > view.bound * weight
    return alarms


def _step_times(monitor: setmem.Monitor, log: Columns) -> list[Cell]:
    """Return the mean, the 99.9th percentile and the worst time of a step, in microseconds."""
    names, table = list(log), np.column_stack(list(log.values()))
    monitor.reset()
    monitor.step(dict(zip(names, table[0].tolist(), strict=True)))  # this one sets the run up
    times = np.empty(len(table) - 1)
    for k, values in enumerate(table[1:]):
        row = dict(zip(names, values.tolist(), strict=True))
        start = time.perf_counter()
        monitor.step(row)
        times[k] = time.perf_counter() - start
    mean, rare, worst = times.mean(), np.percentile(times, 99.9), times.max()
    return [
        f"{1e6 * mean:.0f} us (99.9 %: {1e6 * rare:.0f} us, worst {1e3 * worst:.1f} ms)",
        f"{PERIOD / mean:.0f} times real time",
    ]


def table(quick: bool) -> Table:
    turbine = wind_turbine.PLANT
    monitor = setmem.calibrate(
        tomllib.loads(model_text(turbine.models["ours"])), turbine.healthy(0)
    )
    logs = {"healthy": turbine.healthy(1), "all nine faults": turbine.scenarios(0)[0].log}
    rows: list[list[Cell]] = []
    for title, whole in logs.items():
        log = {name: column[:20_000] for name, column in whole.items()} if quick else whole
        ours = best_time(partial(monitor.check, log), 3)
        theirs = best_time(partial(fixed_threshold, monitor, log), 3)
        rows.append(
            [
                f"`check`, {title}",
                f"{ours:.2f} s",
                f"{ours / theirs:.1f} times a fixed threshold",
                "2 at most",
            ]
        )
        rows.append([f"`step`, {title}", *_step_times(monitor, log), "100"])
    return Table(
        "The wind turbine's monitor",
        ("work", "time", "ratio", "target"),
        rows,
    )
