"""One run of an optimizing strategy: estimate, choose a pace, optimize, and say how it went."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtester.compiled import compiled
from backtester.costs.base import CostInputs, CostModel, NoCost
from backtester.costs.curve import CostSchedule
from backtester.engine.context import Context
from backtester.engine.orders import Trades
from backtester.engine.strategy import Decider
from backtester.results.skill import Review
from strategies.constraints.base import Constraint, LimitInputs, limits_of
from strategies.estimators.base import CovarianceEstimator, MeanEstimator, Window
from strategies.estimators.slow import with_slow_assets
from strategies.optimize.methods.base import Method
from strategies.optimize.methods.cookbook.mip import MixedInteger
from strategies.optimize.solution import breakpoint_share
from strategies.optimize.solver import Solver
from strategies.problem import scoring
from strategies.problem.covariance import riskless
from strategies.problem.errors import InfeasibleError, SolverError, UnboundedError
from strategies.problem.goals import Goal, LeastRisk
from strategies.problem.mandate import Mandate
from strategies.problem.problem import Answer, Problem
from strategies.rebalancing.desk import Desk, Outlook
from strategies.rebalancing.forecaster import Forecaster
from strategies.rebalancing.pace import AutoPace, Pace
from strategies.rebalancing.review import Journal


class Recipe(NamedTuple):
    """An optimizing strategy's settings, checked. `OptimizingStrategy` says what each means."""

    goal: Goal
    horizon: float | str
    lookback: int
    mean: MeanEstimator
    covariance: CovarianceEstimator
    costs: CostModel | None
    constraints: tuple[Constraint, ...]
    method: str | Method
    on_infeasible: str


class Rebalancer(Decider):
    """Answers the engine on each rebalance, and holds what one run has learned: rolling sums, warm starts, a pace."""

    def __init__(self, recipe: Recipe, assets: tuple[str, ...]) -> None:
        goal, horizon = recipe.goal, recipe.horizon
        self._recipe = recipe
        self._forecaster, self._covariance = Forecaster(recipe.mean, assets), recipe.covariance.start(assets)
        self._varying = [constraint for constraint in recipe.constraints if constraint.varies]
        steady = (constraint for constraint in recipe.constraints if not constraint.varies)
        self._mandate = Mandate.of(len(assets), limits_of(steady, LimitInputs(assets)))
        self._desk = Desk(assets, goal, Solver(recipe.method), yearly_risk=horizon == "auto")
        if isinstance(horizon, str):
            method = recipe.method if isinstance(recipe.method, MixedInteger) else "auto"
            self._pace: Pace = AutoPace(
                self._forecaster, lambda: Desk(assets, goal, Solver(method), True, on_paper=True), goal.earns
            )
        else:
            self._pace = Pace(self._forecaster, float(horizon))
        self._journal, self._active = Journal(), np.empty(len(assets), dtype=bool)
        self._latest: Problem | None = None
        _check_static(self._mandate, assets)

    def __call__(self, context: Context) -> Trades | None:
        try:
            outlook = self._outlook(context)
            mu, speed = self._pace.choose(context, outlook)
            problem = self._desk.problem(
                outlook, mu, self._pace.horizon, context.weights, context.cash, context.invested, context.warn
            )
            self._latest = problem
            answer, method, fallback = self._desk.solve(problem)
        except (InfeasibleError, SolverError) as error:
            if self._recipe.on_infeasible == "raise" or isinstance(error, UnboundedError):
                error.args = (f"On {context.date:%Y-%m-%d}: {error}",)
                raise
            context.warn("rebalance held" if isinstance(error, InfeasibleError) else "solve failed", str(error))
            return None
        self._pace.learn(context, outlook)
        if fallback:
            context.warn("solver fallback", f"{method} answered after {fallback}")
        if not answer.certified:
            context.warn("optimum not certified", "the trades meet the budget and the limits, but may not be the best")
        return Trades(answer.trades, answer.cash, _details(problem, answer, method, speed))

    def rehearse(self, context: Context) -> None:
        try:
            outlook = self._outlook(context)
        except InfeasibleError:  # no asset has enough history, so there is nothing to learn from
            return
        self._pace.choose(context, outlook)
        self._pace.learn(context, outlook)

    def volatility(self, weights: np.ndarray) -> float | None:
        return None if self._latest is None else math.sqrt(self._latest.risk.variance(weights))

    def review(self, dates: pd.DatetimeIndex, returns: np.ndarray, bars_per_year: float) -> Review | None:
        return None if self._latest is None else self._journal.review(dates, returns, bars_per_year, self._latest)

    def _outlook(self, context: Context) -> Outlook:
        recipe, costs = self._recipe, context.costs(self._recipe.costs)
        ready = context.eligible(recipe.lookback)
        if not _mark_active(ready, context.weights, self._active):
            raise InfeasibleError("No asset has enough history.")
        window = Window(
            context.returns,
            recipe.lookback,
            self._active,
            context.bars_per_year,
            lambda: context.history_end,
            context.lag,
        )
        mu, mandate = self._forecaster.estimate(window), self._mandate
        self._journal.add(context.bar, mu, ready)
        if self._varying:
            inputs = LimitInputs(context.assets, context.wealth, context.traded_value)
            mandate = mandate.plus(*limits_of(self._varying, inputs))
        movable = context.available if costs.priced is None else context.available & costs.priced
        risk = self._covariance(window)
        if recipe.covariance.needs_history and (slow := context.slow) is not None:
            risk = with_slow_assets(risk, window, slow)
        return Outlook(window, mu, risk, costs, context.cash_rate, mandate, context.members, ready, movable)


@compiled
def _mark_active(ready: np.ndarray, current: np.ndarray, active: np.ndarray) -> bool:
    found = False
    for i in range(len(active)):
        active[i] = ready[i] or current[i] != 0.0
        found = found or active[i]
    return found


def _details(problem: Problem, answer: Answer, method: str, speed: dict[str, Any]) -> dict[str, Any]:
    details = {
        "method": method,
        "certified": answer.certified,
        "iterations": answer.iterations,
        "predicted_volatility": answer.volatility,
        "on_breakpoint": breakpoint_share(problem.costs.arrays, answer.trades, problem.mandate.free),
    }
    if not problem.mandate.is_default or problem.goal.limit:
        details["binding"] = "\n".join(scoring.binding(problem, answer))
    if answer.extras:
        details.update(answer.extras)
    if problem.goal.weighs_cost:
        details.update(speed)
    return details


def _check_static(mandate: Mandate, assets: tuple[str, ...]) -> None:
    """Raise if the limits on weights conflict whatever the market does."""
    if not mandate.is_default:
        size, costs = len(assets), CostSchedule(NoCost(), CostInputs(assets)).at(0, None)
        static = mandate.only(limit for limit in mandate.limits if limit.static)
        Solver()(Problem(np.zeros(size), riskless(size), np.zeros(size), 1.0, costs, static, LeastRisk()))
