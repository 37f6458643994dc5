"""CVaR in the compiled kernel.

CVaR is the least, over a threshold v, of v + Σ max(loss − v, 0) / (the number of scenarios in the tail) (Rockafellar
and Uryasev 2000). The kernel gets v as a variable after cash, and each scenario as a row that gives way at that price.
"""

from dataclasses import dataclass

import numpy as np

from strategies.optimize.kernel import entry
from strategies.optimize.kernel.layout import COLD, ROW, SOLVED, WARM, allocate
from strategies.optimize.methods.active_set import failure
from strategies.optimize.methods.base import CONVEX_COSTS, KINKED_ROWS, SPARSE, Method, Solve
from strategies.problem import goals
from strategies.problem.errors import SolverError
from strategies.problem.levy import TAXES
from strategies.problem.limits import Row
from strategies.problem.measures import CVaR
from strategies.problem.problem import Answer, Problem

_SIZE_ROUNDS = 20


@dataclass(frozen=True)
class Tail(Method, name="tail"):
    """The active-set kernel for CVaR, under bounds and linear limits. "auto" picks it where it applies."""

    handles = (CONVEX_COSTS - {"borrow fees"}) | KINKED_ROWS | SPARSE | {"CVaR", TAXES, goals.TRADE_OFF, goals.NOMINAL}

    def unhandled(self, features: frozenset[str]) -> list[str]:
        return super().unhandled(features) + ["any risk but CVaR"] * ("CVaR" not in features)

    def start(self) -> Solve:
        return _solve


def _solve(problem: Problem) -> Answer:
    goal, mandate, size = problem.goal, problem.mandate, len(problem.mu)
    if isinstance(goal, goals.LeastRisk) and goal.min_return is not None:
        mandate = mandate.plus(
            Row(goal.limit, problem.returns, goal.min_return, scales=False, price=problem.goal_price)
        )
    aversion = goal.risk_aversion if isinstance(goal, goals.PricedRisk) else 1.0
    losses, own = problem.losses(np.eye(size)), len(mandate.rows)
    assert isinstance(goal.measure, CVaR)
    price = aversion / ((1 - goal.measure.level) * len(losses))
    matrix = np.zeros((own + len(losses), size + 2))
    matrix[:own, :-1], matrix[own:, :size], matrix[own:, -1] = mandate.matrix, losses, -1.0
    memory = allocate(size + 1, len(matrix))
    rows, scenarios = memory.rows[:own], memory.rows[own:]
    for name in set(mandate.rows.dtype.names or ()) & set(ROW.names or ()):
        rows[name] = mandate.rows[name]
    scenarios["lower"], scenarios["scales"] = -np.inf, goal.scaled
    scenarios["upper"] = 0.0 if problem.benchmark is None else losses @ problem.benchmark
    box = np.column_stack([mandate.box, [-np.inf, np.inf, -np.inf, np.inf]])
    reward = np.append(problem.horizon * goal.earns * problem.returns, -aversion)
    charge = goal.charge if isinstance(goal, goals.Utility) else float(goal.weighs_cost)
    fixed = problem.risk.arrays, (problem.costs.arrays, problem.levy), np.zeros(size + 2), box, matrix, memory
    unit, start, least, iterations = 1.0, COLD, -np.inf, 0
    # The scaled objective multiplies the rest by the wealth that is left, so the price follows that until it settles.
    for _ in range(_SIZE_ROUNDS):
        scenarios["price"] = price * unit
        given = problem.mu, reward, problem.current, problem.cash, (0.0, 0.0, charge, 0.0), goal.scaled
        found = entry.solve(*fixed, *given, start, least)
        status = found[0]
        if status != SOLVED and least < 0:  # a price of cost of 0 keeps the Lagrangian convex
            start, least = COLD, 0.0
            continue
        if status != SOLVED:
            raise failure(status)
        answer = Answer(*found[1:])
        before, unit, start, iterations = unit, problem.unit(answer), WARM, iterations + answer.iterations
        if abs(unit - before) <= 1e-12:
            return answer._replace(iterations=iterations)
    raise SolverError("the wealth left after costs did not settle")
