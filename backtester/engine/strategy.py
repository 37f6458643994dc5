"""The interface that strategies implement, and the baseline that sweeps measure them against."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from backtester.components import Component
from backtester.engine.context import Context
from backtester.engine.orders import AnyOrder, TargetWeights
from backtester.engine.rounding.limits import OrderLimits
from backtester.parameters import PerAsset
from backtester.results.skill import Review

Decision: TypeAlias = AnyOrder | PerAsset | None
"""An order, target weights by asset, or None to leave the portfolio as it is."""


class Exposures(NamedTuple):
    """What a strategy knows about the risks of a finished run.

    `benchmark` has the weights that it followed at each close, bars by assets, and `groups` each asset's group, with
    "*" for all others. Either may be None. `covariance_times` multiplies weights by its last annual covariance.
    """

    benchmark: np.ndarray | None
    groups: Mapping[str, str] | None
    covariance_times: Callable[[np.ndarray], np.ndarray]


class Decider:
    """The function that one run asks on each rebalance, with what else the engine may ask of it."""

    def __call__(self, context: Context) -> Decision:
        """An order, target weights, or None to hold, from what `context` shows."""
        raise NotImplementedError

    def rehearse(self, context: Context) -> None:
        """Learn from the `context` of a past rebalance date, on which nothing is held and no order is wanted."""

    def fund(self, context: Context, proportions: np.ndarray) -> AnyOrder | None:
        """The order that invests or pays out a cash flow between rebalances, given the `context` after it.

        None spreads it over the holdings, so that they get back the `proportions` that they had before.
        """
        return None

    def limits(self) -> OrderLimits | None:
        """The limits under which its latest order was made, which rounding to whole shares must keep too."""
        return None

    def exposures(
        self, dates: pd.DatetimeIndex, returns: np.ndarray, universe: np.ndarray, first: int
    ) -> Exposures | None:
        """Once the run is over: its benchmark from the bar `first` on, given the `dates` and `returns` to the last.

        The `universe` says, for each of those bars, which assets are listed and are members.
        """
        return None

    def volatility(self, weights: np.ndarray) -> float | None:
        """The annual volatility of `weights` under the risk model of the latest decision, if it had one."""
        return None

    def review(self, dates: pd.DatetimeIndex, returns: np.ndarray, bars_per_year: float) -> Review | None:
        """Once the run is over: its forecasts, if it made any, set against what followed.

        Args:
            dates: the bars, up to the run's last.
            returns: their returns, bars by assets.
            bars_per_year: the number of bars in a year.
        """
        return None


class _Function(Decider):
    def __init__(self, decide: Callable[[Context], Decision]) -> None:
        self._decide = decide

    def __call__(self, context: Context) -> Decision:
        return self._decide(context)


def as_decider(decide: Callable[[Context], Decision]) -> Decider:
    """What `Strategy.start` returned, which may be a plain function."""
    return decide if isinstance(decide, Decider) else _Function(decide)


class Strategy(Component):
    """Decides how to move from the current holdings.

    Override `rebalance`. A strategy that keeps state between rebalances overrides `start` instead, so that each run
    gets state of its own. Set `lookback` to the bars of returns that it needs before its first trade.
    """

    lookback: int = 0
    """Bars of returns needed before the first trade."""

    @property
    def learns(self) -> bool:
        """Whether a decision depends on the earlier ones, so that a trade list must rehearse them first."""
        return False

    @property
    def has_limits(self) -> bool:
        """Whether it keeps to limits, which a trade that it did not order may break."""
        return False

    def rebalance(self, context: Context) -> Decision:
        """Decide from `context`: `TargetWeights`, `Trades`, bare target weights, or None to leave all as it is."""
        raise NotImplementedError(f"{type(self).__name__} must define rebalance(context) or start(assets).")

    def start(self, assets: tuple[str, ...]) -> Callable[[Context], Decision]:
        """Called once before each run with the names of its `assets`. Returns what is asked on every rebalance.

        That is a function like `rebalance`, or a `Decider`.
        """
        return self.rebalance

    def first_bar(self, dates: pd.DatetimeIndex, lag: int) -> int:
        """The first position in `dates` at which inputs other than prices, seen `lag` bars late, allow a decision."""
        return 0

    def fixed_mix_over(self, assets: tuple[str, ...]) -> np.ndarray | None:
        """The fixed weights over `assets` that it goes back to, if any. A sweep measures tracking error to them."""
        return None

    def tracking_aversion(self) -> float | None:
        """The risk aversion that it puts on tracking error, if its only aim is to follow a target."""
        return None

    def cost_blind(self) -> "Strategy | None":
        """The same strategy with costs left out of its decisions, or None if it ignores them already."""
        return None

    def tax_blind(self) -> "Strategy | None":
        """The same strategy with tax left out of its decisions, or None if it ignores tax already."""
        return None

    def idle_fields(self) -> tuple[str, ...]:
        """Fields that it does not use as it stands. A sweep varies them only if no other strategy uses them."""
        return ()


@dataclass(frozen=True)
class EqualWeight(Strategy, name="equal-weight"):
    """The same weight in every asset that is listed and a member."""

    def rebalance(self, context: Context) -> Decision:
        eligible = context.eligible()
        return TargetWeights(eligible / max(np.count_nonzero(eligible), 1))
