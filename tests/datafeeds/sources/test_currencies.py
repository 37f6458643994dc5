"""Prices in the fund's currency, and the actions that go with prices as quoted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from datafeeds import DataError, MarketData, load_prices
from tests.support.markets import prices

LOCAL = prices(US=[10, 10, 10, 10], DE=[20, 20, 22, 22], UK=[500, 500, 500, 500])
RATES = prices(EUR=[1.1, None, 1.2, None], GBP=[1.25] * 4)
QUOTED_IN = {"DE": "EUR", "UK": "GBp", "*": "USD"}


@pytest.mark.parametrize("fx", [RATES, dict(RATES.items()), (1 / RATES).add_prefix("USD/"), RATES.add_suffix("USD=X")])
def test_each_price_takes_the_latest_rate_known_on_its_day(fx):
    data = load_prices(LOCAL, currency="USD", currencies=QUOTED_IN, fx=fx, benchmark="DE")
    assert_allclose(data.prices, [[10, 22, 6.25], [10, 22, 6.25], [10, 26.4, 6.25], [10, 26.4, 6.25]])
    assert data.benchmark.tolist() == data.prices["DE"].tolist() and not data.notes


def test_dividends_and_traded_value_are_converted_too(tmp_path):
    rows = "date,ticker,close,volume,dividend\n2024-01-01,DE,20,100,0\n2024-01-02,DE,20,100,0\n2024-01-03,DE,19,100,1\n"
    (tmp_path / "prices.csv").write_text(rows)
    (tmp_path / "currencies.csv").write_text("ticker,currency\nDE,EUR\n")
    RATES.to_csv(tmp_path / "fx.csv")
    data = load_prices(
        tmp_path / "prices.csv", currency="USD", currencies=tmp_path / "currencies.csv", fx=tmp_path / "fx.csv"
    )
    assert_allclose(data.actions.dividends["DE"], [0, 0, 1.2])
    assert_allclose((data.volume * data.quotes)["DE"], [2200, 2200, 2280])
    assert data.prices["DE"].iloc[-1] / data.prices["DE"].iloc[0] == pytest.approx(1.2 / 1.1)


def test_no_later_rate_is_used_for_a_price_before_the_first():
    data = load_prices(LOCAL, currency="USD", currencies=QUOTED_IN, fx=RATES[1:])
    assert data.prices["DE"].isna().tolist() == [True, True, False, False] and "were left out" in data.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"currencies": QUOTED_IN}, "need currency"),
        ({"currency": "USD", "currencies": QUOTED_IN}, "needs rates"),
        ({"currency": "USD", "currencies": QUOTED_IN, "fx": RATES[["GBP"]]}, "no rates for EUR"),
        ({"currency": "USD", "currencies": {"DEE": "EUR"}, "fx": RATES}, "not among the assets"),
        ({"currency": "USD", "fx": RATES}, "needs currencies"),
    ],
)
def test_a_conversion_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(DataError, match=message):
        load_prices(LOCAL, **options)


def test_actions_are_worked_out_from_adjusted_and_quoted_prices(raw):
    data, file = raw
    for found in (data.actions, MarketData(data.prices, close=data.close).actions):
        assert_allclose(found.dividends[1:], file["ex-dividend"][list(data.assets)][1:], atol=2e-6)
        assert_allclose(found.splits, file["split_ratio"][list(data.assets)])


def test_a_close_that_was_restated_for_a_split_is_put_back():
    data = MarketData(
        prices(A=[49, 49, 49]), close=prices(A=[50, 49, 49]), dividends=prices(A=[0, 1, 0]), splits=prices(A=[1, 1, 2])
    )
    assert np.column_stack(data.actions[:3]).tolist() == [[100, 0, 1], [98, 2, 1], [49, 0, 2]]
    assert isinstance(data.actions.are_apart, pd.Series) and data.actions.are_apart.all()
