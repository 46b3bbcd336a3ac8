"""Compiling kernels before they are needed, by running small jobs in other processes."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from setmem.cli.output import say
from setmem.display.progress import progress
from setmem.errors import SetmemError

_MOST_PROCESSES = 4
_CALIBRATES_RELATIONS = "setmem.detectors.relations.kernel.pipeline"


def _log() -> dict[str, Any]:
    """Return a simulated lag, with an offset in its last rows."""
    import numpy as np

    random, y = np.random.default_rng(0), np.zeros(400)
    u = np.repeat(random.uniform(-1, 1, 40), 10)
    for k in range(399):
        y[k + 1] = 0.8 * y[k] + 0.2 * u[k]
    y += random.uniform(-0.01, 0.01, 400) + (np.arange(400) >= 380)
    return {"t": np.arange(400.0), "u": u, "y": y}


def _healthy() -> dict[str, Any]:
    return {name: column[:380] for name, column in _log().items()}


def _use(model: dict[str, Any] | None) -> None:
    """Calibrate or learn a monitor, and do with it all that the commands do."""
    import setmem

    log = _healthy()
    monitor = setmem.learn(log) if model is None else setmem.calibrate({"time": "t", **model}, log)
    monitor.check(_log(), parameter_sets=True).to_dict()
    monitor.step({name: column[0] for name, column in log.items()})
    monitor.step(dict.fromkeys(log))
    monitor.describe()
    setmem.compare(monitor, _log(), healthy=log)
    if model is None or "relations" in model:
        monitor.accept(_log()).check(_log()).expected.get("y")


def _checking() -> None:
    import setmem

    model = {"time": "t", "relations": {"r": {"formula": "y ~ 0", "noise": 9}}}
    setmem.calibrate(model, _healthy()).check(_healthy())


def _relations() -> None:
    smooth = {"expression": "u", "filter": {"denominator": [1, -0.5]}}
    relation = {"formula": "y ~ y[-1] + u[-1] + smooth"}
    _use({"signals": {"smooth": smooth}, "relations": {"r": relation}})
    _use(None)


def _plant(table: str, *options: dict[str, Any]) -> None:
    plant = {"inputs": ["u"], "outputs": ["y"], "A": [["a"]], "B": [[0.2]], "noise": {"y": 0.011}}
    for own in options or [{}]:
        _use({table: {"d": {"plant": plant | {"parameters": {"a": [0.79, 0.81]}}, **own}}})


def _arrays() -> None:
    import numpy as np

    import setmem
    from setmem.plants import wind_turbine
    from zonotopes import Strip, Zonotope

    shape = Zonotope(np.zeros(3), np.eye(3, 5) + 0.1)
    shape.intersect(Strip(np.ones(3), 0, 1))
    shape.encloses(shape.reduce(3))
    shape.contains(shape.vertices())
    shape.support(np.ones(3))
    shape.volume()
    samples = np.eye(3), np.zeros(3), 0.1, shape
    setmem.direct_test(*samples)
    setmem.inverse_test(*samples, "zonotope", drift=0.1)
    wind_turbine.simulate(np.random.default_rng(0), {}, 1)


JOBS: dict[str, Callable[[], None]] = {
    "relations": _relations,
    "checking": _checking,
    "observers": lambda: _plant("observers", {}, {"method": "constrained"}),
    "thresholds": lambda: _plant("thresholds"),
    "arrays": _arrays,
    "estimators": lambda: _plant("estimators"),
}


def _command(job: str) -> list[str]:
    """The current folder, which may hold anything, is kept off the path; ours is put on it."""
    root = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
    code = f"import sys; sys.path.append({root!r}); from {__name__} import JOBS; JOBS[{job!r}]()"
    return [sys.executable, "-P", "-c", code]


def compile_everything() -> None:
    """Run every job, on all cores."""

    def run(job: str) -> None:
        done = subprocess.run(_command(job), capture_output=True, text=True, errors="replace")
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}"
            raise SetmemError(f"compiling the kernels for {job} failed: {cause}")
        advance(1)

    workers = min(os.cpu_count() or 1, _MOST_PROCESSES)
    with progress("Compiling", len(JOBS)) as advance, ThreadPoolExecutor(workers) as pool:
        list(pool.map(run, JOBS))


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Show that kernels are being compiled, if any is not in the cache.

    While the calibration of relations compiles, another core compiles their check.
    """
    from numba.core import event

    class Announcer(event.Listener):
        said = helped = False
        depth = 0

        def on_start(self, news: Any) -> None:
            function, self.depth = news.data["dispatcher"].py_func, self.depth + 1
            if not self.said:
                self.said = True
                say("setmem: compiling for this machine; later runs start faster")
            if self.depth == 1:
                bar.enter_context(progress(f"Compiling {function.__module__}", None))
                if function.__module__ == _CALIBRATES_RELATIONS and not self.helped:
                    self.helped = True
                    helpers.enter_context(_in_background("checking"))

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if not self.depth:
                bar.close()

    with ExitStack() as helpers, ExitStack() as bar:
        helpers.enter_context(event.install_listener("numba:compile", Announcer()))
        yield


@contextmanager
def _in_background(job: str) -> Iterator[None]:
    process, none = None, subprocess.DEVNULL
    with suppress(OSError):
        if (os.cpu_count() or 1) > 1:
            process = subprocess.Popen(_command(job), stdin=none, stdout=none, stderr=none)
    try:
        yield
    finally:
        if process:
            process.kill()
            process.wait()
