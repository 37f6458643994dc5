"""One run of an optimizing strategy: estimate, choose a pace, optimize, and say how it went."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtester.compiled import compiled
from backtester.costs.base import CostInputs, CostModel, NoCost
from backtester.costs.curve import CostSchedule
from backtester.engine.context import Context
from backtester.engine.orders import Trades
from backtester.engine.rounding.limits import OrderLimits
from backtester.engine.strategy import Decider, Exposures
from backtester.results.skill import Review
from backtester.tax.outlook import SaleTaxes
from datafeeds.errors import listing
from strategies.constraints.base import Constraint, LimitInputs, limits_of
from strategies.estimators.base import CovarianceEstimator, MeanEstimator, Window
from strategies.estimators.slow import with_slow_assets
from strategies.optimize.methods.base import Method
from strategies.optimize.methods.heuristic.method import Heuristic
from strategies.optimize.methods.mip import MixedInteger
from strategies.optimize.repair import Found, Repairing
from strategies.optimize.solver import Solver
from strategies.optimize.taxes.branching import TaxSearch
from strategies.problem.covariance import riskless
from strategies.problem.errors import InfeasibleError, SolverError, UnboundedError
from strategies.problem.goals import Goal, LeastRisk
from strategies.problem.mandate import Mandate
from strategies.problem.problem import Answer, Problem
from strategies.rebalancing.advice import ShrinkageAdvice
from strategies.rebalancing.defaults import for_funding, like_target, with_room_for
from strategies.rebalancing.desk import Desk, Outlook
from strategies.rebalancing.following import Guides
from strategies.rebalancing.forecaster import Forecaster
from strategies.rebalancing.outcome import order_from, record_hold
from strategies.rebalancing.pace import AutoPace, Pace
from strategies.rebalancing.review import Journal
from strategies.rebalancing.rounding import order_limits, within_whole_lots
from strategies.rebalancing.taxes import with_taxes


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
    benchmark: Any
    copies_target: bool
    deferred_tax: float | None
    """None if it ignores tax."""


class Rebalancer(Decider):
    """Answers the engine on each rebalance, and holds what one run has learned: rolling sums, warm starts, a pace."""

    def __init__(self, recipe: Recipe, assets: tuple[str, ...]) -> None:
        goal, horizon = recipe.goal, recipe.horizon
        self._recipe = recipe
        self._forecaster, self._covariance = Forecaster(recipe.mean, assets), recipe.covariance.start(assets)
        self._varying = [constraint for constraint in recipe.constraints if constraint.varies]
        steady = (constraint for constraint in recipe.constraints if not constraint.varies)
        self._mandate = Mandate.of(len(assets), limits_of(steady, LimitInputs(assets)))
        self._guides, repair = Guides(assets), recipe.on_infeasible == "repair"
        relative = (
            *(constraint.followed_benchmark() for constraint in recipe.constraints),
            recipe.mean.followed_benchmark(),
        )
        self._followed = [given for given in (recipe.benchmark, *relative) if given is not None]
        for given in self._followed:
            self._guides[given]  # an unknown name is an error before the run, not in it
        self._desk = Desk(assets, goal, Repairing(recipe.method, repair), yearly_risk=horizon == "auto")
        if isinstance(horizon, str):
            is_integer = isinstance(recipe.method, MixedInteger | Heuristic) or recipe.method == "heuristic"
            method = recipe.method if is_integer else "auto"
            self._pace: Pace = AutoPace(
                self._forecaster, lambda: Desk(assets, goal, Repairing(method, repair), True, on_paper=True), goal.earns
            )
        else:
            self._pace = Pace(self._forecaster, float(horizon))
        self._strict, self._funding = Solver(recipe.method), TaxSearch(Repairing(recipe.method, repair=True))
        self._solve = TaxSearch(self._desk.solve)
        self._ordered: tuple[Problem, Answer, SaleTaxes | None] | None = None
        self._journal, self._active = Journal(), np.empty(len(assets), dtype=bool)
        self._advice = ShrinkageAdvice(recipe.covariance, recipe.method, assets)
        self._latest: Problem | None = None
        _check_static(self._mandate, assets)

    def __call__(self, context: Context) -> Trades | None:
        problem = None
        try:
            outlook = self._outlook(context)
            mu, speed = self._pace.choose(context, outlook)
            problem = self._latest = self._desk.problem(
                outlook, mu, self._pace.horizon, context.weights, context.cash, context.invested, context.warn
            )
            if context.flow and any(limit.on_trading for limit in problem.mandate.limits):
                problem = self._after_flow(context, problem)
            taxed = problem if outlook.taxes is None else self._taxed(context, problem, outlook.taxes)
            found = self._solve(taxed)
            if (lots := context.lot_values) is not None:
                found = self._in_lots(taxed, found, lots)
        except (InfeasibleError, SolverError) as error:
            if problem is not None:
                self._advice.after_error(problem, outlook.window, error)
            if self._recipe.on_infeasible == "raise" or isinstance(error, UnboundedError):
                error.args = (f"On {context.date:%Y-%m-%d}: {error}",)
                raise
            record_hold(context, problem, error)
            return None
        if found[0].is_repair:
            self._advice.after_repair(context, problem, outlook.window)
        self._pace.learn(context, outlook)
        self._ordered = problem, found[0], outlook.taxes
        return order_from(context, problem, found, speed, outlook)

    def _in_lots(self, problem: Problem, found: Found, lots: np.ndarray) -> Found:
        """The answer under ceilings that whole lots can reach, where those matter and can be kept."""
        if (lowered := within_whole_lots(problem, found[0], lots)) is not None:
            with suppress(InfeasibleError, SolverError):
                return TaxSearch(self._strict)(lowered, explain=False)
        return found

    def _taxed(self, context: Context, problem: Problem, taxes: SaleTaxes) -> Problem:
        if not problem.goal.weighs_cost and self._ordered is None:
            context.warn("tax not weighed", "without a risk_aversion, MinRisk only keeps clear of wash sales")
        return with_taxes(problem, taxes)

    def limits(self) -> OrderLimits | None:
        return None if self._ordered is None else order_limits(*self._ordered)

    def _after_flow(self, context: Context, problem: Problem) -> Problem:
        """A deposit or a withdrawal is not the strategy's choice, so a cap that it alone would break makes room."""
        try:
            self._strict(problem, explain=False)
        except (InfeasibleError, SolverError):
            context.warn("limit waived", "the caps on trading were raised by what the day's cash flow needs")
            return with_room_for(context.flow, problem)
        return problem

    def fund(self, context: Context, proportions: np.ndarray) -> Trades | None:
        # Scaling a long-short book keeps it as it was, and a fund without limits, target or tax has no choice to make.
        is_long_only = proportions.min() >= 0 and proportions.sum() <= 1 + 1e-12
        is_taxed = self._recipe.deferred_tax is not None and context.is_taxed
        if self._latest is None or not is_long_only or not (self._recipe.constraints or self._followed or is_taxed):
            return None
        try:
            outlook = self._outlook(context, is_rebalance=False)
            problem = self._desk.problem(outlook, outlook.mu, self._pace.horizon, context.weights, context.cash, True)
            problem = for_funding(problem, 1.0 - float(proportions.sum()))
            found = self._funding(with_taxes(problem, outlook.taxes))
        except (InfeasibleError, SolverError) as error:
            context.warn("solve failed", f"a cash flow was spread in proportion instead: {error}")
            return None
        self._ordered = problem, found[0], outlook.taxes
        return order_from(context, problem, found, {}, outlook)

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

    def exposures(
        self, dates: pd.DatetimeIndex, returns: np.ndarray, universe: np.ndarray, first: int
    ) -> Exposures | None:
        if self._latest is None:
            return None
        groups = next(filter(None, (constraint.grouping() for constraint in self._recipe.constraints)), None)
        path = self._guides[self._followed[0]].path(dates, returns, universe, first) if self._followed else None
        return Exposures(path, groups, self._latest.risk.__matmul__)

    def _outlook(self, context: Context, is_rebalance: bool = True) -> Outlook:
        # Sales that pay for a withdrawal must also cover what they really cost, whatever the strategy assumes.
        recipe, costs = self._recipe, context.costs(self._recipe.costs if is_rebalance else None)
        ready = context.eligible(recipe.lookback)
        if not _mark_active(ready, context.weights, self._active):
            raise InfeasibleError("No asset has enough history.")
        history = context.returns, recipe.lookback, self._active, context.bars_per_year, lambda: context.history_end
        risk = self._covariance(window := Window(*history, context.lag))
        if recipe.covariance.needs_history and (slow := context.slow) is not None:
            risk = with_slow_assets(risk, window, slow)
        rate, benchmarks = context.cash_rate, self._guides.on(context, ready, is_rebalance)
        window = Window(*history, context.lag, risk, benchmarks, rate, context.date, ready, context.warn)
        mu, mandate = self._forecaster.estimate(window), self._mandate
        if is_rebalance:
            self._journal.add(context.bar, mu, ready)
            if self._latest is None and (lacking := ready & np.isnan(mu)).any():
                names = listing(context.assets[asset] for asset in np.flatnonzero(lacking))
                context.warn("no forecast", f"these are not traded until they have one: {names}")
        followed = benchmarks(self._followed[0]) if self._followed else None
        if self._varying:
            inputs = LimitInputs(context.assets, context.wealth, context.traded_value, benchmarks)
            mandate = mandate.plus(*limits_of(self._varying, inputs))
        if followed is not None and recipe.copies_target:
            mandate = like_target(mandate, followed)
        movable = context.available if costs.priced is None else context.available & costs.priced
        benchmark = None if recipe.benchmark is None else followed
        taxes = None if recipe.deferred_tax is None else context.sale_taxes(recipe.deferred_tax)
        known = context.members, ready, movable, benchmark, followed, taxes
        return Outlook(window, mu, risk, costs, rate, mandate, *known)


@compiled
def _mark_active(ready: np.ndarray, current: np.ndarray, active: np.ndarray) -> bool:
    found = False
    for i in range(len(active)):
        active[i] = ready[i] or current[i] != 0.0
        found = found or active[i]
    return found


def _check_static(mandate: Mandate, assets: tuple[str, ...]) -> None:
    """Raise if the limits on weights conflict whatever the market does."""
    if not mandate.is_default:
        size, costs = len(assets), CostSchedule(NoCost(), CostInputs(assets)).at(0, None)
        static = mandate.only(limit for limit in mandate.limits if limit.static and limit.rank == math.inf)
        Solver()(Problem(np.zeros(size), riskless(size), np.zeros(size), 1.0, costs, static, LeastRisk()))
