"""The review of a run's forecasts, on markets with a planted signal."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import stdtrit

from backtester import LinearCost, Result, run
from backtester.results.student import student_reach
from reports.run.forecasts import forecast_warnings, skill_sentence
from strategies import CashRange, EqualWeight, MeanVariance, MinRisk
from tests.support.markets import planted


def reviewed(data, mu, rebalance="daily", **options):
    strategy = MeanVariance(mean=mu, covariance=0.04 * np.eye(data.shape[1]), lookback=0, **options)
    return run(data, strategy, rebalance=rebalance, lag=0)


@pytest.mark.parametrize(("slope", "halflife"), [(1.0, 21), (0.5, 5), (0.5, 63)])
def test_a_planted_forecast_gets_its_slope_and_half_life(slope, halflife):
    result = reviewed(*planted(2, slope, halflife, size=0.4, bars=2500, assets=20))
    summary, (low, high) = result.summary(), result.review.slope.interval()
    assert low < slope < high and high - low < 0.35
    assert summary["forecast_halflife"] == pytest.approx(halflife, rel=0.15)
    assert "shows skill" in skill_sentence(result.review) and not forecast_warnings(result, summary)


def test_the_figures_are_those_of_a_plain_calculation():
    data, mu = planted(3, bars=400)
    result = reviewed(data, mu, 10)
    forecasts = mu.iloc[::10]
    realized = data.pct_change().shift(-1).groupby(np.arange(400) // 10).sum().set_axis(forecasts.index)
    years = np.append(np.full(39, 10), 9)[:, None] / 252
    x = forecasts.sub(forecasts.mean(axis=1), axis=0).to_numpy()
    summary = result.summary()
    assert summary["forecast_ic"] == pytest.approx(forecasts.corrwith(realized, axis=1).mean())
    assert summary["forecast_slope"] == pytest.approx((x * realized.to_numpy()).sum() / (x**2 * years).sum())
    predicted = result.rebalances["predicted_volatility"].reindex(data.index).ffill().shift()[1:]
    assert summary["risk_bias"] == pytest.approx(result.returns.std() * np.sqrt(252 / (predicted**2).mean()))


def test_noise_is_called_skill_one_time_in_forty_though_assets_are_correlated_and_forecasts_overlap():
    intervals = np.array(
        [reviewed(*planted(seed, 0.0, 126, bars=800), 10).review.slope.interval() for seed in range(200)]
    )
    # Of 200 runs 5 are expected on each side; these bounds hold 99% of the binomial.
    assert (intervals[:, 0] > 0).sum() <= 11 and 3 <= ((intervals[:, 0] > 0) | (intervals[:, 1] < 0)).sum() <= 19


def test_a_forecast_of_one_asset_is_judged_on_timing():
    result = reviewed(*planted(0, size=1.0, bars=5000, assets=1), constraints=[CashRange(0, 1)])
    low, high = result.review.slope.interval()
    assert 0.5 < low < 1 < high and result.summary()["forecast_halflife"] == pytest.approx(21, rel=0.25)


def test_the_report_says_when_there_is_no_skill_and_when_a_run_over_trades(sample):
    def said(strategy, rate):
        result = run(sample, strategy, costs=LinearCost(rate), rebalance="weekly")
        return " ".join(forecast_warnings(result, result.summary()))

    fixed = said(MeanVariance(), 0.005)
    assert "no skill" in fixed and "over-trades" in fixed and 'horizon="auto"' in fixed
    assert "risk_aversion" in said(MinRisk(), 0.02)
    for strategy, rate in (
        (MeanVariance(horizon="auto"), 0.005),
        (MeanVariance(horizon=0.15), 0.005),
        (MeanVariance(), 0),
    ):
        assert "over-trades" not in said(strategy, rate)
    assert not said(EqualWeight(), 0.02)


def test_the_review_is_saved_with_the_result(tmp_path):
    data, mu = planted(0, bars=200)
    result = reviewed(data, mu.iloc[0], 5)
    result.save(tmp_path)
    pd.testing.assert_series_equal(Result.load(tmp_path).summary(), result.summary())
    assert result.summary()["forecast_halflife"] == np.inf


@pytest.mark.parametrize("freedom", [1, 2, 3, 7, 30, 200, 5000])
def test_the_reach_of_an_interval_is_scipys(freedom):
    assert student_reach(freedom, 0.95) == pytest.approx(stdtrit(freedom, 0.975), rel=1e-9)
