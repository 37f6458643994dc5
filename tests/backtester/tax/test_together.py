"""Tax beside splits, halts, fees and withdrawals, on cases that can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import backtester as b
import strategies as st
from datafeeds import MarketData, load_prices

TAX, DATES, ALL_IN = b.CapitalGains(0.37, 0.2), pd.bdate_range("2019", "2021-12-31"), st.FixedWeights({"A": 1})


def market(ratio=1.0):
    """A costs 100, and 200 from March 2019, before a split by the `ratio` in June 2020. B costs 50."""
    table = pd.DataFrame({"A": np.where(DATES < "2019-03-01", 100.0, 200.0), "B": 50.0}, DATES)
    splits = table * 0 + 1
    splits.loc["2020-06-01", "A"] = ratio
    return MarketData(table, close=table / splits.cumprod(), splits=splits, dividends=table * 0)


def lots(*rows):
    return pd.DataFrame([("A", *row) for row in rows], columns=["asset", "date", "shares", "cost"])


@pytest.mark.parametrize("ratio", [4, 0.1])
@pytest.mark.parametrize("start", ["2019-06-03", "2021-01-04"])
@pytest.mark.parametrize("is_adjusted", [True, False])
def test_lots_count_the_same_on_either_side_of_a_split(ratio, start, is_adjusted):
    factor = ratio if is_adjusted else 1
    given = lots(("2015-01-05", 10 * factor, 20 / factor), ("2019-02-01", 10 * factor, 101 / factor))
    result = b.run(market(ratio), ALL_IN, tax=TAX, initial_lots=given, start=start)
    assert result.ledger["wealth"].iloc[0] == pytest.approx(4000) and result.lots["basis"].sum() == pytest.approx(1210)
    assert ("lots restated" in set(result.notices["kind"])) == (is_adjusted == (start < "2020"))


def test_a_trade_list_refuses_lots_from_before_a_split_or_after_the_prices():
    for date, cause in (("2019-02-01", "before a split"), ("2024-05-01", "prices end on 2021-12-31")):
        with pytest.raises(b.ConfigError, match=cause):
            b.trade_list(market(4), ALL_IN, {"A": 10}, tax=TAX, initial_lots=lots((date, 10, 100)))


def test_a_trade_list_says_what_a_recent_purchase_holds_back_and_what_a_loss_saves_this_year():
    old, fund = ("2015-01-05", 999, 300), st.Track({"A": 0.2, "B": 0.8}, covariance=0.04 * np.eye(2), lookback=0)
    held = b.trade_list(market(), fund, {"A": 1000}, tax=TAX, initial_lots=lots(old, ("2021-12-20", 1, 200)))
    free = b.trade_list(market(), fund, {"A": 999}, tax=TAX, initial_lots=lots(old))
    assert held.lots.empty and any(text.startswith("Sale held back: A") for text in held.warnings)
    assert free.tax < -10_000 and any("save 1,110.00 this year" in text for text in free.warnings)


def test_money_that_was_withdrawn_bears_its_share_of_the_tax():
    result = b.run(market(), ALL_IN, initial_wealth=1e4, tax=TAX, cash_flows={"2019-06-03": -19_000})
    assert result.summary()["tax_paid"] == pytest.approx(0.37 * 9500)
    assert result.summary()["total_return"] == pytest.approx(2 * (1 - 0.37 * 9500 / 20_000) - 1)
    assert (1 + result.ledger["pre_tax_return"]).prod() == pytest.approx(2)


def test_an_account_that_is_spent_in_small_steps_owes_tax_on_all_of_them():
    plan = b.Recurring(-4990, start="2019-06")
    figures = b.run(market(), ALL_IN, initial_wealth=1e4, tax=TAX, cash_flows=plan).summary()
    years = (pd.Timestamp("2019-10-31") - DATES[0]).days / 365.25
    assert (1 + figures["after_tax_cagr"]) ** years == pytest.approx(2 * (1 - 3700 / 20_000))


@pytest.mark.parametrize("lot_size", [None, 1])
def test_a_halt_is_no_sale(lot_size):
    table = market().prices.copy()
    table.loc["2019-06-03":"2019-06-28", "A"] = np.nan
    result = b.run(table, ALL_IN, rebalance="never", initial_wealth=1e4, tax=TAX, lot_size=lot_size)
    assert "quoted again" in set(result.notices["kind"]) and result.realized.empty
    assert result.lots[["date", "shares", "cost"]].to_numpy().tolist() == [[DATES[0], 100, 100]]


@pytest.mark.parametrize("lot_size", [None, 1])
@pytest.mark.parametrize("flows", [None, {"2019-01-30": -995_000}, {"2019-01-30": -1e7}])
def test_a_management_fee_is_no_capital_loss_and_is_paid_before_the_money_leaves(lot_size, flows):
    options = {"costs": b.ManagementFee(0.02), "tax": TAX, "lot_size": lot_size, "cash_flows": flows}
    result = b.run(market(), st.FixedWeights({"B": 1}), **options)
    assert result.summary()["cagr"] == pytest.approx(np.expm1(-0.02), abs=1e-4)
    assert result.lots["gain"].sum() + result.realized["gain"].sum() == pytest.approx(0, abs=1e-6)


def test_a_fit_refuses_prices_in_another_currency_than_the_fills():
    data = load_prices(market().prices, currency="GBP", currencies={"A": "GBp", "B": np.nan})
    assert "No currency is given for B" in " ".join(data.warnings)
    with pytest.raises(b.ConfigError, match="converted from 1/100 GBP"):
        b.fit_costs(pd.DataFrame(), data)


def test_a_fund_that_borrows_can_be_ruined_after_it_has_paid_tax():
    table = market().prices.copy()
    table.loc["2021-06":, "A"] = 20.0
    result = b.run(table, st.FixedWeights({"A": 2}), tax=TAX)
    assert result.ruined and result.ledger["return"].iloc[-1] == pytest.approx(-1.8, abs=0.05)
