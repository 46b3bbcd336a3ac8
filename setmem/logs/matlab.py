"""MATLAB files, whose variables become columns."""

import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from setmem.errors import LogError
from setmem.logs.frames import Table, mapping_table
from setmem.logs.pieces import library_errors


def matlab_table(file: BinaryIO, name: str) -> Table:
    """Read a MAT file. A field is called ``run.speed``, and a matrix's column ``y(:,2)``."""
    from scipy.io import loadmat

    if file.read(10) == b"MATLAB 7.3":
        raise LogError(f"{name}: MATLAB's format 7.3 is not supported; save the file with -v7")
    file.seek(0)
    with library_errors(name, "read it as a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = loadmat(file)
        return mapping_table(
            {
                label: column
                for key, value in variables.items()
                if not key.startswith("__")
                for label, column in _columns(key, value)
            }
        )


def _columns(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for field in value.dtype.names if value.size == 1 else ():
            yield from _columns(f"{name}.{field}", value[field].item())
    elif value.dtype == object:
        yield name, [cell.item() if np.size(cell) == 1 else cell for cell in value.flat]
    elif value.ndim == 2 and min(value.shape) > 1:
        tall = value.shape[0] >= value.shape[1]
        for number, column in enumerate(value.T if tall else value, 1):
            yield f"{name}(:,{number})" if tall else f"{name}({number},:)", column
    else:
        yield name, value
