"""The rules of a mandate. They compose, and those on weights apply to the weights after costs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import (
    OTHERS,
    PerAsset,
    align,
    check_count,
    check_known,
    check_number,
    check_per_asset,
    check_spelling,
)
from datafeeds.errors import listing, suggest
from strategies.problem.limits import (
    Box,
    CostCap,
    HoldingsCap,
    LargestCap,
    Limit,
    Row,
    SmallestPosition,
    SmallestTrade,
    TrackingCap,
    TradeBox,
)
from strategies.problem.mandate import Constraint, LimitInputs

PerGroup: TypeAlias = float | Mapping[str, float] | pd.Series
_MOST_WEIGHT = 5.0  # more is a percentage passed as a fraction


def _percent(fraction: Any) -> str:
    return f"{fraction * 100:g}%" if isinstance(fraction, Real) else "by asset"


def _check_limit(value: Any, name: str, largest: float = _MOST_WEIGHT) -> None:
    """None and infinity both mean no limit."""
    if value is not None and not (isinstance(value, Real) and math.isinf(value)):
        check_per_asset(value, name, -largest, largest)


def _rows(name: str, coefficients: np.ndarray, lower: float, upper: float) -> list[Limit]:
    """NaN is no limit. Each side is a row of its own, so that a report can say which one binds."""
    if lower > upper:
        raise ConfigError(f"The lower limit of {name}, {lower:g}, is above its upper limit, {upper:g}.")
    if lower == upper:
        return [Row(f"{name} = {_percent(lower)}", coefficients, lower, upper)]
    floor = [Row(f"{name} ≥ {_percent(lower)}", coefficients, lower=lower)] if math.isfinite(lower) else []
    return [*floor, *([Row(f"{name} ≤ {_percent(upper)}", coefficients, upper=upper)] if math.isfinite(upper) else [])]


def _aligned(value: Any, labels: Any, name: str, extra: bool = False) -> np.ndarray:
    return align(np.nan if value is None else value, labels, name, np.nan, extra=extra)


@dataclass(frozen=True)
class Bounds(Constraint, name="bounds"):
    """Limits on each weight. An asset without a lower one stays long only; a negative one allows shorting."""

    lower: PerAsset | None = None
    upper: PerAsset | None = None

    def __post_init__(self) -> None:
        _check_limit(self.lower, "The lower bound")
        _check_limit(self.upper, "The upper bound")

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        floor, ceiling = (
            np.append(_aligned(side, inputs.assets, "Bounds", extra=True), np.nan) for side in (self.lower, self.upper)
        )
        if isinstance(self.lower, Mapping | pd.Series):  # a position that is required must have somewhere to go
            required = [str(asset) for asset, low in self.lower.items() if low > 0 and asset != OTHERS]
            check_known(required, inputs.assets, "Bounds")
        if (floor > ceiling).any():
            raise ConfigError(
                f"The lower bound of {inputs.assets[int(np.argmax(floor > ceiling))]} is above its upper bound."
            )
        unset = np.full(len(floor), np.nan)
        lower = Box(f"lower bound {_percent(self.lower)}", floor, unset, default=not np.nan_to_num(floor).any())
        return [lower, Box(f"upper bound {_percent(self.upper)}", unset, ceiling, default=self.upper is None)]


@dataclass(frozen=True)
class GroupLimits(Constraint, name="groups"):
    """Limits on the total weight of groups. `groups` maps assets to groups; a limit is one number or by group."""

    groups: Mapping[str, str] | pd.Series
    lower: PerGroup | None = None
    upper: PerGroup | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.groups, Mapping | pd.Series):
            raise ConfigError(f"groups must map each asset to its group, got {self.groups!r}.")
        if self.lower is None and self.upper is None:
            raise ConfigError("GroupLimits needs a lower or an upper limit.")
        _check_limit(self.lower, "A group's lower limit")
        _check_limit(self.upper, "A group's upper limit")

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        group_of = {str(asset): str(group) for asset, group in self.groups.items() if pd.notna(group)}
        rest = group_of.pop(OTHERS, None)
        if rest is None and (absent := [asset for asset in inputs.assets if asset not in group_of]):
            # A table of more assets than the data has is fine, as long as it is not a misspelling of one of them.
            check_spelling(list(group_of), inputs.assets, "groups")
            if isinstance(self.upper, Real):
                raise ConfigError(f'groups has no group for {listing(absent)}. The key "*" sets one for all others.')
        names = sorted({*group_of.values(), *([] if rest is None else [rest])})
        for side in (self.lower, self.upper):
            for name in side.keys() if isinstance(side, Mapping | pd.Series) else ():
                if str(name) not in (*names, "*"):
                    raise ConfigError(f"No asset is in the group {name!r}.{suggest(name, names)}")
        members = np.array([group_of.get(asset, rest) for asset in inputs.assets])
        sides = zip(names, _aligned(self.lower, names, "lower"), _aligned(self.upper, names, "upper"), strict=True)
        return [row for name, low, high in sides for row in _rows(name, (members == name).astype(float), low, high)]


@dataclass(frozen=True)
class LinearLimit(Constraint, name="linear"):
    """lower ≤ coefficients·weights ≤ upper. Assets left out count as 0. A matrix gives a limit for each row."""

    coefficients: Any
    lower: PerAsset | None = None
    upper: PerAsset | None = None
    name: str = "linear limit"

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise ConfigError("LinearLimit needs a lower or an upper limit.")
        _check_limit(self.lower, "lower", np.inf)
        _check_limit(self.upper, "upper", np.inf)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        table = self.coefficients.toarray() if hasattr(self.coefficients, "toarray") else self.coefficients
        if isinstance(table, pd.DataFrame):
            rows = {str(label): row for label, row in table.iterrows()}
        elif np.ndim(table) == 2:
            rows = {f"{self.name} {number}": row for number, row in enumerate(table, 1)}
        else:
            check_per_asset(table, "coefficients")
            rows = {self.name: table}
        limits: list[Limit] = []
        for name, low, high in zip(
            rows, *(_aligned(side, list(rows), self.name) for side in (self.lower, self.upper)), strict=True
        ):
            coefficients = align(rows[name], inputs.assets, name, 0.0, extra=True)
            if not np.isfinite(coefficients).all():
                raise ConfigError(f"{name} has a coefficient that is not finite.")
            limits += _rows(name, coefficients, low, high)
        return limits


@dataclass(frozen=True)
class CashRange(Constraint, name="cash"):
    """The share of wealth in cash. A negative `lower` allows borrowing."""

    lower: float = 0.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        check_number(self.lower, "The least cash", -_MOST_WEIGHT, 1)
        check_number(self.upper, "The most cash", self.lower, _MOST_WEIGHT)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        unset = np.full(len(inputs.assets) + 1, np.nan)
        floor = Box(f"cash ≥ {_percent(self.lower)}", np.append(unset[1:], self.lower), unset)
        return [floor, Box(f"cash ≤ {_percent(self.upper)}", unset, np.append(unset[1:], self.upper))]


@dataclass(frozen=True)
class GrossLeverage(Constraint, name="leverage"):
    """Long plus short positions at most `limit`: 1.6 for a 130/30 fund. Allows shorting unless Bounds forbid it."""

    limit: float

    def __post_init__(self) -> None:
        check_number(self.limit, "The leverage limit", 0, 50, above=True)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        name = f"gross leverage ≤ {_percent(self.limit)}"
        return [Row(name, np.zeros(len(inputs.assets)), upper=self.limit, gross=1.0)]


@dataclass(frozen=True)
class MaxTurnover(Constraint, name="turnover"):
    """One-way turnover, (bought + sold) / 2 / wealth, at most `limit` on each rebalance."""

    limit: float

    def __post_init__(self) -> None:
        check_number(self.limit, "The turnover limit", 0, _MOST_WEIGHT - 1)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        name = f"turnover ≤ {_percent(self.limit)}"
        return [Row(name, np.zeros(len(inputs.assets)), upper=self.limit, turnover=0.5, scales=False)]


@dataclass(frozen=True)
class MaxCost(Constraint, name="cost"):
    """The cost of each rebalance at most `limit`, as a fraction of wealth."""

    limit: float

    def __post_init__(self) -> None:
        check_number(self.limit, "The cost limit", 0, 1)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        return [CostCap(f"cost cap of {_percent(self.limit)}", self.limit)]


@dataclass(frozen=True)
class MaxConcentration(Constraint, name="largest"):
    """The `count` largest weights together at most `limit`."""

    count: int
    limit: float

    def __post_init__(self) -> None:
        check_count(self.count, "count")
        check_number(self.limit, "The concentration limit", 0, _MOST_WEIGHT, above=True)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        name = f"{self.count} largest ≤ {_percent(self.limit)}"
        return [LargestCap(name, min(self.count, len(inputs.assets)), self.limit)]


@dataclass(frozen=True)
class MaxTrackingError(Constraint, name="tracking"):
    """The predicted annual volatility of weights − `benchmark` at most `limit`."""

    benchmark: PerAsset
    limit: float

    def __post_init__(self) -> None:
        check_per_asset(self.benchmark, "A benchmark weight", -1, 1)
        check_number(self.limit, "The tracking error limit", 0, 1, above=True)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        benchmark = align(self.benchmark, inputs.assets, "benchmark", 0.0)
        return [TrackingCap(f"tracking error limit of {_percent(self.limit)}", benchmark, self.limit)]


@dataclass(frozen=True)
class MaxParticipation(Constraint, name="participation"):
    """Each trade at most `limit` of the value traded per bar: `volume`, or its trailing mean over `window` bars."""

    limit: float
    window: int = 21
    volume: PerAsset | None = None
    varies = True

    def __post_init__(self) -> None:
        check_number(self.limit, "The participation limit", 0, 1, above=True)
        check_count(self.window, "window")
        if self.volume is not None:
            check_per_asset(self.volume, "volume", 0)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        if inputs.wealth is None or (self.volume is None and inputs.traded_value is None):
            raise ConfigError("Outside a backtest, MaxParticipation needs its volume argument, and the fund's wealth.")
        if self.volume is None and inputs.traded_value is not None:
            traded = np.nan_to_num(inputs.traded_value(self.window))
        else:
            traded = align(self.volume, inputs.assets, "volume", extra=True)
        most = self.limit * traded / inputs.wealth
        return [TradeBox(f"participation ≤ {_percent(self.limit)}", -most, most)]


@dataclass(frozen=True)
class MaxHoldings(Constraint, name="holdings"):
    """At most `count` positions. Needs the `mip` extra."""

    count: int

    def __post_init__(self) -> None:
        check_count(self.count, "The number of holdings")

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        return [HoldingsCap(f"at most {self.count} holdings", self.count)]


@dataclass(frozen=True)
class MinPosition(Constraint, name="min-position"):
    """Each position is nothing, or at least `size` of wealth. Needs the `mip` extra."""

    size: float

    def __post_init__(self) -> None:
        check_number(self.size, "The smallest position", 0, 1, above=True)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        return [SmallestPosition(f"positions of at least {_percent(self.size)}", self.size)]


@dataclass(frozen=True)
class MinTrade(Constraint, name="min-trade"):
    """Each trade is nothing, or at least `size` of wealth. Needs the `mip` extra."""

    size: float

    def __post_init__(self) -> None:
        check_number(self.size, "The smallest trade", 0, 1, above=True)

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        return [SmallestTrade(f"trades of at least {_percent(self.size)}", self.size)]
