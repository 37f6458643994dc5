"""Limits on concentration and on the risk against a benchmark."""

from dataclasses import dataclass

from backtester.parameters import MOST_WEIGHT, PerAsset, align, check_count, check_number, check_per_asset
from strategies.constraints.base import Constraint, LimitInputs, percent
from strategies.problem.limits import LargestCap, Limit, TrackingCap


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


@dataclass(frozen=True)
class MaxTrackingError(Constraint, name="tracking"):
    """A cap on the predicted tracking error, √((w − benchmark)'Σ(w − benchmark)).

    Args:
        benchmark: its weights by asset. Those left out are 0.
        limit: an annual volatility, as a fraction.
    """

    benchmark: PerAsset
    limit: float

    def __post_init__(self) -> None:
        check_per_asset(self.benchmark, "A benchmark weight", -1, 1)
        check_number(self.limit, "The tracking error limit", 0, 1, above=True)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        benchmark = align(self.benchmark, inputs.assets, "benchmark", 0.0)
        return [TrackingCap(f"tracking error limit of {percent(self.limit)}", benchmark, self.limit)]
