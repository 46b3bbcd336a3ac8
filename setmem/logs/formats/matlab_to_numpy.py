"""A script that reads a MAT file on standard input and writes its arrays as a NumPy archive.

The first array is JSON: the name and the label of each of the others, and the names of the objects.
A field of a structure is called ``run.speed``, and of an array of them ``scope.signals(2).values``.
"""

import io
import json
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabObject, MatlabOpaque

_VALUES, _LABELS = ("values", "Data", "data"), ("label", "Name", "name")
_MAX_ELEMENTS = 1000


def _arrays(name: str, value: Any, label: str = "") -> Iterator[tuple[str, str, np.ndarray | None]]:
    """Yield each array with its name and label; None stands for an object."""
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    if isinstance(value, MatlabOpaque | MatlabObject):
        stated = value.flat[0][0] if name == "None" else name
        yield stated.decode(errors="replace") if isinstance(stated, bytes) else name, "", None
    elif fields := value.dtype.names:
        yield from _fields(name, value, fields)
    elif value.dtype != object:
        yield name, label, value
    elif all(map(_is_scalar, value.flat)):
        cells = ["".join(map(str, np.ravel(cell).tolist())) for cell in value.flat]
        yield name, label, np.array(cells, dtype=str).reshape(value.shape)
    else:
        for number, cell in enumerate(value.ravel("F")[:_MAX_ELEMENTS], 1):
            yield from _arrays(f"{name}{{{number}}}", cell)


def _is_scalar(cell: Any) -> bool:
    """A structure without fields comes as None, and a sparse matrix as no array either."""
    return isinstance(cell, np.ndarray) and cell.size <= 1 and not cell.dtype.names


def _fields(name: str, value: Any, fields: Any) -> Iterator[tuple[str, str, np.ndarray | None]]:
    elements = value.ravel("F")
    if len(elements) > 1 and all(np.size(cell) <= 1 for one in elements for cell in one.item()):
        for field in fields:  # an element is a row
            yield from _arrays(f"{name}.{field}", elements[field])
        return
    for number, element in enumerate(elements[:_MAX_ELEMENTS], 1):
        texts = (element[field] for field in _LABELS if field in fields)
        label = next(
            (
                str(one.item())
                for one in texts
                if _is_scalar(one) and one.dtype.kind == "U" and one.size
            ),
            "",
        )
        own = f"{name}({number})" if len(elements) > 1 else name
        for field in fields:
            yield from _arrays(f"{own}.{field}", element[field], label if field in _VALUES else "")


if __name__ == "__main__":
    variables = loadmat(io.BytesIO(sys.stdin.buffer.read()))
    found = [one for item in variables.items() for one in _arrays(*item)]
    arrays = [array for _, _, array in found if array is not None]
    labels = [(name, label) for name, label, array in found if array is not None]
    objects = [name for name, _, array in found if array is None]
    np.savez(archive := io.BytesIO(), np.array(json.dumps([labels, objects])), *arrays)
    sys.stdout.buffer.write(archive.getbuffer())
