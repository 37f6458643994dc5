"""The interface of a method, and the searches that methods built on blends share."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, TypeAlias

from backtester.components import Component
from strategies.optimize.methods.search import OutOfReach
from strategies.problem.errors import InfeasibleError, SolverError
from strategies.problem.goals import NOMINAL, TRADE_OFF
from strategies.problem.limits import CostCap, LargestCap, TrackingCap
from strategies.problem.problem import Answer, BlendSolver, Problem

Solve: TypeAlias = Callable[[Problem], Answer]
BY_SEARCH = frozenset(
    {TRADE_OFF, NOMINAL, "a standard-deviation penalty", CostCap.feature, TrackingCap.feature, LargestCap.feature}
)
"""What `pursue` adds to any solver of blends."""
CONVEX_COSTS = frozenset({"quadratic costs", "piecewise-linear costs", "power-law costs", "borrow fees"})
KINKED_ROWS = frozenset({"a turnover cap", "a leverage cap"})
SPARSE = frozenset({"a sparse covariance"})
_MOST_CUTS = 200


class Method(Component):
    handles: ClassVar[frozenset[str]]

    def unhandled(self, features: frozenset[str]) -> list[str]:
        return sorted(features - self.handles)

    def start(self) -> Solve:
        """A solver with state of its own, so that each solve can start from the last."""
        raise NotImplementedError


class BlendMethod(Method):
    """A method that solves blends, and reaches goals and curved limits by searches over them."""

    def unhandled(self, features: frozenset[str]) -> list[str]:
        both = {NOMINAL, TrackingCap.feature} <= features
        return super().unhandled(features) + [f"{TrackingCap.feature} under {NOMINAL}"] * both


def pursue(problem: Problem, solver_for: Callable[[Problem], BlendSolver]) -> Answer:
    """Reach the goal within the limits. Limits that are many rows in one are added a broken row at a time."""
    original = problem
    for _ in range(_MOST_CUTS):
        solve, others = solver_for(problem), problem.mandate.others
        for limit in others:
            solve = limit.enforce(problem, solve)
        try:
            answer = problem.goal.pursue(problem, solve)
        except OutOfReach as error:
            raise _explain(original, error) from None
        if not others:
            return answer
        weights = (problem.current + answer.trades) / (1.0 - answer.cost)
        cuts = [cut for limit in others if (cut := limit.cut(weights))]
        if not cuts:
            return answer
        problem = replace(problem, mandate=problem.mandate.plus(*cuts))
    raise SolverError(f"{_MOST_CUTS} cuts did not settle the {cuts[0].name}")


def _explain(problem: Problem, error: OutOfReach) -> Exception:
    if not (error.name and error.nearest.certified):
        return SolverError("the search for a multiplier ended without an answer")
    others = [name for name in problem.mandate.binding(problem, error.nearest) if name != error.name]
    beside = f" together with {', '.join(others)}" if others else ""
    return InfeasibleError(f"The {error.name} cannot be met{beside}: {error.detail}.", [error.name, *others])
