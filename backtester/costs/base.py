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
    """What a cost model may read. `data` is None for a single decision outside a backtest."""

    assets: Sequence[str]
    data: MarketData | None = None
    lag: int = 1


@dataclass(frozen=True)
class CostTerm:
    """cost / wealth = rate · wealth^wealth_power · max(|trade / wealth| − threshold, 0)^exponent.

    `buy` and `sell` are the rates: one per asset, or dates by assets. NaN means that the cost is not known,
    and the asset cannot trade then. Exponent 0 is a fee per trade. `part` names the ledger's column.
    """

    part: str
    buy: np.ndarray
    sell: np.ndarray
    exponent: float = 1.0
    threshold: float = 0.0
    wealth_power: float = 0.0

    def __post_init__(self) -> None:
        if self.exponent not in EXPONENTS:
            raise ConfigError(f"A cost term's exponent must be 0, 1, 1.5 or 2, got {self.exponent}.")
        if self.threshold < 0 or (self.threshold and self.exponent != 1):
            raise ConfigError("Only a linear cost term can have a threshold, and it must be positive.")
        if np.any(np.less(self.buy, 0)) or np.any(np.less(self.sell, 0)):
            raise ConfigError(f"The rates of the {self.part} cost must not be negative.")


class CostModel(Component):
    """What trading and holding cost. Models add up with `+`."""

    @property
    def lookback(self) -> int:
        """Bars of returns the model needs before it can price a trade."""
        return 0

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        """The cost of trading."""
        return []

    def carry(self, inputs: CostInputs) -> np.ndarray:
        """Annual rates on negative positions: one per asset, then one on borrowed cash."""
        return np.zeros(len(inputs.assets) + 1)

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

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        return [term for model in self.models for term in model.terms(inputs)]

    def carry(self, inputs: CostInputs) -> np.ndarray:
        return np.sum([model.carry(inputs) for model in self.models], axis=0)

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
