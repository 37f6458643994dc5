"""Thirteen years of a taxable account, against a plain ledger of lots that shares no code with ours."""

from collections import defaultdict

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import backtester as b
import strategies as st
from reports import figures

MONTH = pd.Timedelta(days=30)


def is_long(lot, date):
    year = pd.offsets.MonthEnd(12) if lot["since"].is_month_end else pd.DateOffset(years=1)
    return date > lot["since"] + year


class PlainLots:
    """One asset's lots, oldest first. `cost` and `loss` are per share."""

    def __init__(self, key):
        self.key, self.lots, self.losses, self.sales = key, [], [], []

    def split(self, ratio):
        for item in self.lots + self.losses:
            item["shares"], item["cost"] = item["shares"] * ratio, item["cost"] / ratio

    def buy(self, date, shares, paid):
        self.lots.append(
            {"shares": shares, "cost": paid / shares, "bought": date, "since": date, "id": object(), "used": False}
        )
        self.wash(date)

    def sell(self, date, shares, proceeds, price):
        left, taken = shares, {}
        for place, lot in sorted(enumerate(self.lots), key=lambda pair: self.key(pair[1], date, price)):
            if left > 1e-7:
                taken[place] = min(left, lot["shares"])
                left -= taken[place]
        for place, count in sorted(taken.items()):
            lot = self.lots[place]
            lot["shares"] -= count
            self.sales.append(
                sale := {
                    "year": date.year,
                    "long": is_long(lot, date),
                    "gain": count * (proceeds / shares - lot["cost"]),
                }
            )
            if sale["gain"] < 0:
                facts = {"date": date, "held": date - lot["since"], "id": lot["id"], "sale": sale}
                self.losses.append({"shares": count, "cost": -sale["gain"] / count, **facts})
        self.lots = [lot for lot in self.lots if lot["shares"] > 1e-7]
        self.wash(date)

    def wash(self, date):
        self.losses = [loss for loss in self.losses if date - loss["date"] <= MONTH and loss["shares"] > 1e-7]
        for loss in self.losses:
            for lot in list(self.lots):
                if (
                    loss["shares"] > 1e-7
                    and not lot["used"]
                    and lot["id"] != loss["id"]
                    and loss["date"] - lot["bought"] <= MONTH
                ):
                    count = min(lot["shares"], loss["shares"])
                    if lot["shares"] - count > 1e-7:
                        self.lots.insert(
                            [each is lot for each in self.lots].index(True) + 1, lot | {"shares": lot["shares"] - count}
                        )
                    lot.update(
                        shares=count, cost=lot["cost"] + loss["cost"], since=lot["since"] - loss["held"], used=True
                    )
                    loss["shares"] -= count
                    loss["sale"]["gain"] += count * loss["cost"]


def bills(gains, dividends):
    short = long = 0.0
    for year in sorted(dividends):
        short, long = min(short, 0) + gains[year, False], min(long, 0) + gains[year, True]
        offset = min(abs(short), abs(long)) if short * long < 0 else 0.0
        short, long = (short + offset, long - offset) if short < 0 else (short - offset, long + offset)
        first = min(max(-short, 0), 3000)
        second = min(max(-long, 0), 3000 - first)
        yield 0.35 * (max(short, 0) - first - second) + 0.15 * (max(long, 0) + dividends[year])
        short, long = short + first, long + second


KEYS = {
    "fifo": lambda lot, date, price: 0,
    "least-tax": lambda lot, date, price: (
        round(1 - lot["cost"] / price, 9) * (0.15 if is_long(lot, date) else 0.35),
        -lot["cost"],
    ),
}


@pytest.mark.parametrize(("order", "lot_size", "dividends"), [("least-tax", 1, "cash"), ("fifo", None, "reinvest")])
def test_a_plain_ledger_of_lots_agrees_to_the_cent(raw, order, lot_size, dividends):
    data, file = raw
    tax = b.CapitalGains(0.35, 0.15, lots=order)
    result = b.run(data, st.EqualWeight(), costs=b.LinearCost(0.001), tax=tax, lot_size=lot_size, dividends=dividends)
    gains, income, basis = defaultdict(float), defaultdict(float), {}
    for asset, trades in result.trades.groupby("asset"):
        book, own = (
            PlainLots(KEYS[order]),
            file.xs(asset, axis=1, level=1).join(trades.set_index("date")[["value", "cost"]]),
        )
        own = own[(own["ex-dividend"] > 0) | (own["split_ratio"] != 1) | own["value"].notna()]
        for date, price, dividend, split, value, cost in own[
            ["close", "ex-dividend", "split_ratio", "value", "cost"]
        ].itertuples():
            book.split(split)
            held = sum(lot["shares"] for lot in book.lots)
            income[date.year] += held * dividend
            if lot_size and (fraction := round(held, 6) % 1):
                book.sell(date, fraction, fraction * price, price)
            if held * dividend and dividends == "reinvest":
                book.buy(date, held * dividend / price, held * dividend)
            if value > 0:
                book.buy(date, value / price, value + cost)
            elif value < 0:
                book.sell(date, -value / price, -value - cost, price)
        for sale in book.sales:
            gains[sale["year"], sale["long"]] += sale["gain"]
        basis[asset] = sum(lot["shares"] * lot["cost"] for lot in book.lots)
    years, expected = result.tax_years, list(bills(gains, income))
    assert_allclose(
        years[["short", "long"]], [[gains[year, False], gains[year, True]] for year in years.index], atol=0.005, rtol=0
    )
    assert_allclose(result.ledger["tax"][result.ledger["tax"] != 0], expected[:-1], atol=0.005, rtol=0)
    assert result.lots.groupby("asset")["basis"].sum().to_dict() == pytest.approx(basis, abs=0.005)
    assert len(years) == 13 and result.realized["disallowed"].sum() > 1e4


def test_harvesting_makes_no_wash_sale_and_is_saved_with_what_it_was_worth(raw, tmp_path):
    data, tax = raw[0], b.CapitalGains(0.35, 0.15, other_gains=True)
    track = st.Track(dict.fromkeys(data.assets, 1 / 30))
    options = {"costs": b.LinearCost(0.0005), "tax": tax, "start": "2007-06", "end": "2010", "rebalance": "weekly"}
    result, blind = (b.run(data, strategy, **options) for strategy in (track, track.tax_blind()))
    assert result.realized["disallowed"].sum() == 0 < blind.realized["disallowed"].sum()
    ours, theirs = result.summary(), blind.summary()
    assert ours["tax_paid"] < theirs["tax_paid"] - 1e4
    assert ours["tax_alpha"] == pytest.approx(ours["after_tax_cagr"] - theirs["after_tax_cagr"])
    assert result.attribution()["total"].sum() == pytest.approx(
        ours["total_return"] - (1 + result.ledger["target_return"]).prod() + 1
    )
    result.save(tmp_path)
    loaded = b.Result.load(tmp_path)
    assert_frame_equal(loaded.lots, result.lots)
    assert loaded.summary().equals(ours) and "Realized gains and losses" in figures(loaded)
    assert pd.read_csv(tmp_path / "realized.csv")["gain"].sum() == pytest.approx(result.realized["gain"].sum(), abs=1)
