"""Tiny markets, and strategies that worker processes can import."""

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from backtester import Strategy


def prices(start="2024-01-01", **columns):
    """Weekday prices by asset; None is no quote."""
    frame = pd.DataFrame(columns, dtype=float)
    return frame.set_axis(pd.bdate_range(start, periods=len(frame)))


def planted(seed, slope=1.0, halflife=21, size=0.2, bars=1500, assets=8):
    """Prices of correlated assets, and annual forecasts of which `slope` comes true on the next bar."""
    random, left = np.random.default_rng(seed), 0.5 ** (1 / halflife)
    shocks = random.normal(0, size, (bars, assets))
    shocks[1:] *= np.sqrt(1 - left**2)
    mu = lfilter([1], [1, -left], shocks, axis=0)
    common = random.normal(0, 0.1, (bars, 2)) @ random.normal(0.5, 1, (2, assets)) * (assets > 1)
    returns = slope * mu / 252 + (random.normal(0, 0.2, mu.shape) + common) / np.sqrt(252)
    table = prices(**{f"A{i}": 100 * np.cumprod(np.append(1, 1 + returns[:-1, i])) for i in range(assets)})
    return table, pd.DataFrame(mu, table.index, table.columns)


@dataclass(frozen=True)
class Faulty(Strategy):
    fatal: bool = False

    def rebalance(self, context):
        if self.fatal:
            os._exit(1)
        raise ZeroDivisionError("on purpose")
