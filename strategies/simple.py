"""Strategies that name their weights and leave the costs to the ledger."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtester.engine.context import Context
from backtester.engine.events import Rebalance
from backtester.engine.orders import TargetWeights
from backtester.engine.strategy import Decision, Strategy
from backtester.parameters import MOST_WEIGHT, PerAsset, align, check_known, check_per_asset
from datafeeds.dates import LONG_WEEKEND
from datafeeds.errors import listing
from datafeeds.frames import reject, tidy

_LATE = pd.Timedelta(days=7)


def _within_universe(context: Context, target: np.ndarray) -> TargetWeights:
    """A long that cannot be held stays in cash. A short that cannot is taken out of the longs it was to pay for."""
    weights = target * context.eligible()
    if len(outside := np.flatnonzero(weights != target)):
        context.warn("weight left out", f"not listed or not a member: {listing(context.assets[i] for i in outside)}")
        longs = weights > 0
        if longs.any() and (excess := weights.sum() - target.sum()) > 0:
            weights[longs] *= max(1 - excess / weights[longs].sum(), 0.0)
    return TargetWeights(weights)


def _just_missed(context: Context, date: pd.Timestamp) -> bool:
    """Whether a row is dated at the calendar's end of the period whose last bar is today."""
    ends_period = date.day_of_week >= 5 or (date.is_month_end and (context.spacing or 0) >= context.bars_per_year / 13)
    return bool(ends_period and date - context.date <= LONG_WEEKEND)


@dataclass(frozen=True)
class FixedWeights(Strategy, name="fixed"):
    """Back to the same weights on every rebalance.

    Args:
        weights: fractions of wealth by asset. An asset left out gets 0, and what they leave of 1 is cash.
    """

    weights: PerAsset

    def __post_init__(self) -> None:
        check_per_asset(self.weights, "The weight", -MOST_WEIGHT, MOST_WEIGHT)

    def fixed_mix_over(self, assets: tuple[str, ...]) -> np.ndarray:
        return align(self.weights, assets, "weights", 0.0)

    def start(self, assets: tuple[str, ...]) -> Callable[[Context], Decision]:
        target = self.fixed_mix_over(assets)
        return lambda context: _within_universe(context, target)


@dataclass(frozen=True)
class ReplayWeights(Strategy, name="replay"):
    """On each rebalance, the latest row of a dated table of weights.

    A row's date is the day it may be traded on, whatever the lag. With `rebalance=table.index`, each is traded once. A
    row dated on the weekend or holiday that follows a rebalance is traded on the next bar.

    Args:
        table: fractions of wealth, dates by assets. A blank is 0, and what a row leaves of 1 is cash.
    """

    table: pd.DataFrame

    def __post_init__(self) -> None:
        table = tidy(self.table, "weights").fillna(0.0)
        reject(table, np.abs(table.to_numpy()) > MOST_WEIGHT, "weights", "is not a fraction of wealth")
        object.__setattr__(self, "table", table)

    def first_bar(self, dates: pd.DatetimeIndex, lag: int) -> int:
        return int(dates.searchsorted(self.table.index[0]))

    def start(self, assets: tuple[str, ...]) -> Callable[[Context], Decision]:
        check_known(list(self.table.columns), assets, "weights")
        rows, dates = self.table.reindex(columns=list(assets), fill_value=0.0).to_numpy(), self.table.index
        latest: list[int] = []

        def replay(context: Context) -> Decision:
            row = int(dates.searchsorted(context.date, side="right")) - 1
            if latest and row > latest[0] + 1:
                context.warn("weights passed over", f"no rebalance fell on the row of {dates[row - 1]:%Y-%m-%d}")
            elif latest and row > latest[0] and context.date - dates[row] > _LATE and dates[row] <= context.history_end:
                context.warn("weights traded late", f"the row of {dates[row]:%Y-%m-%d} waited for this rebalance")
            latest[:] = [row]
            if (
                row + 1 < len(dates)
                and dates[row + 1] - dates[row] > LONG_WEEKEND
                and _just_missed(context, dates[row + 1])
            ):
                context.schedule(Rebalance(dates[row + 1]))
            return _within_universe(context, rows[row])

        return replay
