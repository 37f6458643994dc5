"""A broker's commission."""

from dataclasses import dataclass

from backtester.costs.base import CostModel


@dataclass(frozen=True)
class Commission(CostModel, name="commission"):
    """A broker's charge for each order."""

    per_share: float = 0.0
    rate: float = 0.0
    minimum: float = 0.0
    maximum: float | None = None
