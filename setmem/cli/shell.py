"""What differs between shells: wildcards, quotes, and how a closed pipe shows."""

import errno
import glob
import os
import shlex
import subprocess
from collections.abc import Callable, Sequence
from typing import Any, TextIO

WINDOWS = os.name == "nt"


def expanded(arguments: Sequence[str]) -> list[str]:
    """Expand * and ? as other shells have done already. A word that matches nothing stays."""
    if not WINDOWS:
        return list(arguments)
    words = []
    for word in arguments:
        wild = ("*" in word or "?" in word) and not word.startswith("-")
        matches = sorted(glob.glob(word.replace("[", "[[]"))) if wild else []
        words += matches or [word]
    return words


def quoted(word: str) -> str:
    """Spell an argument so that the user's shell reads it back."""
    if not WINDOWS:
        return shlex.quote(word)
    text = subprocess.list2cmdline([word])
    return f'"{text}"' if text == word and set(word) & set("&|<>^(),;=") else text


class Outlet:
    """A standard stream whose reader may leave early, as `head` does.

    What is written after that is dropped, so that the command still finishes its files and gives
    its status. With `stops`, the first such write raises BrokenPipeError instead.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.stops = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            if error.errno != errno.EPIPE and not (WINDOWS and error.errno == errno.EINVAL):
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            if self.stops:
                raise BrokenPipeError(errno.EPIPE, "the output was closed") from None
