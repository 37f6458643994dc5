"""What a constraint is, and the pieces that constraints are built from."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from backtester.components import Component
from backtester.errors import ConfigError
from backtester.parameters import (
    MOST_WEIGHT,
    align,
    check_per_asset,
)
from strategies.problem.benchmark import latest_weights
from strategies.problem.limits import (
    Limit,
    Row,
)


@dataclass(frozen=True)
class LimitInputs:
    """What a constraint may read.

    Args:
        assets: the names, in the order of every array.
        wealth: the fund's size in currency, for a constraint that `varies`; None if it is not known.
        traded_value: gives each asset's mean currency traded a bar, over a number of bars. None outside a backtest.
        benchmarks: what `benchmark` asks in a backtest, which knows the date and the prices.
    """

    assets: Sequence[str]
    wealth: float | None = None
    traded_value: Callable[[int], np.ndarray] | None = None
    benchmarks: Callable[[Any], np.ndarray] | None = None

    def benchmark(self, given: Any) -> np.ndarray:
        """Today's weights of the benchmark `given`, in any of the forms that `Benchmark` takes."""
        return latest_weights(given, self.assets) if self.benchmarks is None else self.benchmarks(given)


class Constraint(Component):
    """A rule of the mandate, in the user's terms. It turns itself into named limits over arrays.

    Subclass it as a frozen dataclass with a `name=`, and define `limits`. If those are rows from `between`, or
    bounds, every method handles it with no further code.
    """

    @property
    def varies(self) -> bool:
        """Whether it is asked for its limits anew on each rebalance, and not once a run. A subclass may set it."""
        return self.followed_benchmark() is not None

    def followed_benchmark(self) -> Any:
        """The benchmark that its limits are set around, if there is one."""
        return None

    def grouping(self) -> Mapping[str, str] | None:
        """Each asset's group, if it has groups. The report breaks risk and return down by them."""
        return None

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        """The limits that it stands for, over the assets of `inputs`. Reports and errors show their names."""
        raise NotImplementedError(f"{type(self).__name__} must define limits(inputs).")


def constraint_tuple(constraints: Constraint | Iterable[Constraint]) -> tuple[Constraint, ...]:
    """One constraint or several, checked."""
    given = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    if not all(isinstance(constraint, Constraint) for constraint in given):
        raise ConfigError(f"constraints must be objects such as Bounds(upper=0.1), got {constraints!r}.")
    return given


def limits_of(constraints: Iterable[Constraint], inputs: LimitInputs) -> list[Limit]:
    return [limit for constraint in constraints for limit in constraint.limits(inputs)]


def between(name: str, coefficients: np.ndarray, lower: float = math.nan, upper: float = math.nan) -> list[Limit]:
    """The limits lower ≤ coefficients·weights ≤ upper, on the weights after costs, as a list for `limits` to return.

    Each side is a row of its own, so that a report can say which one binds.

    Args:
        name: what the sum is called in reports. The bound is added to it, as in "energy ≤ 10%".
        coefficients: a float for each asset, in the order of `LimitInputs.assets`, and none for cash.
        lower, upper: the bounds on the sum. NaN is no limit.
    """
    if lower > upper:
        raise ConfigError(f"The lower limit of {name}, {lower:g}, is above its upper limit, {upper:g}.")
    if lower == upper:
        return [Row(f"{name} = {percent(lower)}", coefficients, lower, upper)]
    floor = [Row(f"{name} ≥ {percent(lower)}", coefficients, lower=lower)] if math.isfinite(lower) else []
    return [*floor, *([Row(f"{name} ≤ {percent(upper)}", coefficients, upper=upper)] if math.isfinite(upper) else [])]


def percent(fraction: Any) -> str:
    """A limit's size, for its name."""
    return f"{fraction * 100:g}%" if isinstance(fraction, Real) else "by asset"


def check_limit(value: Any, name: str, largest: float = MOST_WEIGHT) -> None:
    """None and infinity both mean no limit."""
    if value is not None and not (isinstance(value, Real) and math.isinf(value)):
        check_per_asset(value, name, -largest, largest)


def aligned(value: Any, labels: Any, name: str, extra: bool = False) -> np.ndarray:
    """A limit for each label, NaN where there is none. With `extra`, it may name other labels too."""
    return align(np.nan if value is None else value, labels, name, np.nan, extra=extra)
