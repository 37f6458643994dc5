"""What a strategy can ask for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from backtester.parameters import PerAsset


@dataclass(frozen=True, slots=True)
class TargetWeights:
    """Proportions to hold after costs. What they leave of 1 is cash; an asset left out is sold.

    `details` become columns of `Result.rebalances`.
    """

    weights: PerAsset
    details: Mapping[str, Any] | None = None


@dataclass(frozen=True, slots=True)
class Trades:
    """Purchases (positive) and sales (negative) as fractions of wealth before trading.

    Purchases are scaled so that exactly `cash` is left. Without it, they are scaled only if they would overdraw.
    """

    trades: PerAsset
    cash: float | None = None
    details: Mapping[str, Any] | None = None


AnyOrder: TypeAlias = TargetWeights | Trades


def as_order(decision: AnyOrder | PerAsset) -> AnyOrder:
    """Bare weights are target weights."""
    return decision if isinstance(decision, (Trades, TargetWeights)) else TargetWeights(decision)
