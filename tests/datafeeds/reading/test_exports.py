"""Layouts that terminals, databases, statistics packages and brokers export."""

import gzip
import io
import tarfile
import zipfile

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from datafeeds import DataError, load_by_asset, load_prices, load_rates
from datafeeds.sources.side import load_dates

DATES = pd.DatetimeIndex(["2021-05-17", "2021-05-18"], name="date").as_unit("us")
CLEAN = pd.DataFrame({"A": [10.0, 11.0], "B": [20.0, 21.0]}, DATES)
LONG = CLEAN.rename_axis(columns="ticker").stack().rename("close")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "X.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.replace(" / ", "\n").encode())
        return path

    return save


def workbook(*tables):
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        for number, table in enumerate(tables):
            table.to_excel(book, sheet_name=str(number))
    return file.getvalue()


def zipped(name, data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, data)
    return file.getvalue()


def tarred(name, data):
    file, member = io.BytesIO(), tarfile.TarInfo(name)
    member.size = len(data)
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


EXPORTS = {
    "fields named twice": ",A,B / ,Last Price,Last Price / Dates,PX_LAST,PX_LAST / 5/17/2021,10,20 / 5/18/2021,11,21",
    "side by side": "A,,,B, / Date,PX_LAST,,Date,PX_LAST / 5/17/2021,10,,5/18/2021,21 / 5/18/2021,11,,5/17/2021,20",
    "pairs": "Date,A,Date.1,B / 2021-05-17,10,2021-05-18,21 / 2021-05-18,11,2021-05-17,20",
    "row of currencies": ",A,B / Currency,USD,EUR / 2021-05-17,10,20 / 2021-05-18,11,21",
    "R row labels": '"Date" "A" "B" / "1" 2021-05-17 10 20 / "2" 2021-05-18 11 21',
    "date in parts": "Year,Month,Day,A,B / 2021,5,17,10,20 / 2021,5,18,11,21",
    "helper columns": "id,Date,Year,Month,A,B / 1,2021-05-17,2021,5,10,20 / 2,2021-05-18,2021,5,11,21",
    "no cents": "Datum;A;B / 17.05.2021;10,-;20,00 / 18.05.2021;11,- €;２１",
    "error cells": "date,A,B / 2021-05-17,10,20 / 2021-05-18,11,21 / 2021-05-19,#BEZUG!,n.v.",
    "dated note": CLEAN.to_csv() + " / Generated 01/06/2021,1200",
    "field in each row": pd.concat({"volume": LONG * 9, "close": LONG}, names=["field"]).rename("value").to_csv(),
    "midpoints": LONG.rename("PRC").replace(11, -11).to_csv(),
    "merged dates": workbook(LONG),
    "merged tickers": workbook(LONG.swaplevel().sort_index()),
    "dated cover": workbook(CLEAN.iloc[:1], CLEAN),
    "zip without a suffix": zipped("prices", CLEAN.to_csv()),
    "gzip in a zip": zipped("prices.csv.gz", gzip.compress(CLEAN.to_csv().encode())),
    "tar": tarred("prices.csv", CLEAN.to_csv().encode()),
    **{
        form: CLEAN.to_csv(date_format=form)
        for form in (
            "%d%b%Y:00:00:00",
            "%Y%m%dT160000Z",
            "%a %b %d 00:00:00 %Y",
            "%a %b %d %Y 00:00:00 GMT+0200 (CEST)",
            "%Y-%m-%d 00:00:00 America/New_York",
            "lundi %d mai %Y",
            "%Y년 5월 %d일",
        )
    },
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_the_same_prices(saved, name):
    assert_frame_equal(load_prices(saved(EXPORTS[name])).prices, CLEAN)


def test_numbers_that_could_count_days_yield_to_spelled_dates(saved):
    for text, asset in (
        ("PERMNO,when,PRC / 14593,2021-05-17,10 / 14593,2021-05-18,11", "14593"),
        (",DAY / 2021-05-17,34000 / 2021-05-18,34100", "DAY"),
    ):
        data = load_prices(saved(text))
        assert data.assets == (asset,) and data.dates.equals(DATES)


def test_a_changed_ticker_stays_one_asset(saved):
    path = saved("PERMNO,date,TICKER,PRC,RET / 7,20210517,FB,10,C / 7,20210518,FB,11,0.1 / 7,20210519,META,6,-0.01")
    assert load_prices(path, kind="returns").prices["7"].tolist() == pytest.approx([100, 110, 108.9])
    assert any("may leave out dividends and splits" in note for note in load_prices(path).notes)


def test_indicators_beside_a_close_are_not_assets(saved):
    assert load_prices(saved("Date,Close,SMA,RSI / 2021-05-17,10,9,50 / 2021-05-18,11,9,55")).assets == ("X",)
    assert len(load_prices(saved("Date,Value,Growth / 2021-05-17,10,9 / 2021-05-18,11,9")).assets) == 2


def test_times_in_a_column_of_their_own_are_kept(saved):
    data = load_prices(saved("Date,Time,Close / 2021.05.17,09:00,10 / 2021.05.17,10:00,11"))
    assert list(data.dates.hour) == [9, 10]


def test_the_whole_column_settles_the_order_and_the_century(saved):
    months = pd.Series(1.0, pd.date_range("2020", periods=24, freq="MS"), name="A")
    for form in ("%m/%d/%Y", "%d/%m/%Y", "%m.%Y"):
        assert list(load_prices(saved(months.to_csv(date_format=form))).dates) == list(months.index)
    years = pd.Series(1.0, pd.date_range("1926", "2020", freq="YE"), name="A")
    assert list(load_prices(saved(years.to_csv(date_format="%d-%b-%y"))).dates) == list(years.index)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("日付,始値,終値", "cp932"), ("日期,开盘,收盘", "gbk"), ("Data,Najwyższy,Zamknięcie", "cp1250")],
)
def test_column_names_give_the_code_page_away(saved, header, encoding):
    data = load_prices(saved(f"{header}\n2021-05-17,1,10\n2021-05-18,1,11\n".encode(encoding)))
    assert data.prices.to_dict("list") == {"X": [10, 11]}


