"""A cache of compiled kernels that no upgrade or edit can leave out of date.

Numba checks only the file of the kernel that it loads. But a kernel holds a copy of every kernel
that it calls and of every constant that it reads, wherever those are written. So the names of
these entries carry a fingerprint of all such files, and of the release.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_ROOT = Path(__file__).resolve().parents[1]
_PACKAGES = ("zonotopes", "parity", "setmem")
_COMPILES = re.compile(rb"^(from|import) (numba|zonotopes\.compiled)\b", re.MULTILINE)
_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CONSTANT = re.compile(rb"\b[A-Z][A-Z_0-9]+\b")


def kernel_sources() -> dict[Path, bytes]:
    """Return the files with kernels, and those from which they take constants."""
    files = {
        path: path.read_bytes() for package in _PACKAGES for path in (_ROOT / package).rglob("*.py")
    }
    pending = [path for path, text in files.items() if _COMPILES.search(text)]
    found: dict[Path, bytes] = {}
    while pending:
        if (path := pending.pop()) in files and path not in found:
            found[path] = files[path]
            pending += [
                _ROOT.joinpath(*module.decode().split(".")).with_suffix(".py")
                for module, names in _IMPORT.findall(files[path])
                if _CONSTANT.search(names)
            ]
    return found


@cache
def fingerprint() -> str:
    """Return a digest of the kernels' sources and of the installed release."""
    digest = hashlib.sha256()
    for _, text in sorted(kernel_sources().items()):
        digest.update(text)
    for release in sorted(_ROOT.glob("setmem_fdi-*.dist-info")):
        digest.update(release.name.encode())
    return digest.hexdigest()[:16]


class KernelCache(FunctionCache):
    """The cache of one kernel. Saving to it deletes its folder's entries of other fingerprints."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name, stamp = self._impl.filename_base, self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{name}.{fingerprint()}", stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run its time, and nothing else
            super().save_overload(sig, data)
        for entry in Path(self.cache_path).glob("*.nb[ic]"):
            if fingerprint() not in entry.name:
                with suppress(OSError):
                    entry.unlink()
