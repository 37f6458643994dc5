"""Following a benchmark, a model portfolio or another strategy at the least cost."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import pandas as pd

from backtester.components import brief, changed_fields
from backtester.engine.strategy import Strategy
from backtester.parameters import check_number
from strategies.estimators.given import GivenMean
from strategies.optimizing import OptimizingStrategy
from strategies.problem.benchmark import Benchmark
from strategies.problem.goals import Goal, RiskAndCost
from strategies.problem.measures import RiskMeasure, risk_measure


@dataclass(frozen=True)
class Track(OptimizingStrategy, name="track"):
    """Minimizes cost + horizon·(risk_aversion / 2)·(x − target)'Σ(x − target) on each rebalance.

    It leaves the portfolio alone while it is near its target, and otherwise trades only as far as is worth the cost
    (Leland 2000). Assets that move together stand in for each other. It needs no forecast of returns. The portfolio
    is long only and fully invested unless the target or the constraints say otherwise.

    Args:
        target: weights by asset, a table of them by date, a `Benchmark`, or any strategy that names weights.
        risk_aversion: the price of tracking error. At 50, a tracking error of 1% is as bad as costs of 0.25% a year.
        horizon: the years that a trade has to earn its cost back. "auto" chooses it on each rebalance.
        objective: "scaled" measures risk on the wealth left after costs, "nominal" on that before.
        risk: `StandardDeviation()`, `CVaR()` or `EVaR()` of the active return, in place of half its variance.
        lookback: bars of returns in each estimate. An asset joins once it has that many.
        covariance: an estimator from `strategies.estimators`, its name, or an annual covariance of your own.
        costs: what the optimizer assumes; by default, what the run charges.
        constraints: limits such as `MaxHoldings(40)`.
        method: the name of a method or an object, as for `MeanVariance`.
        on_infeasible: when limits conflict on some date, "repair" as far as possible, "hold", or "raise".
        tax_aware: in a taxed run, count the tax on each sale as a cost, harvest losses, and avoid wash sales.
        deferred_tax: the share of the tax on unrealized gains that counts as owed already: 0 if they will never be
            taxed, 1 if all will be sold soon.
    """

    target: Any
    risk_aversion: float = 50.0
    _: KW_ONLY
    horizon: float | str = "auto"
    objective: str = "scaled"
    risk: RiskMeasure | None = None
    mean: Any = field(default=GivenMean(0.0), init=False, repr=False)
    copies_target = True

    def __post_init__(self) -> None:
        if not isinstance(self.target, Strategy):
            Benchmark.of(self.target)
        super().__post_init__()

    def __str__(self) -> str:
        """The target comes first, in words."""
        settings, target = changed_fields(self), self.target
        del settings["target"]
        weights = target.weights if isinstance(target, Benchmark) else target
        if isinstance(weights, pd.DataFrame):
            named = f"an index of {weights.shape[1]} assets"
        else:
            named = f"a mix of {len(weights)} assets" if brief(weights) == "table" else brief(weights)
        return f"Track({', '.join([named, *(f'{name}={brief(value)}' for name, value in settings.items())])})"

    def followed_benchmark(self) -> Any:
        return self.target

    def tracking_aversion(self) -> float | None:
        return self.risk_aversion if self.risk is None else None

    def years(self) -> float | str:
        return self.horizon

    def goal(self) -> Goal:
        check_number(self.risk_aversion, "risk_aversion", 0, above=True)
        return RiskAndCost(self.risk_aversion, objective=self.objective, measure=risk_measure(self.risk))

    @property
    def learns(self) -> bool:
        return super().learns or (isinstance(self.target, Strategy) and self.target.learns)

    def first_bar(self, dates: pd.DatetimeIndex, lag: int) -> int:
        own, target = super().first_bar(dates, lag), self.target
        if not isinstance(target, Strategy):
            return own
        return max(own, target.first_bar(dates, lag), target.lookback and target.lookback + lag)
