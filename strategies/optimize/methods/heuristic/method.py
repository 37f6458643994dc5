"""The heuristic as a method. Its effort is counted in convex solves, never in seconds, so it is deterministic."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from strategies.optimize.methods.base import Method, Solve
from strategies.optimize.methods.cookbook.conic import Conic
from strategies.optimize.methods.heuristic.moves import dive, swap
from strategies.optimize.methods.heuristic.options import DISCRETE, OPEN
from strategies.optimize.methods.heuristic.trials import Trials
from strategies.problem import goals
from strategies.problem.errors import InfeasibleError, SolverError
from strategies.problem.limits import INTEGER_RULES, TrackingCap
from strategies.problem.problem import Answer, Problem

_WORK = 25_000  # solves times assets, for the swaps
_FEWEST_SOLVES, _MOST_SOLVES = 40, 300
_FEW_ASSETS = 20


@dataclass(frozen=True)
class Heuristic(Method, name="heuristic"):
    """Integer rules and fixed fees without SCIP: fast and repeatable, but with no proof that the answer is the best.

    `gap` is the distance to the optimum without the rules, and so at least the distance to the true optimum.
    """

    handles = (Conic.handles - {"EVaR"}) | DISCRETE

    def start(self) -> Solve:
        return solve_heuristically


def solve_heuristically(problem: Problem) -> Answer:
    """The best portfolio found, with its gap. Raises InfeasibleError if there is none, which is not a proof."""
    trials = _search(problem)
    if trials.best is None:
        names = [limit.name for limit in problem.mandate.limits if limit.feature == INTEGER_RULES] or ["fixed fees"]
        others = [limit.name for limit in problem.mandate.limits if limit.feature != INTEGER_RULES]
        others = list(dict.fromkeys(filter(None, [problem.goal.limit, *others])))
        raise InfeasibleError(
            f"The heuristic found no portfolio with {' and '.join(names)} under these limits: {'; '.join(others)}. "
            'Loosen them, or try method="mip", which searches every choice.',
            [*names, *others],
        )
    extras = {"gap": max(trials.best.loss - trials.bound, 0.0)}
    return trials.best.answer._replace(
        certified=not trials.improves(trials.bound), iterations=trials.count, extras=extras
    )


def _search(problem: Problem) -> Trials:
    trials, size = Trials(problem), problem.mandate.size
    if (relaxed := trials.relax()) is None:
        return trials
    sigma, options = problem.risk.matrix(), trials.options
    solves = min(max(_WORK // size, _FEWEST_SOLVES), _MOST_SOLVES) if trials.is_compiled else _FEWEST_SOLVES
    # Swapping costs money, so the names held come first, and a fresh choice has to beat them.
    kept = np.where((problem.current == 0) & (relaxed.pattern == OPEN), options.exit(), relaxed.pattern)
    if problem.current.any() and (kept != relaxed.pattern).any() and (start := trials(kept)) is not None:
        dive(trials, start, sigma, solves)
    dive(trials, relaxed, sigma, solves if trials.best else _MOST_SOLVES + size)
    if trials.best is None and (easier := _towards_curved_limit(problem)) is not None:
        with suppress(InfeasibleError, SolverError):
            if (found := _search(easier).best) is not None:
                trials(found.pattern)
    if trials.best is None and problem.current.any():  # under a tight cap on trading, little else may be possible
        trials(options.distance(problem.current).argmin(axis=0))
    swap(trials, sigma, solves, solves // 6)
    if trials.best is None or (size <= _FEW_ASSETS and trials.is_compiled):
        before = trials.best
        dive(trials, relaxed, sigma, solves, thorough=True)
        if trials.best is not before:
            swap(trials, sigma, solves, solves // 6)
    return trials


def _towards_curved_limit(problem: Problem) -> Problem | None:
    """The problem of getting as far inside a limit on risk or return as possible, whose pattern may then meet it."""
    for cap in problem.mandate.others:
        if isinstance(cap, TrackingCap) and cap.price == np.inf:
            mandate = problem.mandate.only(limit for limit in problem.mandate.limits if limit is not cap)
            return replace(problem, mandate=mandate, goal=goals.LeastRisk(), benchmark=cap.benchmark, scenarios=None)
    if not problem.goal.limit:
        return None
    is_ceiling = isinstance(problem.goal, goals.VolatilityCeiling)
    return replace(problem, goal=goals.LeastRisk() if is_ceiling else goals.Utility(0.0, 0.0, objective="nominal"))
