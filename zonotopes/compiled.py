"""The decorators that compile and cache every kernel of the project."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from zonotopes.caching import KernelCache
from zonotopes.callees import callee

Function = TypeVar("Function", bound=Callable[..., Any])


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it. Other kernels see its `inner` twin."""

    inner: Any

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self.inner)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = _Kernel(function, targetoptions=options | {"nopython": True})
    dispatcher.inner = callee(function, options)
    with suppress(RuntimeError):  # neither the package folder nor the user's cache can be written
        dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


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
