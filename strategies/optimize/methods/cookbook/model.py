"""The problem as a cvxpy model.

The budget is relaxed to after + cost ≤ before, which is convex. With a `size`, after = size·before takes its place.
"""

import warnings
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from strategies.optimize.methods.cookbook.choices import Choices
from strategies.optimize.methods.cookbook.objectives import goal_limits, objective
from strategies.optimize.methods.cookbook.variables import Variables
from strategies.problem import limits
from strategies.problem.errors import SolverError, UnboundedError
from strategies.problem.problem import Problem

_TOLERANCES = (1e-11, 1e-9, 1e-8)


class ConicModel(Variables):
    """The variables with their costs, budget and limits. Only an `integer` model pays fees by its own choices."""

    def __init__(self, problem: Problem, size: float | None = None, integer: bool = False) -> None:
        super().__init__(problem, size)
        self.integer = integer
        self.paid = sum(map(self._term, *problem.costs.arrays), cp.Constant(0.0))
        if size is None:
            self._add_budget()
        self._add_bounds()
        self._add_rows()
        for limit in problem.mandate.others:
            self.constraints += self._curved(limit)
        self.iterations = 0

    @cached_property
    def choices(self) -> Choices:
        return Choices(self)

    def _term(self, rates: np.ndarray, exponent: float, thresholds: np.ndarray) -> Any:
        """One cost term times `before`: the perspective of a power."""
        used = np.flatnonzero(rates.ravel())
        sizes, rate = cp.hstack([self.bought, self.sold])[used], rates.ravel()[used]
        if not len(used):
            return 0.0
        if exponent == 1:
            free = np.tile(thresholds, 2)[used]
            return rate @ (cp.pos(sizes - free * self.before) if free.any() else sizes)
        if exponent == 2:
            return cp.quad_over_lin(cp.multiply(np.sqrt(rate), sizes), self.before)
        if exponent == 1.5:
            # size² ≤ power·root and root² ≤ size·before
            power, root = cp.Variable(len(used)), cp.Variable(len(used))
            self.constraints.append(cp.SOC(power + root, cp.vstack([2 * sizes, power - root])))
            self.constraints.append(cp.SOC(sizes + self.before, cp.vstack([2 * root, sizes - self.before])))
            return rate @ power
        if self.integer:
            return self.choices.fees(rates)
        box = self.problem.mandate.box[:, :-1]  # the sides are settled, and each open one pays its fee
        return self.before * float(rates[0] @ (box[3] > 0) + rates[1] @ (box[2] < 0))

    def _add_budget(self) -> None:
        # Without a cost, or with buy-or-sell decisions and linear costs, the exact budget is a linear equation.
        exact = self.paid.is_affine() and (self.integer or not self.problem.costs.rates.any())
        self.constraints.append(self.paid == self.spent if exact else self.paid <= self.spent)
        if not self.problem.goal.scaled:
            self.constraints.append(self.after >= 0)

    def _between(self, values: Any, lower: np.ndarray, upper: np.ndarray, unit: Any) -> None:
        equal = lower == upper
        if len(chosen := np.flatnonzero(equal)):
            self.constraints.append(values[chosen] == lower[chosen] * unit)
        if len(chosen := np.flatnonzero(np.isfinite(lower) & ~equal)):
            self.constraints.append(values[chosen] >= lower[chosen] * unit)
        if len(chosen := np.flatnonzero(np.isfinite(upper) & ~equal)):
            self.constraints.append(values[chosen] <= upper[chosen] * unit)

    def _add_bounds(self) -> None:
        box = self.problem.mandate.box
        self._between(self.positions, box[0], box[1], self.after)
        self._between(self.trades, box[2, :-1], box[3, :-1], self.before)

    def _add_rows(self) -> None:
        matrix, rows = self.problem.mandate.matrix[1:], self.problem.mandate.rows[1:]
        kinked = (rows["turnover"] > 0) | (rows["gross"] > 0) | (rows["price"] < np.inf)
        for scales, unit in ((1, self.after), (0, self.before)):
            if (chosen := (rows["scales"] == scales) & ~kinked).any():
                self._between(matrix[chosen] @ self.positions, rows["lower"][chosen], rows["upper"][chosen], unit)
        for coefficients, row in zip(matrix[kinked], rows[kinked], strict=True):
            unit = self.after if row["scales"] else self.before
            if row["upper"] == np.inf:  # a floor that gives way
                self.constraints += self.at_most(row["lower"] * unit, coefficients @ self.positions, row["price"])
                continue
            activity = coefficients @ self.positions + row["turnover"] * cp.sum(self.bought + self.sold)
            if row["gross"]:
                activity += row["gross"] * cp.norm1(self.weights)
            self.constraints += self.at_most(activity, row["upper"] * unit, row["price"])

    def _curved(self, limit: limits.Limit) -> list[Any]:
        """A limit that is neither a bound nor a row."""
        match limit:
            case limits.CostCap():
                return self.at_most(self.paid, limit.most * self.before, limit.price)
            case limits.TrackingCap():
                active = self.weights - self.after * limit.benchmark
                return self.at_most(cp.norm(self.problem.risk.root @ active), limit.most * self.after, limit.price)
            case limits.LargestCap():
                return self.at_most(cp.sum_largest(self.weights, limit.count), limit.most * self.after, limit.price)
            case limits.HoldingsCap():
                return [(self.choices.long + self.choices.short).sum() <= limit.count]
            case limits.SmallestPosition():
                return self.choices.hold_at_least(limit.least)
            case limits.SmallestTrade():
                return self.choices.trade_at_least(limit.least)
        raise NotImplementedError(f"{type(limit).__name__} is no known kind of limit.")

    def program(self, *, optimize: bool = True, goal_limit: bool = True) -> Any:
        loss, defining = objective(self) if optimize else (0.0, [])
        own = goal_limits(self) if goal_limit else []
        return cp.Problem(cp.Minimize(loss + self.breaches if optimize else loss), self.constraints + defining + own)

    def solve(self, *, optimize: bool = True, goal_limit: bool = True) -> float:
        """The least loss, which is infinite if the limits conflict."""
        program = self.program(optimize=optimize, goal_limit=goal_limit)
        status = solve_continuous(program)
        self.iterations = program.solver_stats.num_iters or 0
        if status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE):
            raise UnboundedError
        return float(program.value)

    def found(self) -> np.ndarray:
        """The solution's positions, as fractions of wealth before trading."""
        return self.positions.value / getattr(self.before, "value", self.before)


def solve_continuous(program: Any, tolerances: tuple[float, ...] = _TOLERANCES) -> str:
    """Solve with Clarabel. It may stop at a hundred times the tolerance, but no further from it."""
    for tolerance in tolerances:
        names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
        settings = dict.fromkeys(names, tolerance) | {f"reduced_{name}": 100 * tolerance for name in names}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            try:
                program.solve(solver=cp.CLARABEL, warm_start=False, max_step_fraction=0.9, max_iter=400, **settings)
            except cp.SolverError:
                continue
        if program.status != cp.USER_LIMIT:
            return str(program.status)
    raise SolverError("the conic solver did not reach its tolerance")
