"""Whole monitors on hard logs: a healthy plant must give no proof, and a fault should."""

import io
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import setmem
from benchmarks.soundness.monitor_problems import HARDSHIPS, ONSET, Log, random_problem
from setmem.detectors.interface import Test
from setmem.logs import write_csv
from setmem.monitoring.live.watching import Watcher

LOGS = 4
_TESTS: tuple[Test, ...] = ("inverse", "zonotope", "direct")


class Outcome(NamedTuple):
    """One pair of logs. `fault` is "proof", "evidence" or "missed"; `named` None if not asked."""

    kind: str
    hardships: tuple[str, ...]
    false_proof: bool
    false_alarm: bool
    fault: str
    named: bool | None


class _Listener:
    def __init__(self) -> None:
        self.lines: list[dict[str, Any]] = []

    def tell(self, line: dict[str, Any]) -> None:
        self.lines.append(line)

    def warn(self, text: str) -> None:
        pass


def _events(monitor: setmem.Monitor, log: Log, test: Test, cut: int | None) -> Sequence[dict]:
    """Check a log; with `cut`, by `watch`, which stops there and resumes with 3 rows lost."""
    if cut is None:
        return [event.to_dict() for event in monitor.check(log, test).events]
    listener = _Listener()
    with TemporaryDirectory() as folder:
        for rows in (slice(cut), slice(cut + 3, None)):
            write_csv(stream := io.BytesIO(), {name: column[rows] for name, column in log.items()})
            stream.seek(0)
            watcher = Watcher(monitor.calibrated, test, listener, Path(folder, "state"))
            watcher.watch(stream, setmem.ReadOptions(), KeyboardInterrupt)
    return list({(line["row"], line["relation"]): line for line in listener.lines}.values())


def trial(seed: int) -> list[Outcome]:
    """Calibrate one monitor, and try it on pairs of a healthy and a faulty log."""
    problem, rng = random_problem(seed), np.random.default_rng([seed, 3])
    monitor, outcomes = setmem.calibrate(problem.model, problem.healthy(rng)), []
    for _ in range(LOGS):
        hardships = {
            name for name in HARDSHIPS if rng.random() < (0.2 if "stamps" in name else 0.4)
        }
        if "uneven stamps" in hardships:  # nothing can see what rounding hides
            hardships.discard("rounded stamps")
        test = _TESTS[rng.integers(len(_TESTS))]
        cut = int(rng.integers(250, 400)) if "resuming" in hardships else None
        healthy = _events(monitor, problem.log(rng, hardships), test, cut)
        faulty = _events(monitor, problem.log(rng, hardships, fault=True), test, cut)
        found = [one for one in faulty if one["end_time"] > 0.96 * ONSET * problem.period]
        proofs = [one for one in found if one["guarantee"] == "proof"]
        asked = proofs and "estimators" in problem.model
        outcomes.append(
            Outcome(
                problem.kind,
                tuple(sorted(hardships)),
                any(event["guarantee"] == "proof" for event in healthy),
                bool(healthy),
                "proof" if proofs else "evidence" if found else "missed",
                all("leak" in one["candidates"] for one in proofs) if asked else None,
            )
        )
    return outcomes
