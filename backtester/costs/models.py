"""Cost models whose rates do not change with time."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from backtester.costs.base import CostInputs, CostModel, CostTerm
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, align, check_number, check_per_asset

# A rate of 1 or more is a figure in percent or basis points, passed as a fraction.
HIGHEST_RATE = 0.99


def _sides(buy: PerAsset, sell: PerAsset | None, inputs: CostInputs, name: str) -> tuple[np.ndarray, np.ndarray]:
    buying = align(buy, inputs.assets, f"buy{name}", extra=True)
    return buying, buying if sell is None else align(sell, inputs.assets, f"sell{name}", extra=True)


def _check_sides(buy: PerAsset, sell: PerAsset | None, name: str = "", high: float = HIGHEST_RATE) -> None:
    check_per_asset(buy, f"buy{name}", 0, high)
    if sell is not None:
        check_per_asset(sell, f"sell{name}", 0, high)


def rate_text(buy: PerAsset, sell: PerAsset | None = None) -> str:
    """Rates for a label: "10 bp", "1% buy / 2% sell"."""
    texts = [
        "by asset" if not isinstance(rate, Real) else f"{rate * 1e4:g} bp" if rate < 0.01 else f"{rate * 100:g}%"
        for rate in (buy, buy if sell is None else sell)
    ]
    return texts[0] if texts[0] == texts[1] else f"{texts[0]} buy / {texts[1]} sell"


@dataclass(frozen=True)
class LinearCost(CostModel, name="linear"):
    """A cost in proportion to the value traded: cost = rate·|trade|.

    Args:
        buy: the rate on purchases, as a fraction (0.001 is 10 bp): one number, or a mapping by asset in which "*"
            stands for the rest.
        sell: the rate on sales. By default, `buy`.
    """

    buy: PerAsset
    sell: PerAsset | None = None

    def __post_init__(self) -> None:
        _check_sides(self.buy, self.sell)

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        return [CostTerm("linear", *_sides(self.buy, self.sell, inputs, ""))]

    def __str__(self) -> str:
        return f"linear {rate_text(self.buy, self.sell)}"


@dataclass(frozen=True)
class QuadraticCost(CostModel, name="quadratic"):
    """cost / wealth = rate·|d| + impact·d², with d = trade / wealth (Chen et al. 2019, equation 10).

    Each argument is one number, or a mapping by asset in which "*" stands for the rest.

    Args:
        buy: the rate on purchases, as a fraction of their value.
        sell: the rate on sales. By default, `buy`.
        buy_impact: the impact of purchases. At 0.05, buying 10% of wealth costs a further 0.5% of the purchase.
        sell_impact: the impact of sales. By default, `buy_impact`.
    """

    buy: PerAsset
    sell: PerAsset | None = None
    buy_impact: PerAsset = 0.0
    sell_impact: PerAsset | None = None

    shorthand = ("buy", "buy_impact")

    def __post_init__(self) -> None:
        _check_sides(self.buy, self.sell)
        _check_sides(self.buy_impact, self.sell_impact, "_impact", np.inf)

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        return [
            CostTerm("linear", *_sides(self.buy, self.sell, inputs, "")),
            CostTerm("quadratic", *_sides(self.buy_impact, self.sell_impact, inputs, "_impact"), exponent=2.0),
        ]

    def __str__(self) -> str:
        return f"quadratic {rate_text(self.buy, self.sell)}, {rate_text(self.buy_impact, self.sell_impact)}"


@dataclass(frozen=True)
class PiecewiseLinearCost(CostModel, name="piecewise"):
    """Tiers: each part of a trade pays the rate of the tier that it falls in.

    Args:
        breakpoints: the k increasing trade sizes at which the rate changes, as fractions of wealth.
        buy: k + 1 marginal rates on purchases that do not fall, as fractions. Each is a number or a mapping by asset.
        sell: the same for sales. By default, `buy`.
    """

    breakpoints: Sequence[float]
    buy: Sequence[PerAsset]
    sell: Sequence[PerAsset] | None = None

    def __post_init__(self) -> None:
        if np.ndim(self.breakpoints) != 1:
            raise ConfigError(f"breakpoints must be a list of trade sizes, got {self.breakpoints!r}.")
        for size in self.breakpoints:
            check_number(size, "A breakpoint", 0, above=True)
        if np.any(np.diff(self.breakpoints) <= 0):
            raise ConfigError(f"breakpoints must increase, got {list(self.breakpoints)}.")
        for side in ("buy", "sell"):
            tiers = self._tiers(side)
            if len(tiers) != len(self.breakpoints) + 1:
                raise ConfigError(f"{side} needs {len(self.breakpoints) + 1} rates, one more than breakpoints.")
            for rate in tiers:
                check_per_asset(rate, side, 0, HIGHEST_RATE)
            if all(isinstance(rate, Real) for rate in tiers):
                self._steps(side, ("any",))

    def _tiers(self, side: str) -> list[PerAsset]:
        rates = self.buy if side == "buy" or self.sell is None else self.sell
        if isinstance(rates, dict):  # a list of rates for each asset
            if len({np.shape(row) for row in rates.values()}) != 1 or np.ndim(next(iter(rates.values()))) != 1:
                raise ConfigError(f"{side} needs a list of rates of the same length for each asset.")
            return [dict(zip(rates, tier, strict=True)) for tier in zip(*rates.values(), strict=True)]
        return list(rates) if np.iterable(rates) else []

    def _steps(self, side: str, assets: Sequence[str]) -> np.ndarray:
        steps = np.diff([align(rate, assets, side, extra=True) for rate in self._tiers(side)], axis=0, prepend=0.0)
        if np.any(steps < 0):
            raise ConfigError(f"{side} rates must not fall as trades grow: the cost would not be convex.")
        return steps

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        steps = self._steps("buy", inputs.assets), self._steps("sell", inputs.assets)
        tiers = zip((0.0, *self.breakpoints), *steps, strict=True)
        return [CostTerm("tiered", buy, sell, threshold=size) for size, buy, sell in tiers]

    def __str__(self) -> str:
        buy = self._tiers("buy")
        return f"tiers {rate_text(buy[0])} to {rate_text(buy[-1])}".replace("by asset to ", "")


@dataclass(frozen=True)
class FixedCost(CostModel, name="fixed"):
    """A fee for each asset traded, whatever the size. The methods "heuristic" and "mip" optimize with it.

    Args:
        fee: in currency: one number, or a mapping by asset in which "*" stands for the rest.
    """

    fee: PerAsset

    def __post_init__(self) -> None:
        check_per_asset(self.fee, "fee", 0)

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        fee = align(self.fee, inputs.assets, "fee", extra=True)
        return [CostTerm("fixed", fee, fee, exponent=0.0, wealth_power=-1.0)]

    def __str__(self) -> str:
        return f"fee {self.fee:g}" if isinstance(self.fee, Real) else "fee by asset"


@dataclass(frozen=True)
class BorrowCost(CostModel, name="borrow"):
    """What short positions and borrowed cash cost while they are held. Add it to a trading cost with `+`.

    Args:
        rate: the annual fee, as a fraction of a short position's value: one number, or a mapping by asset in which "*"
            stands for the rest.
        financing: the annual spread over the cash rate on borrowed cash, as a fraction.
    """

    rate: PerAsset = 0.0
    financing: float = 0.0

    def __post_init__(self) -> None:
        check_per_asset(self.rate, "The borrow rate", 0, 10)
        check_number(self.financing, "financing", 0, HIGHEST_RATE)

    def carry(self, inputs: CostInputs) -> np.ndarray:
        return np.append(align(self.rate, inputs.assets, "The borrow rate", extra=True), self.financing)

    def __str__(self) -> str:
        return f"borrow {rate_text(self.rate)}" + (f", financing {rate_text(self.financing)}" if self.financing else "")


@dataclass(frozen=True)
class ManagementFee(CostModel, name="management"):
    """A yearly fee on wealth, which accrues by the calendar day. Add it to a trading cost with `+`.

    It does not depend on what is held, so it changes no optimizer's choice. The ledger's column is `cost_management`.

    Args:
        rate: the fee for a year, as a fraction of wealth: 0.01 for 1%.
    """

    rate: float

    def __post_init__(self) -> None:
        check_number(self.rate, "The management fee, an annual fraction (0.01 for 1%),", 0, 0.2)

    def yearly_fee_on_wealth(self) -> float:
        return float(self.rate)

    def __str__(self) -> str:
        return f"management fee {self.rate * 100:g}%"
