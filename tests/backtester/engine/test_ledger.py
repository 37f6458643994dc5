"""The ledger against hand calculations and bt."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import backtester as b
from backtester import LinearCost, QuadraticCost, Strategy, Trades, run
from datafeeds import MarketData
from strategies import EqualWeight, FixedWeights, MeanVariance, ReplayWeights
from tests.support.markets import prices

ONLY_A = FixedWeights({"A": 1.0})


class Scripted(Strategy):
    def __init__(self, *orders):
        self.orders = orders

    def start(self, assets):
        orders = iter(self.orders)
        return lambda context: next(orders, None)


def test_a_hand_calculation_to_the_cent():
    # Buying 1,010 at 1% leaves 500 in each. A doubles, and w solves w − 1,500 = −0.02·(1,000 − w/2) − 0.01·(w/2 − 500).
    result = run(
        prices(A=[10, 20, 22], B=[5, 5, 5]),
        EqualWeight(),
        costs=LinearCost(0.01, 0.02),
        rebalance="daily",
        initial_wealth=1010,
    )
    wealth = 1485 / 0.995
    assert_allclose(result.ledger["wealth"], [1000, wealth, wealth * 1.05], atol=1e-9)
    assert_allclose(result.ledger["cost"], [10, 1500 - wealth, 0], atol=1e-9)
    assert_allclose(result.trades["value"], [500, 500, wealth / 2 - 1000, wealth / 2 - 500], atol=1e-9)
    assert_allclose(result.weights.iloc[1], 0.5, atol=1e-15)
    assert result.summary()["total_return"] == pytest.approx(wealth * 1.05 / 1010 - 1)


@pytest.mark.parametrize(
    ("costs", "parts"),
    [
        (QuadraticCost(0.001, 0.002, 0.05, 0.1), {"linear": 400, "quadratic": 8000}),
        (b.PiecewiseLinearCost([0.1, 0.3], [0.001, 0.002, 0.005]), {"tiered": 100 + 400 + 500}),
        (b.MarketImpact(0.5, volume=1.6e6, volatility=0.02), {"impact": 0.5 * 0.02 * 4e5 * 0.5}),
        (b.MarketImpact(0.5, 2, volume=1.6e6, volatility=0.02), {"impact": 0.5 * 0.02 * 4e5 * 0.25}),
        (b.FixedCost(7) + LinearCost({"*": 0.5, "A": 0.001}), {"fixed": 7, "linear": 400}),
        (b.SpreadCost(prices("2023-12-29", A=[0.5, 0.002, 0.9], B=[0.1] * 3)), {"spread": 400}),
    ],
    ids=str,
)
def test_each_cost_model_charges_its_formula_and_keeps_its_parts_apart(costs, parts):
    first = run(prices(A=[1, 1], B=[1, 1]), Scripted(Trades({"A": 0.4})), costs=costs).ledger.iloc[0]
    assert {name: first[f"cost_{name}"] for name in parts} == pytest.approx(parts)
    assert first["cash"] == pytest.approx(6e5 - sum(parts.values()))


def test_impact_uses_only_past_volume_and_volatility():
    table = prices(A=[100, 102, 99, 101, 150, 150])
    data = MarketData(table, volume=prices(A=[1e4, 2e4, 3e4, 4e4, 1e9, 1e9]))
    trade = run(data, Scripted(Trades({"A": 0.5})), costs=b.MarketImpact(window=3)).trades.iloc[0]
    volume = np.mean([102 * 2e4, 99 * 3e4, 101 * 4e4])
    assert trade["cost"] == pytest.approx(table["A"].pct_change()[1:4].std() * 5e5 * np.sqrt(5e5 / volume))


@pytest.mark.parametrize("rule", ["daily", "monthly"])
def test_at_zero_cost_wealth_agrees_with_bt(sample, rule):
    import bt

    table = sample.prices.loc["2019":"2020"]
    when = bt.algos.RunDaily() if rule == "daily" else bt.algos.RunMonthly(run_on_end_of_period=True)
    peer = bt.Strategy("even", [when, bt.algos.SelectAll(), bt.algos.WeighEqually(), bt.algos.Rebalance()])
    test = bt.Backtest(peer, table, integer_positions=False, progress_bar=False)
    test.run()
    assert_allclose(
        run(table, EqualWeight(), rebalance=rule).ledger["wealth"], test.strategy.values.iloc[1:], atol=0.005, rtol=0
    )


def test_a_dearer_cost_than_planned_scales_only_the_purchases():
    order = Trades({"A": -0.2, "B": 0.2}, cash=0.0)
    result = run(
        prices(A=[1, 1], B=[1, 1], C=[3, 3]),
        Scripted(order),
        costs=LinearCost(0.01),
        initial_weights={"A": 0.7, "C": 0.3},
    )
    assert dict(zip(result.trades["asset"], result.trades["value"], strict=True)) == pytest.approx(
        {"A": -2e5, "B": 2e5 * 0.99 / 1.01}
    )
    assert result.ledger["cash"].iloc[0] == 0


def test_the_same_target_on_flat_prices_trades_once():
    result = run(
        prices(A=[3] * 4, B=[7] * 4), FixedWeights({"A": 0.3, "B": 0.7}), costs=LinearCost(0.01), rebalance="daily"
    )
    assert result.trades["date"].nunique() == 1


def test_a_held_asset_without_a_quote_is_marked_and_not_traded():
    result = run(prices(A=[100, None, 102], B=[1, 2, 2]), EqualWeight(), rebalance="daily", initial_wealth=200)
    assert "A" not in set(result.trades.set_index("date").loc["2024-01-02":, "asset"])
    assert result.notices[["kind", "asset"]].to_numpy().tolist() == [["trade delayed", "A"]]
    assert_allclose(result.ledger["wealth"], [200, 300, 302])


def test_a_delisted_asset_becomes_cash_late_and_on_the_record():
    data = prices(A=[10, 10, None, None, None, None], B=[1] * 6)
    result = run(data, EqualWeight(), rebalance="never", initial_wealth=100, delist_after=3, delist_haircut=0.3)
    assert_allclose(result.ledger["wealth"], [100, 100, 100, 100, 85, 85])
    assert result.ledger["cash"].iloc[-1] == pytest.approx(35) and "Delisted on 2024-01-05: A" in result.warnings[-1]


def test_a_late_listing_joins_once_it_has_history(sample):
    table = sample.prices.iloc[:200, :3].copy()
    table.iloc[:100, 0] = np.nan
    weights = run(table, MeanVariance(1e4, lookback=40), rebalance="daily").weights
    assert weights.index[0] == table.index[41] and weights.iloc[:, 0].ne(0).idxmax() == table.index[141]


def test_an_asset_that_leaves_the_membership_is_sold(sample):
    table = sample.prices.iloc[:120, :3]
    members = pd.DataFrame([[1, 1, 0], [0, 1, 1]], table.index[[0, 80]], table.columns)
    weights = run(MarketData(table, membership=members), MeanVariance(1e4, lookback=40), rebalance="daily").weights
    day = table.index[80]
    assert (weights.iloc[:, 0] > 0).equals(pd.Series(weights.index < day, weights.index)) and not weights[
        : table.index[79]
    ].iloc[:, 2].any()


def test_a_closed_asset_stays_in_the_problem():
    strategy = MeanVariance(mean={"*": 0.0}, covariance=0.04 * np.eye(3), lookback=0)
    data = prices(A=[1, None, 1, 1], B=[1] * 4, C=[1] * 4)
    weights = run(data, strategy, start="2024-01-02", initial_weights={"A": 0.2, "B": 0.8}).weights
    assert_allclose(weights[:2], [[0.2, 1 / 3, 1 / 3], [1 / 3] * 3])


def test_settlement_ends_at_any_scale_and_skips_a_sale_below_its_fee():
    large = run(
        prices(A=[0.0123, 0.0124, 0.0123], B=[5, 5, 5]),
        EqualWeight(),
        costs=QuadraticCost(0.001, buy_impact=0.1),
        rebalance="daily",
        initial_wealth=1e9,
    )
    assert_allclose(large.weights.iloc[1], 0.5, atol=1e-12)
    small = run(
        prices(A=[1, 1], B=[1, 1]),
        ONLY_A,
        costs=b.FixedCost(1),
        initial_wealth=100,
        initial_weights={"A": 0.5, "B": 0.005},
    )
    assert list(small.trades["asset"]) == ["A"] and "would not cover its fee" in small.warnings[-1]


def test_a_short_that_triples_ruins_the_fund():
    result = run(prices(A=[1, 3, 3], B=[1, 1, 1]), FixedWeights({"A": -1.0}))
    assert result.ruined and result.ledger["wealth"].tolist() == [1e6, -1e6]


def test_interest_borrow_fees_and_financing_accrue():
    flat = prices(A=[1] * 253, B=[1] * 253)
    assert run(flat, FixedWeights({}), cash_rate=0.05).summary()["cagr"] == pytest.approx(0.05)
    ledger = run(flat, FixedWeights({"A": 2.0, "B": -0.5}), costs=b.BorrowCost(0.036525, 0.07305)).ledger
    assert ledger[["cost_borrow", "cost_financing"]].iloc[1].tolist() == pytest.approx([50, 100])


def test_cash_flows_pay_costs_but_do_not_move_returns():
    data, flows = prices(A=[1, 1.1, 1.21, 1.21]), {"2024-01-02": 505, "2024-01-03": -99}
    free = run(data, ONLY_A, cash_flows=flows, initial_wealth=1000)
    assert_allclose(free.ledger["return"], [0, 0.1, 0.1, 0], atol=1e-15)
    paid = run(data, ONLY_A, cash_flows=flows, initial_wealth=1010, costs=LinearCost(0.01))
    assert_allclose(paid.ledger["cost"], [10, 5, 1, 0])
    assert paid.ledger["wealth"].iloc[-1] == pytest.approx(1600 * 1.1 - 100)


def test_replayed_weights_are_traded_on_their_dates():
    data = prices(A=[1] * 5, B=[1] * 5)
    table = pd.DataFrame({"B": [1.0, None], "A": [None, 0.5]}, data.index[[1, 3]])
    weights = run(data, ReplayWeights(table), rebalance=table.index).weights
    assert weights.to_dict("list") == {"A": [0, 0, 0.5, 0.5], "B": [1, 1, 0, 0]}


def test_all_502_stocks_run_through_listings_and_delistings(reference):
    data = MarketData(pd.read_parquet(reference / "panels/sp500_adjusted.parquet"))
    result = run(data, MeanVariance(), costs=LinearCost(0.001))
    ledger = result.ledger
    assert result.weights.shape[1] == 502 and result.rebalances["certified"].all() and len(result.rebalances) > 40
    assert_allclose(result.weights.sum(axis=1) + ledger["cash"] / ledger["wealth"], 1, atol=1e-12, rtol=0)
    assert_allclose(ledger["wealth"].diff()[1:], (ledger["profit"] - ledger["cost"])[1:], atol=1e-6, rtol=0)
    assert set(result.notices["kind"]) <= {"delisted"} and ledger["cash"].min() >= 0


def test_two_shorts_that_delist_together_are_paid_for_from_the_longs():
    data = prices(A=[1] * 4, B=[1] * 4, S=[1, None, None, None], T=[1, None, None, None])
    result = run(data, FixedWeights({"A": 0.6, "B": 0.6, "S": -0.1, "T": -0.1}), delist_after=2)
    assert not result.ruined and result.weights.iloc[-1].tolist() == pytest.approx([0.5, 0.5, 0, 0])


def test_a_halt_does_not_lever_up_the_rest_of_a_long_short_target():
    data = prices(A=[1, None, 1], B=[1, 1.1, 1.1], C=[1, 1, 1])
    weights = run(data, FixedWeights({"A": 0.99, "B": 0.51, "C": -0.5}), rebalance="daily").weights.iloc[1]
    assert weights.tolist() == pytest.approx([0.99 / 1.051, 0.51, -0.5])


def test_a_short_that_is_not_listed_borrows_nothing():
    result = run(prices(A=[1, 1], C=[None, 1]), FixedWeights({"A": 1.2, "C": -0.2}))
    assert result.weights.iloc[0].tolist() == [1, 0] and "Weight left out" in result.warnings[-1]


@pytest.mark.parametrize(
    ("order", "left"), [({"A": -0.5, "B": 0.2, "C": 0.3}, 0), ({"A": -0.3, "C": 0.3}, 0.3 * (0.99 / 1.01 - 1))]
)
def test_a_short_is_closed_exactly_unless_nothing_else_can_pay(order, left):
    data, held = prices(A=[1, 1], B=[1, 1], C=[1, 1]), {"A": 1.3, "C": -0.3}
    result = run(
        data, Scripted(Trades(order, cash=0.0)), costs=LinearCost(0.01), initial_weights=held, initial_wealth=1
    )
    assert (result.weights["C"] * result.ledger["wealth"]).iloc[0] == pytest.approx(left, abs=1e-16, rel=1e-12)


def test_inputs_that_run_out_are_on_the_record(sample):
    table = sample.prices.iloc[:400, :3]
    early = table.iloc[:300] * 0 + 0.01
    strategy, costs = MeanVariance(mean=early, lookback=20), b.SpreadCost(early) + b.MarketImpact(window=10)
    result = run(MarketData(table, volume=early + 1e6), strategy, costs=costs, cash_rate=early.iloc[:, 0])
    assert set(result.notices["kind"]) == {"cost not known", "stale forecasts", "stale spreads", "stale cash rates"}


def test_rows_of_weights_that_the_schedule_misses_are_on_the_record():
    data = prices(A=[1] * 6)
    result = run(data, ReplayWeights(data.iloc[:3] / 2), rebalance=3)
    assert "row of 2024-01-02" in result.warnings[-1]
