"""The strict σ-problem (Chen et al. 2019, section 3.3): a volatility hit exactly, even where that is dominated.

Beyond the most profitable portfolio, "at least this volatility" is not convex. A tangent of σ lies below σ,
so requiring the tangent to reach the target is a linear limit that implies it. Moving the tangent to each
new answer raises the return until it settles on a local optimum; several starts are tried.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from strategies.optimize.solver import Solver
from strategies.problem import scoring
from strategies.problem.errors import InfeasibleError, SolverError
from strategies.problem.goals import Utility
from strategies.problem.limits import Row
from strategies.problem.problem import Answer, Problem
from strategies.problem.scoring import TOLERANCE

_STARTS = 25
_ROUNDS = 200


def exact_volatility(problem: Problem, target: float, solve: Solver) -> tuple[Answer, str, str]:
    """`problem` has the target as its ceiling. Returns what a Solver does."""
    found = solve(problem)
    if problem.volatility(found[0]) >= target - TOLERANCE:
        return found
    greedy = replace(problem, goal=Utility(0.0, objective=problem.goal.objective))
    riskiest = np.argsort(-problem.risk.variances())[:_STARTS]
    starts = [problem.current + found[0].trades, *(np.arange(len(problem.mu)) == asset for asset in riskiest)]
    with suppress(SolverError):  # the assets with the most variance, as far as the limits allow
        starts.append(problem.current + solve(_maximizing(greedy, problem.risk.variances()))[0].trades)
    reached, highest = [], problem.volatility(found[0])
    for start in starts:
        with suppress(InfeasibleError, SolverError):
            weights, volatility = _climb(greedy, start.astype(float), target, solve)
            highest = max(highest, volatility)
            if volatility >= target:
                reached.append(_follow_tangents(greedy, weights, target, solve))
    reached = [found for found in reached if abs(problem.volatility(found[0]) - target) <= TOLERANCE]
    if not reached:
        message = f"No portfolio with exactly the {problem.goal.limit} was found; the riskiest found has {highest:.2%}."
        raise InfeasibleError(message, [problem.goal.limit])
    answer, method, fallback = min(reached, key=lambda found: scoring.loss(greedy, found[0]))
    return answer._replace(certified=False), method, fallback


def _tangent(problem: Problem, weights: np.ndarray) -> np.ndarray:
    return (problem.risk @ weights) / max(problem.risk.variance(weights) ** 0.5, 1e-300)


def _maximizing(problem: Problem, scores: np.ndarray) -> Problem:
    return replace(problem, mu=scores, cash_return=0.0, goal=Utility(0.0, 0.0, objective=problem.goal.objective))


def _climb(problem: Problem, weights: np.ndarray, target: float, solve: Solver) -> tuple[np.ndarray, float]:
    """Feasible weights with more and more volatility, until the target or a local maximum."""
    volatility = 0.0
    for _ in range(_ROUNDS):
        answer = solve(_maximizing(problem, _tangent(problem, weights)))[0]
        before, volatility, weights = volatility, problem.volatility(answer), problem.current + answer.trades
        if volatility >= target or volatility <= before + 1e-12:
            break
    return weights, volatility


def _follow_tangents(problem: Problem, weights: np.ndarray, target: float, solve: Solver) -> tuple[Answer, str, str]:
    for _ in range(_ROUNDS):
        tangent = Row("the volatility", _tangent(problem, weights), lower=target, scales=problem.goal.scaled)
        found = solve(replace(problem, mandate=problem.mandate.plus(tangent)))
        before, weights = weights, problem.current + found[0].trades
        if np.abs(weights - before).max() <= 1e-9:
            break
    return found
