"""The decorators that compile and cache every kernel of the project."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from zonotopes.caching import KernelCache
from zonotopes.callees import callee

Function = TypeVar("Function", bound=Callable[..., Any])


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it. Other kernels see a twin, which is never cached."""

    _cache: Any

    @cached_property
    def _twin(self) -> Any:
        return callee(self.py_func, self.targetoptions)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._twin)

    def compile(self, sig: Any) -> Any:
        if not isinstance(self._cache, KernelCache):
            self._cache = KernelCache(self.py_func)
        with global_compiler_lock, self._cache.reserved():
            return super().compile(sig)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, _Kernel(function, targetoptions=options))


def kernel(function: Function) -> Function:
    """Compile `function` on first use, with IEEE arithmetic, and cache it on disk."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """Compile a kernel that neither allocates nor returns an array.

    Notes
    -----
    Such a kernel needs no reference counts, which otherwise cost more than the arithmetic of a
    per-sample step: every slice and every array argument takes two atomic operations.
    """
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """Compile a lean kernel that the compiler always copies into its callers."""
    return _compile(function, _nrt=False, forceinline=True)


def kernel_part(function: Function) -> Function:
    """Mark a piece of a lean kernel, which is pasted into its caller and never compiled alone.

    Notes
    -----
    Numba optimises a kernel together with all that it calls, so each level of calls above a large
    kernel pays for it again. Use this for such levels, when they have one call site.
    """
    return _compile(function, _nrt=False, inline="always")


def summing_kernel(function: Function) -> Function:
    """Compile a lean kernel whose sums may be taken in any order, and so several terms at a time.

    Its allowance for rounding must hold for every order.
    """
    return _compile(function, _nrt=False, forceinline=True, fastmath={"reassoc", "contract"})
