"""The envelope of monitor and state files: JSON with a format name, a version and a checksum."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from setmem.errors import MonitorFileError
from setmem.records.decoding import decode_text
from setmem.records.files import FilePath, read_bytes, write_text

VERSION = 3
MAX_BYTES = 2**29

_POINT_ZERO = re.compile(r"\.0(?=[],}])")  # JSON tools write 1.0 as 1
_MINUS_ZERO = re.compile(r"-0(?=[],}])")  # and -0.0 as -0, which reads as 0


def checksum(content: Mapping[str, Any]) -> str:
    """Return a digest of `content` that depends neither on layout nor on how numbers are spelt."""
    text = _POINT_ZERO.sub("", json.dumps(content, separators=(",", ":")))
    return hashlib.sha256(_MINUS_ZERO.sub("0", text).encode()).hexdigest()


def write_sealed(path: FilePath, kind: str, content: Mapping[str, Any]) -> str:
    """Write `content` atomically in the format ``setmem-<kind>``, and return its checksum."""
    seal = checksum(content)
    head = {"format": f"setmem-{kind}", "version": VERSION, "checksum": seal}
    tail = {"order": [list(table) for table in _tables(content)]}
    lines = (
        f'"{key}": {json.dumps(value, allow_nan=False)}'
        for key, value in {**head, **content, **tail}.items()
    )
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")
    return seal


def read_sealed(path: FilePath, kind: str) -> dict[str, Any]:
    """Return the content that `write_sealed` wrote, or say why the file is not that."""
    return read_versioned(path, kind)[0]


def read_versioned(path: FilePath, kind: str) -> tuple[dict[str, Any], int, str]:
    """Do the same, and return the file's version and checksum too."""
    raw = read_bytes(path, MAX_BYTES, MonitorFileError)
    try:
        content = json.loads(decode_text(raw, "its content"))
    except (ValueError, RecursionError) as cause:
        if b"setmem-" in raw[:200]:
            raise MonitorFileError(f"{path}: the {kind} file is damaged: {cause}") from None
        raise MonitorFileError(
            f"{path}: expected a {kind} file, which is JSON that setmem wrote, got "
            + (f"something else ({cause})" if raw.strip() else "an empty file")
        ) from None

    found = content.pop("format", None) if isinstance(content, dict) else None
    if found != f"setmem-{kind}":
        got = f"the format {found!r:.60}" if found else "JSON that names no format"
        raise MonitorFileError(f"{path}: expected a {kind} file written by setmem, got {got}")
    version = content.pop("version", None)
    if type(version) is int and version > VERSION:
        raise MonitorFileError(
            f"{path}: written by a later release: expected version {VERSION} of the {kind} file, "
            f"got version {version}; upgrade setmem"
        )
    if type(version) is not int or version < 1:
        raise MonitorFileError(
            f"{path}: the {kind} file is damaged: expected version 1 to {VERSION}, "
            f"got {version!r:.60}"
        )
    seal, order = content.pop("checksum", None), content.pop("order", None)
    if not _reorder(content, order) or seal != checksum(content):
        raise MonitorFileError(
            f"{path}: the {kind} file is damaged or was edited: its checksum does not match"
        )
    return content, version, seal


def _reorder(content: dict[str, Any], order: Any) -> bool:
    """Put the keys back as they were written, and tell whether they are all there.

    JSON tools are free to sort keys, but their order ranks the faults and lays out the residuals.
    """
    try:
        for table, keys in zip(_tables(content), order, strict=True):
            table.update({key: table.pop(key) for key in keys})
    except (KeyError, TypeError, ValueError, RecursionError):
        return False
    return True


def _tables(value: Any) -> Iterator[Any]:
    """Yield every object in `value`, in a sequence that the order of their keys does not affect."""
    if isinstance(value, dict):
        yield value
        value = [value[key] for key in sorted(value)]
    for item in value:
        if isinstance(item, dict | list):
            yield from _tables(item)
