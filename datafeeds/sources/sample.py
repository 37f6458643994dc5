"""Markets that need no download: real sample prices, and a seeded factor model."""

from importlib.resources import files

import numpy as np
import pandas as pd

from datafeeds.errors import DataError
from datafeeds.market import MarketData

_INDEX = "S&P 500"
_CAUTION = (
    "Sample prices from skfolio (BSD 3-Clause), for examples only and not for investment decisions. The 20 "
    "stocks are survivors, chosen with hindsight, and the S&P 500 index is without dividends: both flatter "
    "any strategy against the benchmark."
)


def sample_market() -> MarketData:
    """Daily prices of 20 US stocks, 2005 to 2022, with the S&P 500 index as the benchmark."""
    with files("datafeeds").joinpath("samples/us20.csv.gz").open("rb") as file:
        table = pd.read_csv(file, compression="gzip", index_col=0, parse_dates=True)
    source = {"source": "sample", "layout": "wide"}
    return MarketData(table.drop(columns=_INDEX), benchmark=table[_INDEX], source=source, notes=(_CAUTION,))


def synthetic_market(assets: int = 30, bars: int = 2520, *, factors: int = 3, seed: int = 0) -> MarketData:
    """Random prices and volumes from a factor model, on weekdays from 2000-01-03.

    Args:
        assets: the number of assets.
        bars: the number of days.
        factors: the number of common factors. The first is the market, and the others are styles.
        seed: the same seed gives the same market.
    """
    if assets < 1 or bars < 2 or factors < 1:
        raise DataError("A synthetic market needs at least one asset, two bars and one factor.")
    random = np.random.default_rng(seed)
    day = 1 / 252
    loadings = random.normal(0.0, 0.06, (factors, assets))
    loadings[0] = random.uniform(0.08, 0.22, assets)
    moves = random.standard_normal((bars, assets)) * random.uniform(0.12, 0.35, assets)
    moves += random.standard_normal((bars, factors)) @ loadings
    moves = moves * np.sqrt(day) + random.normal(0.05, 0.03, assets) * day
    prices = pd.DataFrame(
        random.uniform(20, 200, assets) * np.exp(np.cumsum(moves, axis=0)),
        index=pd.bdate_range("2000-01-03", periods=bars, unit="us"),
        columns=[f"A{i:0{len(str(assets - 1))}d}" for i in range(assets)],
    )
    traded = random.lognormal(18, 1, assets) * random.lognormal(0, 0.3, (bars, assets))
    return MarketData(prices, volume=traded / prices, source={"source": f"synthetic market, seed {seed}"})
