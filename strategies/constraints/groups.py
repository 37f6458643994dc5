"""Limits on sums of weights: groups, and any linear combination."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import OTHERS, PerAsset, align, check_per_asset, check_spelling
from datafeeds.errors import listing, suggest
from strategies.constraints.base import Constraint, LimitInputs, aligned, between, check_limit
from strategies.problem.benchmark import Benchmark
from strategies.problem.limits import Limit, Row

PerGroup: TypeAlias = float | Mapping[str, float] | pd.Series


@dataclass(frozen=True)
class GroupLimits(Constraint, name="groups"):
    """Limits on the total weight of groups, such as sectors. At least one side is needed.

    Args:
        groups: each asset's group. The key "*" sets one for all others.
        lower, upper: fractions of wealth, as one number for every group or a mapping by group. None is no limit.
        benchmark: weights by asset, a table of them by date, or a `Benchmark`. With one, the limits are on each
            group's weight less the benchmark's, as in `lower=-0.05, upper=0.05`.
    """

    groups: Mapping[str, str] | pd.Series
    lower: PerGroup | None = None
    upper: PerGroup | None = None
    _: KW_ONLY
    benchmark: Any = None

    def __post_init__(self) -> None:
        if self.benchmark is not None:
            Benchmark.of(self.benchmark)
        if not isinstance(self.groups, Mapping | pd.Series):
            raise ConfigError(f"groups must map each asset to its group, got {self.groups!r}.")
        if self.lower is None and self.upper is None:
            raise ConfigError("GroupLimits needs a lower or an upper limit.")
        check_limit(self.lower, "A group's lower limit")
        check_limit(self.upper, "A group's upper limit")

    def followed_benchmark(self) -> Any:
        return self.benchmark

    def grouping(self) -> dict[str, str]:
        return {str(asset): str(group) for asset, group in self.groups.items() if pd.notna(group)}

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        group_of = self.grouping()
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
        sides = zip(names, aligned(self.lower, names, "lower"), aligned(self.upper, names, "upper"), strict=True)
        label = "{}" if self.benchmark is None else "active {}"
        rows = [
            row for name, low, high in sides for row in between(label.format(name), 1.0 * (members == name), low, high)
        ]
        if self.benchmark is None:
            return rows
        weights = inputs.benchmark(self.benchmark)
        return [_around(row, weights) for row in rows if isinstance(row, Row)]


def _around(row: Row, benchmark: np.ndarray) -> Row:
    centre = float(row.coefficients @ benchmark)
    return replace(row, lower=row.lower + centre, upper=row.upper + centre, centre=centre)


@dataclass(frozen=True)
class LinearLimit(Constraint, name="linear"):
    """lower ≤ coefficients·weights ≤ upper, as for a beta or a factor exposure. At least one side is needed.

    Args:
        coefficients: a number by asset; those left out count as 0. A matrix, rows by assets, gives a limit a row.
        lower, upper: one number, or one for each row. None is no limit.
        name: what reports call it. The rows of a DataFrame go by their own labels.
    """

    coefficients: Any
    lower: PerAsset | None = None
    upper: PerAsset | None = None
    name: str = "linear limit"

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise ConfigError("LinearLimit needs a lower or an upper limit.")
        check_limit(self.lower, "lower", np.inf)
        check_limit(self.upper, "upper", np.inf)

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
            rows, *(aligned(side, list(rows), self.name) for side in (self.lower, self.upper)), strict=True
        ):
            coefficients = align(rows[name], inputs.assets, name, 0.0, extra=True)
            if not np.isfinite(coefficients).all():
                raise ConfigError(f"{name} has a coefficient that is not finite.")
            limits += between(name, coefficients, low, high)
        return limits
