"""Machine code on disk: one checksummed file for each kernel and signature.

Numba's own cache misses an edit to a callee in another file, and fails on a full disk or a damaged file.
"""

import hashlib
import os
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from platformdirs import user_cache_path

from backtester.compiled.identity import kernel_digest, signature_text

_CHECKSUM_BYTES = 32
_said: set[str] = set()


class KernelCache:
    """The cache of one kernel, with the methods that Numba's dispatcher calls."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @cached_property
    def cache_path(self) -> Path | None:
        """The folder of the files, or None if no folder can be written."""
        return _writable_folder(Path(self._kernel.py_func.__code__.co_filename).parent)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None if it must be compiled."""
        rtsys.initialize(context)  # all that machine code needs; the compiler's own tables take a third of a second
        if (file := self._file(signature, context.codegen())) is None:
            return None
        try:
            content = file.read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() != checksum:  # LLVM would crash on it, or run it
                raise ValueError("a file is damaged")
            return CompileResult._rebuild(context, *pickle.loads(payload))
        except FileNotFoundError:
            return None
        except Exception as error:  # unpickling can raise anything
            _say_once(f"The compiled code in {file.parent} cannot be read", error, "It is compiled anew.")
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep a compiled kernel. One that cannot be kept still serves this process."""
        portable = all(block.can_cache for block in result.lifted) and not result.library.has_dynamic_globals
        if not portable or (file := self._file(signature, result.codegen)) is None:
            return
        payload, staging = dumps(result._reduce()), file.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            staging.write_bytes(hashlib.sha256(payload).digest() + payload)
            staging.replace(file)
        except OSError as error:
            with suppress(OSError):
                staging.unlink()
            advice = "The next run compiles it anew, unless you make room or set NUMBA_CACHE_DIR to another folder."
            _say_once(f"The compiled code cannot be saved in {file.parent}", error, advice)

    def flush(self) -> None:
        """Numba asks this before it recompiles. A file is named by its inputs, so none is ever out of date."""

    def _file(self, signature: Any, codegen: Any) -> Path | None:
        if self.cache_path is None:
            return None
        key = f"{kernel_digest(self._kernel)}{signature_text(signature)}{codegen.magic_tuple()}"
        return self.cache_path / f"{self._kernel.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"


@cache
def _writable_folder(package: Path) -> Path | None:
    roots = (numba.config.CACHE_DIR, user_cache_path("costaware-backtester") / "compiled", package / "__pycache__")
    for root in filter(None, roots):
        folder = Path(root) / "kernels"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK | os.X_OK):
            return folder
    return None


def _say_once(trouble: str, error: Exception, outcome: str) -> None:
    if trouble not in _said:
        _said.add(trouble)
        print(f"{trouble} ({getattr(error, 'strerror', None) or error}). {outcome}", file=sys.stderr)
