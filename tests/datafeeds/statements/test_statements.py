"""Holdings and fills from brokers' exports."""

import pandas as pd
import pytest

from backtester.cli.work.check import check
from datafeeds import DataError, load_fills, load_holdings

ACCOUNT = """Positions of account 1

Symbol,Description,Quantity,Price,Market Value
AAA,Total Bond Fund,10,20,200
CASH,Some Bank Inc,4,50,200
BBB,Short Co,-5,10,(50)
AAA,Total Bond Fund,5,20,100
AAA 06/21/2024 20.00 C,Option,1,2,200
ZZZXX,Government Money Market,30,1,30
Pending Activity,,,,7
Margin Debit,,,,-100
Account Total,,,,587
"""
TRADES = """Date,Action,Symbol,Quantity,Price,Commission,Fees
2024-03-05,YOU SOLD SOME CO,AAA,3,11,1,0.5
2024-03-04,Dividend,AAA,,,,
2024-03-02,Transfer of Best Buy,BBB,9S,5,,
2024-03-01,Buy to Cover,BBB,2,5,-1,
"""


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "export.csv").write_text(text, encoding="utf-8")
        return str(path)

    return write


def test_an_account_is_sorted_into_assets_cash_and_contracts(file):
    held = load_holdings(file(ACCOUNT))
    assert held.shares.to_dict() == {"AAA": 15, "CASH": 4, "BBB": -5}
    assert held.cash == -63
    assert "worth 200.00, was left out" in held.warnings[0]


def test_rows_that_miss_the_stated_total_are_refused(file):
    with pytest.raises(DataError, match="states a total of 587"):
        load_holdings(file(ACCOUNT.replace("CASH,Some Bank Inc,4,50,200\n", "")))


@pytest.mark.parametrize(
    ("text", "unit", "cash"),
    [
        ("AAA,1.5\nBBB,2\nCash,3\n", "values", 3),
        (",shares\nAAA,1.5\nBBB,2\nCASH,3\n", "shares", 3),
        ('"shares"\n"AAA",1.5\n"BBB",2\n', "shares", None),
        ('"ticker","shares"\n"1","AAA",1.5\n"2","BBB",2\n', "shares", None),
        ("Wertpapier;Stück\nAAA;1,5\nBBB;2\nSumme;3,5\n", "shares", None),
        ("ticker,shares,price\n,units,$\nAAA,1.5,4\nBBB,2,5\nTotal,3.5,9\n", "shares", None),
        ("Ticker,Weight (%)\nAAA,150\nBBB,200\n", "weights", None),
    ],
)
def test_plain_tables_of_holdings(file, text, unit, cash):
    held = load_holdings(file(text))
    assert (getattr(held, unit).to_dict(), held.cash) == ({"AAA": 1.5, "BBB": 2}, cash)


def test_funds_named_total_are_assets(file):
    held = load_holdings(
        file("Fund,Value\nTotal Bond Market,100\nTotal Stock Market,200\nTotal,300\nSource: me,2024\n")
    )
    assert held.values.to_dict() == {"Total Bond Market": 100, "Total Stock Market": 200}


def test_a_frame_of_lots_is_added_up():
    lots = pd.DataFrame(
        {"asset": "A", "date": pd.to_datetime(["2020-01-02", "2021-01-04"]), "shares": [1.125, 2], "cost": 5.0}
    )
    held = load_holdings(lots)
    assert held.shares.to_dict() == {"A": 3.125}
    assert held.lots.to_dict() == lots.to_dict()


def test_lots_under_their_position_are_not_counted_twice(file):
    held = load_holdings(file("Symbol,Acquired,Qty,Cost Basis\nAAA,,3,50\n,2020-01-02,1,10\n,2021-01-04,2,40\n"))
    assert (held.shares["AAA"], held.lots.cost.tolist()) == (3, [10, 20])


def test_fills_are_signed_and_other_events_are_counted(file):
    fills = load_fills(file(TRADES))
    assert fills.drop(columns="date").to_numpy().tolist() == [["BBB", 2, 5, 1], ["AAA", -3, 11, 1.5]]
    assert "1 Dividend, 1 Transfer of Best" in fills.attrs["warnings"][0]
    with pytest.raises(DataError, match="lists transactions"):
        load_holdings(file(TRADES))


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (ACCOUNT, "AAA 15, CASH 4"),
        (TRADES, "1 purchases and 1 sales"),
        ("asset,sector\nAAA,Energy\nBBB,Banks\n", "a table by asset"),
        ("date,value\n2024-01-02,1\n2024-01-03,1.01\n2024-01-04,1\n", "3 bars"),
    ],
)
def test_check_tells_what_kind_of_file_it_is(file, capsys, text, shown):
    check(file(text), {})
    assert shown in capsys.readouterr().out
