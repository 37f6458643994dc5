"""Naming the limits in conflict: a set that is infeasible, and feasible without any one of its members."""

from collections.abc import Callable
from dataclasses import replace

from strategies.problem.errors import InfeasibleError
from strategies.problem.limits import Limit
from strategies.problem.problem import Problem


def conflict(problem: Problem, feasible: Callable[[Problem, bool], bool]) -> InfeasibleError:
    """`feasible` takes a problem, and whether the goal's own limit counts."""
    with_goal = bool(problem.goal.limit) and feasible(problem, False)

    def infeasible(limits: list[Limit]) -> bool:
        return not feasible(replace(problem, mandate=problem.mandate.only(limits)), with_goal)

    def needed(kept: list[Limit], candidates: list[Limit]) -> list[Limit]:
        """QuickXplain (Junker 2004): the candidates without which `kept` would be feasible."""
        if not candidates or infeasible(kept):
            return []
        if len(candidates) == 1:
            return candidates
        first, second = candidates[: len(candidates) // 2], candidates[len(candidates) // 2 :]
        second = needed(kept + first, second)
        return needed(kept + second, first) + second

    limits = needed([], list(problem.mandate.limits))
    names = list(dict.fromkeys([problem.goal.limit] * with_goal + [limit.name for limit in limits]))
    free = int(problem.mandate.free.sum())
    reach = f", with {free} of {problem.mandate.size} assets free to trade" if free < problem.mandate.size else ""
    return InfeasibleError(
        f"No portfolio meets these limits together{reach}: {'; '.join(names or ['the budget'])}.", names
    )
