"""Compressed files, and files that hold several logs: archives, workbooks and databases."""

import copy
import io
import os
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import PurePath, PureWindowsPath
from typing import Any, BinaryIO, cast

from setmem.errors import LogError
from setmem.logs.formats.limits import check_size
from setmem.logs.names import fold, listing
from setmem.logs.pieces import ReadRequest, library_errors, quoted
from setmem.logs.table import Table

_MEASURED_BYTES = 2**22
_BESIDE_A_LOG = (".md", ".pdf", ".png", ".jpg", ".toml", ".xml", ".html", ".tdms_index")
_BOUNDED = (
    zipfile.ZIP_STORED,
    zipfile.ZIP_DEFLATED,
)  # of others, zipfile unpacks any amount at once


class _Counted(io.RawIOBase):
    """Reads a `start` and then a stream, and tells `on_read` how much has come so far."""

    def __init__(
        self, stream: BinaryIO, on_read: Callable[[int], None] = lambda _: None, start: bytes = b""
    ) -> None:
        self._stream, self._on_read, self._start, self.count = stream, on_read, start, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start[: len(buffer)] or self._stream.read(len(buffer))
        self._start = self._start[len(buffer) :]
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
    packed = min(sum(member.compress_size for member in members), archive.start_dir)  # may overlap
    check_size(sum(member.file_size for member in members), packed, name, loaded=True)


def require_bounded(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse an archive that another library is to unpack, if that could take any memory."""
    if any(member.compress_type not in _BOUNDED for member in archive.infolist()):
        raise LogError(f"{name}: expected its parts to be stored or deflated; save it again")
    check_archive(archive, name)


def _named(names: Sequence[str], choice: str | None) -> list[str]:
    if choice is None:
        return []
    found = [name for name in names if fold(choice) in (fold(name), fold(name.split("/")[-1]))]
    return found + [name for number, name in enumerate(names, 1) if str(number) == choice]


def chosen(names: Sequence[str], request: ReadRequest) -> list[str]:
    """Return the sheet or the member that the option names, or else all of them."""
    choice = request.options.sheet
    if choice is None:
        return list(names)
    if not (found := _named(names, choice)):
        raise LogError(
            f"{request.name}: --sheet: expected one of {listing(names)}, got {quoted(choice)}"
        )
    return [choice] if choice in names else found[:1]


def only_table(
    names: Sequence[str],
    noun: str,
    opener: Callable[[str, ReadRequest], Table],
    request: ReadRequest,
) -> Table:
    """Open the sheet or the table that the option names, or else the only one that can be meant."""
    names, opened, errors = chosen(names, request), {}, []
    for name in names:
        inner = replace(request, name=f"{request.name}, {noun} {quoted(name)}")
        try:
            with library_errors(inner.name, "read it"):
                table = opener(name, inner)
            if len(names) > 1:
                wanted = (n for n in inner.wanted if table.index is None or n not in inner.time)
                table.locate(list(map(table.own_name, wanted)))
            opened[name] = table
        except LogError as error:
            errors.append(str(error))
    filled = {key: one for key, one in opened.items() if any(map(one.cells_of, one.names))}
    opened = filled or opened
    if len(opened) == 1:
        return opened.popitem()[1]
    if opened:
        raise LogError(
            f"{request.name}: the {noun}s {listing(list(opened))} could each be the log; "
            "choose one with --sheet"
        )
    closest = max(
        errors, key=lambda error: [hint in error for hint in ("--decimal", "nearest", "no col")]
    )
    raise LogError(closest + (f"; --sheet chooses among {listing(names)}" if names[1:] else ""))


def logs_of(archive: zipfile.ZipFile) -> list[str]:
    """Name the members of a zip archive that may be logs."""
    return [
        member.filename
        for member in archive.infolist()
        if not (member.is_dir() or member.filename.startswith("__MACOSX/"))
        if not member.filename.split("/")[-1].lower().startswith((".", "readme", "license"))
        if not member.filename.lower().endswith(_BESIDE_A_LOG)
    ]


def names_member(archive: zipfile.ZipFile, request: ReadRequest) -> bool:
    """Tell whether the option chooses a log of the archive, and not a sheet or a table in one."""
    return len(archive.infolist()) > 1 and bool(_named(logs_of(archive), request.options.sheet))


def member_paths(archive: zipfile.ZipFile, path: str, request: ReadRequest) -> list[str]:
    """Return a path such as ``days.zip/day1.csv`` for each log, unless one is all that is meant."""
    names = logs_of(archive)
    if len(names) < 2 or names_member(archive, request):
        return [path]
    check_archive(archive, request.name)
    seen: set[str] = set()
    for name in names:
        parts = name.replace("\\", "/").split("/")
        if name in seen or {"", ".", ".."} & set(parts) or PureWindowsPath(name).drive:
            raise LogError(
                f"{request.name}: expected each log to have a path of its own inside the archive, "
                f"got {quoted(name)}; choose one with --sheet"
            )
        seen.add(name)
    return [f"{path}/{name}" for name in sorted(names)]


def split_path(path: str) -> tuple[str, str | None]:
    """Return the file on the disk, and the member that a path names in it if it is an archive."""
    for folder in () if os.path.exists(path) else PurePath(path).parents:
        if os.path.isfile(folder) and zipfile.is_zipfile(folder):
            return str(folder), PurePath(path).relative_to(folder).as_posix()
    return path, None


def open_member(
    archive: zipfile.ZipFile, name: str | None, request: ReadRequest
) -> tuple[str, io.BufferedReader]:
    """Open the member of that `name`, or else the one log, and return its name with it."""
    names = logs_of(archive)
    if name is None:
        member_paths(archive, "", request)  # which says so, if they cannot be taken one by one
    elif name not in names:
        raise LogError(f"{request.name}: the zip archive has no such log, only {listing(names)}")
    names = [name] if name else chosen(names, request) if len(names) > 1 else names
    if len(names) != 1:
        got = f"{listing(names)}; choose one with --sheet" if names else "none"
        raise LogError(f"{request.name}: expected one log in the zip archive, got {got}")
    member = archive.getinfo(names[0])
    if member.flag_bits & 1:
        raise LogError(f"{request.name}: the zip archive has a password; unpack it first")
    check_size(member.file_size, min(member.compress_size, archive.start_dir), request.name)
    streamed = member.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
    stream = _unpacking(archive, member) if streamed else archive.open(member)
    return names[0], io.BufferedReader(_Counted(cast(BinaryIO, stream)))


def _unpacking(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> zipfile.ZipExtFile:
    """Unpack a member by bz2 or lzma a little at a time. zipfile still checks its size and sum."""
    packed, plain = copy.copy(member), copy.copy(member)
    packed.compress_type = plain.compress_type = zipfile.ZIP_STORED
    packed.file_size, plain.compress_size = member.compress_size, member.file_size
    del packed.CRC
    raw: Any = archive.open(packed)
    if is_lzma := member.compress_type == zipfile.ZIP_LZMA:  # give it the header of a .lzma file
        raw = _Counted(raw, start=raw.read(9)[4:] + b"\xff" * 8)
    return zipfile.ZipExtFile(import_module("lzma" if is_lzma else "bz2").open(raw), "r", plain)
