"""The state file of `watch`, with its journal and its lock."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from setmem.detectors.interface import Test
from setmem.errors import MonitorFileError
from setmem.logs import Piece
from setmem.monitoring.engine.answers import Findings
from setmem.monitoring.engine.engine import Engine
from setmem.monitoring.engine.state import EngineState
from setmem.monitoring.live.journal import Journal
from setmem.monitoring.live.older_states import upgraded
from setmem.monitoring.live.resuming import Position
from setmem.records.envelope import read_sealed, read_versioned, write_sealed
from setmem.records.fields import Name
from setmem.records.files import FilePath, check_output
from setmem.records.schema import Record
from setmem.records.validation import validate

Line = dict[str, Any]

_BYTES_PER_SECOND = 5000  # of states, for a slow stream: under half a gigabyte a day
_OVERHEAD = 16_000  # bytes that a file system adds to a save
_SECONDS_BETWEEN_SAVES = 0.25
_RESTS_PER_SAVE = 10  # the next waits this many times as long as the last took


class _State(EngineState):
    monitor: str
    origin: str | None = None
    test: Test
    position: Position
    unsent: list[Line]


class Resumed(NamedTuple):
    """What a state holds beside the engine's. If an accept has changed the monitor, `ended` is what
    was open under the old one.
    """

    position: Position
    unsent: list[Line]
    journal: Iterator[Piece | None]
    ended: Findings | None


@contextmanager
def locked(path: FilePath) -> Iterator[None]:
    """Be the only one to use a state file. The system lets go when the process ends, however."""
    check_output(path)
    lock = FileLock(f"{os.path.realpath(path)}.lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise MonitorFileError(
            f"{path}: is in use by another setmem watch; stop that one, or name another state file"
        ) from None
    except OSError as cause:
        raise MonitorFileError(f"{path}: cannot be locked: {cause}") from None
    try:
        yield
    finally:
        lock.release()


class _Fleet(Record):
    machines: list[Name]


class FleetState:
    """The state file of a fleet lists its `machines`. Each has its own, in a folder beside it."""

    def __init__(self, path: FilePath) -> None:
        self._path, self._folder = path, f"{os.path.realpath(path)}.machines"
        self.machines: list[str] = []
        if os.path.exists(path):
            if "machines" not in (content := read_sealed(path, "state")):
                raise MonitorFileError(f"{path}: holds the state of one machine, not of a fleet")
            damaged = f"{path}: the state file is damaged"
            self.machines = validate(_Fleet, content, damaged, MonitorFileError).machines

    def file_of(self, machine: str) -> str:
        """Return the path of a machine's state. One that is new to the list starts afresh."""
        is_new = machine not in self.machines
        number = len(self.machines) if is_new else self.machines.index(machine)
        path = os.path.join(self._folder, f"{number}.json")
        try:
            os.makedirs(self._folder, exist_ok=True)
            if is_new and os.path.exists(path):  # left by a list that has been deleted
                os.remove(path)
        except OSError as cause:
            raise MonitorFileError(f"{self._folder}: cannot be written: {cause}") from None
        if is_new:
            self.machines.append(machine)
            write_sealed(self._path, "state", {"machines": self.machines})
        return path


class Checkpoint:
    """Keeps one engine in the file `path`."""

    def __init__(self, path: FilePath, engine: Engine) -> None:
        self.path, self._engine = path, engine
        self._names = engine.calibrated.checksums()
        self.journal = Journal(f"{os.path.realpath(path)}.journal")
        self._size, self._saved, self._next_save = 0, 0.0, 0.0

    def is_due(self, failing: bool) -> bool:
        """Tell whether to save: once the journal has outgrown the state, or a slow rate allows."""
        now, cost = time.monotonic(), self._size + _OVERHEAD
        affordable = self.journal.size > 0 and (now - self._saved) * _BYTES_PER_SECOND > cost
        return (failing or affordable or self.journal.size > cost) and now >= self._next_save

    def save(self, position: Position, unsent: list[Line]) -> None:
        """Write the state atomically, with the lines that are still to be printed."""
        start = time.monotonic()
        try:
            self.journal.follow(self._write(position, unsent))
            self._size = os.path.getsize(self.path)
        finally:
            now = self._saved = time.monotonic()
            self._next_save = now + max(_SECONDS_BETWEEN_SAVES, _RESTS_PER_SAVE * (now - start))

    def _write(self, position: Position, unsent: list[Line]) -> str:
        engine = self._engine
        state = _State(
            monitor=self._names[0],
            origin=next(iter(engine.calibrated.upkeep.origin), None),
            test=engine.test,
            position=position,
            unsent=unsent,
            **dict(engine.state()),
        )
        return write_sealed(self.path, "state", state.model_dump(mode="json"))

    def restore(self) -> Resumed:
        """Bring the engine to the saved state, and return the rest of that."""
        engine, damaged = self._engine, f"{self.path}: the state file is damaged"
        content, version, seal = read_versioned(self.path, "state")
        if "machines" in content:
            raise MonitorFileError(f"{self.path}: holds the state of a fleet; give --machine")
        with _fitting(damaged):
            content = upgraded(content) if version < 3 else content
        state = validate(_State, content, damaged, MonitorFileError)
        changed, family = state.monitor not in self._names, engine.calibrated.upkeep.origin
        if {state.monitor, state.origin}.isdisjoint([*self._names, *family]):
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
            ended = engine.restore(state, changed)
        columns = len(engine.calibrated.signals.columns)
        journal = self.journal.read(seal, columns)
        return Resumed(state.position, state.unsent, journal, ended if changed else None)


@contextmanager
def _fitting(damaged: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as cause:
        raise MonitorFileError(f"{damaged}: it does not fit the monitor ({cause})") from None
