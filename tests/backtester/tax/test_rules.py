"""The published examples, each through a whole run where it can be."""

import datetime
import json

import pandas as pd
import pytest

import backtester as b
import strategies as st
from backtester.tax import statement
from backtester.tax.book import LotBook
from backtester.tax.lots import long_from
from backtester.tax.rules import Year
from tests.support.markets import prices


@pytest.fixture(scope="module")
def examples(reference):
    return json.loads((reference / "published/tax_examples.json").read_text())


def day(text):
    return datetime.date.fromisoformat(text).toordinal()


def test_every_wash_sale(examples):
    for example in examples["wash_sales"]:
        book, bought = LotBook(b.CapitalGains(0.4, 0.2, lots="fifo"), 1), {}
        for trade in example["trades"]:
            shares, amount, when = trade["shares"], trade["amount"], day(trade["date"])
            if trade["side"] == "buy":
                bought[pd.Timestamp(trade["date"])] = trade["lot"]
                book.buy(0, shares, amount, when)
            else:
                book.sell(0, shares, amount, amount / shares, when)
        sold, lots = statement.realized(book, ["X"]), statement.open_lots(book, ["X"], book.per_unit, when)
        lots = lots.assign(name=lots["bought"].map(bought), days=(lots["bought"] - lots["date"]).dt.days).groupby(
            "name"
        )
        assert {
            "disallowed_loss": pytest.approx(sold["disallowed"].sum()),
            "recognised_gain": pytest.approx(sold["gain"].sum()),
            "open_lot_basis": pytest.approx(lots["basis"].sum().to_dict()),
            "holding_days_carried": {name: days for name, days in lots["days"].max().items() if days},
        } == example["expected"], example["label"]


def test_every_holding_period(examples):
    for example in examples["holding_periods"]:
        assert (day(example["sold"]) >= long_from(day(example["bought"]))) == (example["term"] == "long"), example


def test_every_netting(examples):
    for example in examples["netting"]:
        found = None
        for year in example["years"]:
            found = b.CapitalGains(0.4, 0.2).assess(Year(year["short"], year["long"]), found)
            assert {**year, **found._asdict()} == {**year, "tax": found.tax}, example["label"]
            assert found.tax == pytest.approx(
                0.4 * (year["taxable_short"] - year["deduction"]) + 0.2 * year["taxable_long"]
            )


def test_a_flat_tax_has_an_allowance_that_lapses_and_carries_losses():
    rules, found, bills = b.FlatTax(0.25, allowance=1000), None, []
    for year in (Year(short=400), Year(long=-3000), Year(2000, 6000, dividends=100)):
        bills.append((found := rules.assess(year, found)).tax)
    assert bills == [0, 0, 0.25 * (8000 - 3000 - 1000 + 100)]


LOTS = pd.DataFrame(
    {
        "asset": "A",
        "date": ["2020-01-02", "2021-01-04", "2023-06-01", "2023-07-03"],
        "shares": 10,
        "cost": [50, 130, 120, 80],
    }
)


@pytest.mark.parametrize(
    ("order", "gain"), [("fifo", 500), ("lifo", 200), ("hifo", -300), ("least-tax", -200), ("average", 50)]
)
def test_the_five_ways_of_choosing_lots(order, gain):
    tax = b.CapitalGains(0.4, 0.2, lots=order)
    result = b.run(prices(A=[100] * 3), st.FixedWeights({"A": 0.75}), tax=tax, initial_lots=LOTS)
    assert result.realized["gain"].sum() == pytest.approx(gain) and result.lots["gain"].sum() == pytest.approx(
        200 - gain
    )


@pytest.mark.parametrize("paid_from", ["account", "outside"])
def test_tax_is_paid_in_april_by_a_sale_that_is_taxed_in_turn_or_from_outside(paid_from):
    market, tax = prices("2023-12-28", A=[100] * 90, B=[100] * 90), b.CapitalGains(0.4, 0.2, paid_from=paid_from)
    result = b.run(market, st.EqualWeight(), rebalance="never", tax=tax, initial_lots=LOTS[:1])
    figures, is_outside = result.summary(), paid_from == "outside"
    assert result.ledger["tax"][result.ledger["tax"] != 0].to_dict() == {pd.Timestamp("2024-04-15"): pytest.approx(50)}
    assert figures["final_wealth"] == pytest.approx(1000 if is_outside else 950) and figures[
        "total_return"
    ] == pytest.approx(-0.05)
    assert figures["tax_owed"] == pytest.approx(0 if is_outside else 0.2 * 12.5) and figures[
        "pre_tax_cagr"
    ] == pytest.approx(0, abs=1e-12)
    years = (market.index[-1] - market.index[0]).days / 365.25
    assert (1 + figures["liquidated_cagr"]) ** years == pytest.approx(0.95 * 0.95 if is_outside else 0.9)
    assert any("taxed as gains" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("strategy", "options", "message"),
    [
        (st.FixedWeights({"A": -0.5}), {}, "short sales is not modelled"),
        (st.EqualWeight(), {"initial_lots": LOTS.assign(shares=-1)}, "short sales is not modelled"),
        (st.EqualWeight(), {"initial_lots": LOTS.assign(date="2030-01-01")}, "must start after"),
        (st.EqualWeight(), {"initial_lots": LOTS, "initial_wealth": 100}, "more than the initial_wealth"),
        (st.EqualWeight(), {"initial_lots": LOTS.assign(asset="Z")}, "not among the assets"),
    ],
)
def test_what_is_not_modelled_or_does_not_add_up_is_refused(strategy, options, message):
    with pytest.raises(b.ConfigError, match=message):
        b.run(prices(A=[100] * 3), strategy, tax=b.CapitalGains(0.4, 0.2), **options)
