"""The market of one run as arrays. Row t of each depends on nothing after bar t."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from backtester.costs.base import CostInputs, CostModel
from backtester.costs.curve import CostSchedule
from backtester.costs.dated import average_traded_value
from backtester.engine.market.interest import cash_rates_and_returns
from backtester.engine.market.quotes import scan
from backtester.engine.market.shares import ShareTape
from backtester.engine.settings import Settings
from datafeeds import MarketData
from datafeeds.dates import years_between

Made = TypeVar("Made")
_shared: WeakKeyDictionary[MarketData, dict[object, Any]] = WeakKeyDictionary()


def _once_for(data: MarketData, key: object, make: Callable[[], Made]) -> Made:
    """What the runs on one market share, since making it would be a tenth of a short run."""
    made = _shared.setdefault(data, {})
    if key not in made:
        made[key] = make()
    return made[key]


class _Revealed:
    """Read-only history in a buffer that holds no later rows, not even behind the view."""

    def __init__(self, source: np.ndarray) -> None:
        self._source, self._buffer, self._filled = source, np.zeros(source.shape), 0
        self._view = self._buffer.view()
        self._view.flags.writeable = False

    def until(self, stop: int) -> np.ndarray:
        if stop > self._filled:
            self._buffer[self._filled : stop] = self._source[self._filled : stop]
            self._filled = stop
        return self._view[:stop]


class Tape:
    def __init__(self, data: MarketData, settings: Settings) -> None:
        self.data, self.assets, self.dates, self.lag = data, data.assets, data.dates, settings.lag
        self.bars_per_year = float(settings.bars_per_year or data.bars_per_year)
        self.spacing = settings.rebalance.spacing(self.bars_per_year)
        self._prices = np.array(data.prices.to_numpy(), order="C")
        self.quoted = ~np.isnan(self._prices)
        # On the data's first bar every asset has its first quote, so there only a month's end hints at a slow one.
        periodic = np.append(self.dates[0].days_in_month - self.dates[0].day <= 3, np.ones(len(self.dates) - 1, bool))
        self.returns, self.listed, self.slow, self.first_quote = scan(
            self._prices, np.array(self.dates.day_of_week >= 5), periodic, settings.delist_after
        )
        self._has_closed = (self.listed & ~self.quoted).any(axis=1).tolist()
        self.has_slow = bool(self.slow.any())
        self.universe = self.listed.copy() if data.membership is None else self.listed & data.membership.to_numpy()
        self.universe.flags.writeable = False
        self.last_listing = int(self.first_quote.max())
        self.years = years_between(self.dates)
        self.cash_rates, self.cash_returns = cash_rates_and_returns(
            settings.cash_rate, settings.cash_rate_is_per_bar, self.dates, self.years
        )
        self._schedules: dict[int, tuple[CostModel, CostSchedule]] = {}
        self._counts_shares = settings.lot_size is not None
        self._traded: dict[int, np.ndarray] = {}

    def closed(self, bar: int) -> np.ndarray | None:
        """The assets that are listed but have no quote on this bar; None if there are none."""
        return self.listed[bar] & ~self.quoted[bar] if self._has_closed[bar] else None

    def growth(self, begin: int, end: int) -> np.ndarray:
        """Each asset's price on the bar `end` over that on `begin`, or over its first if that came in between."""
        return np.where(self.first_quote <= end, self._levels[end] / self._levels[max(begin, 0)], 1.0)

    @cached_property
    def _levels(self) -> np.ndarray:
        return np.cumprod(1 + np.nan_to_num(self.returns), axis=0)

    @property
    def timestamps(self) -> list[pd.Timestamp]:
        return _once_for(self.data, "timestamps", lambda: list(self.dates))

    @cached_property
    def days(self) -> np.ndarray:
        """Each bar's date as an ordinal."""
        return (self.dates.normalize() - self.dates[0].normalize()).days.to_numpy() + self.dates[0].toordinal()

    @cached_property
    def shares(self) -> ShareTape:
        return _once_for(self.data, ("shares", self._counts_shares), lambda: ShareTape(self.data, self._counts_shares))

    def last_price(self, asset: int, bar: int) -> float:
        return float(self._prices[bar - np.argmax(self.quoted[bar::-1, asset]), asset])

    @cached_property
    def past_returns(self) -> _Revealed:
        return _Revealed(self.returns)

    @cached_property
    def past_prices(self) -> _Revealed:
        return _Revealed(self._prices)

    def costs(self, model: CostModel) -> CostSchedule:
        if id(model) not in self._schedules:
            # The model is kept so that its id is not given to another.
            self._schedules[id(model)] = model, CostSchedule(model, CostInputs(self.assets, self.data, self.lag))
        return self._schedules[id(model)][1]

    def traded_value(self, window: int) -> np.ndarray:
        if window not in self._traded:
            self._traded[window] = average_traded_value(self.data, window).to_numpy()
        return self._traded[window]