def test_one_name_in_several_byte_forms_is_one_asset(saved):
    forms = ["Société".encode(), "Socie\u0301te\u0301".encode(), "Société".encode().replace(b"\xc3\xa9", b"\xe9", 1)]
    rows = [b"2021-05-%d,%s,10\n" % pair for pair in enumerate(forms, 17)]
    assert load_prices(saved(b"date,ticker,close\n" + b"".join(rows))).assets == ("Société",)


@pytest.mark.parametrize(
    "content",
    [
        "Account,12345 / As of,2021-05-17 /  / Ticker,Shares / A,10 / B,20 /  / Source: a broker, 2021",
        "Ticker,Shares / A,10 / B,20 / Account Total,30",
        "Ticker,Name,Shares / ,,units / A,3M,10 / B,Bank,20 / ,Total,30",
        ",Ticker,Shares / 0,A,10 / 1,B,20",
        '"Ticker","Shares" / "1","A",10 / "2","B",20',
        "Ticker,CUSIP,Bought,Shares / A,037833100,14.05.2021,10 / B,02079K305,23.01.2020,20",
        workbook(pd.DataFrame(), pd.DataFrame({"Shares": {"A": 10, "B": 20}})),
    ],
    ids=range(7),
)
def test_a_statement_gives_its_rows_and_nothing_else(saved, content):
    assert load_by_asset(saved(content))["Shares"].to_dict() == {"A": 10, "B": 20}


def test_last_rows_that_are_assets_are_kept(saved):
    for last in ("Total,7", "C,"):
        assert len(load_by_asset(saved(f"Ticker,Shares / A,10 / B,20 / {last}"))) == 3


@pytest.mark.parametrize(
    "text",
    [
        "ticker,start,end / A,2021-01-01,NA / B,2021-01-01,2021-05-17",
        "Ticker,From,Thru / A,2021-01-01,9999-12-31 / B,2021-01-01,2021-05-17",
        'date,tickers / 2021-01-01,"A,B" / 2021-05-18,A',
        "date,ticker,name / 2021-01-01,A,Ay / 2021-01-01,B,Bee / 2021-05-18,A,Ay",
    ],
)
def test_membership_in_other_forms(saved, text):
    assert load_prices(CLEAN, membership=saved(text)).membership.to_dict("list") == {"A": [1, 1], "B": [1, 0]}


def test_an_interval_cannot_end_before_it_starts(saved):
    with pytest.raises(DataError, match="before it starts"):
        load_prices(CLEAN, membership=saved("ticker,start,end / A,2021-05-18,2021-01-01"))


def test_a_percent_sign_in_the_header_gives_the_unit(saved):
    assert load_rates(saved("Date,Rate (%) / 2021-05-17,0.05")).tolist() == [0.0005]


@pytest.mark.parametrize("text", ["Rebalances /  / Date / May 17, 2021 / May 18, 2021", "17 May 2021 / 18 May 2021"])
def test_a_list_of_dates_is_not_split_within_a_date(saved, text):
    assert list(load_dates(saved(text))) == list(DATES)
