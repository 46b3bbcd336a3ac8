"""MATLAB files up to version 7, whose variables become columns."""

import io
import json
import subprocess
import sys
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from setmem.errors import LogError
from setmem.logs.formats.arrays import Entry, entries_of, entries_table
from setmem.logs.formats.limits import check_size
from setmem.logs.names import listing
from setmem.logs.table import Table

_HEADER_BYTES, _COMPRESSED = 128, 15


def matlab_table(data: bytes, name: str) -> Table:
    """Read a MAT file, in another process: SciPy's reader can crash on a damaged one."""
    _check_unpacked(data, name)
    script = Path(__file__).with_name("matlab_to_numpy.py")
    done = subprocess.run(
        [sys.executable, "-P", "-W", "ignore", script], input=data, capture_output=True
    )
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        cause = "".join(filter(str.isprintable, last[:200])) if done.returncode == 1 else ""
        raise LogError(f"{name}: cannot read it as a MATLAB file: {cause or 'it is damaged'}")
    with np.load(io.BytesIO(done.stdout)) as archive:
        contents, *arrays = archive.values()
    labels, objects = json.loads(contents.item())
    entries = [
        entry
        for (variable, label), array in zip(labels, arrays, strict=True)
        for entry in entries_of(variable, array, (label,) if label else ())
    ]
    return variables_table(name, entries, objects)


def variables_table(name: str, entries: Sequence[Entry], objects: Sequence[str]) -> Table:
    """Make the table of a MATLAB file, which also has some `objects` that cannot be read."""
    advice = (
        f"the file holds a MATLAB object ({listing(objects)}), such as a table, a timeseries or a "
        "Dataset, which only MATLAB can read: save arrays, or a structure with time"
    )
    if objects and not entries:
        raise LogError(f"{name}: {advice}")
    return replace(entries_table(name, entries), advice=f"; {advice}" * bool(objects))


def _check_unpacked(data: bytes, name: str) -> None:
    """Add up what the compressed variables unpack to, and keep none of it."""
    kind, place, size = "<u4" if data[126:128] == b"IM" else ">u4", _HEADER_BYTES, 0
    while data.startswith(b"MATLAB") and place + 8 <= len(data):
        tag, length = np.frombuffer(data, kind, 2, place).tolist()
        place, unpacker = place + 8, zlib.decompressobj()
        end = min(place + length, len(data))
        for start in range(place, end, 2**14) if tag == _COMPRESSED else ():
            size += len(unpacker.decompress(data[start : min(start + 2**14, end)]))
            check_size(size, len(data), name, loaded=True)
        place = end
