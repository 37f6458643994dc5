"""What an account holds when its run begins."""

from dataclasses import replace

import numpy as np

from backtester.engine.settings import DEFAULT_WEALTH, Settings
from backtester.errors import ConfigError
from backtester.parameters import align
from backtester.tax.splits import restate
from datafeeds import MarketData

_ROUNDING = 1e-6


def with_opening(data: MarketData, settings: Settings, first: int) -> Settings:
    """The settings with their wealth and weights filled in, from the initial lots where those are not given."""
    lots, wealth = settings.initial_lots, settings.initial_wealth
    if lots is None:
        return settings if wealth is not None else replace(settings, initial_wealth=DEFAULT_WEALTH)
    lots = restate(lots, data, first).lots
    settings = replace(settings, initial_lots=lots)
    shares, date = lots.shares(data.assets), data.dates[first]
    prices = data.actions.quotes.iloc[: first + 1].ffill().iloc[-1].to_numpy()
    if (unpriced := (shares > 0) & ~(prices > 0)).any():
        raise ConfigError(
            f"initial_lots holds {data.assets[np.argmax(unpriced)]}, which has no price by {date:%Y-%m-%d}."
        )
    values = np.where(shares > 0, shares * prices, 0.0)
    if settings.initial_weights is None:
        wealth = float(values.sum()) if wealth is None else wealth
        if values.sum() > wealth * (1 + _ROUNDING):
            raise ConfigError(
                f"initial_lots are worth {values.sum():,.2f} on {date:%Y-%m-%d}, more than the initial_wealth of "
                f"{wealth:,.2f}. Leave that out, or give their value plus the cash."
            )
        wealth = max(wealth, float(values.sum()))
        return replace(
            settings, initial_wealth=wealth, initial_weights=dict(zip(data.assets, values / wealth, strict=True))
        )
    weights = align(settings.initial_weights, data.assets, "initial_weights", 0.0)
    if wealth is None:
        wealth = float((values[weights > 0] / weights[weights > 0]).max(initial=0.0))
    if (beyond := values > weights * wealth * (1 + _ROUNDING)).any():
        i = int(np.argmax(beyond))
        raise ConfigError(
            f"The lots of {data.assets[i]} are worth {values[i]:,.2f} on {date:%Y-%m-%d}, but only "
            f"{weights[i] * wealth:,.2f} of it is held."
        )
    return replace(settings, initial_wealth=wealth)
