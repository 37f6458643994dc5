"""What a kernel's machine code depends on: its own code, the kernels it can call, and the constants they read.

It is taken from the objects in memory and not from files, so it describes exactly what would be compiled.
"""

import hashlib
import sys
from collections.abc import Iterator
from enum import EnumMeta
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

_LIBRARIES = ("numpy", "numba", "scipy", *sys.stdlib_module_names)


def kernel_digest(kernel: Any) -> str:
    """A digest that changes whenever compiling the kernel could give other machine code."""
    parts = [sys.version, numba.__version__, np.__version__, str(numba.config.BOUNDSCHECK)]
    reached = [kernel]
    for each in reached:  # grows as callees are found
        function = each.py_func
        names = sorted(set(_names(function.__code__)))
        read = {name: function.__globals__[name] for name in names if name in function.__globals__}
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        # Numba adds options of its own as it compiles.
        options = {name: each.targetoptions.get(name) for name in ("_nrt", "fastmath", "error_model")}
        inputs = [function, function.__code__, function.__defaults__, options, read, cells]
        parts.append(_text(inputs, names, reached))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def signature_text(kind: Any) -> str:
    """Numba's name for the types of arguments, with the fields of named tuples, which that name leaves out."""
    members = kind if isinstance(kind, tuple | list) else kind.types if isinstance(kind, numba.types.BaseTuple) else ()
    fields = kind.fields if isinstance(kind, numba.types.BaseNamedTuple) else ""
    return f"{kind}{fields}[{','.join(map(signature_text, members))}]"


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _text(value: Any, names: list[str], reached: list[Any]) -> str:
    """The same text in every process. Kernels that are met join `reached`; of a module, only `names` count."""

    def text(item: Any) -> str:
        return _text(item, names, reached)

    if isinstance(value, Dispatcher):
        if value not in reached:
            reached.append(value)
        return f"kernel {reached.index(value)}"
    if isinstance(value, CodeType):
        body = value.co_code, value.co_exceptiontable, value.co_consts
        return text([*body, value.co_names, value.co_varnames, value.co_argcount])
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _LIBRARIES:
            return value.__name__
        members = {name: vars(value)[name] for name in names if name in vars(value)}
        return "".join(name + _text(item, [n for n in names if n != name], reached) for name, item in members.items())
    if isinstance(value, dict):
        return text(list(value.items()))
    if isinstance(value, tuple | list):
        return f"{getattr(value, '_fields', '')}({','.join(map(text, value))})"
    if isinstance(value, set | frozenset):
        return str(sorted(map(text, value)))
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, int | float | complex | str | bytes | slice | np.generic | np.dtype | numba.types.Type | None):
        return repr(value)
    if isinstance(value, EnumMeta):
        return repr(value.__members__)
    # Plain functions are called in object mode, by name, so their code is never part of the machine code.
    name = getattr(value, "__name__", type(value).__name__)
    return text([getattr(value, "__module__", ""), name, *(getattr(value, key, ()) for key in _TUPLE_PARTS)])


_TUPLE_PARTS = ("_fields", "_field_defaults")
