"""Files, Yahoo Finance, sample and synthetic data, as MarketData."""

from datafeeds.errors import DataError
from datafeeds.market import MarketData
from datafeeds.sample import sample_market, synthetic_market

__all__ = ["DataError", "MarketData", "sample_market", "synthetic_market"]
