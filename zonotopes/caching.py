"""A cache of compiled kernels that no upgrade or edit can leave out of date.

Numba checks only the file of the kernel that it loads. But a kernel holds a copy of every kernel
that it calls and of every constant that it reads, wherever those are written. So the names of
these entries carry a fingerprint of all such files, and of the release.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, config
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_ROOT = Path(__file__).resolve().parents[1]
_PACKAGES = ("zonotopes", "parity", "setmem")
_COMPILES = re.compile(rb"^(from|import) (numba|zonotopes\.compiled)\b", re.MULTILINE)
_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CONSTANT = re.compile(rb"\b[A-Z][A-Z_0-9]+\b")
_IN_TREE: Any = getattr(caching, "InTreeCacheLocator", None) or vars(caching)["_InTreeCacheLocator"]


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


class _BesideSource(_IN_TREE):
    """The last resort where no folder can be written: what is compiled can still be read."""

    def ensure_cache_path(self) -> None:
        pass


class _Entries(CompileResultCacheImpl):
    _locator_classes = [*CompileResultCacheImpl._locator_classes, _BesideSource]  # noqa: RUF012


class KernelCache(FunctionCache):
    """The cache of one kernel. Saving to it deletes its folder's entries of other fingerprints."""

    _impl_class = _Entries

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name, stamp = self._impl.filename_base, self._impl.locator.get_source_stamp()
        beside = Path(function.__code__.co_filename).with_name("__pycache__")
        self._cache_file, self._installed = (
            IndexDataCacheFile(str(folder), f"{name}.{fingerprint()}", stamp)
            for folder in (self.cache_path, beside)
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Look also beside the source, which whoever installed it may have compiled.

        Numba would first import all that it can compile, which takes a third of a second.
        """
        rtsys.initialize(target_context)
        key = self._index_key(sig, target_context.codegen())
        for file in (self._cache_file, self._installed)[: 1 if vars(config)["CACHE_DIR"] else 2]:
            with suppress(OSError):
                if (data := file.load(key)) is not None:
                    return self._impl.rebuild(target_context, data)
        return None

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """Wait for any other process that compiles this kernel, where the system has such locks."""
        with ExitStack() as held:
            with suppress(ImportError, OSError):
                import fcntl

                self._impl.locator.ensure_cache_path()
                lock = Path(self.cache_path, f"{self._impl.filename_base}.{fingerprint()}.lock")
                fcntl.flock(held.enter_context(lock.open("w")), fcntl.LOCK_EX)
            yield

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run its time, and nothing else
            super().save_overload(sig, data)
        for entry in Path(self.cache_path).glob("*.py3*"):
            if entry.suffix in (".nbi", ".nbc", ".lock") and fingerprint() not in entry.name:
                with suppress(OSError):
                    entry.unlink()
