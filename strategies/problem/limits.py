"""What constraints become: named limits over arrays. Limits on weights apply to the weights after costs.

Bounds and rows go straight into every method. Each of the others needs a method with its `feature`.
"""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from backtester.costs.curve import CostCurve

INTEGER_RULES, ELASTIC = "integer rules", "limits that give way"


@dataclass(frozen=True, eq=False)
class Limit:
    """`name` is what the user reads when the limit binds, or conflicts with another.

    A soft limit has a finite `rank`, and the lowest gives way first. One with a finite `price` may be broken, at that
    much loss for each unit of the breach.
    """

    name: str
    _: KW_ONLY
    rank: float = np.inf
    price: float = np.inf
    feature: ClassVar[str] = ""
    """What it asks of a method, in words."""

    @property
    def on_trading(self) -> bool:
        """Whether it caps the trading as a whole, which a fund's first purchase cannot respect."""
        return False

    @property
    def static(self) -> bool:
        """Whether it can be checked without holdings, costs or estimates."""
        return not self.on_trading

    @property
    def is_default(self) -> bool:
        """Whether it holds without being asked for, as long only and fully invested do."""
        return False

    def affordable(self, sales: np.ndarray, costs: CostCurve) -> float:
        """The share of these sales that, with their proceeds reinvested, takes up half of the limit."""
        return 1.0


@dataclass(frozen=True, eq=False)
class Box(Limit):
    """Bounds on each weight, cash last. NaN leaves a bound to the default.

    Bounds around a benchmark have its weights as their `centre`, and leave the defaults in force.
    """

    floor: np.ndarray
    ceiling: np.ndarray
    default: bool = False
    centre: np.ndarray | None = None

    @property
    def is_default(self) -> bool:
        return self.default


@dataclass(frozen=True, eq=False)
class TradeBox(Limit):
    """Bounds on each asset's trade."""

    floor: np.ndarray
    ceiling: np.ndarray
    static = False


@dataclass(frozen=True, eq=False)
class Row(Limit):
    """lower ≤ coefficients·weights + turnover·Σ|trades| + gross·Σ|weights| ≤ upper.

    The row is measured on wealth after costs if it `scales`, else on wealth before trading. The coefficients
    may have one for cash, last. `centre` is the benchmark's value, if the limits were set around one.
    """

    coefficients: np.ndarray
    lower: float = -np.inf
    upper: float = np.inf
    turnover: float = 0.0
    gross: float = 0.0
    scales: bool = True
    centre: float = 0.0

    @property
    def on_trading(self) -> bool:
        return bool(self.turnover)

    def affordable(self, sales: np.ndarray, costs: CostCurve) -> float:
        return self.upper / (4 * self.turnover * float(np.abs(sales).sum())) if self.turnover else 1.0


@dataclass(frozen=True, eq=False)
class CostCap(Limit):
    """The cost is at `most` this fraction of wealth."""

    most: float
    feature = "a cost cap"
    on_trading = True

    def affordable(self, sales: np.ndarray, costs: CostCurve) -> float:
        return self.most / (4 * cost) if (cost := costs(sales)) else 1.0


@dataclass(frozen=True, eq=False)
class TrackingCap(Limit):
    """The annual volatility of weights − `benchmark` is at `most` this."""

    benchmark: np.ndarray
    most: float
    feature = "a tracking-error limit"
    static = False


@dataclass(frozen=True, eq=False)
class LargestCap(Limit):
    """The `count` largest weights sum to at `most` this."""

    count: int
    most: float
    feature = "a cap on the largest positions"


@dataclass(frozen=True, eq=False)
class HoldingsCap(Limit):
    """At most `count` weights are not zero."""

    count: int
    feature = INTEGER_RULES


@dataclass(frozen=True, eq=False)
class SmallestPosition(Limit):
    """Each weight is zero, or at `least` this in size."""

    least: float
    feature = INTEGER_RULES


@dataclass(frozen=True, eq=False)
class SmallestTrade(Limit):
    """Each trade is zero, or at `least` this in size."""

    least: float
    feature = INTEGER_RULES
    static = False
