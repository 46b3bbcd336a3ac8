"""Cutting a stream of bytes into blocks of whole lines, in bounded memory."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from setmem.logs.pieces import ReadRequest, library_errors
from setmem.records.decoding import transcode, unix_lines

MAX_LINE_BYTES = 1 << 20
TOO_LONG = f"expected a line of at most {MAX_LINE_BYTES:,} bytes, got a longer one"

_MAX_LINES_IN_FIELD = 100
_OPEN_FIELD = re.compile(rb'(?:^|[,;\t| ])"[^"]*+(?:""[^"]*+)*+$')
_NULS = re.compile(rb"\0{4,}")
_ALL_BUT_QUOTES = bytes(set(range(256)) - set(b'"\n'))


@dataclass(frozen=True)
class Block:
    """Lines from number `line` on, each ending in LF.

    A line beyond the limit is a block of its own, marked `too_long`, without its contents.
    `unfinished` marks a last line that the input did not end.
    """

    line: int
    data: bytes
    too_long: bool = False
    unfinished: bool = False


def read_blocks(stream: BinaryIO, request: ReadRequest) -> Iterator[Block]:
    """Yield the lines of `stream`; if it is live, as soon as they are complete."""
    live = request.live
    chunks = transcode(_chunks(stream, request.name, live), request.options.encoding)
    blocks = _whole_lines(_unix_chunks(_unpadded(chunks, request)))
    if live:  # the rest of a quoted field may never come, so no line waits for it
        return (joined for block in blocks for joined in _join_quoted([block]))
    return _join_quoted(blocks)


def _chunks(stream: BinaryIO, name: str, live: bool) -> Iterator[bytes]:
    read = getattr(stream, "read1", stream.read) if live else stream.read
    while True:
        with library_errors(name, "read it"):
            chunk = read(MAX_LINE_BYTES)
        if not chunk:
            return
        yield chunk


def _unpadded(chunks: Iterable[bytes], request: ReadRequest) -> Iterator[bytes]:
    """Shorten each run of NUL bytes to one, and leave out those at the end."""
    held = 0
    for chunk in chunks:
        if text := chunk.rstrip(b"\0"):
            start = b"\0" * min(held, 4)
            yield _NULS.sub(b"\0", start + text) if held or b"\0" in text else text
            held = 0
        held += len(chunk) - len(text)
    if held > 1:  # a single one ends a string in C
        request.note(
            "padding",
            f"the log ends in {held:,} NUL bytes, as after a power cut, so rows may be lost",
        )


def _unix_chunks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """End lines in LF. A CR ends its line at once, and the rest of that ending is dropped later."""
    after_return = False
    for chunk in chunks:
        if not chunk or (after_return and chunk == b"\r"):
            continue
        if after_return and chunk.startswith((b"\n", b"\r\n")):
            chunk = chunk.partition(b"\n")[2]
        after_return = chunk.endswith(b"\r")
        chunk = unix_lines(chunk + b"\n" if after_return else chunk)
        for start in range(0, len(chunk), MAX_LINE_BYTES):
            yield chunk[start : start + MAX_LINE_BYTES]


def _whole_lines(chunks: Iterable[bytes]) -> Iterator[Block]:
    """No chunk exceeds the limit, so only a line that spans chunks can."""
    line, partial, skipping = 1, b"", False
    for chunk in chunks:
        end = chunk.find(b"\n")
        if not skipping and len(partial) + (len(chunk) if end < 0 else end) > MAX_LINE_BYTES:
            yield Block(line, b"\n", too_long=True)
            line, partial, skipping = line + 1, b"", True
        if skipping:
            if end < 0:
                continue
            chunk, skipping = chunk[end + 1 :], False
        cut = chunk.rfind(b"\n") + 1
        if cut:
            yield Block(line, partial + chunk[:cut])
            line, partial = line + chunk.count(b"\n"), b""
        partial += chunk[cut:]
    if partial:
        yield Block(line, partial + b"\n", unfinished=True)


def _join_quoted(blocks: Iterable[Block]) -> Iterator[Block]:
    """Put a record with line breaks inside quotes on one line; blank lines keep the numbering."""
    held: list[bytes] = []
    first, unfinished = 1, False
    for block in blocks:
        unfinished = block.unfinished
        if held and block.too_long:
            yield Block(first, b"\n".join(held) + b"\n")
            held = []
        if not held and not _has_odd_line(block.data):
            yield block
            continue
        first = block.line - len(held)
        done: list[bytes] = []
        for line in block.data.split(b"\n")[:-1]:
            odd = line.count(b'"') % 2
            if not held:
                (held if odd and _OPEN_FIELD.search(line) else done).append(line)
                continue
            held.append(line)
            if odd and not _OPEN_FIELD.search(line.lstrip(b'"')):
                done += [b" ".join(held)] + [b""] * (len(held) - 1)
                held = []
            elif odd or len(held) > _MAX_LINES_IN_FIELD:
                done += held
                held = []
        if done:
            yield Block(first, b"\n".join(done) + b"\n", unfinished=block.unfinished)
            first += len(done)
    if held:
        yield Block(first, b"\n".join(held) + b"\n", unfinished=unfinished and len(held) == 1)


def _has_odd_line(data: bytes) -> bool:
    return b'"' in data and b'"' in data.translate(None, _ALL_BUT_QUOTES).replace(b'""', b"")
