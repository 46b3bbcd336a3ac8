"""The rows that `watch` has checked since it last wrote its state file.

A state is large and a row is small. So rows are appended to a journal as they come, and the state
is written seldom. A resumed `watch` checks the journal's rows again.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta, timezone
from typing import BinaryIO

import numpy as np
from pydantic import ValidationError

from setmem.errors import MonitorFileError
from setmem.logs import Piece
from setmem.logs.pieces import CUT, DISJOINT, Notes, notes_of
from setmem.monitoring.engine.state import ExactArray
from setmem.notices import Notice
from setmem.records.schema import Record

_VERSION = 1
_TOLD = b'"told"\n'  # every line of output so far has been printed


class _Entry(Record):
    """A piece. `zone` is how far its dates are ahead of UTC, and `notes` bear on its proofs."""

    values: ExactArray
    time: ExactArray | None = None
    zone: tuple[float, str] | None = None
    held: bool = False
    notes: tuple[Notice, ...] = ()

    def piece(self, columns: int) -> Piece:
        shape, notes = (columns, self.values.shape[-1]), Notes()
        notes.update({(notice.kind,): notice for notice in self.notes})
        if self.zone:
            notes.zone.named = timezone(timedelta(seconds=self.zone[0]), self.zone[1])
        time = None if self.time is None else self.time.astype(np.float64).reshape(shape[1])
        values = self.values.astype(np.float64).reshape(shape)
        return Piece(values, time, bool(self.zone), self.held, notes)


class Journal:
    """The file `path`, of JSON lines. The first names the checksum of the state that it follows.

    Attributes
    ----------
    size
        The bytes that have been appended.
    """

    def __init__(self, path: str) -> None:
        self._path, self.size = path, 0
        self._file: BinaryIO | None = None

    def read(self, state: str, columns: int) -> Iterator[Piece | None]:
        """Yield the pieces that follow a state, and None wherever all output had been printed.

        A crash can tear the last line, and the journal ends there.
        """
        with suppress(FileNotFoundError), open(self._path, "rb") as file:
            if file.readline() != _head(state):
                return
            for number, line in enumerate(file, 2):
                try:
                    yield None if line == _TOLD else _Entry.model_validate_json(line).piece(columns)
                except (ValidationError, ValueError, IndexError, OverflowError):
                    if file.readline():
                        raise MonitorFileError(
                            f"{self._path}, line {number}: the journal is damaged; delete it to "
                            "resume from the state file alone"
                        ) from None

    def follow(self, state: str) -> None:
        """Start anew, after the state with this checksum."""
        self.close()
        self._file = open(self._path, "wb")  # noqa: SIM115
        self._write(_head(state))
        self.size = 0

    def append(self, piece: Piece, durably: bool) -> None:
        """Add rows, which then outlive the process; `durably`, a power cut too."""
        notes, zone = notes_of(piece), None
        if piece.dated and piece.time is not None:
            moment = notes.zone.moment(float(piece.time[-1])) or notes.zone.moment(0.0)
            assert moment is not None
            zone = (moment.utcoffset() or timedelta()).total_seconds(), str(moment.tzname())
        kept = tuple(notice for notice in notes.values() if notice.kind in (CUT, DISJOINT))
        entry = _Entry(values=piece.values, time=piece.time, zone=zone, held=piece.held, notes=kept)
        self._write(entry.model_dump_json().encode() + b"\n", durably)

    def mark_told(self) -> None:
        """Note that every line of output so far has been printed."""
        self._write(_TOLD)

    def close(self) -> None:
        """Let go of the file, and delete it if it is empty. Nothing is added until `follow`."""
        file, self._file = self._file, None
        with suppress(OSError):
            if file is not None:
                file.close()
                if not self.size:
                    os.remove(self._path)

    def _write(self, line: bytes, durably: bool = False) -> None:
        if self._file is not None:
            self.size += self._file.write(line)
            self._file.flush()
            if durably:
                os.fsync(self._file.fileno())


def _head(state: str) -> bytes:
    return f'{{"format": "setmem-journal", "version": {_VERSION}, "state": "{state}"}}\n'.encode()
