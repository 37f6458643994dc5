"""A file of holdings: shares, values or weights by asset, and perhaps a row for cash."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtester.cli.console import show_warnings
from backtester.errors import ConfigError
from backtester.parameters import align
from backtester.tax.given import GivenLots
from backtester.tax.splits import restate
from backtester.trading import quoted_prices
from datafeeds import MarketData, load_holdings


@dataclass(frozen=True)
class Holdings:
    unit: str
    amounts: pd.Series
    cash: float | None
    lots: pd.DataFrame | None = None

    def _values(self, data: MarketData, bar: int) -> tuple[np.ndarray, np.ndarray]:
        amounts, prices = align(self.amounts, data.assets, "holdings", 0.0), quoted_prices(data, bar)
        if (unpriced := (amounts != 0) & ~(prices > 0)).any():
            raise ConfigError(
                f"holdings: {data.assets[np.argmax(unpriced)]} has no price by {data.dates[bar]:%Y-%m-%d}."
            )
        return np.where(amounts != 0, amounts * prices if self.unit == "shares" else amounts, 0.0), prices

    def as_of(self, data: MarketData, date: pd.Timestamp | None) -> "Holdings":
        """With the shares in its lots counted as they stood on that date, before or after any split."""
        if (lots := GivenLots.of(self.lots, "holdings")) is None:
            return self
        more = restate(lots, data, _bar(data, date)).lots.shares(data.assets) - lots.shares(data.assets)
        return replace(self, amounts=self.amounts + pd.Series(more, data.assets).reindex(self.amounts.index).fillna(0))

    def weights(self, data: MarketData | None, date: pd.Timestamp | None = None) -> tuple[pd.Series, float | None]:
        """Fractions of wealth on a date (the last by default), and that wealth if the file tells it."""
        values = self.amounts
        if self.unit == "weight":
            total = values.sum() + (self.cash or 0.0)
            if abs(total) > 5 or (self.cash is not None and abs(total - 1) > 1e-3):
                raise ConfigError(f"holdings: the weights sum to {total:g}. Write them as fractions, or with a % sign.")
            return values, None
        if self.unit == "shares":
            if data is None:
                raise ConfigError("holdings: share counts need prices. Give values or weights.")
            values = pd.Series(self._values(data, _bar(data, date))[0], data.assets)
        worth = float(values.sum() + (self.cash or 0.0))
        if worth <= 0:
            raise ConfigError(f"holdings: together they are worth {worth:,.2f}.")
        return values[values != 0] / worth, worth

    def shares(self, data: MarketData) -> pd.Series:
        if self.unit == "weight":
            raise ConfigError("holdings: orders need shares or values, not weights.")
        if self.unit == "shares":
            return self.amounts
        values, prices = self._values(data, len(data.dates) - 1)
        return pd.Series(np.nan_to_num(values / prices), data.assets)


def _bar(data: MarketData, date: pd.Timestamp | None) -> int:
    return len(data.dates) - 1 if date is None else min(int(data.dates.searchsorted(date)), len(data.dates) - 1)


def read_holdings(file: str, reading: Mapping[str, str | None]) -> Holdings:
    """The shares in a file, or else its values, or else its weights. Prints what was left out."""
    held = load_holdings(file, **reading)
    show_warnings(f"holdings: {warning}" for warning in held.warnings)
    if held.shares is not None:
        return Holdings("shares", held.shares, held.cash, held.lots)
    if held.values is not None:
        return Holdings("value", held.values, held.cash)
    return Holdings("weight", held.weights, held.cash_weight)
