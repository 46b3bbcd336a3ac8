"""Small simulated logs on which a learned monitor must give one answer."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import setmem
from benchmarks.measured import read
from parity import parse_formula
from parity.expressions import lagged_signals

FOLDER = Path(__file__).resolve().parents[2] / "tests" / "cases" / "learning"

Names = tuple[str | None, str | None]
_UNNAMED: Names = None, None


def _lags(suggestion: setmem.Suggestion, name: str) -> list[int]:
    """Return every lag at which the signal `name` explains another."""
    relations = [parse_formula(one["formula"]) for one in suggestion.model["relations"].values()]
    terms = [term for one in relations if str(one.output) != name for term in one.terms]
    return [signal.lag for term in terms for signal in lagged_signals(term) if signal.name == name]


def _lost_samples() -> bool:
    log = FOLDER / "lost_samples.csv"
    models = [setmem.suggest(log, *names).model for names in (("u", "y"), _UNNAMED)]
    return all(setmem.calibrate(model, log).check(log).consistent for model in models)


def _delay() -> bool:
    log = FOLDER / "delay3.csv"
    limited = [setmem.suggest(log, *names, max_delay=1) for names in (("u", "y"), _UNNAMED)]
    kept = all(min(_lags(one, "u"), default=0) <= 1 for one in limited)
    return kept and 3 in _lags(setmem.suggest(log), "u")


def _unrelated() -> bool:
    found = [
        setmem.suggest(FOLDER / "unrelated.csv", *names) for names in (("a,b,c", "y"), _UNNAMED)
    ]
    return not any(_lags(one, name) for one in found for name in "abcy")


def _constant() -> bool:
    log = read(FOLDER / "constant.csv")
    right = True
    for names in (("u", "y,held,off"), _UNNAMED):
        monitor = setmem.learn(log, *names)
        right &= monitor.check(log).consistent
        for column, step in (("y", 2.0), ("held", 0.1), ("off", 1.0)):
            result = monitor.check(log | {column: log[column] + step * (log["time"] >= 200)})
            right &= [(one.row, one.signals[0]) for one in result.episodes] == [(200, column)]
    return right


def _rounded() -> bool:
    fine, written = FOLDER / "fine.csv", {"relations": {"p": {"formula": "p ~ u + 1"}}}
    monitors = setmem.calibrate(written, fine), setmem.learn(fine)
    results = [monitor.check(FOLDER / "rounded.csv") for monitor in monitors]
    return all(one.consistent and "resolution" in " ".join(one.warnings) for one in results)


def _hot() -> bool:
    monitors = [setmem.learn(FOLDER / "cool.csv", *names) for names in (("u", "temp"), _UNNAMED)]
    results = [monitor.check(FOLDER / "hot.csv") for monitor in monitors]
    return all(
        np.mean(one.alarms) > 0.9 and one.episodes[0].signals[0] == "temp" for one in results
    )


CASES: dict[str, Callable[[], bool]] = {
    "a model for a log with lost samples calibrates on it": _lost_samples,
    "the longest delay holds": _delay,
    "no relation among unrelated signals": _unrelated,
    "constants are watched as constants": _constant,
    "a coarser export is consistent, with a note": _rounded,
    "a temperature far outside its range is named": _hot,
}
