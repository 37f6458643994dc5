"""Units in headers, columns and assets that are not used, vendors' layouts, and limits."""

from dataclasses import astuple

import numpy as np
import openpyxl
import pandas as pd
import pytest

from backtester import ConfigError, LinearCost, run
from backtester.cli.specs import Builder
from backtester.parameters import align
from datafeeds import DataError, MarketData, load_by_asset, load_prices, load_rates, load_table, synthetic_market
from strategies import Bounds, EqualWeight, FixedWeights


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text.replace(" / ", "\n") + "\n", encoding=encoding)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("header", "value"),
    [
        *(
            (name, 0.0005)
            for name in ("Cost (bps)", "cost_bps", "Cost [bp]", "Cost（bp）", "Cost in basis points", "CostBps")
        ),
        *((name, 0.05) for name in ("Weight %", "Weight (in %)", "% of fund", "weight_pct", "Fee (% p.a.)")),
        *((name, 5e6) for name in ("ADV ($m)", "ADV (USD millions)")),
        ("Shares ('000)", 5000),
        *((name, 5) for name in ("BP", "PCT", "Bond 5%", "Bond (5%)", "Close BP", "Size (Russell 2000)")),
    ],
)
def test_a_unit_in_a_header_counts(saved, header, value):
    table = load_by_asset(saved(f"Ticker,{header} / A,5 / B,3%"))
    assert table[header].tolist() == pytest.approx([value, 0.03])


def test_units_count_in_dated_tables(saved):
    table = load_table(saved("Date,A (bps),B / 2020-01-02,5,0.1 / 2020-01-03,6,0.1"))
    assert table.iloc[0].to_dict() == {"A": 0.0005, "B": 0.1}
    assert load_rates(saved("Date,Rate (bps) / 2020-01-02,125 / 2020-01-03,130")).iloc[0] == 0.0125
    data = load_prices(saved("Date,Price (%),Volume (000s) / 2020-01-02,99,5 / 2020-01-03,98,6"))
    assert (data.prices.iat[0, 0], data.volume.iat[0, 0]) == (99, 5000)
    for kind, other in (("returns", 0.02), ("percent", 2)):
        file = saved(f"Date,A (%),B / 2020-01-02,2,{other} / 2020-01-03,-1,0")
        assert load_prices(file, kind=kind).prices.iloc[1].tolist() == pytest.approx([102, 102])


def test_a_bad_cell_is_an_error_only_where_its_column_is_used(saved):
    file = saved("Ticker,Sector,Note,Note,,PE,Cost bps / A,Food,x,y,1,12,5 / B,Oil,x,y,2,Infinity,6 / C,Oil,,,3,9,7")
    assert Builder().column(str(file), "groups", text=True)["B"] == "Oil"
    assert Builder().column(f"{file}#cost", "buy")["A"] == 0.0005
    with pytest.raises(ConfigError, match="PE of B is Infinity"):
        Builder().column(f"{file}#PE", "buy")
    with pytest.raises(ConfigError, match="pick one"):
        Builder().column(str(file), "buy")
    with pytest.raises(DataError, match="Cost of B is Infinity"):
        load_by_asset(saved("Ticker,Cost / A,1 / B,Infinity"))


def test_unused_columns_of_dated_files_refuse_nothing(saved):
    file = saved("Date,A,B,C / 2020-01-02,10,5,-1 / 2020-01-03,11,oops,2%")
    assert load_prices(file, assets=["A"]).assets == load_prices(file, exclude=["B", "C"]).assets == ("A",)
    assert load_rates(file, column="A").tolist() == [0.1, 0.11]
    with pytest.raises(DataError, match="oops"):
        load_prices(file)
    data = load_prices(saved("Date,Close,Adj Close,Volume / 2020-01-02,10,9,5 / 2020-01-03,oops,8,-5"))
    assert data.volume is None and data.close is None and len(data.notes) == 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2021.05.17,00:00,5,7,4,6,90 / 2021.05.18,00:00,6,9,5,8,70", {"table": [6, 8]}),
        ("Date,Code,Close / 2021-05-17,'0700,6 / 2021-05-18,'0700,8", {"0700": [6, 8]}),
        ("Security,X Index / Start Date,2021-05-17 / Period,D /  / 2021-05-17,6 / 2021-05-18,8", {"X Index": [6, 8]}),
        (
            "Symbol,Series,Date,Close / A,BL,2021-05-17,5 / A,EQ,2021-05-17,6 / A,BE,2021-05-18,8",
            {"A": [6, 8]},
        ),
        (
            "Fund;Net Asset Value;Sale Price;Date / Growth / House / A;6;7;2021-05-17 / A;8;9;2021-05-18",
            {"A": [6, 8]},
        ),
    ],
)
def test_price_layouts(saved, text, expected):
    assert load_prices(saved(text)).prices.to_dict("list") == expected


def test_a_delisting_return_compounds_with_the_last_return(saved):
    rows = "A,2020-01-31,0.1, / A,2020-02-29,-0.1,-0.5 / B,2020-01-31,0.1, / B,2020-02-29,,-0.2 / C,2020-01-31,0.1,-55"
    prices = load_prices(saved(f"ticker,date,ret,dlret / {rows}"), kind="returns").prices
    assert prices.ffill().iloc[-1].tolist() == pytest.approx([49.5, 88, 110])


