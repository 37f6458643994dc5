"""Numba decorators whose machine code is cached per user, so a read-only install compiles only once."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])
_MARK = b"from backtester.compiled import"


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
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    # Numba picks the cache folder as it decorates; other libraries must keep theirs.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        dispatcher = numba.njit(cache=folder is not None, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = theirs
    _notice.cached &= folder is not None
    _notice.functions.add(function)
    return dispatcher


@cache
def _cache_folder(package: Path) -> str | None:
    """A writable folder named after the package's kernels: numba misses an edit to a callee's file."""
    sources = (path.read_bytes() for path in sorted(package.glob("*.py")))
    digest = hashlib.sha256(b"".join(source for source in sources if _MARK in source)).hexdigest()[:12]
    roots = (numba.config.CACHE_DIR, user_cache_path("costaware-backtester") / "compiled", package / "__pycache__")
    for root in filter(None, roots):
        folder = Path(root) / digest
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return str(folder)
    return None


class _Notice(event.Listener):
    """Says once why the first run is slow."""

    def __init__(self) -> None:
        self.functions: set[Callable[..., Any]] = set()
        self.cached = True
        self.said = False

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        # A block lifted to object mode is rebuilt in every process, in a moment.
        if not self.said and isinstance(dispatcher, Dispatcher) and dispatcher.py_func in self.functions:
            self.said = True
            after = "This happens once." if self.cached else "Set NUMBA_CACHE_DIR to a writable folder to keep it."
            print(f"Compiling the numerical code, which takes up to a minute. {after}", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        """Nothing to add."""


_notice = _Notice()
event.register("numba:compile", _notice)
