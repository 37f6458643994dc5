"""The compiled active-set kernel as a method."""

from dataclasses import dataclass

import numpy as np

from strategies.optimize.errors import SolverError
from strategies.optimize.kernel import entry
from strategies.optimize.kernel.layout import COLD, INFEASIBLE, SOLVED, WARM, Memory, allocate
from strategies.optimize.methods.base import BY_SEARCH, CONVEX_COSTS, KINKED_ROWS, SPARSE, BlendMethod, Solve, pursue
from strategies.optimize.problem import Answer, Blend, BlendSolver, Problem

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


@dataclass(frozen=True)
class ActiveSet(BlendMethod, name="active-set"):
    """Starts from no trade and frees assets as they prove worth trading. Exact, and the fastest."""

    handles = BY_SEARCH | CONVEX_COSTS | KINKED_ROWS | SPARSE

    def start(self) -> Solve:
        opened = Kernel().open
        return lambda problem: pursue(problem, opened)


class Kernel:
    """The kernel's memory, kept between problems. The blends of one problem each start from the last."""

    problem: Problem
    memory: Memory

    def __init__(self) -> None:
        self._rows: np.ndarray | None = None
        self.start = COLD

    def open(self, problem: Problem) -> BlendSolver:
        mandate = problem.mandate
        if mandate.rows is not self._rows:
            self._rows, self.memory = mandate.rows, allocate(mandate.size, len(mandate.rows))
            self.memory.rows[:] = mandate.rows
        self.problem, self.start = problem, COLD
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
            raise (NoFeasiblePoint if found[0] == INFEASIBLE else SolverError)(f"the kernel {_FAILURES[found[0]]}")
        self.start = WARM
        return Answer(*found[1:])

    def _attempt(self, blend: Blend, start: int, least: float) -> tuple:
        problem = self.problem
        return entry.solve(
            problem.risk.arrays,
            problem.costs.arrays,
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
