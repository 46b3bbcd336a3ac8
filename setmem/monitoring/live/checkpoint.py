"""The state file of `watch`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from setmem.detectors.interface import Test
from setmem.errors import MonitorFileError
from setmem.monitoring.engine.engine import Engine
from setmem.monitoring.engine.state import EngineState
from setmem.monitoring.live.older_states import upgraded
from setmem.monitoring.live.resuming import Position
from setmem.records.envelope import checksum, read_versioned, write_sealed
from setmem.records.files import FilePath
from setmem.records.schema import Record
from setmem.records.validation import validate

Line = dict[str, Any]


class _State(Record):
    monitor: str
    test: Test
    position: Position
    unsent: list[Line]
    engine: EngineState


class Checkpoint:
    """Saves and restores one engine in the file `path`."""

    def __init__(self, path: FilePath, engine: Engine) -> None:
        self.path, self._engine = path, engine
        self._monitor = checksum(engine.calibrated.content())

    def save(self, position: Position, unsent: list[Line]) -> str:
        """Write it atomically, with the lines that are about to be printed; return its checksum."""
        engine = self._engine
        state = _State(
            monitor=self._monitor,
            test=engine.test,
            position=position,
            unsent=unsent,
            engine=engine.state(),
        )
        return write_sealed(self.path, "state", state.model_dump(mode="json"))

    def restore(self) -> tuple[Position, list[Line], str]:
        """Bring the engine to the saved state; return what else `save` was given, and returned."""
        engine, damaged = self._engine, f"{self.path}: the state file is damaged"
        content, version, seal = read_versioned(self.path, "state")
        with _fitting(damaged):
            content = upgraded(content) if version < 3 else content
        state = validate(_State, content, damaged, MonitorFileError)
        # A state of an earlier version names the monitor without the fields added since.
        if state.monitor not in (self._monitor, checksum(engine.calibrated.content(as_read=True))):
            raise MonitorFileError(
                f"{self.path}: holds the state of another monitor or isolation method; "
                "delete it to start afresh"
            )
        if state.test != engine.test:
            raise MonitorFileError(
                f"{self.path}: holds the state of the {state.test} test, not of the "
                f"{engine.test} test; give --test {state.test}, or delete it to start afresh"
            )
        with _fitting(damaged):
            engine.restore(state.engine)
        return state.position, state.unsent, seal


@contextmanager
def _fitting(damaged: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as cause:
        raise MonitorFileError(f"{damaged}: it does not fit the monitor ({cause})") from None
