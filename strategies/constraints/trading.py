"""Limits on how much is traded in one rebalance."""

from dataclasses import dataclass

import numpy as np

from backtester.errors import ConfigError
from backtester.parameters import MOST_WEIGHT, PerAsset, align, check_count, check_number, check_per_asset
from strategies.constraints.base import Constraint, LimitInputs, percent
from strategies.problem.limits import CostCap, Limit, Row, TradeBox


@dataclass(frozen=True)
class MaxTurnover(Constraint, name="turnover"):
    """One-way turnover, (bought + sold) / 2 / wealth, at most `limit` on each rebalance."""

    limit: float

    def __post_init__(self) -> None:
        check_number(self.limit, "The turnover limit", 0, MOST_WEIGHT - 1)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        name = f"turnover ≤ {percent(self.limit)}"
        return [Row(name, np.zeros(len(inputs.assets)), upper=self.limit, turnover=0.5, scales=False)]


@dataclass(frozen=True)
class MaxCost(Constraint, name="cost"):
    """The cost of each rebalance at most `limit`, as a fraction of wealth."""

    limit: float

    def __post_init__(self) -> None:
        check_number(self.limit, "The cost limit", 0, 1)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        return [CostCap(f"cost cap of {percent(self.limit)}", self.limit)]


@dataclass(frozen=True)
class MaxParticipation(Constraint, name="participation"):
    """A cap on each trade, as a share of what the market trades in a bar.

    Args:
        limit: that share, as a fraction.
        window: the bars over which the value traded is averaged.
        volume: currency traded a bar, as one number or by asset. By default the trailing mean of the data's.
    """

    limit: float
    window: int = 21
    volume: PerAsset | None = None
    varies = True

    def __post_init__(self) -> None:
        check_number(self.limit, "The participation limit", 0, 1, above=True)
        check_count(self.window, "window")
        if self.volume is not None:
            check_per_asset(self.volume, "volume", 0)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        if inputs.wealth is None or (self.volume is None and inputs.traded_value is None):
            raise ConfigError("Outside a backtest, MaxParticipation needs its volume argument, and the fund's wealth.")
        if self.volume is None and inputs.traded_value is not None:
            traded = np.nan_to_num(inputs.traded_value(self.window))
        else:
            traded = align(self.volume, inputs.assets, "volume", extra=True)
        most = self.limit * traded / inputs.wealth
        return [TradeBox(f"participation ≤ {percent(self.limit)}", -most, most)]
