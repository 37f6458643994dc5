"""Rolling estimates against direct computations by pandas, scikit-learn and the formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import ledoit_wolf

from backtester import LinearCost, run
from datafeeds import synthetic_market
from strategies import MeanVariance
from strategies import estimators as es
from strategies.estimators.base import Window
from strategies.optimize import FactorCovariance, mean_variance
from tests.support.markets import prices


def jorion(returns):
    count, means, deviations = returns.shape[1], returns.mean(), returns.std()
    common = max((returns.corr().sum().sum() - count) / (count * (count - 1)), 0)
    precision = np.linalg.inv(np.outer(deviations, deviations) * (common + (1 - common) * np.eye(count)))
    target = precision.sum(axis=0) @ means / precision.sum()
    share = (count + 2) / (count + 2 + len(returns) * (means - target) @ precision @ (means - target))
    return (1 - share) * means + share * target


DIRECT = {
    es.SampleMean(): lambda returns: returns.mean(),
    es.ExponentialMean(20): lambda returns: returns.ewm(halflife=20).mean().iloc[-1],
    es.BayesStein(): jorion,
    es.SampleCovariance(): lambda returns: returns.cov(),
    es.ExponentialCovariance(20): lambda returns: returns.ewm(halflife=20).cov().tail(returns.shape[1]),
    es.LedoitWolf(): lambda returns: ledoit_wolf(returns)[0],
}


@pytest.mark.parametrize("estimator", DIRECT, ids=str)
def test_rolling_estimates_do_not_drift(estimator):
    returns = np.array(synthetic_market(6, 4000).prices.pct_change().iloc[1:], order="C")
    returns[:900, 0], returns[1500, 2] = np.nan, 1e4
    returns.flags.writeable = False
    estimate, end = estimator.start(list("abcdef")), 100
    for count, step in enumerate(np.random.default_rng(0).choice([1, 1, 1, 1, 2, 5, 21], 600)):
        end += step
        active = np.array([end >= 1000] + [True] * 5)
        found = estimate(Window(returns[:end], 100, active, 252.0, None))
        if count % 10 == 0:
            found = found[active] if isinstance(found, np.ndarray) else found.block(np.flatnonzero(active))
            expected = 252 * np.asarray(DIRECT[estimator](pd.DataFrame(returns[end - 100 : end, active])))
            assert_allclose(found, expected, atol=1e-11 * np.abs(expected).max(), rtol=0)


def test_the_factor_model_keeps_the_variances_and_the_leading_components(sample):
    for returns in (sample.prices.pct_change().tail(252), sample.prices.pct_change().tail(12)):
        model = es.FactorModel(3).estimate(returns, 252)
        values, vectors = np.linalg.eigh(returns.corr())
        scale = np.outer(returns.std(), returns.std()) * 252
        assert_allclose(
            model.loadings @ model.loadings.T, vectors[:, -3:] * values[-3:] @ vectors[:, -3:].T * scale, atol=1e-12
        )
        assert_allclose(model.variances(), returns.var() * 252)


def test_denoising_clips_the_eigenvalues_below_the_marchenko_pastur_edge(sample):
    returns = sample.prices.pct_change().tail(252)
    values, vectors = np.linalg.eigh(returns.corr())
    noise = values < (1 - values[-1] / 20) * (1 + np.sqrt(20 / 252)) ** 2
    clipped = vectors * np.where(noise, values[noise].mean(), values) @ vectors.T
    units = returns.std().to_numpy() * np.sqrt(252 / np.diag(clipped))
    assert_allclose(es.MarchenkoPastur().estimate(returns, 252).matrix(), clipped * np.outer(units, units), atol=1e-12)


@pytest.mark.parametrize("name", ["sample", "exponential", "ledoit-wolf", "factor", "denoised"])
def test_few_bars_a_constant_a_duplicate_and_gaps_are_coped_with(name):
    table = synthetic_market(30, 40).prices.mask(np.random.default_rng(0).random((40, 30)) < 0.05)
    table = table.assign(constant=5.0, twin=table["A00"])
    result = run(table, MeanVariance(lookback=10, covariance=name), costs=LinearCost(0.001), rebalance="daily")
    assert set(result.notices["kind"]) == {"trade delayed"} and result.rebalances["certified"].all()
    sigma = es.CovarianceEstimator.registry[name]().estimate(table.ffill().pct_change().tail(10), 252)
    assert np.linalg.eigvalsh(sigma.matrix() if isinstance(sigma, FactorCovariance) else sigma)[0] > -1e-14


def test_a_backtests_decision_is_the_single_decision_over_its_horizon(sample):
    costs = LinearCost(0.002)
    result = run(sample, MeanVariance(4, horizon=0.25), costs=costs, start="2022-11-15", rebalance="daily")
    date, before = result.weights.index[9], result.weights.iloc[8]
    returns = sample.prices.pct_change()
    drifted, window = before * (1 + returns.loc[date]), returns[:date].iloc[-253:-1]
    mu, sigma = es.BayesStein().estimate(window, 252), es.LedoitWolf().estimate(window, 252)
    single = mean_variance(mu / 4, sigma / 4, drifted / drifted.sum(), costs, risk_aversion=4)
    assert_allclose(result.weights.loc[date], single.weights / single.weights.sum(), atol=1e-9)


def test_users_forecasts_are_used_only_once_known():
    data = prices(A=[1] * 6, B=[1] * 6)
    mu = pd.DataFrame({"B": [0.0, 0.5], "A": [0.5, 0.0]}, data.index[[1, 3]])
    eye = pd.DataFrame(np.eye(2) * 0.01, ["A", "B"], ["A", "B"])
    assert run(data, MeanVariance(mean=mu, covariance=eye, lookback=0), rebalance="daily").weights["A"].tolist() == [
        1,
        1,
        0,
        0,
    ]
    dated = pd.concat({data.index[0]: eye, data.index[2]: eye * [1, 3]})
    weights = run(data, MeanVariance(mean={"*": 0}, covariance=dated, lookback=0), rebalance="daily").weights
    assert weights["A"].tolist() == pytest.approx([0.5, 0.5, 0.75, 0.75, 0.75])


def test_an_estimator_of_ones_own_is_one_method(sample):
    class Plain(es.MeanEstimator):
        def estimate(self, returns, bars_per_year):
            return returns.mean() * bars_per_year

    own, ours = (run(sample, MeanVariance(mean=mean), start="2022").weights for mean in (Plain(), "sample"))
    assert_allclose(own, ours, atol=1e-9)


def test_assets_without_a_forecast_are_named():
    data = synthetic_market(3, 80)
    result = run(data, MeanVariance(mean=data.prices[["A0", "A1"]] * 0 + 0.05, lookback=40))
    assert result.notices.query("kind == 'no forecast'")["message"].str.endswith(": A2").tolist() == [True]
