"""The compiled active-set kernel as a method."""

from dataclasses import dataclass, replace

import numpy as np

from strategies.optimize.kernel import entry
from strategies.optimize.kernel.layout import COLD, GIVEN, INFEASIBLE, SOLVED, WARM, Memory, allocate
from strategies.optimize.methods.base import BY_SEARCH, CONVEX_COSTS, KINKED_ROWS, SPARSE, BlendMethod, Solve
from strategies.optimize.methods.blends import Blend, BlendSolver, Hints, pursue
from strategies.problem.covariance import riskless
from strategies.problem.errors import SolverError
from strategies.problem.levy import NO_LEVY, RIGHT, TAXES
from strategies.problem.limits import ELASTIC
from strategies.problem.mandate import ROW
from strategies.problem.problem import Answer, Problem

_FAILURES = (
    "",
    "found no feasible point",
    "found no maximum",
    "met dependent limits",
    "did not converge",
    "failed its optimality check",
)


class NoFeasiblePoint(SolverError):
    """The kernel's finding, which the conic solver confirms and explains."""


def failure(status: int) -> SolverError:
    return (NoFeasiblePoint if status == INFEASIBLE else SolverError)(f"the kernel {_FAILURES[status]}")


@dataclass(frozen=True)
class ActiveSet(BlendMethod, name="active-set"):
    """Starts from no trade and frees assets as they prove worth trading. Exact, and the fastest."""

    handles = BY_SEARCH | CONVEX_COSTS | KINKED_ROWS | SPARSE | {ELASTIC, TAXES}

    def start(self) -> Solve:
        opened, hints = Kernel().open, Hints({}, {})
        return lambda problem: pursue(problem, opened, hints)


class Kernel:
    """The kernel's memory, kept between problems. The blends of one problem each start from the last."""

    problem: Problem
    memory: Memory

    def __init__(self) -> None:
        self._rows: np.ndarray | None = None
        self.start = COLD

    def open(self, problem: Problem) -> BlendSolver:
        mandate, start = problem.mandate, COLD
        if mandate.rows is not self._rows:
            memory = allocate(mandate.size, len(mandate.rows))
            memory.rows[list(ROW.names or ())] = mandate.rows
            if self.start == WARM and self.problem.current is problem.current and _extends(problem, self.problem):
                start = carry_over(self.memory, memory)
            self._rows, self.memory = mandate.rows, memory
        elif self.start == WARM and len(problem.levy) and self.problem.current is problem.current:
            start = GIVEN  # the same decision under another levy
            if problem.near is not None:
                variables, on_knot = self.memory.variables[:-1], problem.levy[:, :, RIGHT] == problem.near[:, None]
                variables["trade"] = problem.near
                variables["free"] = ~on_knot.any(axis=1) & (variables["low"] < problem.near) & (problem.near != 0)
        self.problem, self.start = problem, start
        return self.solve

    def solve(self, blend: Blend) -> Answer:
        start, self.start = self.start, COLD
        found = self._attempt(blend, start, -np.inf)
        if found[0] != SOLVED and start != COLD:
            found = self._attempt(blend, COLD, -np.inf)
        if found[0] not in (SOLVED, INFEASIBLE):
            # Where the budget rewards waste the Lagrangian is not convex; a price of cost of 0 keeps it so.
            found = self._attempt(blend, COLD, 0.0)
        if found[0] != SOLVED:
            raise failure(found[0])
        self.start = WARM
        return Answer(*found[1:])

    def _attempt(self, blend: Blend, start: int, least: float) -> tuple:
        problem = self.problem
        return entry.solve(
            problem.risk.arrays,
            (problem.costs.arrays, problem.levy),
            problem.costs.carry,
            problem.mandate.box,
            problem.mandate.matrix,
            self.memory,
            problem.mu,
            blend.tilt,
            problem.current,
            problem.cash,
            (blend.theta, blend.gamma, blend.charge, problem.cash_return),
            problem.goal.scaled,
            start,
            least,
        )


def has_feasible_point(problem: Problem) -> bool:
    """For bounds and rows alone. Raises SolverError if the kernel cannot tell."""
    try:
        Kernel().open(replace(problem, risk=riskless(len(problem.mu)), levy=NO_LEVY))(Blend(0.0, 0.0, 1.0))
    except NoFeasiblePoint:
        return False
    return True


def _extends(problem: Problem, before: Problem) -> bool:
    """Whether it is the last problem with further rows."""
    return problem.mandate.limits[: len(before.mandate.limits)] == before.mandate.limits


def carry_over(old: Memory, new: Memory) -> int:
    """Copy a solve's state into memory with at least as many rows; returns the kind of start that this makes."""
    new.variables[:], new.scalars[:], new.rows[: len(old.rows)] = old.variables, old.scalars, old.rows
    return GIVEN
