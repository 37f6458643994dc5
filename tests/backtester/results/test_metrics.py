import empyrical
import numpy as np
import pandas as pd
import pytest

from backtester import LinearCost, run
from backtester.results import metrics
from strategies import EqualWeight, FixedWeights
from tests.support.markets import prices


def test_metrics_agree_with_empyrical(sample):
    result = run(sample, EqualWeight(), costs=LinearCost(0.002), cash_rate=0.02)
    net, benchmark = result.returns, result.ledger["benchmark_return"].iloc[1:]
    cash = 1.02 ** (sample.dates.to_series().diff().dt.days[1:] / 365.25) - 1
    alpha, beta = empyrical.alpha_beta(net - cash, benchmark - cash, annualization=1)
    expected = {
        "total_return": empyrical.cum_returns_final(net),
        "volatility": empyrical.annual_volatility(net),
        "sharpe": empyrical.sharpe_ratio(net - cash),
        "sortino": empyrical.sortino_ratio(net - cash),
        "max_drawdown": empyrical.max_drawdown(net),
        "var_95": -empyrical.value_at_risk(net),
        "cvar_95": -empyrical.conditional_value_at_risk(net),
        "alpha": alpha * 252,
        "beta": beta,
        "information_ratio": empyrical.excess_sharpe(net, benchmark) * 252**0.5,
    }
    assert result.summary()[list(expected)].to_dict() == pytest.approx(expected, rel=1e-9)


def test_a_drawdown_counts_from_the_initial_wealth_and_can_stay_open():
    result = run(prices(A=[90, 75, 80]), EqualWeight(), costs=LinearCost(1 / 9), initial_wealth=100)
    assert result.summary()["max_drawdown"] == pytest.approx(-0.25)
    assert metrics.drawdown_episodes(result.ledger["return"])["recovery"].isna().all()


@pytest.mark.parametrize("bars", [2, 13, 53, 366])
def test_doubling_in_a_year_is_100_percent_at_any_frequency(bars):
    table = pd.DataFrame({"A": np.linspace(1, 2, bars)}, pd.date_range("2021-01-01", "2022-01-01", periods=bars))
    assert run(table, EqualWeight()).summary()["cagr"] == pytest.approx(1, abs=2e-3)


def test_turnover_is_one_way_a_year_without_the_first_purchase():
    table = pd.DataFrame({"A": [1, 2, 2.0], "B": 1.0}, pd.to_datetime(["2020-01-01", "2022-01-01", "2024-01-01"]))
    assert run(table, EqualWeight(), rebalance="daily").summary()["turnover"] == pytest.approx(1 / 6 / 4)


def test_a_benchmark_with_other_holidays_is_aligned_by_level():
    levels = pd.Series([100, 110, 121.0], pd.to_datetime(["2023-12-29", "2024-01-02", "2024-01-04"]))
    ledger = run(prices(A=[1] * 4), EqualWeight(), benchmark=levels).ledger
    assert ledger["benchmark_return"].tolist() == pytest.approx([0, 0.1, 0, 0.1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("result", [run(prices(A=[1, 2]), EqualWeight()), run(prices(A=[1, 2, 3]), FixedWeights({}))])
def test_undefined_metrics_are_shown_as_such(result):
    assert np.isnan(result.summary()["sharpe"]) and "n/a" in repr(result.summary())
