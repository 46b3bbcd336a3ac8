"""Reading small files, and writing any file so that it is either whole or untouched."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from setmem.errors import SetmemError

FilePath = str | os.PathLike[str]


def read_bytes(path: FilePath, limit: int, error: type[SetmemError]) -> bytes:
    """Return the content of a file of at most `limit` bytes, or raise `error`."""
    try:
        with open(path, "rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as cause:
        raise error(f"{path}: cannot be read: {_reason(cause)}") from None
    if len(content) > limit:
        raise error(f"{path}: expected a file of at most {limit:,} bytes, got a larger one")
    return content


def check_output(path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
    """Refuse, before any long work, an output that is one of `inputs` or has no folder.

    An input that stands for several files has them as its `sources`.
    """
    if os.path.isdir(path):
        raise SetmemError(f"{path}: expected a file to write, got a folder")
    if not os.path.isdir(Path(path).parent):
        raise SetmemError(f"{path}: cannot be written: there is no folder {Path(path).parent}")
    for given in (file for one in inputs for file in getattr(one, "sources", [one])):
        if os.path.exists(path) and os.path.exists(given) and os.path.samefile(path, given):
            raise SetmemError(f"{path}: is also an input; name another file for the output")


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` once the block has succeeded.

    A link is followed and the old file's permissions are kept. A device or a pipe cannot be
    replaced, so it is yielded itself.
    """
    check_output(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(4).hex()}.tmp")
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            yield Path(path)
            return
        draft.touch(exist_ok=False)
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    except OSError as cause:
        raise SetmemError(f"{path}: cannot be written: {_reason(cause)}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_bytes(path: FilePath, content: bytes) -> None:
    """Write a file atomically."""
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 text atomically."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def _reason(cause: Exception) -> str:
    return str(getattr(cause, "strerror", None) or cause).lower()
