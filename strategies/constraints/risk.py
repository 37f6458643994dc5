"""Limits on concentration."""

from dataclasses import dataclass

from backtester.parameters import MOST_WEIGHT, check_count, check_number
from strategies.constraints.base import Constraint, LimitInputs, percent
from strategies.problem.limits import LargestCap, Limit


@dataclass(frozen=True)
class MaxConcentration(Constraint, name="largest"):
    """The `count` largest weights add up to at most `limit`, a fraction of wealth."""

    count: int
    limit: float

    def __post_init__(self) -> None:
        check_count(self.count, "count")
        check_number(self.limit, "The concentration limit", 0, MOST_WEIGHT, above=True)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        name = f"{self.count} largest ≤ {percent(self.limit)}"
        return [LargestCap(name, min(self.count, len(inputs.assets)), self.limit)]
