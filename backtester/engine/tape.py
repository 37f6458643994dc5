"""The market of one run as arrays. Row t of each depends on nothing after bar t."""

from functools import cached_property

import numpy as np
import pandas as pd

from backtester.compiled import allocating
from backtester.costs.base import CostInputs, CostModel
from backtester.costs.curve import CostSchedule
from backtester.costs.dated import average_traded_value
from backtester.engine.settings import Settings
from datafeeds import MarketData
from datafeeds.dates import as_of


@allocating
def _scan(prices: np.ndarray, delist_after: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns since the last quote (0 in a hole, NaN before listing), who is listed, and first quotes."""
    bars, size = prices.shape
    returns, listed = np.full((bars, size), np.nan), np.zeros((bars, size), dtype=np.bool_)
    first, last = np.full(size, 2**40), np.full(size, -1)
    for bar in range(bars):
        for i in range(size):
            quoted = not np.isnan(prices[bar, i])
            if last[i] >= 0:
                returns[bar, i] = prices[bar, i] / prices[last[i], i] - 1.0 if quoted else 0.0
            if quoted:
                first[i], last[i] = min(first[i], bar), bar
            listed[bar, i] = last[i] >= 0 and bar - last[i] < delist_after
    return returns, listed, first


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
        self.returns, self.listed, self.first_quote = _scan(self._prices, settings.delist_after)
        self.universe = self.listed.copy() if data.membership is None else self.listed & data.membership.to_numpy()
        self.universe.flags.writeable = False
        self.last_listing = int(self.first_quote.max())
        rate = settings.cash_rate
        rates = as_of(rate, self.dates).to_numpy() if isinstance(rate, pd.Series) else rate
        self.cash_rates = np.full(len(self.dates), rates)
        # The rate known at one close is earned until the next.
        self.cash_returns = np.append(0.0, np.expm1(np.log1p(self.cash_rates[:-1]) / self.bars_per_year))
        self._schedules: dict[int, tuple[CostModel, CostSchedule]] = {}
        self._traded: dict[int, np.ndarray] = {}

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
