"""Strategies that wrap a cost-aware optimizer."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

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
from strategies.problem.benchmark import Benchmark
from strategies.problem.goals import Goal, RiskAndCost, Utility, VolatilityCeiling, least_risk
from strategies.problem.measures import RiskMeasure, TailMeasure, risk_measure
from strategies.rebalancing.rebalancer import Rebalancer, Recipe


@dataclass(frozen=True, kw_only=True)
class OptimizingStrategy(Strategy):
    """What the strategies that optimize share. Each lists these fields in its own docstring."""

    lookback: int = 252
    mean: Any = BayesStein()  # noqa: RUF009  (frozen)
    covariance: Any = LedoitWolf()  # noqa: RUF009
    costs: CostModel | None = None
    constraints: Iterable[Constraint] = ()
    method: str | Method = "auto"
    on_infeasible: str = "repair"
    tax_aware: bool = True
    deferred_tax: float = 0.0
    copies_target: ClassVar[bool] = False
    """Whether the portfolio may hold cash and go short where its benchmark does."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", mean_estimator(self.mean))
        object.__setattr__(self, "covariance", covariance_estimator(self.covariance))
        object.__setattr__(self, "constraints", constraint_tuple(self.constraints))
        goal = self.goal()
        needs_history = (
            self.mean.needs_history or self.covariance.needs_history or isinstance(goal.measure, TailMeasure)
        )
        check_count(self.lookback, "lookback", 2 if needs_history else 0)
        check_choice(self.on_infeasible, "on_infeasible", ("repair", "hold", "raise"))
        check_method(self.method)
        check_choice(self.tax_aware, "tax_aware", (True, False))
        check_number(self.deferred_tax, "deferred_tax, a share of the tax,", 0, 1)
        if isinstance(self.years(), str):
            if self.years() != "auto":
                raise ConfigError(f'horizon must be a number of years or "auto", got {self.years()!r}.')
        else:
            check_number(self.years(), "horizon", 0, 100, above=True)
        cost_model(self.costs)
        self._benchmarks()

    def followed_benchmark(self) -> Any:
        """What risk is measured against: a benchmark, a strategy, or None."""
        return None

    def _benchmarks(self) -> list[Benchmark]:
        given = (part.followed_benchmark() for part in (self, self.mean, *self.constraints))
        return [Benchmark.of(each) for each in given if each is not None and not isinstance(each, Strategy)]

    def goal(self) -> Goal:
        """What each rebalance optimizes, as plain data for the methods."""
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
                self.mean if self.followed_benchmark() is None else self.mean.beside_benchmark(),
                self.covariance,
                self.costs,
                tuple(self.constraints),
                self.method,
                self.on_infeasible,
                self.followed_benchmark(),
                self.copies_target,
                self.deferred_tax if self.tax_aware else None,
            ),
            assets,
        )

    def first_bar(self, dates: pd.DatetimeIndex, lag: int) -> int:
        forecasts = self.mean.dated_inputs() | self.covariance.dated_inputs()
        begins = (known[0] for known in forecasts.values())
        assumed = 0 if self.costs is None else self.costs.lookback
        indexes = (int(dates.searchsorted(each.dates[0])) for each in self._benchmarks() if each.dates is not None)
        return max([assumed and assumed + lag, *indexes, *(int(dates.searchsorted(date)) + lag for date in begins)])

    def dated_inputs(self) -> dict[str, pd.DatetimeIndex]:
        indexes = [each.dates for each in self._benchmarks() if each.dates is not None]
        estimates = self.mean.dated_inputs() | self.covariance.dated_inputs()
        return (
            estimates | cost_model(self.costs).dated_inputs() | ({"benchmark weights": indexes[0]} if indexes else {})
        )

    def tax_blind(self) -> Strategy | None:
        return replace(self, tax_aware=False) if self.tax_aware else None

    def cost_blind(self) -> Strategy | None:
        return None if isinstance(self.costs, NoCost) else replace(self, costs=NoCost())


