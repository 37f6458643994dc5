"""`Track` beside the calendar and band rules that it replaces."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from backtester import DriftBand, LinearCost, Strategy, run
from benchmarks.measure import Figure, reference_file
from datafeeds import MarketData, load_prices
from strategies import FixedWeights, Track

AVERSION, COSTS = 50.0, LinearCost(0.003)
RULES = ("daily", "weekly", "monthly", "quarterly", 126, "yearly", "never")
BANDS = tuple(DriftBand(width) for width in (0.0025, 0.005, 0.0075, 0.01, 0.015, 0.02, 0.03, 0.05))


def yearly_loss(data: MarketData, mix: pd.Series, strategy: Strategy, rule: Any) -> float:
    """Costs plus AVERSION / 2 times the realized tracking variance, for a fund that starts on its mix."""
    result = run(
        data, strategy, costs=COSTS, rebalance=rule, start=data.dates[260], initial_weights=mix, progress=False
    )
    ledger, target = result.ledger, data.prices[mix.index].pct_change() @ mix
    active = (ledger["gross_return"] - target[ledger.index]).iloc[1:]
    return 252 * float(np.mean(ledger["cost"] / ledger["wealth"]) + AVERSION / 2 * np.mean(active**2))


def against_rules() -> Iterator[Figure]:
    data = load_prices(reference_file("etf18_returns.parquet"), kind="returns")
    mixes = {"18 ETFs in equal weights": pd.Series(1 / 18, data.assets), "60/40": pd.Series({"VTI": 0.6, "AGG": 0.4})}
    for name, mix in mixes.items():
        market = MarketData(data.prices[mix.index])
        losses = {str(rule): yearly_loss(market, mix, FixedWeights(mix), rule) for rule in (*RULES, *BANDS)}
        best, ours = min(losses, key=losses.__getitem__), yearly_loss(market, mix, Track(mix, AVERSION), "daily")
        yield Figure(name, f"{ours * 1e4:.1f} bp", f"{losses[best] * 1e4:.1f} bp ({best})", ours / losses[best], -0.9)