@pytest.mark.parametrize("rows", ["200101,3,0.4 / 200102,-2,0.5", "200101,0.03,0.004 / 200102,-0.02,0.005"])
def test_the_rate_in_a_factor_file_is_earned_each_bar(saved, rows):
    rates = load_rates(saved(f",Mkt-RF,RF / {rows}"), column="RF")
    assert rates.tolist() == pytest.approx([1.004**12 - 1, 1.005**12 - 1]) and rates.attrs["earned"]


def test_a_few_chinese_words_are_recognized(saved):
    file = saved("Ticker,Sector / A,保险 / B,汽车 / C,电力", encoding="gbk")
    assert load_by_asset(file)["Sector"].tolist() == ["保险", "汽车", "电力"]


@pytest.mark.parametrize(
    "text",
    [
        'date,added,removed / 2020-01-02,"A,B", / 2020-01-03,,"A,C"',
        "date,ticker,action / 2020-01-03,A,Remove / 2020-01-03,C,Deleted / 2020-01-02,A,Add / 2020-01-02,B,Add",
    ],
)
def test_membership_from_a_list_of_changes(saved, text):
    prices = pd.DataFrame(1.0, pd.date_range("2020-01-01", periods=3), list("ABC"))
    flags = load_prices(prices, membership=saved(text)).membership
    assert flags.to_numpy().tolist() == [[0, 0, 1], [1, 1, 1], [0, 1, 0]]


@pytest.mark.parametrize(("early", "late"), [("W-MON", "W-FRI"), ("MS", "ME"), ("QS", "BQE"), ("YS", "YE")])
def test_files_that_date_a_period_differently_share_its_latest_date(tmp_path, early, late):
    for name in (early, late):
        dates = pd.date_range("2018-01-01", periods=6, freq=name, name="Date")
        pd.DataFrame({"Close": np.arange(10, 16), "Volume": 5}, dates).to_csv(tmp_path / f"{name}.csv")
    data = load_prices(tmp_path)
    assert list(data.dates) == list(dates) and data.prices[early].tolist() == list(range(10, 16))
    assert data.volume.notna().all(axis=None) and "moved" in data.notes[0]


def test_width_is_limited(saved, tmp_path):
    with pytest.raises(DataError, match="200,001 columns are more than the limit of 30,000"):
        load_prices(saved("Date" + ",A" * 200_000))
    with pytest.raises(DataError, match="line is longer than the limit"):
        load_prices(saved("Date,A / " + "1" * 5_000_000))
    book = openpyxl.Workbook()
    book.active.append(range(16_000))
    book.save(tmp_path / "wide.xlsx")
    with pytest.raises(DataError, match="limit of 10,000"):
        load_prices(tmp_path / "wide.xlsx")


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Shown")):
        for row in (("Date", sheet.title), ("2020-01-02", 1), ("2020-01-03", 2)):
            sheet.append(row)
    book["Sheet"].sheet_state = "hidden"
    book.save(tmp_path / "book.xlsx")
    assert load_prices(tmp_path / "book.xlsx").assets == ("Shown",)
    assert load_prices(tmp_path / "book.xlsx", sheet="Sheet").assets == ("Sheet",)


def test_only_a_jump_that_looks_like_a_split_is_called_one():
    ratios = pd.DataFrame(np.resize([1.01, 0.99], (40, 1)) ** [1, 1, 20], pd.bdate_range("2020-01-01", periods=40))
    ratios.iloc[20] = [0.5, 0.37, 0.5]
    splits, others = MarketData(ratios.set_axis(["split", "crash", "wild"], axis=1).cumprod()).warnings
    assert splits == "Split-sized jumps to check: split (-50% on 2020-01-29)."
    assert "crash (-63%" in others and "wild (-50%" in others


def test_a_benchmark_of_returns_names_its_option():
    prices = synthetic_market(assets=2, bars=30, seed=1).prices
    returns = prices["A0"].pct_change().dropna()
    with pytest.raises(DataError, match=r"look like returns.*--benchmark-kind"):
        load_prices(prices, benchmark=returns)
    levels = load_prices(prices, benchmark=returns, benchmark_kind="returns").benchmark
    np.testing.assert_allclose(levels, 100 * prices["A0"] / prices["A0"].iloc[0])


def test_facts_may_name_more_assets_but_weights_may_not():
    data, rates = synthetic_market(assets=2, bars=60, seed=1), {"A0": 0.001, "A1": 0.002}
    exact, more = (run(data, EqualWeight(), costs=LinearCost(given)) for given in (rates, rates | {"Z": 0.5}))
    assert more.ledger.equals(exact.ledger)
    np.testing.assert_equal(
        *(astuple(Bounds(upper=caps).limits(data)[1])[1:] for caps in ({"A0": 0.1, "Z": 0.2}, {"A0": 0.1}))
    )
    with pytest.raises(ConfigError, match="no value for A1"):
        run(data, EqualWeight(), costs=LinearCost({"A0": 0.001, "Z": 0.001}))
    with pytest.raises(ConfigError, match="'Z', which is not among"):
        run(data, FixedWeights({"A0": 0.5, "Z": 0.5}))
    with pytest.raises(ConfigError, match="'Z', which is not among"):
        Bounds(lower={"A0": 0.1, "Z": 0.2}).limits(data)


@pytest.mark.parametrize(("typed", "meant"), [("APPL", "AAPL"), ("brk-b", "BRK.B")])
def test_a_likely_misspelling_is_not_taken_for_another_asset(typed, meant):
    with pytest.raises(ConfigError, match=f"Did you mean '{meant}'"):
        align({typed: 1, "XOM": 2, "*": 0}, ["AAPL", "BRK.B", "XOM"], "rate", extra=True)
