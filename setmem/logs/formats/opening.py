"""Telling a file's format from its first bytes, and opening it."""

import gc
import io
import logging
import os
import re
import sys
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from typing import Any, BinaryIO

from setmem.errors import LogError
from setmem.logs.formats import archives
from setmem.logs.formats.arrays import numpy_table
from setmem.logs.formats.database import open_database
from setmem.logs.formats.hdf5 import hdf5_tables, matlab73_tables
from setmem.logs.formats.limits import MAX_LOADED_BYTES, check_size
from setmem.logs.formats.matlab import matlab_table
from setmem.logs.formats.measurements import mdf_tables, tdms_tables
from setmem.logs.formats.workbook import open_workbook
from setmem.logs.frames import polars_table
from setmem.logs.pieces import ReadRequest, library_errors
from setmem.logs.table import Table
from setmem.logs.text import open_text

_COMPRESSORS = {"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}
_LIBRARIES = {"TDMS": "nptdms", "MDF": "asammdf", "HDF5": "h5py", "MATLAB 7.3": "h5py"}
_READ = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(?:\x03\x04|\x05\x06)",
    "Excel": rb"\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1.{0,3}[^ -~]",
    "MATLAB 7.3": rb"MATLAB 7\.3 MAT-file",
    "MATLAB": rb"MATLAB.{0,10}MAT-file",
    "HDF5": rb"(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n",
    "SQLite": rb"SQLite format 3\0",
    "TDMS": rb"TDSm.{0,3}\0",
    "MDF": rb"(?:MDF     |UnFinMF )\d",
}
_EXPORT, _UNPACK = "export it as CSV or Parquet", "unpack it first"
_REFUSED = {
    "a 7-Zip archive": (rb"7z\xbc\xaf", _UNPACK),
    "a RAR archive": (rb"Rar!\x1a", _UNPACK),
    "a tar archive": (rb".{257}ustar[ \0]", _UNPACK),
    "a Zstandard file": (rb"\x28\xb5\x2f\xfd", _UNPACK),
    "an LZ4 file": (rb"\x04\x22\x4d\x18", _UNPACK),
    "a DuckDB database": (rb".{8}DUCK.\0", _EXPORT),
    "an Access database": (rb"\0\x01\0\0Standard (?:Jet|ACE)", _EXPORT),
    "an Arrow or Feather file": (rb"ARROW1\0|FEA1.{0,3}\0", _EXPORT),
    "an Avro file": (rb"Obj\x01", _EXPORT),
    "an ORC file": (rb"ORC[\x00-\x08\x0b-\x0c\x0e-\x1f]|ORC\n[\x00-\x1f]", _EXPORT),
    "a classic netCDF file": (rb"CDF[\x01\x02\x05]", _EXPORT),
    "a single NumPy array (npy)": (rb"\x93NUMPY", "save it with its name, by numpy.savez"),
    "a Python pickle": (rb"\x80[\x02-\x05]", _EXPORT),
    "a PX4 ULog file": (rb"ULog\x01", "convert it with ulog2csv"),
    "a ROS bag": (rb"#ROSBAG V", _EXPORT),
    "an MCAP file": (rb"\x89MCAP", _EXPORT),
    "a Vector BLF file": (rb"LOGG.\0", "export it as MDF or CSV"),
    "an imc FAMOS file": (rb"\|CF,\d", _EXPORT),
    "a Campbell TOB file": (rb'"TOB[123]"', "convert it to TOA5"),
    "the index of a TDMS file": (rb"TDSh.{0,3}\0", "give the .tdms file beside it"),
    "a WAV file": (rb"RIFF.{4}WAVE", _EXPORT),
    "a PDF document": (rb"%PDF-\d", _EXPORT),
    "a picture": (rb"\x89PNG|\xff\xd8\xff", _EXPORT),
    "an HTML page": (rb"(?:\xef\xbb\xbf)?\s*<(?i:!doctype html|html|table[ >])", _EXPORT),
    "an XML file": (rb"(?:\xef\xbb\xbf)?\s*<\?xml ", _EXPORT),
}


def is_file(path: str | os.PathLike[str]) -> bool:
    """Tell whether a path can be read again, as a file or a log in an archive can."""
    return os.path.isfile(archives.split_path(os.fsdecode(path))[0])


def paths_in(path: str, request: ReadRequest) -> list[str]:
    """Return the paths of the logs in a zip archive of several; for any other file, its own."""
    if not (os.path.isfile(path) and zipfile.is_zipfile(path)):
        return [path]
    with library_errors(request.name, "read it as zip"), open(path, "rb") as file:
        is_zip = _format(file, path, request.name) == "zip"
        if is_zip and _zipped(archive := zipfile.ZipFile(file), request.name) == "zip":
            return archives.member_paths(archive, path, request)
    return [path]


