import io
from types import SimpleNamespace

import pandas as pd
import pytest

import setmem
from benchmarks.pump import INPUTS, pump
from setmem.monitoring.live.watching import Watcher


@pytest.fixture(scope="session")
def year():
    """A pump's monitor that has seen every season."""
    return setmem.learn([pump(seed, 12, day) for seed, day in enumerate((0, 90, 180))], INPUTS)


@pytest.fixture(scope="session")
def watch():
    """Return the lines and the warnings of `watch` on a log; with a state, as if then stopped."""

    def watched(monitor, log, state=None, size=10**9, **options):

        data = pd.DataFrame(log).to_csv(index=False).encode()
        stream, lines, warnings = io.BytesIO(data), [], []

        def read(_):
            if not (chunk := stream.read(size)) and state:
                raise KeyboardInterrupt
            return chunk

        sink = SimpleNamespace(tell=lines.append, warn=warnings.append)
        watcher = Watcher(monitor.calibrated, "inverse", sink, state, diagnoses=False)
        watcher.watch(SimpleNamespace(read=read), setmem.ReadOptions(**options), KeyboardInterrupt)
        return lines, warnings

    return watched
