"""What a strategy sees on a rebalance date."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from backtester.costs.base import CostModel
from backtester.costs.curve import CostCurve
from backtester.costs.settlement import selling_rates
from backtester.engine.books.ledger import Ledger
from backtester.engine.events import Event
from backtester.tax.outlook import SaleTaxes, sale_taxes


class Context:
    """What a strategy sees on a rebalance: today's portfolio, and history that ends `lag` bars ago.

    The engine makes it. Arrays follow the order of `assets`.

    Attributes:
        date: today's date.
        bar: today's position among the dates of the prices.
        wealth: the fund's value in currency, after today's price moves and before trading.
        weights: the positions, as fractions of `wealth`.
        cash: the cash, as a fraction of `wealth`.
        tradable: true for the assets that have a quote and a known cost today.
    """

    __slots__ = ("_known", "_ledger", "_schedule", "_tape", "bar", "cash", "date", "tradable", "wealth", "weights")

    def __init__(self, date: pd.Timestamp, ledger: Ledger, schedule: Callable[[Event], None]) -> None:
        self._ledger, self._tape, self.bar, self._schedule = ledger, ledger.tape, ledger.bar, schedule
        self._known = max(ledger.bar - ledger.tape.lag + 1, 0)
        self.date = date
        self.wealth = ledger.wealth
        self.weights = ledger.holdings / ledger.wealth
        self.cash = ledger.cash / ledger.wealth
        self.tradable = ledger.tradable()

    @property
    def assets(self) -> tuple[str, ...]:
        """The assets' names, in the order of every array."""
        return self._tape.assets

    @property
    def bars_per_year(self) -> float:
        """The number of bars in a year, which turns figures per bar into annual ones."""
        return self._tape.bars_per_year

    @property
    def lag(self) -> int:
        """How many bars before today the history ends. At 0 it includes today's close."""
        return self._tape.lag

    @property
    def spacing(self) -> float | None:
        """The usual number of bars between rebalances; None if the schedule has no usual one."""
        return self._tape.spacing

    @property
    def cash_rate(self) -> float:
        """The annual rate that cash earns from today."""
        return self._tape.cash_rates.item(self.bar)

    @property
    def returns(self) -> np.ndarray:
        """Read-only returns, bars by assets: NaN before an asset lists, 0 on a bar without a quote."""
        return self._tape.past_returns.until(self._known)[1:]

    @property
    def prices(self) -> pd.DataFrame:
        """Total-return prices by date and asset."""
        past = self._tape.past_prices.until(self._known)
        dates = self._tape.dates[: self._known].copy(deep=True)
        return pd.DataFrame(past, index=dates, columns=self._tape.data.prices.columns, copy=False)

    @property
    def history_end(self) -> pd.Timestamp:
        """The date of the last bar of history; NaT if there is none."""
        return self._tape.dates[self._known - 1] if self._known else pd.NaT

    @property
    def members(self) -> np.ndarray:
        """The assets that are listed and are members; read-only."""
        return self._tape.universe[self.bar]

    @property
    def available(self) -> np.ndarray:
        """The assets that are `tradable`, or only closed for today. An order for those waits until they open."""
        return self.tradable if self._tape.closed(self.bar) is None else self._ledger.available()

    @property
    def slow(self) -> np.ndarray | None:
        """The listed assets that are usually quoted less often than there are bars; None if there are none."""
        if self._tape.has_slow and (slow := self._tape.slow[self.bar] & self._tape.listed[self.bar]).any():
            return slow
        return None

    @property
    def invested(self) -> bool:
        """Whether the first purchase from cash has been made, in all markets."""
        return self._ledger.invested

    @property
    def flow(self) -> float:
        """Today's deposits less withdrawals, as a fraction of wealth."""
        return self._ledger.flow / self.wealth

    def growth_since(self, date: pd.Timestamp) -> np.ndarray:
        """The factor by which a holding of each asset has grown from the close of `date` to today's.

        It is for valuing a benchmark as the fund is valued. Unlike the history, it includes today's move.
        """
        return self._tape.growth(min(int(self._tape.dates.searchsorted(date, side="right")) - 1, self.bar), self.bar)

    def breach(self, limit: str, value: float, bound: float) -> None:
        """Record in `Result.breaches` that the `limit` so named is broken today: its `value` is beyond its `bound`."""
        self._ledger.breaches.append((self.bar, limit, value, bound))

    def eligible(self, lookback: int = 0) -> np.ndarray:
        """The assets that are listed, are members, and have `lookback` bars of returns in the history."""
        if lookback and self._known - lookback <= self._tape.last_listing:
            return self.members & (self._tape.first_quote < self._known - lookback)
        return self.members.copy()

    def traded_value(self, window: int) -> np.ndarray:
        """Currency traded per bar, averaged over the last `window` bars of history."""
        averages = self._tape.traded_value(window)
        return averages[self._known - 1].copy() if self._known else np.full(len(self.assets), np.nan)

    def costs(self, model: CostModel | None = None) -> CostCurve:
        """Today's costs under `model`, by default the run's.

        Call the result with trades to price them. Both trades and cost are fractions of wealth.
        """
        return (self._ledger.costs if model is None else self._tape.costs(model)).at(self.bar, self.wealth)

    @property
    def lot_values(self) -> np.ndarray | None:
        """What one lot of each asset is worth, as a fraction of wealth. None if fractions can be traded."""
        shares = self._ledger.shares
        return None if shares is None else shares.lots * self._tape.shares.prices[self.bar] / self.wealth

    @property
    def is_taxed(self) -> bool:
        """Whether the run pays tax on gains."""
        return self._ledger.taxes is not None and any(self._ledger.taxes.rules.rates)

    def sale_taxes(self, deferred: float = 0.0) -> SaleTaxes | None:
        """The tax on selling each lot today, and which trades would be wash sales. None if gains are not taxed.

        `deferred` is the share of the long-term tax on a gain that counts as owed whether it is sold now or not.
        """
        ledger = self._ledger
        if ledger.taxes is None or not self.is_taxed:
            return None
        costs = selling_rates(self.costs().arrays, self.weights)
        return sale_taxes(ledger.taxes, ledger.day, ledger.holdings, self.wealth, costs, deferred)

    def warn(self, kind: str, message: str, asset: str = "") -> None:
        """Record `message` on the result, about `asset` if one is named. The report counts each `kind` together."""
        self._ledger.note(kind, message, asset)

    def schedule(self, event: Event) -> None:
        """Put `event` on the run's queue, such as `Rebalance(date)` to be asked again on that date."""
        self._schedule(event)
