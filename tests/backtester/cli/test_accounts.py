"""Shares, plans, currencies and tax on the command line give what Python gives."""

import pandas as pd
import pytest

import backtester as b
import strategies as st
from datafeeds import load_prices

LOTS = "ticker,date acquired,shares,cost per share\nAAPL,2016-03-01,300,25\nAMD,2021-11-15,150,146\n"


def test_a_taxed_savings_plan_in_whole_shares(cli):
    account = "--initial-wealth 0 --cash-flows recurring:500,growth=2% --lot-size 1 --tax flat:26%"
    cli(f"run prices.csv --strategy equal-weight --cost commission:minimum=1+management:1% {account}")
    expected = b.run(
        load_prices("prices.csv"),
        st.EqualWeight(),
        costs=b.Commission(minimum=1) + b.ManagementFee(0.01),
        initial_wealth=0,
        cash_flows=b.Recurring(500, growth=0.02),
        lot_size=1,
        tax=b.FlatTax(0.26),
    )
    stored = b.Result.load("out/run")
    pd.testing.assert_frame_equal(stored.ledger, expected.ledger)
    assert (stored.shares % 1 == 0).all(axis=None) and stored.summary()["tax_paid"] > 0


def test_prices_are_converted_to_the_funds_currency(cli, tmp_path):
    table = pd.read_csv("prices.csv", index_col=0, parse_dates=True)
    rate = pd.Series(range(len(table)), table.index, name="EURUSD") / 1000 + 1
    rate.to_csv(tmp_path / "fx.csv")
    cli("run prices.csv --strategy fixed:AAPL=1 --rebalance never --currency USD --currencies AAPL=EUR --fx fx.csv")
    wealth, dollars = b.Result.load("out/run").ledger["wealth"], table["AAPL"] * rate
    assert wealth.iloc[-1] / wealth.iloc[0] == pytest.approx(dollars.iloc[-1] / dollars[wealth.index[0]])


def test_trade_names_the_lots_and_their_tax(cli, tmp_path):
    (tmp_path / "lots.csv").write_text(LOTS, "utf-8")
    cli("trade prices.csv --holdings lots.csv --strategy fixed:BAC=1 --tax capital-gains:37%,20% --out orders.csv")
    lots, last = pd.read_csv("orders-lots.csv").set_index("asset"), load_prices("prices.csv").prices.iloc[-1]
    assert lots["gain"].to_dict() == pytest.approx(
        {"AAPL": 300 * (last["AAPL"] - 25), "AMD": 150 * (last["AMD"] - 146)}, abs=0.01
    )


def test_todays_export_starts_a_backtest_before_a_split(cli, tmp_path, reference):
    (tmp_path / "lots.csv").write_text(
        "ticker,date acquired,shares,cost per share\nAAPL,2013-05-01,700,62.76\n", "utf-8"
    )
    file = reference / "panels/us_raw_with_actions.csv.gz"
    cli(f"run {file} --asset AAPL --holdings lots.csv --strategy fixed:AAPL=1 --tax flat:26% --dividends cash")
    assert b.Result.load("out/run").ledger["wealth"].iloc[0] == pytest.approx(100 * 439.29)
