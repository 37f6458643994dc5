"""Files as vendors export them, and Yahoo's recorded replies through yfinance's own parser."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
import requests
import yfinance

from datafeeds import DataError, load_prices, load_rates, load_table
from datafeeds.sources import yahoo


def test_every_vendor_file_gives_its_expected_answer(reference):
    expected = json.loads((reference / "vendor_files/expected.json").read_text())
    assert len(expected) == 15
    for name, answer in expected.items():
        path = reference / "vendor_files" / name
        if "RETURN" in answer["field"]:
            table = load_prices(path, kind="percent").prices.pct_change().iloc[1:] * 100
        elif "RATE" in answer["note"]:
            table = (load_rates(path) * 100).to_frame()
        else:
            data = load_prices(path)
            table = data.prices
            assert data.source["column"] == answer["field"], name
        assert table.shape[1] == len(answer["assets"]), name
        for asset, facts in answer["assets"].items():
            series = (table[asset] if table.shape[1] > 1 else table.iloc[:, 0]).dropna()
            assert len(series) == facts["n"], name
            for position, (date, value) in ((0, facts["first"]), (-1, facts["last"])):
                assert series.index[position] == pd.Timestamp(date), name
                assert series.iloc[position] == pytest.approx(value, rel=1e-12, abs=1e-10), name


def test_raw_and_adjusted_columns_give_the_same_growth(reference):
    path = reference / "panels/AAPL_raw_with_actions.csv"
    adjusted, raw = load_prices(path), load_prices(path, column="Close")
    assert raw.source["column"] == "Close with Ex-Dividend and Split Ratio"
    for data in (adjusted, raw):
        assert data.prices.iat[-1, 0] / data.prices.iat[0, 0] == pytest.approx(2.164467, abs=1e-6)
    assert raw.close.iat[0, 0] > 400


def test_daily_cash_returns_become_an_annual_rate(reference):
    path = reference / "panels/us_cash_daily_returns.csv"
    assert load_rates(path, unit="per-bar").iloc[0] == pytest.approx(1.0001964**252 - 1)
    assert load_table(path).iat[0, 0] == 0.0001964
    with pytest.raises(DataError, match="cash-rate-unit"):
        load_rates(path)


class Recorded(requests.Session):
    """Answers as Yahoo did. The first `limited` chart requests are refused as too many."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.limited, self.asked = folder, 0, 0

    def request(self, method, url, **_):
        reply = requests.Response()
        reply.url, reply.status_code, reply._content = url, 200, b"crumb"
        if "/chart/" in url:
            self.asked += 1
            symbol = url.rpartition("/")[2]
            files = list(self.folder.glob(f"{symbol}_*")) or [self.folder / "error_404_delisted.json"]
            reply.status_code, reply._content = 404 if "error" in files[0].name else 200, files[0].read_bytes()
            if self.limited:
                self.limited, reply.status_code, reply._content = self.limited - 1, 429, b"Too Many Requests"
        return reply


@pytest.fixture
def server(reference, tmp_path, monkeypatch):
    session = Recorded(reference / "yahoo_responses")
    monkeypatch.setattr(yahoo, "user_cache_path", lambda name: tmp_path)
    monkeypatch.setattr(yfinance, "Ticker", partial(yfinance.Ticker, session=session))
    session.waits = []
    monkeypatch.setattr(yahoo.time, "sleep", session.waits.append)
    yfinance.set_tz_cache_location(str(tmp_path / "zones"))
    yfinance.data.YfData.cache_get.cache_clear()
    return session


def test_yahoo_gives_adjusted_prices_and_volume_on_local_dates(server):
    data = load_prices("yahoo:aapl,ALL.AX")
    for ticker in data.assets:
        reply = json.loads(next(server.folder.glob(f"{ticker}_*")).read_text())["chart"]["result"][0]
        dates = pd.to_datetime(reply["timestamp"], unit="s", utc=True).tz_convert(reply["meta"]["exchangeTimezoneName"])
        assert list(data.prices[ticker].dropna().index.date) == list(dates.date)
        np.testing.assert_allclose(data.prices[ticker].dropna(), reply["indicators"]["adjclose"][0]["adjclose"])
        quote = reply["indicators"]["quote"][0]
        traded = (data.volume * data.close)[ticker].dropna()
        np.testing.assert_allclose(traded, np.multiply(quote["volume"], quote["close"]))
    assert "different currencies" in data.notes[0] and yfinance.config.debug.hide_exceptions


def test_a_failing_ticker_is_named(server):
    with pytest.raises(DataError, match=r"for GONE \("):
        load_prices("yahoo:MSFT,GONE")


def test_the_cache_serves_offline_with_its_age_and_is_replaced_whole(server, monkeypatch, tmp_path):
    first, asked = load_prices("yahoo:MSFT", start="2021-06-01"), server.asked
    assert first.dates[0] == pd.Timestamp("2021-06-01")
    later = pd.Timestamp.now("UTC") + pd.Timedelta(days=3)
    monkeypatch.setattr(yahoo, "_now", lambda: later)
    cached = load_prices("yahoo:MSFT", start="2021-06-01", offline=True)
    assert cached.prices.equals(first.prices) and server.asked == asked and "3.0 days old" in cached.notes[0]
    with pytest.raises(DataError, match=r"AAPL \(it is not in the cache"):
        load_prices("yahoo:AAPL", offline=True)
    load_prices("yahoo:MSFT")
    assert "0.0 days old" in load_prices("yahoo:MSFT", offline=True).notes[0]
    assert [file.name for file in (tmp_path / "yahoo").iterdir()] == ["MSFT.parquet"]


def test_a_damaged_cache_is_fetched_again(server, tmp_path):
    whole = load_prices("yahoo:MSFT")
    (tmp_path / "yahoo/MSFT.parquet").write_bytes(b"PAR1 cut short")
    assert load_prices("yahoo:MSFT").prices.equals(whole.prices)


def test_rate_limits_are_retried_with_growing_waits_and_then_reported(server):
    server.limited = 3
    assert load_prices("yahoo:MSFT").assets == ("MSFT",) and server.waits
    server.limited, server.waits[:] = 1000, []
    with pytest.raises(DataError, match=r"AAPL, ALL.AX \(still rate-limited"):
        load_prices("yahoo:AAPL,ALL.AX")
    assert server.waits == [2, 8, 30]


def test_todays_bar_is_left_out(server, monkeypatch):
    monkeypatch.setattr(yahoo, "_now", lambda: pd.Timestamp("2020-11-06 18:00", tz="UTC"))
    assert load_prices("yahoo:AAPL").dates[-1] == pd.Timestamp("2020-11-05")
