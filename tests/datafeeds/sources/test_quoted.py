"""Yahoo's prices in the major unit of their currency, and as they were quoted on the day."""

from types import SimpleNamespace

import pandas as pd
import pytest
import yfinance

from datafeeds import load_prices
from datafeeds.sources import yahoo

DAYS = pd.bdate_range("2022-03-01", periods=4, tz="Europe/London")


@pytest.fixture(autouse=True)
def replies(tmp_path, monkeypatch):
    def ticker(name):
        splits = [0, 0, 4, 0] if name == "SPLIT" else 0
        reply = pd.DataFrame({"Adj Close": 240, "Close": 250, "Volume": 800, "Stock Splits": splits}, DAYS)
        currency = {"PENCE": "GBp", "POUND": "GBP", "CENTS": "ZAc"}.get(name, "USD")
        return SimpleNamespace(history=lambda **_: reply, history_metadata={"currency": currency})

    monkeypatch.setattr(yahoo, "user_cache_path", lambda name: tmp_path)
    monkeypatch.setattr(yfinance, "Ticker", ticker)


@pytest.mark.parametrize("offline", [False, True])
@pytest.mark.parametrize("name", ["PENCE", "CENTS"])
def test_minor_units_become_the_major_one(name, offline):
    load_prices(f"yahoo:{name}")
    data = load_prices(f"yahoo:{name}", offline=offline)
    assert (data.prices.iat[0, 0], data.close.iat[0, 0], data.volume.iat[0, 0]) == (2.4, 2.5, 800)


def test_closes_and_volumes_before_a_split_are_those_of_the_day():
    data = load_prices("yahoo:SPLIT")
    assert data.close["SPLIT"].tolist() == [1000, 1000, 250, 250]
    assert data.volume["SPLIT"].tolist() == [200, 200, 800, 800]
    assert data.prices["SPLIT"].tolist() == [240] * 4


def test_a_split_on_the_unfinished_bar_is_undone_too(monkeypatch):
    monkeypatch.setattr(yahoo, "_now", lambda: pd.Timestamp("2022-03-03 12:00", tz="UTC"))
    assert load_prices("yahoo:SPLIT").close["SPLIT"].tolist() == [1000, 1000]


def test_a_benchmark_in_another_currency_is_warned_of():
    assert "benchmark (USD) and the assets (GBP)" in load_prices("yahoo:PENCE", benchmark="yahoo:SPY").notes[0]
    assert not load_prices("yahoo:PENCE,POUND", benchmark="yahoo:POUND").notes


def test_a_cache_of_version_1_opens(tmp_path, monkeypatch):
    table = pd.DataFrame({"adjusted": 240.0, "close": 250.0, "volume": 800.0}, DAYS.tz_localize(None))
    with monkeypatch.context() as patch:
        patch.setattr(yahoo, "CACHE_VERSION", 1)
        yahoo._write_cache(tmp_path / "yahoo/OLD.parquet", yahoo.History(table, "GBp", yahoo._now()))
    data = load_prices("yahoo:OLD", offline=True)
    assert data.close.iat[0, 0] == 2.5 and "does not list its splits" in data.notes[0]


def test_a_ticker_named_like_a_windows_device_gets_a_file_that_windows_allows(monkeypatch):
    from datafeeds.sources import yahoo

    monkeypatch.setattr(yahoo.sys, "platform", "win32")  # simulated
    assert [yahoo._file_name(name) for name in ("CON.DE", "CONE")] == ["%43ON.DE.parquet", "CONE.parquet"]


def test_yahoo_supplies_the_currencies_and_their_rates():
    data = load_prices("yahoo:PENCE,SPY", currency="USD", benchmark="yahoo:POUND")
    assert data.close.iloc[0].tolist() == [2.5 * 240, 250] and data.benchmark.iloc[0] == 240 * 240  # each reply is 240
    assert data.source["converted from"] == "GBP" and not data.notes
