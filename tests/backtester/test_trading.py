import numpy as np
import pandas as pd
import pytest

import strategies as st
from backtester import CapitalGains, FixedCost, LinearCost, QuadraticCost, run, trade_list
from strategies import EqualWeight, MeanVariance
from strategies.estimators import LedoitWolf
from tests.support.markets import prices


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


MANDATES = [
    [st.Bounds(upper=0.2)],
    [st.Bounds(upper=0.1), st.GroupLimits({"AAPL": "a", "AMD": "a", "XOM": "a", "*": "b"}, upper={"a": 0.15, "b": 1})],
    [st.MaxTurnover(0.1), st.CashRange(0.02, 0.05)],
    [st.MaxTrackingError({"JNJ": 0.5, "XOM": 0.5}, 0.12), st.MaxCost(0.0015)],
]


@pytest.mark.parametrize("mandate", MANDATES)
@pytest.mark.parametrize("end", ["2010-06-30", "2016-03-31", "2022-12-28"])
def test_rounding_keeps_the_limits_and_leaves_little_cash(sample, mandate, end):
    start = sample.prices[:end].index[-2]
    options = {"initial_wealth": 2e4, "initial_weights": 0.0485, "start": start, "end": end, "lot_size": 1}
    result = run(sample, MeanVariance(constraints=mandate), costs=LinearCost(0.001), **options)
    weights, first = result.weights.iloc[0], result.rebalances.iloc[0]
    assert result.breaches.empty and 0 <= 1 - weights.sum() < (0.05 if mandate is MANDATES[2] else 0.025)
    kept = [
        weights.max() <= 0.2 + 1e-12,
        weights.max() <= 0.1 + 1e-12 and weights[["AAPL", "AMD", "XOM"]].sum() <= 0.15 + 1e-12,
        first["turnover"] <= 0.1 + 1e-12 and weights.sum() <= 0.98 + 1e-12,
        first["cost"] <= 0.0015 * 2e4,
    ]
    assert kept[MANDATES.index(mandate)]


def test_a_small_account_is_all_but_fully_invested(sample):
    assert trade_list(sample, EqualWeight(), {}, cash=20_000, costs=LinearCost(0.001)).cash_after < 40


def test_round_lots_fractions_and_the_odd_lot_of_an_exit(sample):
    mix, held = st.FixedWeights({"KO": 0.5, "PG": 0.5}), {"GE": 1250}
    lots = trade_list(sample, mix, held, lot_size=100).orders["trade_shares"]
    assert lots["GE"] == -1250 and (lots[["KO", "PG"]] % 100 == 0).all()
    fractions = trade_list(sample, mix, held, lot_size=None)
    assert fractions.orders["weight_after"].tolist() == pytest.approx([0, 0.5, 0.5]) and fractions.cash_after == 0


def test_the_lots_to_sell_are_named_with_their_tax():
    market = prices(A=[100] * 3, B=[50] * 3)
    lots = pd.DataFrame(
        {"asset": "A", "date": ["2020-01-02", "2023-06-01", "2023-07-03"], "shares": 10, "cost": [50, 80, 120]}
    )
    found = trade_list(
        market, st.FixedWeights({"A": 0.5, "B": 0.5}), {"A": 30}, tax=CapitalGains(0.4, 0.2), initial_lots=lots
    )
    assert found.lots[["shares", "gain", "term"]].to_numpy().tolist() == [[5, 100, "short"], [10, -200, "short"]]
    assert found.tax == pytest.approx(-40) and found.cash_after == pytest.approx(0)
