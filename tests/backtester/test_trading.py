import numpy as np
import pandas as pd
import pytest

from backtester import FixedCost, LinearCost, QuadraticCost, run, trade_list
from strategies import EqualWeight, MeanVariance
from strategies.estimators import LedoitWolf


def test_todays_orders_are_the_backtests_in_whole_shares(sample):
    costs, today = QuadraticCost(0.001, buy_impact=0.01), sample.dates[-2]
    shares = pd.Series(5000, sample.assets)
    values = shares * sample.prices.loc[today]
    found = trade_list(sample.prices[:today], MeanVariance(), shares, costs=costs)
    backtest = run(
        sample,
        MeanVariance(),
        costs=costs,
        start=today,
        initial_wealth=values.sum(),
        initial_weights=values / values.sum(),
    )
    ideal = backtest.trades.set_index("asset")["value"].reindex(found.orders.index, fill_value=0)
    assert ((found.orders["trade_value"] - ideal).abs() <= 2 * found.orders["price"]).all()
    assert found.cost == pytest.approx(backtest.ledger["cost"].sum(), rel=1e-3)
    sigma = LedoitWolf().estimate(sample.prices.pct_change()[: sample.dates[-3]].tail(252), 252)
    assert found.volatility_before == pytest.approx(np.sqrt(values @ sigma @ values) / values.sum())
    assert found.volatility_after == pytest.approx(backtest.rebalances["predicted_volatility"].iloc[0], rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_cash_always_pays_for_the_orders(sample, seed):
    random = np.random.default_rng(seed)
    shares, cash = random.choice([0, 0.5, 3, 40, 1000], 20), float(random.choice([0, 50, 1e4]))
    found = trade_list(sample, EqualWeight(), shares, cash=cash, costs=LinearCost(0.002) + FixedCost(1))
    orders = found.orders
    spent = (
        (orders["trade_shares"] * orders["price"]).sum()
        + 0.002 * orders["trade_value"].abs().sum()
        + orders["trade_shares"].ne(0).sum()
    )
    assert (
        found.cash_after == pytest.approx(cash - spent, abs=1e-6) and 0 <= found.cash_after < 2 * orders["price"].max()
    )
    assert orders["trade_shares"].dtype.kind == "i" and orders["shares_after"].min() >= 0
