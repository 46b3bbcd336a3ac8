"""Kernels as other kernels call them, which need no machine code of their own.

Numba copies a callee into its caller, yet first optimises it, with all that it calls in turn, and
makes machine code for it. So a kernel five calls deep is optimised five times. Here that is done
once, in the kernel that Python calls, which saves a third of the time to compile.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEngine:
    """Stands for the code generator, of which nothing but `set_env` would touch machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, *_: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _Unoptimised(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _NoEngine(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _CalleeCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), "callee")
        return super().define_pipelines()


def callee(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return `function` as a kernel that only other kernels can call."""
    options = options | {"no_cpython_wrapper": True, "pipeline_class": _CalleeCompiler}
    return numba.jit(**options)(function)
