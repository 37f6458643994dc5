"""Limits on single weights, on cash and on leverage."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import MOST_WEIGHT, OTHERS, PerAsset, check_known, check_number
from strategies.constraints.base import Constraint, LimitInputs, aligned, check_limit, percent
from strategies.problem.limits import Box, Limit, Row


@dataclass(frozen=True)
class Bounds(Constraint, name="bounds"):
    """Limits on each weight after costs, as fractions of wealth.

    Each is one number, or a mapping by asset in which "*" stands for the rest.

    Args:
        lower: the least weight. An asset without one stays long only; a negative one allows shorting.
        upper: the greatest weight. By default there is none.
    """

    lower: PerAsset | None = None
    upper: PerAsset | None = None

    def __post_init__(self) -> None:
        check_limit(self.lower, "The lower bound")
        check_limit(self.upper, "The upper bound")

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        floor, ceiling = (
            np.append(aligned(side, inputs.assets, "Bounds", extra=True), np.nan) for side in (self.lower, self.upper)
        )
        if isinstance(self.lower, Mapping | pd.Series):  # a position that is required must have somewhere to go
            required = [str(asset) for asset, low in self.lower.items() if low > 0 and asset != OTHERS]
            check_known(required, inputs.assets, "Bounds")
        if (floor > ceiling).any():
            raise ConfigError(
                f"The lower bound of {inputs.assets[int(np.argmax(floor > ceiling))]} is above its upper bound."
            )
        unset = np.full(len(floor), np.nan)
        lower = Box(f"lower bound {percent(self.lower)}", floor, unset, default=not np.nan_to_num(floor).any())
        return [lower, Box(f"upper bound {percent(self.upper)}", unset, ceiling, default=self.upper is None)]


@dataclass(frozen=True)
class CashRange(Constraint, name="cash"):
    """Limits on the share of wealth in cash. Without this constraint an optimizer holds none.

    Args:
        lower: the least, as a fraction. A negative one allows borrowing.
        upper: the most, as a fraction.
    """

    lower: float = 0.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        check_number(self.lower, "The least cash", -MOST_WEIGHT, 1)
        check_number(self.upper, "The most cash", self.lower, MOST_WEIGHT)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        unset = np.full(len(inputs.assets) + 1, np.nan)
        floor = Box(f"cash ≥ {percent(self.lower)}", np.append(unset[1:], self.lower), unset)
        return [floor, Box(f"cash ≤ {percent(self.upper)}", unset, np.append(unset[1:], self.upper))]


@dataclass(frozen=True)
class GrossLeverage(Constraint, name="leverage"):
    """Long plus short positions at most `limit`: 1.6 for a 130/30 fund. Allows shorting unless Bounds forbid it."""

    limit: float

    def __post_init__(self) -> None:
        check_number(self.limit, "The leverage limit", 0, 50, above=True)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        name = f"gross leverage ≤ {percent(self.limit)}"
        return [Row(name, np.zeros(len(inputs.assets)), upper=self.limit, gross=1.0)]
