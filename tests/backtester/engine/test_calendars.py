"""Markets that are closed on different days, assets quoted rarely, and flows and benchmarks on other calendars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import backtester as b
from backtester import DriftBand, FixedCost, LinearCost, Result, run, trade_list
from datafeeds import load_rates
from strategies import EqualWeight, FixedWeights, MaxTurnover, MeanVariance, MinRisk, ReplayWeights
from tests.support.markets import prices

HALVES = FixedWeights({"A": 0.5, "B": 0.5})


def walk(dates, seed, daily=0.01):
    return pd.Series(50 * np.exp(np.random.default_rng(seed).normal(0, daily, len(dates)).cumsum()), dates)


@pytest.fixture(scope="module")
def mixed():
    days = pd.date_range("2022-01-03", "2022-12-30")
    return pd.DataFrame({"A": walk(days[days.day_of_week < 5], 0), "B": walk(days, 1, 0.04)})


def kinds(result):
    return list(result.notices["kind"].unique())


def test_a_sunday_rebalance_reaches_the_stock_on_monday_and_counts_once(mixed):
    result = run(mixed, HALVES, costs=LinearCost(0.001), rebalance="weekly")
    stock = result.trades.query("asset == 'A'")["date"]
    assert len(stock) == 52 == result.summary()["rebalances"] and (stock.dt.day_of_week == 0).all()
    assert result.ledger["cash"].min() >= 0 and result.ledger["cash"][stock].max() < 1e-6
    assert kinds(result) == ["trade delayed"] and sum("delayed" in warning for warning in result.warnings) == 1


@pytest.mark.parametrize("rule", ["never", "daily"])
def test_an_optimizer_that_starts_on_a_saturday_keeps_the_stocks_share(mixed, rule):
    strategy = MinRisk(lookback=60, constraints=[MaxTurnover(0.05)])
    result = run(mixed, strategy, rebalance=rule, start="2022-06-04", end="2022-06-09")
    assert result.weights["B"].max() < 0.12 and result.weights["A"]["2022-06-06"] > 0.88
    assert "rebalance held" not in kinds(result) and result.summary()["turnover"] < 5


def test_a_closed_sale_is_not_spent_before_it_is_made():
    data = prices(A=[10, None, 20, 20], B=[1, 1, 1, 1])
    result = run(data, FixedWeights({"B": 1.0}), rebalance="never", start=data.index[1], initial_weights={"A": 1.0})
    assert result.trades[["asset", "value"]].to_numpy().tolist() == [["A", -2e6], ["B", pytest.approx(2e6)]]
    assert result.weights.iloc[-1].tolist() == [0, 1]


def test_markets_that_are_never_open_together_are_still_rebalanced():
    data = prices(A=[1, None] * 4, B=[None, 1] * 4)
    result = run(data, HALVES, rebalance="never", start=data.index[1], initial_weights={"A": 1.0})
    assert result.weights.iloc[-1].tolist() == pytest.approx([0.5, 0.5]) and len(result.trades) == 2


def test_a_band_breached_on_a_holiday_is_mended_once():
    data = prices(A=[1, None, None, 1, 1], B=[1, 2, 2, 2, 2])
    result = run(data, HALVES, rebalance=DriftBand(0.05), initial_wealth=200)
    assert result.trades["value"].tolist() == pytest.approx([100, 100, -50, 50])


def test_an_order_for_a_market_that_never_opens_is_decided_anew():
    data = prices(A=[1, 1, *[None] * 6], B=[1] * 8)
    result = run(data, EqualWeight(), rebalance="never", start=data.index[2], delist_after=3)
    assert result.weights["B"].tolist() == pytest.approx([0.5, 0.5, 1, 1, 1, 1]) and "trade skipped" in kinds(result)


@pytest.mark.parametrize("amount", [-300, 300])
def test_a_flow_on_a_holiday_ends_up_in_the_same_proportions(amount):
    data = prices(A=[1, 1, None, 1, 1], B=[1] * 5)
    result = run(data, HALVES, rebalance="never", initial_wealth=1000, cash_flows={data.index[2]: amount})
    assert result.ledger["flow"].tolist() == ([0, 0, 0, amount, 0] if amount < 0 else [0, 0, amount, 0, 0])
    assert result.weights.iloc[3].tolist() == pytest.approx([0.5, 0.5]) and result.ledger["cash"].min() >= 0


def test_a_withdrawal_waits_a_week_for_a_halted_asset_and_longer_only_if_it_must():
    data = prices(A=[1, 1, *[None] * 8, 1, 1], B=[1] * 12)
    for amount, paid in ((-100, 7), (-800, 10)):
        result = run(data, HALVES, rebalance="never", initial_wealth=1000, cash_flows={data.index[2]: amount})
        assert result.ledger["flow"].idxmin() == data.index[paid] and not result.ruined
    unpaid = run(data[:9], HALVES, rebalance="never", initial_wealth=1000, cash_flows={data.index[2]: -800})
    assert "cash flow left out" in kinds(unpaid) and not unpaid.ruined


def test_flows_from_before_the_prices_are_left_out_but_not_one_on_the_holiday_before():
    flows = {"2023-06-01": 1.0, "2023-12-31": 10.0}
    result = run(prices(A=[1, 1]), EqualWeight(), cash_flows=flows, events=[b.CashFlow("2020-01-01", 100.0)])
    assert result.ledger["flow"].sum() == 10 and (result.notices["kind"] == "cash flow left out").sum() == 2


def test_small_deposits_are_invested_in_turn_once_they_are_worth_a_fee():
    data = prices(**{name: [1] * 320 for name in "ABC"})
    flows = dict.fromkeys(data.index[1:-4], 10)
    result = run(data, EqualWeight(), costs=FixedCost(2), rebalance="never", initial_wealth=3006, cash_flows=flows)
    assert result.ledger["cash"].max() <= 100 and result.ledger["cost"][1:].sum() <= 0.02 * 3150
    assert_allclose(result.weights.iloc[-1], 1 / 3, atol=0.02)


def test_interest_and_fees_follow_the_calendar_and_not_the_bars(mixed):
    uneven = mixed[(mixed.index.month > 6) | (mixed.index.day_of_week == 0)]
    assert run(uneven, FixedWeights({}), cash_rate=0.05).summary()["cagr"] == pytest.approx(0.05)
    short = run(prices("2024-01-04", A=[1] * 3), FixedWeights({"A": -1.0}), costs=b.BorrowCost(0.036525))
    assert short.ledger["cost_borrow"].tolist() == pytest.approx([0, 100, 300.03])


def test_a_rate_per_bar_is_earned_in_its_own_bar():
    data = prices(A=[1] * 40)
    given = pd.Series(np.linspace(1e-4, 3e-4, 39), data.index[1:], name="rate")
    assert_allclose(run(data, FixedWeights({}), cash_rate=load_rates(given, unit="per-bar")).returns, given, rtol=1e-9)


@pytest.mark.parametrize("dated", ["MS", "ME", "BME"])
def test_a_months_rate_is_earned_in_that_month_whichever_day_it_is_dated(dated):
    data = pd.DataFrame({"A": 1.0}, pd.date_range("2021-12-01", periods=13, freq="BME"))
    given = pd.Series(np.arange(1, 13) / 1e3, pd.date_range("2022-01-01", periods=12, freq=dated), name="rate")
    assert_allclose(run(data, FixedWeights({}), cash_rate=load_rates(given, unit="per-bar")).returns, given, rtol=1e-9)


@pytest.mark.parametrize("frequency", ["ME", "BQE", "W-WED"])
def test_a_benchmark_is_compared_at_its_own_frequency(frequency, tmp_path):
    levels = walk(pd.bdate_range("2018-01-01", "2022-12-30"), 2)
    coarse = levels.reindex(pd.date_range("2018-01-01", "2022-12-31", freq=frequency), method="ffill")
    run(levels.to_frame("A"), EqualWeight(), benchmark=coarse, start=coarse.index[0]).save(tmp_path)
    summary = Result.load(tmp_path).summary()
    assert (summary["beta"], summary["tracking_error"]) == pytest.approx((1, 0), abs=1e-9)


def test_a_fund_priced_monthly_is_compared_monthly_with_a_daily_benchmark():
    levels = walk(pd.bdate_range("2018-01-31", "2022-12-30"), 2)
    data = pd.DataFrame({"A": levels, "FUND": levels.asfreq("BME")})
    result = run(data, FixedWeights({"FUND": 1.0}), rebalance="never", benchmark=levels)
    assert result.summary()["beta"] == pytest.approx(1) and kinds(result) == ["rarely quoted"]


@pytest.mark.parametrize("step", [21, 63])
def test_a_rarely_quoted_fund_is_held_and_is_no_free_hedge(step):
    stock = walk(pd.bdate_range("2015-01-01", periods=1900), 3)
    data = pd.DataFrame({"A": stock, "FUND": (stock**2)[5::step]})  # twice the stock's risk, and nothing else
    result = run(data, MinRisk(covariance="sample", lookback=504), start=data.index[1000])
    assert result.weights["FUND"].mean() < 0.05  # by its daily returns it would get a fifth
    held = run(data, FixedWeights({"FUND": 1.0}), rebalance="never", start=data.index[5], delist_haircut=0.5)
    assert "delisted" not in kinds(held)


@pytest.mark.parametrize("price", [20.0, 300.0])
def test_an_asset_that_is_quoted_again_brings_its_move_on_that_day(price):
    data = prices(A=[100, 100, *[None] * 6, price, price], B=[1] * 10)
    options = {"rebalance": 6, "delist_after": 3, "delist_haircut": 0.1, "initial_wealth": 200}
    result, blind = (run(table, EqualWeight(), **options) for table in (data, data[:8]))
    pd.testing.assert_frame_equal(result.ledger[:8], blind.ledger)
    assert result.ledger["wealth"].iloc[8] == pytest.approx(100 + price) and result.ledger["cash"].min() >= 0
    assert result.assets["profit"]["A"] == pytest.approx(price - 100) and "quoted again" in kinds(result)


def test_weights_dated_on_a_weekend_month_end_are_traded_on_the_next_bar():
    table = pd.DataFrame({"A": [1.0, 0.0], "B": [0.0, 1.0]}, pd.to_datetime(["2024-02-29", "2024-03-31"]))
    weights = run(prices(A=[1] * 100, B=[1] * 100), ReplayWeights(table)).weights
    assert weights["B"].idxmax() == pd.Timestamp("2024-04-01")


def test_a_trade_list_on_a_weekend_covers_the_closed_market(mixed):
    found = trade_list(mixed[:"2022-12-25"], MeanVariance(100, lookback=60), {}, cash=1e6)
    assert found.orders["weight_after"]["A"] > 0.8 and any("Market closed: A" in text for text in found.warnings)
