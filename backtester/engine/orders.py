"""What a strategy can ask for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from backtester.parameters import PerAsset


@dataclass(frozen=True, slots=True)
class TargetWeights:
    """An order for proportions to hold after costs.

    Args:
        weights: fractions of wealth, by asset or in the assets' order. What they leave of 1 is cash, and an asset left
            out is sold.
        details: numbers or text by name, which become columns of `Result.rebalances`.
    """

    weights: PerAsset
    details: Mapping[str, Any] | None = None


@dataclass(frozen=True, slots=True)
class Trades:
    """An order for amounts to buy and sell.

    Args:
        trades: purchases (positive) and sales (negative) as fractions of wealth before trading, by asset or in the
            assets' order.
        cash: the fraction of that wealth to leave in cash, for which purchases are scaled. By default they are scaled
            only if they would overdraw.
        details: numbers or text by name, which become columns of `Result.rebalances`.
    """

    trades: PerAsset
    cash: float | None = None
    details: Mapping[str, Any] | None = None


AnyOrder: TypeAlias = TargetWeights | Trades


def as_order(decision: AnyOrder | PerAsset) -> AnyOrder:
    """Bare weights are target weights."""
    return decision if isinstance(decision, (Trades, TargetWeights)) else TargetWeights(decision)
