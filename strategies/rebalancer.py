"""One run of an optimizing strategy: estimate, optimize, and say how it went."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from backtester.compiled import compiled
from backtester.costs.base import CostInputs, NoCost
from backtester.costs.curve import CostCurve, CostSchedule
from backtester.engine.context import Context
from backtester.orders import Trades
from datafeeds.errors import listing
from strategies.estimators.base import Window
from strategies.optimize.covariance import Covariance, FactorCovariance
from strategies.optimize.errors import InfeasibleError, SolverError, UnboundedError
from strategies.optimize.goals import LeastRisk
from strategies.optimize.mandate import LimitInputs, Mandate
from strategies.optimize.problem import Answer, Problem
from strategies.optimize.solution import breakpoint_share
from strategies.optimize.solver import Solver

if TYPE_CHECKING:
    from strategies.optimizing import OptimizingStrategy


class Rebalancer:
    def __init__(self, strategy: "OptimizingStrategy", assets: tuple[str, ...]) -> None:
        self._strategy, self._goal, self._horizon = strategy, strategy.goal(), float(strategy.years())
        self._mean, self._covariance = strategy.mean.start(assets), strategy.covariance.start(assets)
        self._varying = [constraint for constraint in strategy.constraints if constraint.varies]
        steady = (constraint for constraint in strategy.constraints if not constraint.varies)
        self._mandate, self._solve = Mandate.of(steady, LimitInputs(assets)), Solver(strategy.method)
        self._invested = False
        self._risk: Covariance | None = None
        self._active, self._fixed = np.empty(len(assets), dtype=bool), np.empty(len(assets))
        _check_static(self._mandate, assets)

    def __call__(self, context: Context) -> Trades | None:
        try:
            problem = self._problem(context)
            answer, method, fallback = self._solve(problem)
        except (InfeasibleError, SolverError) as error:
            if self._strategy.on_infeasible == "raise" or isinstance(error, UnboundedError):
                error.args = (f"On {context.date:%Y-%m-%d}: {error}",)
                raise
            context.warn("rebalance held" if isinstance(error, InfeasibleError) else "solve failed", str(error))
            return None
        if fallback:
            context.warn("solver fallback", f"{method} answered after {fallback}")
        if not answer.certified:
            context.warn("optimum not certified", "the trades meet the budget and the limits, but may not be the best")
        return Trades(answer.trades, answer.cash, _details(problem, answer, method))

    def volatility(self, weights: np.ndarray) -> float | None:
        """Under the covariance of the latest decision."""
        return None if self._risk is None else math.sqrt(self._risk.variance(weights))

    def _problem(self, context: Context) -> Problem:
        strategy, current, costs = self._strategy, context.weights, context.costs(self._strategy.costs)
        ready = context.eligible(strategy.lookback)
        if not _mark_active(ready, current, self._active):
            raise InfeasibleError("No asset has enough history.")
        window = Window(
            context.returns, strategy.lookback, self._active, context.bars_per_year, lambda: context.history_end
        )
        mu, mandate = self._mean(window), self._todays_mandate(context)
        movable = context.tradable if costs.priced is None else context.tradable & costs.priced
        if _fix_trades(context.eligible(), ready, movable, mu, current, self._fixed):
            mandate, mu = mandate.fixing(_paced(self._fixed, mandate, costs, context)), np.nan_to_num(mu)
        scenarios = self._scenarios(window) if self._goal.measure.needs_scenarios else None
        risk = self._risk = self._covariance(window)
        rate = context.cash_rate
        return Problem(mu, risk, current, context.cash, costs, mandate, self._goal, rate, self._horizon, scenarios)

    def _todays_mandate(self, context: Context) -> Mandate:
        mandate = self._mandate
        if self._varying:
            inputs = LimitInputs(context.assets, context.wealth, context.traded_value)
            mandate = mandate.plus(*(limit for constraint in self._varying for limit in constraint.limits(inputs)))
        self._invested = self._invested or bool(context.weights.any())
        if not self._invested and (waived := [limit.name for limit in mandate.limits if limit.on_trading]):
            context.warn("limit waived", f"the first purchase from cash is exempt from {', '.join(waived)}")
            mandate = mandate.only(limit for limit in mandate.limits if not limit.on_trading)
        return mandate

    def _scenarios(self, window: Window) -> np.ndarray:
        """The window's returns without their mean, which μ supplies, stretched to the horizon like a volatility."""
        returns = np.nan_to_num(window.returns[-window.lookback :])
        return (returns - returns.mean(axis=0)) * math.sqrt(window.bars_per_year * self._horizon)


@compiled
def _mark_active(ready: np.ndarray, current: np.ndarray, active: np.ndarray) -> bool:
    found = False
    for i in range(len(active)):
        active[i] = ready[i] or current[i] != 0.0
        found = found or active[i]
    return found


@compiled
def _fix_trades(
    members: np.ndarray, ready: np.ndarray, movable: np.ndarray, mu: np.ndarray, current: np.ndarray, fixed: np.ndarray
) -> bool:
    """What has left the universe is sold. What cannot trade, or has no estimate yet, stays as it is."""
    found = False
    for i in range(len(fixed)):
        free = movable[i] and ready[i] and not np.isnan(mu[i])
        fixed[i] = np.nan if free else -current[i] if movable[i] and not members[i] else 0.0
        found = found or not free
    return found


def _paced(fixed: np.ndarray, mandate: Mandate, costs: CostCurve, context: Context) -> np.ndarray:
    """Forced sales, spread over several rebalances if a cap on trading could not take them at once."""
    sales = np.nan_to_num(fixed)
    share = min(limit.affordable(sales, costs) for limit in mandate.limits) if sales.any() else 1.0
    if share < 1:
        names = listing(context.assets[asset] for asset in np.flatnonzero(sales))
        context.warn("sale spread out", f"the cap on trading lets only part of {names} be sold")
    return fixed * min(share, 1.0)


def _details(problem: Problem, answer: Answer, method: str) -> dict[str, Any]:
    details = {
        "method": method,
        "certified": answer.certified,
        "iterations": answer.iterations,
        "predicted_volatility": math.sqrt(answer.variance) / (1.0 - answer.cost),
        "on_breakpoint": breakpoint_share(problem.costs.arrays, answer.trades, problem.mandate.free),
    }
    if not problem.mandate.is_default or problem.goal.limit:
        details["binding"] = "\n".join(problem.mandate.binding(problem, answer))
    if answer.extras:
        details.update(answer.extras)
    return details


def _check_static(mandate: Mandate, assets: tuple[str, ...]) -> None:
    """Raise if the limits on weights conflict whatever the market does."""
    if not mandate.is_default:
        size, costs = len(assets), CostSchedule(NoCost(), CostInputs(assets)).at(0, None)
        static, risk = (
            mandate.only(limit for limit in mandate.limits if limit.static),
            FactorCovariance(np.zeros((size, 1)), np.zeros(size)),
        )
        Solver()(Problem(np.zeros(size), risk, np.zeros(size), 1.0, costs, static, LeastRisk()))
