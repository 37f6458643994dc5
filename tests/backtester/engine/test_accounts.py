"""Shares, fees and plans, against plain ledgers and published figures."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import backtester as b
import strategies as st
from backtester.results.metrics import internal_rate
from datafeeds import MarketData
from tests.support.markets import prices

BROKER = b.Commission(per_share=0.005, minimum=1, maximum=0.01)
ALL_IN = st.FixedWeights({"A": 1.0})


@pytest.mark.parametrize("rebalance", ["monthly", "never"])
def test_a_savings_plan_in_whole_shares_matches_a_plain_ledger_on_every_bar(raw, rebalance):
    data, file = raw
    plan = b.Recurring(500, growth=0.02)
    result = b.run(
        data,
        st.EqualWeight(),
        costs=BROKER,
        rebalance=rebalance,
        initial_wealth=0,
        cash_flows=plan,
        lot_size=1,
        dividends="cash",
    )
    orders = result.trades.pivot(index="date", columns="asset", values="shares").fillna(0)
    dates, names = result.ledger.index, list(data.assets)
    close, dividend, split = (
        file[name].loc[dates, names].to_numpy() for name in ("close", "ex-dividend", "split_ratio")
    )
    orders = orders.reindex(index=dates, columns=names, fill_value=0).to_numpy()
    cash, shares, months, rows = 0.0, [0] * 30, 0, []
    for bar, date in enumerate(dates):
        if bar + 1 < len(dates) and dates[bar + 1].month != date.month:
            cash, months = cash + 500 * 1.02 ** (months // 12), months + 1
        for i in range(30):
            held, order, price = shares[i] * split[bar, i], orders[bar, i], close[bar, i]
            shares[i] = math.floor(held + 1e-9)
            cash += held * dividend[bar, i] + (held - shares[i]) * price
            if order:
                assert order == int(order)
                cash -= order * price + min(max(0.005 * abs(order), 1), 0.01 * abs(order) * price)
                shares[i] += int(order)
        rows.append((cash, cash + np.dot(shares, close[bar]), *shares))
    assert_allclose(result.ledger[["cash", "wealth"]], np.array(rows)[:, :2], atol=1e-4, rtol=0)
    assert (result.shares.to_numpy() == np.array(rows)[:, 2:]).all()
    assert (result.ledger["cash"] / result.ledger["wealth"])["2007-02":].max() < 0.01
    assert rebalance == "monthly" or (result.trades["shares"] > 0).all()


def test_fractions_with_dividends_reinvested_earn_the_total_return(raw):
    data, file = raw
    explicit = b.run(data, st.EqualWeight(), rebalance="never", lot_size=None, dividends="reinvest")
    assert explicit.ledger["wealth"].equals(b.run(data.prices, st.EqualWeight(), rebalance="never").ledger["wealth"])
    grown = (file["split_ratio"] * (1 + file["ex-dividend"] / file["close"])).iloc[1:].prod()
    assert_allclose(explicit.shares.iloc[-1], (1e6 / 30 / file["close"].iloc[0] * grown)[list(data.assets)], rtol=1e-7)
    tiny = b.run(data, st.EqualWeight(), rebalance="never", lot_size=1e-6)
    assert_allclose(tiny.ledger["wealth"], explicit.ledger["wealth"], rtol=1e-7)


def with_actions():
    close = prices(A=[10, 10, 100, 99, 66])
    splits, dividends = prices(A=[1, 1, 0.1, 1, 1.5]), prices(A=[0, 0, 0, 1, 0])
    return MarketData(prices(A=[10] * 5), close=close, splits=splits, dividends=dividends)


def test_splits_pay_cash_for_the_fraction_and_a_dividend_is_paid_in_cash():
    result = b.run(with_actions(), ALL_IN, rebalance="never", initial_wealth=1155, lot_size=1, dividends="cash")
    assert result.shares["A"].tolist() == [115, 115, 11, 11, 16]
    assert_allclose(result.ledger["cash"], [5, 5, 55, 66, 99])
    assert_allclose(result.ledger["wealth"], 1155) and not result.warnings


def test_a_dividend_is_reinvested_in_whole_shares_once_it_pays_for_one():
    result = b.run(with_actions(), ALL_IN, rebalance="never", initial_wealth=25_000, lot_size=1)
    assert result.shares["A"].tolist() == [2500, 2500, 250, 252, 378] and result.ledger["cash"].iloc[
        -1
    ] == pytest.approx(52)
    assert result.rebalances["reason"].tolist() == ["initial", "dividend"] and result.summary()["turnover"] == 0


def test_adjusted_prices_and_a_target_too_small_are_reported():
    result = b.run(
        prices(A=[10] * 3, B=[900] * 3), st.FixedWeights({"A": 0.8, "B": 0.2}), initial_wealth=1000, lot_size=1
    )
    assert result.notices[["kind", "asset"]].to_numpy().tolist() == [
        ["too small to buy", "B"],
        ["adjusted prices only", ""],
    ]


def test_the_published_commissions(reference):
    tariff = json.loads((reference / "published/almgren_2005.json").read_text())["commission"]
    for example in (*tariff["examples"], {"shares": 2, "price": 25, "commission": 0.5}):
        order = b.Order(pd.Timestamp("2024-01-02"), b.Trades({"A": example["shares"] * example["price"] / 1e6}))
        result = b.run(prices(A=[example["price"]] * 3), st.FixedWeights({"A": 0}), costs=BROKER, events=[order])
        assert result.ledger["cost_commission"].sum() == pytest.approx(example["commission"])


@pytest.mark.parametrize("method", ["auto", "mip"])
def test_the_optimizer_skips_a_trade_that_is_not_worth_the_minimum(method):
    market, sigma = prices(A=[50] * 3, B=[50] * 3), pd.DataFrame(0.04 * np.eye(2), ["A", "B"], ["A", "B"])
    strategy = st.Track({"A": 0.5, "B": 0.5}, horizon=1, covariance=sigma, lookback=0, method=method)
    # Mending a drift of 1% gains 50 / 2 · 0.04 · 2 · 0.01² = 2 bp, and takes two orders at the minimum.
    for wealth, orders in ((9_000, 0), (11_000, 2)):
        result = b.run(market, strategy, costs=BROKER, initial_wealth=wealth, initial_weights={"A": 0.51, "B": 0.49})
        assert len(result.trades) == orders and result.ledger["cost"].sum() == pytest.approx(orders)


@pytest.mark.parametrize("lot_size", [None, 1])
def test_a_management_fee_takes_its_rate_of_wealth_each_year(lot_size):
    result = b.run(prices(A=[10] * 523), ALL_IN, costs=b.ManagementFee(0.01), rebalance="never", lot_size=lot_size)
    years = (result.ledger.index[-1] - result.ledger.index[0]).days / 365.25
    assert result.ledger["wealth"].iloc[-1] == pytest.approx(1e6 * math.exp(-0.01 * years), rel=2e-5)
    assert result.summary()["gross_cagr"] == 0 and result.ledger["cash"].min() >= 0


def test_a_spending_plan_empties_the_account_without_ruin():
    result = b.run(
        prices(A=[10] * 300), ALL_IN, costs=b.LinearCost(0.001), initial_wealth=1000, cash_flows=b.Recurring(-249)
    )
    flows = result.ledger["flow"][result.ledger["flow"] != 0]
    assert flows.tolist() == pytest.approx([-249] * 4 + [-(1000 / 1.001 * 0.999 - 996)]) and not result.ruined
    assert result.ledger["wealth"].iloc[-1] == 0 and result.ledger.index[-1] == pd.Timestamp("2024-05-31")
    assert -0.01 < result.summary()["total_return"] < 0 and result.summary()["money_weighted_return"] < 0


def test_a_last_withdrawal_waits_for_every_market_and_never_takes_the_proceeds_of_a_short_sale():
    data = prices(A=[10, 10, None, 11, 11], B=[10] * 5)
    fund, flows = st.FixedWeights({"A": 0.5, "B": -1}), {data.index[2]: -1200}
    result = b.run(data, fund, initial_wealth=1000, cash_flows=flows)
    assert not result.ruined and result.ledger["flow"].tolist() == pytest.approx([0, 0, 0, -1050])


@pytest.mark.parametrize("amount", [600, 900, 945])
def test_a_large_withdrawal_pays_for_its_share_of_the_fund_not_of_what_stays(amount):
    data, costs = prices(A=[10] * 4), b.QuadraticCost(0, buy_impact=0.05)
    held = {"initial_wealth": 1000, "initial_weights": {"A": 1}, "cash_flows": {data.index[2]: -amount}}
    result = b.run(data, st.FixedWeights({"A": 1}), costs=costs, **held)
    assert not result.ruined and result.ledger["flow"].sum() == -amount
    cost = result.ledger["cost"].sum()
    assert cost == pytest.approx(0.05 * (amount + cost) ** 2 / 1000)


def test_an_emptied_account_starts_again_with_the_next_deposit():
    flows = {"2024-01-03": -1e9, "2024-01-08": 100}
    result = b.run(prices(A=[10, 10, 11, 12, 13, 10, 12]), ALL_IN, initial_wealth=100, cash_flows=flows)
    assert result.ledger["wealth"].tolist() == pytest.approx([100, 100, 0, 0, 0, 100, 120])
    assert result.summary()["total_return"] == pytest.approx(1.1 * 1.2 - 1)


def test_the_published_internal_rate_and_ours_over_365_and_a_quarter_days(reference):
    example = json.loads((reference / "published/xirr.json").read_text())
    dates, flows = pd.to_datetime(example["dates"]), np.array(example["flows"], dtype=float)
    assert internal_rate(flows, (dates - dates[0]).days.to_numpy() / 365) == pytest.approx(example["xirr"], abs=1e-8)
    market = pd.DataFrame({"A": [1, 1, 1, 1, 1.0]}, dates)
    market.iloc[1:] = 1.3  # the 10,000 grow to the 13,000 that are taken out
    result = b.run(market, ALL_IN, initial_wealth=1e4, cash_flows=dict(zip(dates[1:], -flows[1:], strict=True)))
    ours = result.summary()["money_weighted_return"]
    assert (1 + ours) ** (365 / 365.25) - 1 == pytest.approx(example["xirr"], abs=1e-8) and not result.ruined


def test_spending_plans_that_run_out_on_different_dates_are_compared_over_their_common_time(sample, tmp_path):
    mixes = {name: st.FixedWeights({name: 1.0}) for name in ("GE", "JNJ")}
    found = b.sweep(sample, mixes, cash_flows=b.Recurring(-12_000), lot_size=1, offsets=2, jobs=1, folder=tmp_path)
    assert any("lasted longest under JNJ" in warning for warning in found.warnings)
    assert found.recommendations["choice"].notna().all() and found.difference("JNJ", "GE").notna().all(axis=None)
    assert b.Comparison.load(tmp_path).results["GE"].shares.equals(found.results["GE"].shares)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial_wealth": 0}, "initial_wealth must be above 0"),
        ({"initial_wealth": 0, "cash_flows": b.Recurring(-5, "daily")}, "needs a deposit"),
        ({"lot_size": 0}, "lot_size"),
        ({"dividends": "keep"}, "dividends must be one of"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(b.ConfigError, match=message):
        b.run(prices(A=[1, 2, 3]), ALL_IN, **options)


def test_a_withdrawal_is_paid_by_sales_alone_if_the_rest_cannot_pay_for_a_balanced_order():
    data, held = prices(A=[2] * 4, B=[400] * 4), {"initial_wealth": 212, "initial_weights": {"A": 200 / 212}}
    flows = {data.index[2]: -200}
    result = b.run(data, st.EqualWeight(), lot_size=1, costs=b.Commission(minimum=5), cash_flows=flows, **held)
    assert not result.ruined and result.ledger["cash"].min() >= 0 and result.ledger["flow"].sum() == -200


def test_a_plan_pays_in_full_between_prices_that_are_far_apart():
    data = pd.DataFrame({"A": 1.0}, pd.date_range("2020-03-31", periods=6, freq="QE"))
    result = b.run(data, st.EqualWeight(), initial_wealth=0, cash_flows=b.Recurring(100))
    assert result.ledger["flow"].tolist()[:5] == [100, 300, 300, 300, 300]