def open_file(path: str, request: ReadRequest, stack: ExitStack) -> list[Table]:
    """Open a log, which may be compressed or in an archive. `stack` closes what that takes."""
    path, member = archives.split_path(path)
    file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    kind, stream = "zip" if member else _format(file, path, request.name), file
    with library_errors(request.name, f"read it as {kind}"):
        if kind in _COMPRESSORS:
            stream = archives.decompressed(file, _COMPRESSORS[kind], request.name)
            kind = _format(stream, path.rpartition(".")[0], request.name)
        elif kind == "zip":
            file = _seekable(file, request.name)
            archive = zipfile.ZipFile(file)
            if member or (kind := _zipped(archive, request.name)) == "zip":
                path, stream = archives.open_member(archive, member, request)
                kind = _format(stream, path, request.name)
                if not member and archives.names_member(archive, request):
                    request = replace(request, options=replace(request.options, sheet=None))
            else:
                stream = file
    if kind == "text":
        return [open_text(stream, request)]
    with library_errors(request.name, f"read it as {kind}"):
        return _open_binary(kind, _seekable(stream, request.name), request, stack)


def _format(file: io.BufferedReader, path: str, name: str) -> str:
    start = file.peek(4096)[:4096]
    for kind, signature in _READ.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    if path.lower().endswith(".mat") and b"\0\0" in start[:4]:  # version 4 has no signature
        return "MATLAB"
    for kind, (signature, advice) in _REFUSED.items():
        if re.match(signature, start, re.DOTALL):
            raise LogError(f"{name}: it is {kind}, which setmem does not read; {advice}")
    return "text"


def _zipped(archive: zipfile.ZipFile, name: str) -> str:
    """Workbooks and NumPy's archives are zip files too."""
    members = archive.namelist()
    if "word/document.xml" in members:
        raise LogError(f"{name}: it is a Word document, which setmem does not read; {_EXPORT}")
    is_numpy = members and all(member.endswith(".npy") for member in members)
    if not is_numpy and not any(one.startswith("xl/") or one == "content.xml" for one in members):
        return "zip"
    archives.require_bounded(archive, name)
    return "a NumPy archive" if is_numpy else "a workbook"


def _open_binary(kind: str, file: BinaryIO, request: ReadRequest, stack: ExitStack) -> list[Table]:
    name = request.name
    if kind == "zip":
        kind = _zipped(zipfile.ZipFile(file), name)
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if kind in ("Excel", "a workbook"):
        return [open_workbook(file.read(), request)]
    if kind == "a NumPy archive":
        return [numpy_table(file, name)]
    if kind == "MATLAB":
        return [matlab_table(file.read(), name)]
    if kind == "SQLite":
        return [open_database(file, request, stack)]
    if kind == "Parquet":
        return [polars_table(name, import_module("polars").scan_parquet(file))]
    if kind not in _LIBRARIES:
        raise LogError(f"{name}: it is one archive inside another; {_UNPACK}")
    library = _library(kind, request, stack)
    if kind == "TDMS":
        return tdms_tables(stack.enter_context(library.TdmsFile.open(file)), name)
    if kind == "MDF":
        return mdf_tables(stack.enter_context(_open_mdf(library, file)), size, name)
    tables = hdf5_tables if kind == "HDF5" else matlab73_tables
    return tables(stack.enter_context(library.File(file, "r")), size, name)


def _open_mdf(library: Any, file: BinaryIO) -> Any:
    """What asammdf has built of a damaged file prints a traceback when it is collected."""
    try:
        return library.MDF(file)
    except Exception as error:
        cause = str(error)
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    gc.collect()
    sys.unraisablehook = hook
    raise ValueError(cause if "BufferedReader" not in cause else "it is damaged")


def _library(kind: str, request: ReadRequest, stack: ExitStack) -> Any:
    """Import the reader of a format. What it would log about the file becomes a note."""
    module = _LIBRARIES[kind]
    try:
        library = import_module(module)
    except ImportError:
        raise LogError(
            f"{request.name}: reading {kind} needs {module}, of the extra 'formats': "
            "install setmem-fdi[formats]"
        ) from None

    def noted(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            request.note("library", f"{module}: {record.getMessage().splitlines()[0][:200]}")
        return False

    for name in [one for one in logging.root.manager.loggerDict if one.startswith(module)]:
        logging.getLogger(name).addFilter(noted)
        stack.callback(logging.getLogger(name).removeFilter, noted)
    return library


def _seekable(file: Any, name: str) -> Any:
    if file.seekable():
        return file
    copy = io.BytesIO()
    while chunk := file.read(2**20):
        copy.write(chunk)
        check_size(copy.tell(), MAX_LOADED_BYTES, name, loaded=True)
    return copy
