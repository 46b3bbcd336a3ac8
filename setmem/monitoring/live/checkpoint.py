"""The state file of a live session."""

import base64
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from setmem.detectors.interface import Test
from setmem.errors import MonitorFileError
from setmem.monitoring.checking.events import TrackerState
from setmem.monitoring.checking.session import Session
from setmem.monitoring.diagnosing.following import Following, FollowingState
from setmem.monitoring.live.resuming import Position
from setmem.records.envelope import checksum, read_sealed, write_sealed
from setmem.records.files import FilePath
from setmem.records.schema import Record
from setmem.records.validation import validate

Count = Annotated[int, Field(ge=0, lt=2**60)]
Line = dict[str, Any]


class _Packed(Record):
    """An array, bit for bit in base 64, as JSON has no NaN."""

    type: Annotated[str, Field(pattern=r"^[<>|][biuf][1248]$")]
    shape: tuple[Count, ...]
    data: str


class _State(Record):
    monitor: str
    test: Test
    rows: Count
    jumps: Count
    untimed: Count
    position: Position
    unsent: list[Line]
    clock: dict[str, Any] | None
    tracker: TrackerState
    survey: list[list[int]]
    last_outside: list[int] | None = None
    stamps: list[list[float]] | None = None
    seam: Count | None = None
    held: bool = False
    signals: dict[str, _Packed]
    runs: list[dict[str, _Packed]]
    following: FollowingState | None = None
    recorded: dict[str, _Packed] = Field(default_factory=dict)


class Checkpoint:
    """Saves and restores one session in the file `path`, with the rows for its diagnosis."""

    def __init__(self, path: FilePath, session: Session, following: Following | None) -> None:
        self._path = path
        self._following = following
        self._session = session
        self._monitor = checksum(session.calibrated.content())

    def save(self, position: Position, unsent: list[Line]) -> None:
        """Write the session atomically, with the output lines that are about to be printed."""
        session = self._session
        following, recorded = self._following.state() if self._following else (None, {})
        state = _State(
            monitor=self._monitor,
            test=session.test,
            rows=session.rows,
            jumps=session.jumps,
            untimed=session.untimed,
            position=position,
            unsent=unsent,
            clock=None if session.clock is None else session.clock.state(),
            tracker=session.tracker.state(),
            survey=session.survey.counts.tolist(),
            last_outside=session.survey.last_outside.tolist(),
            stamps=session.caveats.timekeeper.states.tolist(),
            seam=session.caveats.seam,
            held=session.caveats.held,
            signals=_pack(session.deriver.state()),
            runs=[_pack(run.state()) for run in session.runs],
            following=following,
            recorded=_pack(recorded),
        )
        write_sealed(self._path, "state", state.model_dump(mode="json"))

    def restore(self) -> tuple[Position, list[Line]]:
        """Bring the session to the saved state; return what else `save` was given."""
        session, damaged = self._session, f"{self._path}: the state file is damaged"
        state = validate(_State, read_sealed(self._path, "state"), damaged, MonitorFileError)
        # A state of an earlier version names the monitor without the fields added since.
        if state.monitor not in (self._monitor, checksum(session.calibrated.content(as_read=True))):
            raise MonitorFileError(
                f"{self._path}: holds the state of another monitor or isolation method; "
                "delete it to start afresh"
            )
        if state.test != session.test:
            raise MonitorFileError(
                f"{self._path}: holds the state of the {state.test} test, not of the "
                f"{session.test} test; give --test {state.test}, or delete it to start afresh"
            )
        try:
            session.rows, session.jumps, session.untimed = state.rows, state.jumps, state.untimed
            if session.clock is not None:
                session.clock.restore(state.clock or {})
            session.tracker.restore(state.tracker)
            session.survey.counts[:] = np.reshape(state.survey, session.survey.counts.shape)
            session.survey.last_outside[:] = state.last_outside or -1
            session.caveats.seam, stamps = state.seam, session.caveats.timekeeper.states
            stamps[:] = stamps if state.stamps is None else np.reshape(state.stamps, stamps.shape)
            session.deriver.restore(_unpack(state.signals))
            for run, arrays in zip(session.runs, state.runs, strict=True):
                run.restore(_unpack(arrays))
            if state.held:
                session.expect_held_values()
            if self._following:
                self._following.restore(state.following, _unpack(state.recorded))
        except (ValueError, LookupError, TypeError, OverflowError) as cause:
            raise MonitorFileError(f"{damaged}: it does not fit the monitor ({cause})") from None
        return state.position, state.unsent


def _pack(arrays: Mapping[str, np.ndarray]) -> dict[str, _Packed]:
    return {
        name: _Packed(
            type=array.dtype.str, shape=array.shape, data=base64.b64encode(array.tobytes()).decode()
        )
        for name, array in arrays.items()
    }


def _unpack(arrays: Mapping[str, _Packed]) -> dict[str, np.ndarray]:
    return {
        name: np.frombuffer(base64.b64decode(packed.data), packed.type).reshape(packed.shape).copy()
        for name, packed in arrays.items()
    }
