"""Compressed files, and archives with a log in them."""

import io
import zipfile
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, BinaryIO, cast

from setmem.errors import LogError
from setmem.logs.formats.limits import check_size
from setmem.logs.names import fold, listing
from setmem.logs.pieces import ReadRequest, quoted

_MEASURED_BYTES = 2**22
_BESIDE_A_LOG = (".md", ".pdf", ".png", ".jpg", ".toml", ".xml", ".html", ".tdms_index")


class _Counted(io.RawIOBase):
    """Reads from a stream, and tells `on_read` how much has come so far."""

    def __init__(self, stream: BinaryIO, on_read: Callable[[int], None] = lambda _: None) -> None:
        self._stream, self._on_read, self.count = stream, on_read, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        self.count += len(data)
        self._on_read(self.count)
        return len(data)


def decompressed(file: BinaryIO, module: str, name: str) -> io.BufferedReader:
    """Unpack a stream with gzip, bz2 or lzma, in constant memory and within the allowance."""

    def opened() -> io.BufferedReader:
        packed = _Counted(file)
        stream = import_module(module).open(packed)
        return io.BufferedReader(_Counted(stream, lambda n: check_size(n, packed.count, name)))

    if file.seekable():  # a small file is measured first, so that no long work precedes a refusal
        small = file.seek(0, io.SEEK_END) <= _MEASURED_BYTES
        file.seek(0)
        trial = opened()
        while small and trial.read(2**20):
            pass
        file.seek(0)
    return opened()


def check_archive(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse an archive that is too large to load whole. No member outgrows its stated size."""
    members = archive.infolist()
    packed = sum(member.compress_size for member in members)
    check_size(sum(member.file_size for member in members), packed, name, loaded=True)


def chosen(names: Sequence[str], request: ReadRequest) -> list[str]:
    """Return the sheet or the member that the option names, or else all of them."""
    choice = request.options.sheet
    if choice is None:
        return list(names)
    found = [name for name in names if fold(choice) in (fold(name), fold(name.split("/")[-1]))]
    found += [name for number, name in enumerate(names, 1) if str(number) == choice]
    if not found:
        raise LogError(
            f"{request.name}: --sheet: expected one of {listing(names)}, got {quoted(choice)}"
        )
    return [choice] if choice in names else found[:1]


def open_member(archive: zipfile.ZipFile, request: ReadRequest) -> tuple[str, io.BufferedReader]:
    """Open the one log in a zip archive, and return its name with it."""
    names = [
        member.filename
        for member in archive.infolist()
        if not (member.is_dir() or member.filename.startswith("__MACOSX/"))
        if not member.filename.split("/")[-1].lower().startswith((".", "readme", "license"))
        if not member.filename.lower().endswith(_BESIDE_A_LOG)
    ]
    names = chosen(names, request) if len(names) > 1 else names
    if len(names) != 1:
        got = f"{listing(names)}; choose one with --sheet" if names else "none"
        raise LogError(f"{request.name}: expected one log in the zip archive, got {got}")
    member = archive.getinfo(names[0])
    if member.flag_bits & 1:
        raise LogError(f"{request.name}: the zip archive has a password; unpack it first")
    check_size(member.file_size, member.compress_size, request.name)
    return names[0], io.BufferedReader(_Counted(cast(BinaryIO, archive.open(member))))
