"""The envelope of monitor and state files: JSON with a format name, a version and a checksum."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

from setmem.errors import MonitorFileError
from setmem.files import FilePath, read_bytes, write_text
from setmem.logs import decode_text

VERSION = 1
MAX_BYTES = 2**29

_POINT_ZERO = re.compile(r"\.0(?=[],}])")  # JSON tools write 1.0 as 1


def checksum(content: Mapping[str, Any]) -> str:
    """Return a digest of `content` that depends neither on layout nor on how numbers are spelt."""
    text = json.dumps(content, separators=(",", ":"))
    return hashlib.sha256(_POINT_ZERO.sub("", text).encode()).hexdigest()


def write_sealed(path: FilePath, kind: str, content: Mapping[str, Any]) -> None:
    """Write `content` atomically as a file of the format ``setmem-<kind>``, one key a line."""
    head = {"format": f"setmem-{kind}", "version": VERSION, "checksum": checksum(content)}
    lines = (
        f'"{key}": {json.dumps(value, allow_nan=False)}'
        for key, value in (head | {**content}).items()
    )
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_sealed(path: FilePath, kind: str) -> dict[str, Any]:
    """Return the content that `write_sealed` wrote, or say why the file is not that."""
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
    if type(version) is not int or version != VERSION:
        raise MonitorFileError(
            f"{path}: the {kind} file is damaged: expected version {VERSION}, got {version!r:.60}"
        )
    if content.pop("checksum", None) != checksum(content):
        raise MonitorFileError(
            f"{path}: the {kind} file is damaged or was edited: its checksum does not match "
            "its values and the order of its keys"
        )
    return content
