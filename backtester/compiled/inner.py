"""Kernels that other kernels call.

Numba optimizes each function and makes machine code for it, with all that it calls, and then again within each caller.
For a solver of many small functions that is most of the wait. So a caller gets a twin of the kernel that stops at
LLVM's text, and only the kernels that Python calls go the whole way.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

_OVERRIDDEN = (
    "_optimize_final_module",
    "_finalize_final_module",
    "_finalize_dynamic_globals",
    "get_pointer_to_function",
)


class _Unloaded:
    """Stands in for the code generator where it would give a loaded function its environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        """Only kernels that allocate or call Python use one, and those have no twin."""


class _ForLinking(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)

    def _optimize_final_module(self) -> None:
        """Left to the caller."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Pipeline(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, library or _ForLinking(target.codegen(), "inner"), *others)


class _Twin(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One compilation serves a constant argument and a variable one."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class WithTwin(CPUDispatcher):
    """A kernel that compiled code sees as its twin."""

    twin: Any = None

    @property
    def _numba_type_(self) -> Any:
        if self.twin is None:
            options = {name: value for name, value in self.targetoptions.items() if name != "nopython"}
            inner = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _Pipeline}
            self.twin = numba.njit(**options | inner)(self.py_func)
            self.twin.__class__ = _Twin
        return numba.types.Dispatcher(self.twin)


def with_twin(kernel: Any) -> Callable[..., Any]:
    """The kernel itself, under a release of Numba that is built differently."""
    if all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN):
        kernel.__class__ = WithTwin
    return kernel
