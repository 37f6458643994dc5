"""Schedules, the order of events, and what a strategy can see."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from backtester import CashFlow, ConfigError, DriftBand, Event, Fill, LinearCost, Rebalance, Strategy, run
from strategies import EqualWeight, FixedWeights, MeanVariance
from tests.support.markets import prices


def days(dates, rule):
    table = pd.DataFrame({"A": 1.0}, pd.DatetimeIndex(dates))
    return [f"{date:%m-%d}" for date in run(table, EqualWeight(), rebalance=rule, bars_per_year=252).rebalances.index]


def test_each_period_has_one_rebalance_on_a_real_bar():
    assert days(["2024-03-26", "2024-03-27", "2024-03-28", "2024-04-01", "2024-04-30"], "monthly") == ["03-26", "03-28"]
    turn = ["2018-12-27", "2018-12-28", "2018-12-31", "2019-01-02", "2019-01-07"]
    assert days(turn, "weekly") == ["12-27", "12-28", "01-02"]
    assert (
        days(turn, "yearly")
        == days(turn, "quarterly")
        == days(turn, 2)
        == days(turn, ["2018-12-29"])
        == ["12-27", "12-31"]
    )
    assert days(turn, "never") == ["12-27"] and len(days(turn, "daily")) == 4


def test_a_drift_band_trades_when_a_weight_leaves_it():
    data = prices(A=[1, 1.1, 1.3, 1.35, 1.35], B=[1] * 5)
    assert list(run(data, EqualWeight(), rebalance=DriftBand(0.05)).rebalances.index) == list(data.index[[0, 2]])


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_history_ends_lag_bars_ago_and_is_read_only(lag):
    data, seen = prices(A=range(1, 10)), []

    class Spy(Strategy):
        lookback = 2

        def rebalance(self, context):
            seen.append((data["A"][context.date], context.prices["A"].iloc[-1], len(context.returns)))
            assert not context.returns.flags.writeable and not context.returns.base[len(context.returns) + 1 :].any()

    run(data, Spy(), rebalance="daily", lag=lag)
    assert seen == [(today, today - lag, today - lag - 1) for today in range(3 + lag, 9)]


def test_events_come_in_order_and_users_can_add_their_own():
    @dataclass(frozen=True)
    class Review(Event):
        pass

    data, seen = prices(A=[1, 2, 3, 4], B=[1] * 4), []
    subscribers = {
        Event: lambda event: seen.append((event.date.day, type(event).__name__)),
        Review: lambda event: Rebalance(event.date),
    }
    run(data, EqualWeight(), events=[Review("2024-01-03"), CashFlow("2024-01-03", 5.0)], subscribers=subscribers)
    assert [name for day, name in seen if day == 3] == [
        "Market",
        "CashFlow",
        "Review",
        "Rebalance",
        "Order",
        "Fill",
        "Funding",
        "Close",
    ]
    with pytest.raises(ConfigError, match="in the past"):
        run(data, EqualWeight(), start="2024-01-02", subscribers={Fill: lambda event: Review("2024-01-01")})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: run(data, EqualWeight(), rebalance="montly"), "Did you mean 'monthly'"),
        (lambda data: run(data, EqualWeight(), costs=LinearCost({"APPL": 0.01})), "Did you mean 'AAPL'"),
        (lambda data: run(data, EqualWeight(), costs=LinearCost(10)), "at most 0.99"),
        (lambda data: run(data, EqualWeight), "Strategy object"),
        (lambda data: run(data, FixedWeights({"AAPL": 60})), "at most 5"),
        (lambda data: run(data, MeanVariance()), "Not enough history"),
        (lambda data: run(data, EqualWeight(), start="2030-01-01"), "fewer than two bars"),
        (lambda data: run(data, EqualWeight(), cash_rate=3), "annual fraction"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ConfigError, match=message):
        call(prices(AAPL=np.ones(5)))
