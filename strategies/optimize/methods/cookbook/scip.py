"""Calling SCIP, which takes over Ctrl-C and writes past Python's streams."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

_STDERR = 2
_redirection = threading.Lock()


def solve_with_scip(program: Any, settings: dict[str, float]) -> None:
    """As cvxpy's `program.solve`, which would report Ctrl-C as a failure of the solver."""
    data, chain, inverse = program.get_problem_data("SCIP")
    with _without_gmp_warnings() if sys.__stderr__ else nullcontext():  # pythonw has no such stream
        found = chain.solve_via_data(program, data, solver_opts={"scip_params": settings})
    if found["model"].getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    program.unpack_results(found, chain, inverse)


@contextmanager
def _without_gmp_warnings() -> Iterator[None]:
    """SCIP's LP solver says when it rounds a tolerance up to 1e-10, and no setting stops it. Other lines pass."""
    with _redirection, tempfile.TemporaryFile() as caught:
        original = os.dup(_STDERR)
        try:
            os.dup2(caught.fileno(), _STDERR)
            yield
        finally:
            os.dup2(original, _STDERR)
            os.close(original)
            caught.seek(0)
            if others := b"".join(line for line in caught if b"without GMP" not in line):
                os.write(_STDERR, others)
