"""MATLAB files, whose variables become columns."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np

from setmem.errors import LogError
from setmem.logs.frames import HeldColumns, mapping_table


def matlab_table(data: bytes, name: str) -> HeldColumns:
    """Read a MAT file, in another process: SciPy's reader can crash on a damaged one."""
    if data.startswith(b"MATLAB 7.3"):
        raise LogError(f"{name}: MATLAB's format 7.3 is not supported; save the file with -v7")
    script = Path(__file__).with_name("matlab_to_numpy.py")
    done = subprocess.run(
        [sys.executable, "-P", "-W", "ignore", script], input=data, capture_output=True
    )
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        cause = "".join(filter(str.isprintable, last[:200])) if done.returncode == 1 else ""
        raise LogError(f"{name}: cannot read it as a MATLAB file: {cause or 'it is damaged'}")
    with np.load(io.BytesIO(done.stdout)) as archive:
        names, *columns = archive.values()
    return mapping_table(dict(zip(names.tolist(), columns, strict=True)))
