"""Files, Yahoo Finance, sample and synthetic data, as MarketData."""

from datafeeds.errors import DataError
from datafeeds.market import MarketData
from datafeeds.sources.load import load_prices
from datafeeds.sources.sample import sample_market, synthetic_market
from datafeeds.sources.side import load_by_asset, load_rates, load_table
from datafeeds.statements.fills import load_fills
from datafeeds.statements.holdings import Holdings, load_holdings

__all__ = [
    "DataError",
    "Holdings",
    "MarketData",
    "load_by_asset",
    "load_fills",
    "load_holdings",
    "load_prices",
    "load_rates",
    "load_table",
    "sample_market",
    "synthetic_market",
]
