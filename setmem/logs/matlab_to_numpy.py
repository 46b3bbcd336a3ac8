"""A script that reads a MAT file on standard input and writes its columns as a NumPy archive.

The first array holds the names. A field of a structure is called ``run.speed``, and a column of a
matrix ``y(:,2)``.
"""

import io
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat


def _columns(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    if value.dtype.names:
        for field in value.dtype.names if value.size == 1 else ():
            yield from _columns(f"{name}.{field}", value[field].item())
    elif value.dtype == object:
        if all(np.size(cell) <= 1 for cell in value.flat):
            cells = ["".join(map(str, np.ravel(cell).tolist())) for cell in value.flat]
            yield name, np.array(cells, dtype=str)
    elif value.ndim == 2 and min(value.shape) > 1:
        tall = value.shape[0] >= value.shape[1]
        for number, column in enumerate(value.T if tall else value, 1):
            yield f"{name}(:,{number})" if tall else f"{name}({number},:)", column
    else:
        yield name, value


if __name__ == "__main__":
    variables = loadmat(io.BytesIO(sys.stdin.buffer.read()))
    found = dict(column for item in variables.items() for column in _columns(*item))
    np.savez(archive := io.BytesIO(), np.array(list(found), dtype=str), *found.values())
    sys.stdout.buffer.write(archive.getbuffer())
