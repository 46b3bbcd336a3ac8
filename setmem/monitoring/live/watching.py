"""Following a live stream: events and outages at once, bad lines passed over, checkpoints."""

import time
from collections.abc import Iterator
from contextlib import nullcontext
from typing import BinaryIO

from setmem.detectors.interface import Test
from setmem.errors import LogError
from setmem.logs import Piece, ReadOptions
from setmem.logs.machines import MAX_MACHINES, read_fleet_stream
from setmem.logs.pieces import BadLine, advising_on_columns
from setmem.logs.text import read_stream
from setmem.monitoring.calibrated import Calibrated
from setmem.monitoring.live.channel import STREAM, Channel, EventSink, WatchOptions
from setmem.monitoring.live.checkpoint import FleetState, locked
from setmem.records.files import FilePath
from setmem.records.validation import blaming

_SECONDS_BETWEEN_ROUNDS = 0.25  # of all machines, while rows keep coming


class Watcher:
    """Checks one stream, in flat memory. In a fleet's, each machine is checked by itself.

    Parameters
    ----------
    state, replay
        A file to resume from if it exists, and whether the stream then starts again. Rows are on
        disk before their events are told, so a kill loses no event, though the last may be told
        twice.
    diagnoses
        Whether the end of the last open event carries the diagnosis of its episode.
    notices
        Whether a signal that is lost or back, and a stale stream, are lines and not warnings.
    stale
        The seconds without a new row after which the stream is stale.
    """

    def __init__(
        self,
        calibrated: Calibrated,
        test: Test,
        sink: EventSink,
        state: FilePath | None = None,
        replay: bool = False,
        diagnoses: bool = True,
        notices: bool = False,
        stale: float | None = None,
    ) -> None:
        self._calibrated, self._sink, self._state = calibrated, sink, state
        self._options = WatchOptions(test, replay, diagnoses, notices, stale)
        self._channels: dict[str | None, Channel] = {}
        self._fleet: FleetState | None = None
        self._last_round = time.monotonic()

    @property
    def found_fault(self) -> bool:
        """Whether any row has raised an alarm, before or after resuming."""
        return any(one.found_fault for one in self._channels.values())

    @property
    def was_blind(self) -> bool:
        """Whether there was an outage, the stream was stale, or all of its rows were skipped."""
        return any(one.was_blind for one in self._channels.values())

    def watch(self, stream: BinaryIO, options: ReadOptions, stop: type[BaseException]) -> None:
        """Check `stream` until it ends, or until reading from it raises `stop`."""
        options, channels = self._calibrated.reading(options), self._channels.values()
        with nullcontext() if self._state is None else locked(self._state):
            if options.machine is None:
                self._open(None)
            elif self._state is not None:
                self._fleet = FleetState(self._state)
                for machine in list(self._fleet.machines):
                    self._open(machine)
            try:
                stopped = self._read(stream, options, stop)
            except LogError:
                for channel in channels:
                    channel.close(saves=False, stopped=False)
                raise
            for channel in channels:
                channel.close(saves=True, stopped=stopped)
        if not (channels or stopped):
            raise LogError(f"{STREAM}: the log has no data rows")
        for channel in channels:
            channel.sum_up(stopped)

    def idle(self) -> None:
        """Do what is due while no input waits. Call it often."""
        for channel in self._channels.values():
            channel.idle()

    def _open(self, machine: str | None) -> None:
        state = self._fleet.file_of(machine) if self._fleet and machine else self._state
        own = self._calibrated.for_machine(machine)
        self._channels[machine] = Channel(own, self._options, self._sink, state, machine)
        self._channels[machine].open()

    def _read(self, stream: BinaryIO, options: ReadOptions, stop: type[BaseException]) -> bool:
        """Check the rows as they come, and return whether that was stopped."""
        try:
            with blaming(STREAM, LogError), advising_on_columns():
                for machine, item in self._items(stream, options):
                    if isinstance(item, BadLine):
                        self._sink.warn(f"{item.message}; the row goes unchecked")
                    elif machine in self._channels or len(self._channels) < MAX_MACHINES:
                        self._take(machine, item)
                    else:
                        self._sink.warn(f"over {MAX_MACHINES:,} machines: the rest go unchecked")
                for channel in self._channels.values():
                    channel.take(None)
        except stop:
            return True
        return False

    def _items(
        self, stream: BinaryIO, options: ReadOptions
    ) -> Iterator[tuple[str | None, Piece | BadLine]]:
        columns, clock = self._calibrated.signals.columns, self._calibrated.settings.time
        if options.machine is not None:
            return read_fleet_stream(stream, columns, clock, options, STREAM)
        return ((None, item) for item in read_stream(stream, columns, clock, options, STREAM))

    def _take(self, machine: str | None, piece: Piece) -> None:
        if machine not in self._channels:
            self._open(machine)
        self._channels[machine].take(piece)
        self._channels[machine].between_rows()
        if (now := time.monotonic()) - self._last_round > _SECONDS_BETWEEN_ROUNDS:
            self._last_round = now
            for channel in self._channels.values():
                channel.between_rows()
