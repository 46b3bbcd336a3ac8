"""Standard input and output for a command that runs until it is told to stop."""

import os
import queue
import select
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Self

from setmem.cli.output import print_json, warn
from setmem.errors import LogError

_CHUNK_BYTES = 1 << 18
_CHUNKS_AHEAD = 4
_POLL_SECONDS = 0.05
_REMEMBERED_WARNINGS = 100


class Stop(BaseException):
    """A signal, or the end of whoever reads our output, asked the command to stop."""


class Console:
    """Events go to standard output and warnings to standard error."""

    def __init__(self) -> None:
        self._said: deque[str] = deque(maxlen=_REMEMBERED_WARNINGS)

    def tell(self, line: Mapping[str, Any]) -> None:
        print_json(line)

    def warn(self, text: str) -> None:
        """Print a warning, unless it was printed lately."""
        if text not in self._said:
            self._said.append(text)
            warn([text])


class LiveInput:
    """Standard input, which calls `on_idle` while it waits and raises `Stop` after a signal.

    A signal thus takes effect only between rows, where the state is whole, and once all that was
    taken from the input has been checked. A second one interrupts whatever is running.
    """

    def __init__(self) -> None:
        if sys.stdin is None:
            raise LogError("standard input: expected rows, but it is closed")
        self.on_idle: Callable[[], None] = lambda: None
        self._descriptor = sys.stdin.fileno()
        self._chunks: queue.Queue[bytes | OSError] = queue.Queue(_CHUNKS_AHEAD)
        self._stopping = self._ended = False

    def __enter__(self) -> Self:
        numbers = signal.SIGINT, signal.SIGTERM
        self._handlers = {number: signal.signal(number, self._on_signal) for number in numbers}
        threading.Thread(target=self._pump, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def read(self, _: int = -1) -> bytes:
        """Wait for input, and return all that has arrived; nothing at its end."""
        chunks: list[bytes] = []
        while not self._ended and len(chunks) < _CHUNKS_AHEAD:
            if not chunks and _output_closed():
                raise Stop
            try:
                chunk = self._chunks.get(block=not chunks, timeout=_POLL_SECONDS)
            except queue.Empty:
                if chunks or self._stopping:
                    break
                self.on_idle()
                continue
            if isinstance(chunk, OSError):
                raise chunk
            self._ended = not chunk
            chunks.append(chunk)
        if self._stopping and not any(chunks):
            raise Stop
        return b"".join(chunks)

    def _pump(self) -> None:
        try:
            while not self._stopping and (chunk := os.read(self._descriptor, _CHUNK_BYTES)):
                self._chunks.put(chunk)
            self._chunks.put(b"")
        except OSError as error:
            self._chunks.put(error)

    def _on_signal(self, *_: object) -> None:
        if self._stopping:
            raise KeyboardInterrupt
        self._stopping = True


def _output_closed() -> bool:
    with suppress(AttributeError, OSError, ValueError):  # no poll on Windows; or no descriptor
        poll = select.poll()
        poll.register(sys.stdout.fileno(), select.POLLERR)
        return any(flags & select.POLLERR for _, flags in poll.poll(0))
    return False
