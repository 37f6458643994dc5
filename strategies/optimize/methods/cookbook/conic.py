"""The cvxpy model on Clarabel: slow, general, and the fallback of every other continuous method."""

import math
from contextlib import suppress
from dataclasses import dataclass

from strategies.optimize.methods.active_set import has_feasible_point
from strategies.optimize.methods.base import BY_SEARCH, CONVEX_COSTS, KINKED_ROWS, SPARSE, Method, Solve
from strategies.optimize.methods.conflicts import conflict
from strategies.optimize.methods.finish import at_true_cost, finish
from strategies.problem import scoring
from strategies.problem.errors import SolverError
from strategies.problem.levy import TAXES
from strategies.problem.limits import ELASTIC
from strategies.problem.problem import Answer, Problem

_TIGHT = 1e-7
_SIZE_ROUNDS = 30


@dataclass(frozen=True)
class Conic(Method, name="conic"):
    """The problem as cones, solved by Clarabel. It takes every convex cost, limit and measure of risk."""

    handles = BY_SEARCH | CONVEX_COSTS | KINKED_ROWS | SPARSE | {"CVaR", "EVaR", ELASTIC, TAXES}

    def start(self) -> Solve:
        return solve_conic


def solve_conic(problem: Problem) -> Answer:
    try:
        model, bound = _solved(problem, None)
    except SolverError:
        # Under the nominal objective, limits in conflict leave the relaxation one point: no wealth at all.
        _solved(problem, 1.0)
        raise
    positions = model.found()
    if 1 - positions.sum() - problem.costs(positions[:-1] - problem.current) <= _TIGHT:
        return finish(problem, positions, True, model.iterations)
    # The relaxed budget left wealth unused. If the same proportions do as well at true cost, they are optimal.
    if positions.sum() > _TIGHT:
        with suppress(SolverError):
            answer = finish(problem, at_true_cost(problem, positions), True, model.iterations)
            if scoring.loss(problem, answer) <= bound + 1e-8 * max(1.0, abs(bound)):
                return answer
    return _without_waste(problem, model.iterations)


def _without_waste(problem: Problem, iterations: int) -> Answer:
    """Optimize at a fixed size, then take the size that the trades' cost leaves, until the two agree."""
    size = 1.0
    for _ in range(_SIZE_ROUNDS):
        model, _ = _solved(problem, size)
        positions, iterations = model.found(), iterations + model.iterations
        before, size = size, max(1 - problem.costs(positions[:-1] - problem.current), size / 2)
        if abs(size - before) <= 1e-9:
            break
    return finish(problem, positions, False, iterations)


def _solved(problem: Problem, size: float | None) -> tuple:
    from strategies.optimize.methods.cookbook.model import ConicModel

    def feasible(trial: Problem, goal_limit: bool) -> bool:
        if not (trial.mandate.others or (goal_limit and trial.goal.limit)):
            with suppress(SolverError):
                return has_feasible_point(trial)
        try:
            return math.isfinite(ConicModel(trial, size).solve(optimize=False, goal_limit=goal_limit))
        except SolverError:
            return True  # undecided, so the limit that was left out stays among those named

    model = ConicModel(problem, size)
    try:
        loss = model.solve()
    except SolverError:
        if feasible(problem, True):  # limits that only just conflict are easier to tell without the objective
            raise
        loss = math.inf
    if math.isinf(loss):
        raise conflict(problem, feasible)
    return model, loss
