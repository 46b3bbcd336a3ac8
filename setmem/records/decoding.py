"""Text encodings: byte-order marks, UTF-16 and UTF-32, and legacy code pages."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

from setmem.errors import LogError

_WINDOWS_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp874", "cp932", "gb18030", "cp949", "cp950"),
)
CODE_PAGES = (*_WINDOWS_PAGES, "mac_roman", "cp850", "cp437", "cp866", "iso8859_2", "euc_jp")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ESCAPED_TO_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def marked_encoding(start: bytes) -> str | None:
    """Name the encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:256:2].count(0), start[1:256:2].count(0)
    if abs(even - odd) > min(len(start), 256) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def is_utf8(data: bytes) -> bool:
    """Tell whether `data` is valid UTF-8."""
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def lenient_text(data: bytes) -> str:
    """Decode UTF-8, reading any byte that does not belong as Western European."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_ESCAPED_TO_WESTERN)


def likely_text(data: bytes) -> str:
    """Decode text that has no byte-order mark, guessing the code page if it is not UTF-8."""
    # Statistics go wrong on the odd accent or degree sign; other scripts come in longer runs.
    if not is_utf8(data) and re.search(rb"[\x80-\xff]{3}", data):
        from charset_normalizer import from_bytes

        stray = re.search("[\udc80-\udcff]{2}", data.decode(errors="surrogateescape"))
        guess = stray and from_bytes(data, cp_isolation=list(_WINDOWS_PAGES)).best()
        if guess:
            return str(guess)
    return lenient_text(data)


def transcode(chunks: Iterable[bytes], encoding: str | None) -> Iterator[bytes]:
    """Yield `chunks` as UTF-8 if their encoding is marked or given, and otherwise as they are."""
    chunks = iter(chunks)
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) >= 4:
            break
    marked = marked_encoding(start)
    if marked == "utf-8-sig":
        start, encoding = start.removeprefix(codecs.BOM_UTF8), None
    elif marked and (encoding is None or marked in ("utf-16", "utf-32") or "16" in encoding):
        encoding = marked
    if encoding is None:
        yield from chain([start], chunks)
        return
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for chunk in chain([start], chunks):
        yield decoder.decode(chunk).encode(errors="replace")
    yield decoder.decode(b"", final=True).encode(errors="replace")


def unix_lines(data: bytes) -> bytes:
    """End every line in LF, whether it ended in CR, CR LF or CR CR LF."""
    if b"\r" not in data:
        return data
    if data.count(b"\r") == data.count(b"\r\n"):
        return data.translate(None, b"\r")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def decode_text(data: bytes, name: str) -> str:
    """Decode a small text file, however an editor saved it.

    Parameters
    ----------
    data
        The file's contents: UTF-8, UTF-16 or UTF-32, or a Windows code page.
    name
        What to call the file in an error.

    Returns
    -------
    str
        The text, without a byte-order mark and with every line ending in LF.
    """
    return likely_text(_text_bytes(data, name))


def readings(data: bytes, name: str) -> list[str]:
    """Return what `decode_text` does, and then what each other code page makes of the file."""
    data = _text_bytes(data, name)
    found = [likely_text(data)]
    for page in () if is_utf8(data) else CODE_PAGES:
        with suppress(UnicodeDecodeError):
            found.append(data.decode(page))
    return list(dict.fromkeys(found))


def _text_bytes(data: bytes, name: str) -> bytes:
    data = unix_lines(b"".join(transcode([data], None)))
    if b"\0" in data:
        raise LogError(f"{name}: expected text, got binary data; save the file as UTF-8")
    return data
