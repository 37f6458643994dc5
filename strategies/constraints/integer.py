"""All-or-nothing rules, which make the problem a mixed-integer one."""

from dataclasses import dataclass

from backtester.parameters import check_count, check_number
from strategies.constraints.base import Constraint, LimitInputs, percent
from strategies.problem.limits import HoldingsCap, Limit, SmallestPosition, SmallestTrade


@dataclass(frozen=True)
class MaxHoldings(Constraint, name="holdings"):
    """At most `count` positions. The methods "heuristic" and "mip" solve it."""

    count: int

    def __post_init__(self) -> None:
        check_count(self.count, "The number of holdings")

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        return [HoldingsCap(f"at most {self.count} holdings", self.count)]


@dataclass(frozen=True)
class MinPosition(Constraint, name="min-position"):
    """Each position is nothing, or at least `size` of wealth. The methods "heuristic" and "mip" solve it."""

    size: float

    def __post_init__(self) -> None:
        check_number(self.size, "The smallest position", 0, 1, above=True)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        return [SmallestPosition(f"positions of at least {percent(self.size)}", self.size)]


@dataclass(frozen=True)
class MinTrade(Constraint, name="min-trade"):
    """Each trade is nothing, or at least `size` of wealth. The methods "heuristic" and "mip" solve it."""

    size: float

    def __post_init__(self) -> None:
        check_number(self.size, "The smallest trade", 0, 1, above=True)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        return [SmallestTrade(f"trades of at least {percent(self.size)}", self.size)]
