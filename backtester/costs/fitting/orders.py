"""From fills to orders, each with its slippage and its size against the market."""

import numpy as np
import pandas as pd

from backtester.costs.base import CostInputs
from backtester.costs.dated import MarketImpact
from backtester.errors import ConfigError
from datafeeds import MarketData
from datafeeds.errors import listing

_NEEDED = ("date", "asset", "shares", "price")
_LEAST_HISTORY = 20  # bars, for a volatility and a volume
_OTHER_UNIT = 20.0  # times the close, or that far below it
_IMPLAUSIBLE = 0.15, 10.0  # a slippage beyond both this fraction and so many volatilities is a mismatch of prices


def measure_orders(fills: pd.DataFrame, data: MarketData, window: int, said: list[str]) -> pd.DataFrame:
    """A row for each order that can be measured. What is left out, and why, is added to `said`."""
    orders = _joined(_checked(fills), data.dates)
    assets, bars = pd.Index(data.assets).get_indexer(orders["asset"]), orders.pop("bar").to_numpy()
    cells = np.minimum(bars, len(data.dates) - 1), assets
    is_dated = data.dates.normalize()[cells[0]] - pd.DatetimeIndex(orders["date"]) < pd.Timedelta(days=7)
    history = data.prices.notna().cumsum().shift().to_numpy()[cells]
    model, inputs, actions = MarketImpact(window=window), CostInputs(data.assets, data), data.actions
    volatility, volume = (model.figure(name, inputs)[cells] for name in ("volatility", "volume"))
    # The previous close, in the terms of today's shares.
    closes = (actions.quotes.ffill().shift() / actions.splits - actions.dividends).to_numpy()[cells]
    orders["has_arrival"] = orders["arrival"] > 0
    reference = orders.pop("arrival").where(orders["has_arrival"], closes)
    value = orders["shares"].abs() * reference
    with np.errstate(divide="ignore", invalid="ignore"):
        participation = value / volume
    orders = orders.assign(
        reference=reference,
        value=value,
        slippage=np.sign(orders["shares"]) * (orders["price"] / reference - 1),
        volatility=volatility,
        participation=participation,
        size=volatility * np.sqrt(participation),
    )
    faults = {
        "their asset has no prices": assets < 0,
        "they fall outside the prices": (bars >= len(data.dates)) | ~is_dated,
        "there is too little history or no volume before them": ~(
            (history > min(window, _LEAST_HISTORY)) & (volatility > 0) & (volume > 0) & (reference > 0)
        ),
        "their price is too far from the market's, as it is when closes are adjusted": (
            np.abs(orders["price"] / reference - 1) > np.fmax(_IMPLAUSIBLE[0], _IMPLAUSIBLE[1] * volatility)
        ),
        "their price is in another unit than the market's, such as pence": (
            (data.close is not None) & (np.fmax(reference / closes, closes / reference) > _OTHER_UNIT)
        ),
    }
    kept = np.ones(len(orders), dtype=bool)
    for reason, fault in faults.items():
        if (lost := kept & np.asarray(fault)).any():
            said.append(
                f"Orders left out because {reason}: {lost.sum():,}, in {listing(orders['asset'][lost].unique())}."
            )
            kept &= ~lost
    return orders[kept].reset_index(drop=True)


def _checked(fills: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(fills, pd.DataFrame) or not set(_NEEDED) <= set(fills):
        raise ConfigError(f"fills must be a table with the columns {listing(_NEEDED)}, as load_fills returns.")
    try:
        numbers = fills.reindex(columns=["shares", "price", "fee", "arrival"]).astype(float).fillna({"fee": 0.0})
        days = pd.to_datetime(fills["date"], format="ISO8601").dt.tz_localize(None).dt.normalize()
    except (TypeError, ValueError) as error:
        raise ConfigError(f"fills must hold dates and numbers, as load_fills returns them: {error}") from None
    table = numbers.assign(date=days, asset=fills["asset"].astype(str), fee=numbers["fee"].abs()).reset_index(drop=True)
    if (wrong := table["date"].isna() | ~np.isfinite(table["shares"] * table["price"]) | (table["price"] <= 0)).any():
        raise ConfigError(
            f"Fill {wrong.argmax() + 1}, in {table['asset'][wrong.argmax()]}, lacks a date, shares or a price."
        )
    return table[table["shares"] != 0].sort_values("date", kind="stable")


def _joined(fills: pd.DataFrame, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """An order is the fills of one asset, side and arrival price on one day, or with that price on days in a row."""
    fills = fills.assign(side=np.sign(fills["shares"]), bar=dates.normalize().searchsorted(fills["date"]))
    same_day = fills.groupby(["asset", "side", "date"])["arrival"]
    fills["arrival"] = same_day.ffill().fillna(same_day.bfill()).fillna(0.0)
    fills = fills.sort_values(["asset", "side", "arrival", "date"], kind="stable")
    keys, before = ["asset", "side", "arrival"], fills.shift()
    goes_on = (fills["date"] == before["date"]) | ((fills["arrival"] > 0) & (fills["bar"] - before["bar"] <= 1))
    number = ((fills[keys] != before[keys]).any(axis=1) | ~goes_on).cumsum()
    firsts = dict.fromkeys(("date", "asset", "bar", "arrival"), "first")
    orders = fills.assign(price=fills["price"] * fills["shares"], fills=1).groupby(number)
    orders = orders.agg(firsts | dict.fromkeys(("fills", "shares", "price", "fee"), "sum"))
    return orders.assign(price=orders["price"] / orders["shares"]).sort_values("date", kind="stable", ignore_index=True)
