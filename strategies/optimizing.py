"""Strategies that wrap a cost-aware optimizer."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import pandas as pd

from backtester.costs.base import CostModel, NoCost, cost_model
from backtester.engine.context import Context
from backtester.engine.strategy import Decision, Strategy
from backtester.errors import ConfigError
from backtester.parameters import check_choice, check_count, check_number
from strategies.constraints.base import Constraint, constraint_tuple
from strategies.estimators import BayesStein, LedoitWolf
from strategies.estimators.given import covariance_estimator, mean_estimator
from strategies.optimize.methods.base import Method
from strategies.optimize.solver import check_method
from strategies.problem.goals import Goal, RiskAndCost, Utility, VolatilityCeiling, least_risk
from strategies.problem.measures import RiskMeasure, TailMeasure, risk_measure
from strategies.rebalancing.rebalancer import Rebalancer, Recipe


@dataclass(frozen=True, kw_only=True)
class OptimizingStrategy(Strategy):
    """What MeanVariance, TargetVolatility and MinRisk share.

    Args:
        lookback: bars of returns in each estimate. An asset joins once it has that many.
        mean, covariance: an estimator, its name, or forecasts of your own.
        costs: what the optimizer assumes; by default, what the run charges.
        horizon: the years that a trade has to earn its cost back. "auto" chooses it on each rebalance, and
            discounts forecasts that fade, from the past alone.
        on_infeasible: when no portfolio meets the limits on some date, "hold" and record it, or "raise".
    """

    lookback: int = 252
    mean: Any = BayesStein()  # noqa: RUF009  (frozen)
    covariance: Any = LedoitWolf()  # noqa: RUF009
    costs: CostModel | None = None
    constraints: Iterable[Constraint] = ()
    method: str | Method = "auto"
    on_infeasible: str = "hold"

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", mean_estimator(self.mean))
        object.__setattr__(self, "covariance", covariance_estimator(self.covariance))
        object.__setattr__(self, "constraints", constraint_tuple(self.constraints))
        goal = self.goal()
        needs_history = (
            self.mean.needs_history or self.covariance.needs_history or isinstance(goal.measure, TailMeasure)
        )
        check_count(self.lookback, "lookback", 2 if needs_history else 0)
        check_choice(self.on_infeasible, "on_infeasible", ("hold", "raise"))
        check_method(self.method)
        if isinstance(self.years(), str):
            if self.years() != "auto":
                raise ConfigError(f'horizon must be a number of years or "auto", got {self.years()!r}.')
        else:
            check_number(self.years(), "horizon", 0, 100, above=True)
        cost_model(self.costs)

    def goal(self) -> Goal:
        raise NotImplementedError

    def years(self) -> float | str:
        """How long a trade has to earn its cost back, or "auto"."""
        raise NotImplementedError

    @property
    def learns(self) -> bool:
        return self.years() == "auto" or bool(self.mean.learns)

    @property
    def has_limits(self) -> bool:
        return bool(self.constraints)

    def start(self, assets: tuple[str, ...]) -> Callable[[Context], Decision]:
        return Rebalancer(
            Recipe(
                self.goal(),
                self.years(),
                self.lookback,
                self.mean,
                self.covariance,
                self.costs,
                tuple(self.constraints),
                self.method,
                self.on_infeasible,
            ),
            assets,
        )

    def first_bar(self, dates: pd.DatetimeIndex, lag: int) -> int:
        forecasts = self.mean.dated_inputs() | self.covariance.dated_inputs()
        begins = (known[0] for known in forecasts.values())
        assumed = 0 if self.costs is None else self.costs.lookback
        return max([assumed and assumed + lag, *(int(dates.searchsorted(date)) + lag for date in begins)])

    def dated_inputs(self) -> dict[str, pd.DatetimeIndex]:
        return self.mean.dated_inputs() | self.covariance.dated_inputs() | cost_model(self.costs).dated_inputs()

    def cost_blind(self) -> Strategy | None:
        return None if isinstance(self.costs, NoCost) else replace(self, costs=NoCost())


@dataclass(frozen=True)
class MeanVariance(OptimizingStrategy, name="mean-variance"):
    """Maximizes μ'w − cost − (risk_aversion / 2)·w'Σw over `horizon` years, or penalizes another `risk`."""

    risk_aversion: float = 5.0
    _: KW_ONLY
    horizon: float | str = 1.0
    objective: str = "scaled"
    risk: RiskMeasure | None = None

    def years(self) -> float | str:
        return self.horizon

    def goal(self) -> Goal:
        return Utility(self.risk_aversion, objective=self.objective, measure=risk_measure(self.risk))


@dataclass(frozen=True)
class TargetVolatility(OptimizingStrategy, name="target-volatility"):
    """Maximizes μ'w − cost over `horizon` years, with predicted annual volatility at most `target_volatility`."""

    target_volatility: float = 0.15
    _: KW_ONLY
    horizon: float | str = 1.0
    objective: str = "scaled"

    def years(self) -> float | str:
        return self.horizon

    def goal(self) -> Goal:
        check_number(self.target_volatility, "target_volatility, an annual fraction (0.15 for 15%),", 0, 3, above=True)
        return VolatilityCeiling(self.target_volatility, objective=self.objective)


@dataclass(frozen=True)
class MinRisk(OptimizingStrategy, name="min-risk"):
    """Minimizes the risk of the wealth left after costs, with an annual μ'w of at least `min_return`.

    On its own it pays any cost for any reduction in risk. With a `risk_aversion` it minimizes
    cost + horizon·(risk_aversion / 2)·w'Σw instead, so that a trade is made only where it is worth its cost.
    """

    min_return: float | None = None
    _: KW_ONLY
    risk: RiskMeasure | None = None
    risk_aversion: float | None = None
    horizon: float | str = 1.0

    def years(self) -> float | str:
        return self.horizon

    def goal(self) -> Goal:
        if self.risk_aversion is not None:
            check_number(self.risk_aversion, "risk_aversion", 0, above=True)
            return RiskAndCost(self.risk_aversion, self.min_return, measure=risk_measure(self.risk))
        if self.horizon != 1:
            raise ConfigError("MinRisk needs a risk_aversion to go with a horizon: without one it ignores costs.")
        return least_risk(self.min_return, self.risk)

    def idle_fields(self) -> tuple[str, ...]:
        return ("risk_aversion", "horizon") if self.risk_aversion is None else ()
