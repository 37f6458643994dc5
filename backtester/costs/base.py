"""The cost model interface: a model is a sum of terms, each a power of the trade's size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtester.components import Component
from backtester.errors import ConfigError
from datafeeds import MarketData

EXPONENTS = (0.0, 1.0, 1.5, 2.0)


@dataclass(frozen=True)
class CostInputs:
    """What a cost model may read.

    Args:
        assets: the names, in the order of every array.
        data: the whole market, later dates included. None for a single decision outside a backtest.
        lag: the bars by which a model must shift figures that it estimates from `data`, so as not to look ahead.
    """

    assets: Sequence[str]
    data: MarketData | None = None
    lag: int = 1


@dataclass(frozen=True)
class CostTerm:
    """One part of a trading cost, for each asset:

    cost / wealth = rate · wealth^wealth_power · max(|trade / wealth| − threshold, 0)^exponent.

    Args:
        part: its name. The ledger's column is `cost_` and this name.
        buy: the rates on purchases, an array with one per asset, or dates by assets. With the defaults below they are
            fractions of the value traded. NaN means that the cost is not known, and the asset cannot trade then.
        sell: the same for sales.
        exponent: 0 (a fee per trade), 1, 1.5 or 2.
        threshold: the part of a trade that is free, as a fraction of wealth. Only a linear term may have one.
        wealth_power: 0 if the fund's size does not matter. For a cost of rate·|trade|^exponent in currency, it is
            exponent − 1.
        amount: a further threshold in currency: a number, one per asset, or dates by assets. A fee is charged in
            proportion on a trade below it.
    """

    part: str
    buy: np.ndarray
    sell: np.ndarray
    exponent: float = 1.0
    threshold: float = 0.0
    wealth_power: float = 0.0
    amount: np.ndarray | float | None = None

    def __post_init__(self) -> None:
        if self.exponent not in EXPONENTS:
            raise ConfigError(f"A cost term's exponent must be 0, 1, 1.5 or 2, got {self.exponent}.")
        if self.threshold < 0 or (self.threshold and self.exponent != 1):
            raise ConfigError("Only a linear cost term can have a threshold, and it must be positive.")
        if self.amount is not None and (self.exponent > 1 or np.any(np.less(self.amount, 0))):
            raise ConfigError("Only a fee or a linear cost term can have an amount, and it must not be negative.")
        if np.any(np.less(self.buy, 0)) or np.any(np.less(self.sell, 0)):
            raise ConfigError(f"The rates of the {self.part} cost must not be negative.")


class CostModel(Component):
    """What trading and holding cost, to the optimizers and to the ledger alike. Models add up with `+`.

    Subclass it as a frozen dataclass with a `name=`, and define `terms`, `carry` or both.
    """

    @property
    def lookback(self) -> int:
        """Bars of returns the model needs before it can price a trade."""
        return 0

    @property
    def counts_shares(self) -> bool:
        """Whether it depends on the number of shares, and so needs the prices as they were quoted."""
        return False

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        """The cost of trading the assets of `inputs`, as terms that add up. By default there are none."""
        return []

    def carry(self, inputs: CostInputs) -> np.ndarray:
        """Annual rates on negative positions: one for each asset of `inputs`, then the spread on borrowed cash."""
        return np.zeros(len(inputs.assets) + 1)

    def yearly_fee_on_wealth(self) -> float:
        """The annual fee on the whole of wealth, as a fraction. By default there is none."""
        return 0.0

    def __add__(self, other: "CostModel") -> "CostModel":
        return CostSum((self, other)) if isinstance(other, CostModel) else NotImplemented


@dataclass(frozen=True)
class NoCost(CostModel, name="none"):
    """Free trading. As a strategy's `costs`, it makes the strategy cost-blind."""

    def __str__(self) -> str:
        return "no costs"


@dataclass(frozen=True)
class CostSum(CostModel):
    models: tuple[CostModel, ...]

    @property
    def lookback(self) -> int:
        return max(model.lookback for model in self.models)

    @property
    def counts_shares(self) -> bool:
        return any(model.counts_shares for model in self.models)

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        return [term for model in self.models for term in model.terms(inputs)]

    def carry(self, inputs: CostInputs) -> np.ndarray:
        return np.sum([model.carry(inputs) for model in self.models], axis=0)

    def yearly_fee_on_wealth(self) -> float:
        return sum(model.yearly_fee_on_wealth() for model in self.models)

    def dated_inputs(self) -> dict[str, pd.DatetimeIndex]:
        return {name: dates for model in self.models for name, dates in model.dated_inputs().items()}

    def __str__(self) -> str:
        return " + ".join(map(str, self.models))


def cost_model(costs: object) -> CostModel:
    """The model itself, with None for no costs."""
    if costs is None:
        return NoCost()
    if not isinstance(costs, CostModel):
        raise ConfigError(f"costs must be a cost model such as LinearCost(0.001, 0.001), got {costs!r}.")
    return costs