@dataclass(frozen=True)
class MeanVariance(OptimizingStrategy, name="mean-variance"):
    """Maximizes horizon·(μ'w − (risk_aversion / 2)·w'Σw) − cost on each rebalance, with annual μ and Σ.

    Args:
        risk_aversion: the price of risk. Higher is more cautious.
        horizon: the years that a trade has to earn its cost back. "auto" chooses it on each rebalance, and discounts
            forecasts that fade, from the past alone.
        objective: "scaled" measures risk and return on the wealth left after costs, "nominal" on that before.
        benchmark: weights by asset, a table of them by date, or a `Benchmark`. Risk is then measured against it.
        risk: `StandardDeviation()`, `CVaR()` or `EVaR()` for `risk_aversion` to multiply. By default, half the
            variance.
        lookback: bars of returns in each estimate. An asset joins once it has that many.
        mean, covariance: an estimator from `strategies.estimators`, its name, or annual forecasts of your own.
        costs: what the optimizer assumes; by default, what the run charges.
        constraints: limits such as `Bounds(upper=0.1)`. By default the portfolio is long only and fully invested.
        method: "active-set", "qp", "admm", "interior-point", "conic", "sdp", "mip", "heuristic", or an object such as
            `MixedInteger(time_limit=5)`. "auto" picks one that handles the problem.
        on_infeasible: when no portfolio meets the limits on some date, "repair" trades as far towards them as the
            limits on trading allow, "hold" does not trade, and "raise" stops the run.
        tax_aware: in a taxed run, count the tax on each sale as a cost, harvest losses, and avoid wash sales.
        deferred_tax: the share of the tax on unrealized gains that counts as owed already: 0 if they will never be
            taxed, 1 if all will be sold soon.
    """

    risk_aversion: float = 5.0
    _: KW_ONLY
    horizon: float | str = 1.0
    objective: str = "scaled"
    risk: RiskMeasure | None = None
    benchmark: Any = None

    def followed_benchmark(self) -> Any:
        return self.benchmark

    def years(self) -> float | str:
        return self.horizon

    def goal(self) -> Goal:
        return Utility(self.risk_aversion, objective=self.objective, measure=risk_measure(self.risk))


@dataclass(frozen=True)
class TargetVolatility(OptimizingStrategy, name="target-volatility"):
    """Maximizes horizon·μ'w − cost on each rebalance, under a ceiling on the predicted volatility √(w'Σw).

    Args:
        target_volatility: the ceiling, as an annual fraction (0.15 for 15%).
        horizon: the years that a trade has to earn its cost back. "auto" chooses it on each rebalance, and discounts
            forecasts that fade, from the past alone.
        objective: "scaled" measures risk and return on the wealth left after costs, "nominal" on that before.
        benchmark: weights by asset, a table of them by date, or a `Benchmark`. Risk is then measured against it.
        lookback: bars of returns in each estimate. An asset joins once it has that many.
        mean, covariance: an estimator from `strategies.estimators`, its name, or annual forecasts of your own.
        costs: what the optimizer assumes; by default, what the run charges.
        constraints: limits such as `Bounds(upper=0.1)`. By default the portfolio is long only and fully invested.
        method: "active-set", "qp", "admm", "interior-point", "conic", "sdp", "mip", "heuristic", or an object such as
            `MixedInteger(time_limit=5)`. "auto" picks one that handles the problem.
        on_infeasible: when no portfolio meets the limits on some date, "repair" trades as far towards them as the
            limits on trading allow, "hold" does not trade, and "raise" stops the run.
        tax_aware: in a taxed run, count the tax on each sale as a cost, harvest losses, and avoid wash sales.
        deferred_tax: the share of the tax on unrealized gains that counts as owed already: 0 if they will never be
            taxed, 1 if all will be sold soon.
    """

    target_volatility: float = 0.15
    _: KW_ONLY
    horizon: float | str = 1.0
    objective: str = "scaled"
    benchmark: Any = None

    def followed_benchmark(self) -> Any:
        return self.benchmark

    def years(self) -> float | str:
        return self.horizon

    def goal(self) -> Goal:
        check_number(self.target_volatility, "target_volatility, an annual fraction (0.15 for 15%),", 0, 3, above=True)
        return VolatilityCeiling(self.target_volatility, objective=self.objective)


@dataclass(frozen=True)
class MinRisk(OptimizingStrategy, name="min-risk"):
    """Minimizes the risk of the wealth left after costs on each rebalance.

    Args:
        min_return: the least annual μ'w, as a fraction. By default there is no floor.
        risk: `StandardDeviation()`, `CVaR()` or `EVaR()`. By default, the variance.
        risk_aversion: with it, the goal is the least cost + horizon·(risk_aversion / 2)·w'Σw, so that a trade is made
            only where it is worth its cost. By default any cost is paid for any reduction in risk.
        horizon: the years that a trade has to earn its cost back, or "auto". It needs a `risk_aversion`.
        lookback: bars of returns in each estimate. An asset joins once it has that many.
        mean, covariance: an estimator from `strategies.estimators`, its name, or annual forecasts of your own.
        costs: what the optimizer assumes; by default, what the run charges.
        constraints: limits such as `Bounds(upper=0.1)`. By default the portfolio is long only and fully invested.
        method: "active-set", "qp", "admm", "interior-point", "conic", "sdp", "mip", "heuristic", or an object such as
            `MixedInteger(time_limit=5)`. "auto" picks one that handles the problem.
        on_infeasible: when no portfolio meets the limits on some date, "repair" trades as far towards them as the
            limits on trading allow, "hold" does not trade, and "raise" stops the run.
        tax_aware: in a taxed run, count the tax on each sale as a cost, harvest losses, and avoid wash sales.
        deferred_tax: the share of the tax on unrealized gains that counts as owed already: 0 if they will never be
            taxed, 1 if all will be sold soon.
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
