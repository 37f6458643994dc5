"""Limits relative to a benchmark. `GroupLimits(benchmark=)` is the one for groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from backtester.errors import ConfigError
from backtester.parameters import PerAsset, check_number
from strategies.constraints.base import Constraint, LimitInputs, aligned, check_limit, percent
from strategies.problem.benchmark import Benchmark
from strategies.problem.limits import Box, Limit, TrackingCap


@dataclass(frozen=True)
class ActiveBounds(Constraint, name="active-bounds"):
    """lower ≤ weight − the benchmark's weight ≤ upper, for each asset. It does not allow shorting by itself.

    Args:
        benchmark: weights by asset, a table of them by date, or a `Benchmark`.
        lower, upper: fractions of wealth, such as -0.02 and 0.02, as one number or by asset. None is no limit.
    """

    benchmark: Any
    lower: PerAsset | None = None
    upper: PerAsset | None = None

    def __post_init__(self) -> None:
        Benchmark.of(self.benchmark)
        if self.lower is None and self.upper is None:
            raise ConfigError("ActiveBounds needs a lower or an upper limit.")
        check_limit(self.lower, "The lower active bound")
        check_limit(self.upper, "The upper active bound")

    def followed_benchmark(self) -> Any:
        return self.benchmark

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        centre = np.append(inputs.benchmark(self.benchmark), 0.0)
        low, high = (
            np.append(aligned(side, inputs.assets, "ActiveBounds", extra=True), np.nan)
            for side in (self.lower, self.upper)
        )
        if (low > high).any():
            raise ConfigError(
                f"The lower active bound of {inputs.assets[int(np.argmax(low > high))]} is above its upper."
            )
        unset = np.full(len(centre), np.nan)
        return [
            Box(f"active weight ≥ {percent(self.lower)}", centre + low, unset, centre=centre),
            Box(f"active weight ≤ {percent(self.upper)}", unset, centre + high, centre=centre),
        ]


@dataclass(frozen=True)
class MaxTrackingError(Constraint, name="tracking"):
    """A cap on the predicted tracking error, √((w − benchmark)'Σ(w − benchmark)).

    Args:
        benchmark: weights by asset, a table of them by date, or a `Benchmark`.
        limit: an annual volatility, as a fraction.
    """

    benchmark: Any
    limit: float

    def __post_init__(self) -> None:
        Benchmark.of(self.benchmark)
        check_number(self.limit, "The tracking error limit", 0, 1, above=True)

    def followed_benchmark(self) -> Any:
        return self.benchmark

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        name = f"tracking error limit of {percent(self.limit)}"
        return [TrackingCap(name, inputs.benchmark(self.benchmark), self.limit)]
