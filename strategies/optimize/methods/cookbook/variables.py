"""The variables of the conic model.

Everything is multiplied by `before`, the wealth before trading, and `after` is the wealth that is left. The
scaled objective fixes after = 1 (Charnes and Cooper 1962), the nominal one before = 1.
"""

import math
from typing import Any

import cvxpy as cp

from strategies.problem.problem import Problem


class Variables:
    """With a `size`, after = size·before. `constraints` starts with what ties the variables together."""

    before: Any
    after: Any

    def __init__(self, problem: Problem, size: float | None) -> None:
        self.problem, count = problem, len(problem.mu)
        free = cp.Variable() if size is None else 1 / size if problem.goal.scaled else size
        self.before, self.after = (free, 1.0) if problem.goal.scaled else (1.0, free)
        self.positions = cp.Variable(count + 1)
        self.weights = self.positions[:-1]
        self.bought, self.sold = cp.Variable(count, nonneg=True), cp.Variable(count, nonneg=True)
        self.trades = self.weights - self.before * problem.current
        self.constraints = [cp.sum(self.positions) == self.after, self.trades == self.bought - self.sold]
        self.breaches: Any = 0.0
        """The price of the limits that are broken."""
        self.spent = self.before - self.after
        self.fees = problem.costs.carry @ cp.neg(self.positions) if problem.costs.carry.any() else 0.0
        self.expected_return = problem.returns @ self.positions - self.fees

    def at_most(self, value: Any, bound: Any, price: float) -> list[Any]:
        """value ≤ bound as a constraint, which a finite `price` lets be broken."""
        if price == math.inf:
            return [value <= bound]
        excess = cp.Variable(nonneg=True)
        self.breaches += price * excess
        return [value <= bound + excess]
