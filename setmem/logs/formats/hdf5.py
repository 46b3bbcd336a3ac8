"""HDF5 files, and MATLAB's version 7.3, which is one. Both through h5py."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from setmem.logs.formats.arrays import Entry, entries_of, tables_by_time
from setmem.logs.formats.limits import check_size
from setmem.logs.formats.matlab import variables_table
from setmem.logs.table import Table

_MAX_DEPTH = 20
_MAX_ELEMENTS = 1000
_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_UNWRITTEN = 9.969209968386869e36  # what netCDF fills a variable of floats with
_MATLAB_ARRAYS = ("double", "single", "logical", "int", "uint")


class _Dataset:
    """A dataset as its attributes say to read it; `turned` if its axes are stored in reverse."""

    def __init__(self, dataset: Any, size: int, log: str, turned: bool = False) -> None:
        self._dataset, self._size, self._log = dataset, size, log
        self._step = -1 if turned else 1
        self.shape, self.dtype = dataset.shape[:: self._step], dataset.dtype

    def __getitem__(self, place: Any) -> Any:
        check_size(self._dataset.nbytes, self._size, self._log)
        values = self._dataset[place[:: self._step] if isinstance(place, tuple) else place]
        return self._decoded(np.asarray(values)) if self.dtype.kind in "iuf" else values

    def _decoded(self, values: np.ndarray) -> np.ndarray:
        """Apply the CF conventions. Their codes and limits are those of the values as stored."""
        node, kind = self._dataset, self.dtype
        unsigned = kind.kind == "i" and _text(node, "_Unsigned").lower() == "true"

        def stored(numbers: Any) -> np.ndarray:
            if unsigned:
                return np.where(numbers < 0, numbers + 2.0 ** (8 * kind.itemsize), numbers)
            with np.errstate(over="ignore"):
                return numbers.astype(kind) if kind.kind == "f" else numbers

        values = stored(values)
        codes = np.r_[_numbers(node, "_FillValue"), _numbers(node, "missing_value"), _UNWRITTEN]
        if "_NCProperties" in node.file.attrs and kind.itemsize > 1 and node.fillvalue:
            codes = np.r_[codes, node.fillvalue]  # netCDF has a default for whole numbers too
        lost = np.isin(values, stored(codes))
        limits = stored(_numbers(node, "valid_range"))
        for low in limits[:1] if len(limits) == 2 else stored(_numbers(node, "valid_min")):
            lost |= values < low
        for high in limits[1:] if len(limits) == 2 else stored(_numbers(node, "valid_max")):
            lost |= values > high
        factor, *_ = *_numbers(node, "scale_factor"), 1
        offset, *_ = *_numbers(node, "add_offset"), 0
        return np.where(lost, np.nan, values) * factor + offset


def _numbers(node: Any, key: str) -> np.ndarray:
    """Return the numbers of an attribute, which may be given as text."""
    try:
        return np.ravel(node.attrs.get(key, ())).astype(np.float64)
    except (TypeError, ValueError):
        return np.empty(0)


def _text(node: Any, *keys: str) -> str:
    """Return the first of some attributes that is there. It may be an array of one text."""
    (value, *_) = [*np.ravel(next((node.attrs[key] for key in keys if key in node.attrs), "")), ""]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_own(node: Any) -> bool:
    """Tell a dataset whose values are in this file, and not in others that it names."""
    return bool(getattr(node, "shape", None)) and not (node.external or node.is_virtual)


def hdf5_tables(file: Any, size: int, name: str) -> list[Table]:
    """Make tables of an open file. A dataset goes by its path, or by its name if that is unique."""
    entries: list[Entry] = []

    def visit(path: str, node: Any) -> None:
        if _is_own(node):
            own = entries_of(path, _Dataset(node, size, name), (path.split("/")[-1],))
            unit = _text(node, "units", "unit", "Units", "Unit")
            if _text(node, "calendar").lower() not in _CALENDARS:
                unit = re.sub(" since .*", " since the start", unit)
            entries.extend(entry._replace(unit=unit) for entry in own)

    file.visititems(visit)
    return tables_by_time(name, entries)


def matlab73_tables(file: Any, size: int, name: str) -> list[Table]:
    """Make the table of an open MAT file, with the names that one of version 7 would give."""
    import h5py

    objects: list[str] = []
    seen: set[Any] = set()

    def members(group: Any) -> dict[str, Any]:
        own = (key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink))
        return {key: group[key] for key in own if not key.startswith("#")}

    def label_of(fields: dict[str, Any]) -> tuple[str, ...]:
        texts = (fields[key] for key in ("label", "Name", "name") if key in fields)
        texts = (one for one in texts if _text(one, "MATLAB_class") == "char" and _is_own(one))
        return tuple("".join(map(chr, one[()].ravel())) for one in texts if one.size < 1000)

    def walk(path: str, node: Any, depth: int, label: tuple[str, ...] = ()) -> Iterator[Entry]:
        kind = _text(node, "MATLAB_class")
        if "MATLAB_object_decode" in node.attrs:
            objects.append(path)
        elif isinstance(node, h5py.Group) and depth < _MAX_DEPTH and node.id not in seen:
            seen.add(node.id)
            fields = {} if "MATLAB_sparse" in node.attrs else members(node)
            for own, element in elements(path, fields):
                for key, child in element.items():
                    named = label_of(element) if key in ("values", "Data", "data") else ()
                    yield from walk(f"{own}.{key}", child, depth + 1, named)
        elif kind.startswith(_MATLAB_ARRAYS) and _is_own(node) and "MATLAB_empty" not in node.attrs:
            yield from entries_of(path, _Dataset(node, size, name, turned=True), label)

    def elements(path: str, fields: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
        """An array of structures keeps, for each field, references to the elements' values."""
        listed = {
            key: node[()].ravel()
            for key, node in fields.items()
            if _is_own(node) and h5py.check_ref_dtype(node.dtype) and node.size <= _MAX_ELEMENTS
            if "MATLAB_class" not in node.attrs
        }
        if not listed:
            return [(path, fields)]
        return [
            (f"{path}({number})", {key: file[at] for key, at in zip(listed, row, strict=True)})
            for number, row in enumerate(zip(*listed.values(), strict=True), 1)
        ]

    entries = [entry for key, node in members(file).items() for entry in walk(key, node, 0)]
    return [variables_table(name, entries, objects)]
