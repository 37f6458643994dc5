"""The interface that strategies implement, and the baseline that sweeps measure them against."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from backtester.components import Component
from backtester.engine.context import Context
from backtester.orders import AnyOrder, TargetWeights
from backtester.parameters import PerAsset

Decision: TypeAlias = AnyOrder | PerAsset | None
"""An order, target weights by asset, or None to leave the portfolio as it is."""


class Strategy(Component):
    """Decides how to move from the current holdings.

    Override `rebalance`. A strategy that keeps state between rebalances overrides `start` instead, so that
    each run gets state of its own.
    """

    lookback: int = 0
    """Bars of returns needed before the first trade."""

    def rebalance(self, context: Context) -> Decision:
        raise NotImplementedError(f"{type(self).__name__} must define rebalance(context) or start(assets).")

    def start(self, assets: tuple[str, ...]) -> Callable[[Context], Decision]:
        """Called once before each run. Returns the function that is asked on every rebalance."""
        return self.rebalance

    def first_bar(self, dates: pd.DatetimeIndex, lag: int) -> int:
        """The earliest bar on which inputs other than prices allow a decision."""
        return 0

    def cost_blind(self) -> "Strategy | None":
        """The same strategy with costs left out of its decisions, or None if it ignores them already."""
        return None


@dataclass(frozen=True)
class EqualWeight(Strategy, name="equal-weight"):
    """The same weight in every asset that is listed and a member."""

    def rebalance(self, context: Context) -> Decision:
        eligible = context.eligible()
        return TargetWeights(eligible / max(np.count_nonzero(eligible), 1))
