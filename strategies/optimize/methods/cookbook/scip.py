"""Calling SCIP, which takes over Ctrl-C and writes past Python's streams."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

_STDERR = 2
_redirection = threading.Lock()


def solve_with_scip(program: Any, settings: dict[str, float], start: Sequence[tuple[Any, np.ndarray]] = ()) -> None:
    """As cvxpy's `program.solve`, which would report Ctrl-C as a failure of the solver.

    `start` pairs variables with values, which SCIP completes to its first solution.
    """
    data, chain, inverse = program.get_problem_data("SCIP")
    solver = chain.solver
    if start:
        columns = data["param_prob"].var_id_to_col
        solver = _starting_from(
            {columns[part.id] + i: float(x) for part, values in start for i, x in enumerate(values)}
        )
    with _without_gmp_warnings() if sys.__stderr__ else nullcontext():  # pythonw has no such stream
        found = solver.solve_via_data(data, False, False, {"scip_params": settings})
    if found["model"].getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    program.unpack_results(found, chain, inverse)


def _starting_from(values: dict[int, float]) -> Any:
    """cvxpy's interface to SCIP, which has no way of its own to pass a start."""
    from cvxpy.reductions.solvers.conic_solvers.scip_conif import SCIP

    class Started(SCIP):
        def _solve(self, model: Any, variables: list, *others: Any, **named: Any) -> Any:
            partial = model.createPartialSol()
            for column, value in values.items():
                model.setSolVal(partial, variables[column], value)
            model.addSol(partial)
            model.setParam("heuristics/completesol/maxunknownrate", 1.0)
            return super()._solve(model, variables, *others, **named)

    return Started()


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
