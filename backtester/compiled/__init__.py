"""Numba decorators whose machine code is cached per user, so a read-only install compiles only once."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

from backtester.compiled.cache import KernelCache
from backtester.compiled.inner import with_twin

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function that allocates nothing. Without reference counts, calls cost next to nothing."""
    return _compile(function, _nrt=False)


def vectorized(function: Function) -> Function:
    """As `compiled`, with sums free to be reordered so that they use SIMD."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract"})


def allocating(function: Function) -> Function:
    """Compile a function that creates arrays."""
    return _compile(function, _nrt=True)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if isinstance(dispatcher, Dispatcher):  # under NUMBA_DISABLE_JIT it is the function itself
        vars(dispatcher)["_cache"] = KernelCache(dispatcher)
        if not options["_nrt"]:
            with_twin(dispatcher)
    return dispatcher


class _Notice(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, happening: Any) -> None:
        cache = getattr(happening.data["dispatcher"], "_cache", None)
        if not self.said and isinstance(cache, KernelCache):
            self.said = True
            after = "This happens once." if cache.cache_path else "Set NUMBA_CACHE_DIR to a writable folder to keep it."
            print(f"Compiling the numerical code, which takes about 20 seconds. {after}", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _Notice())
