import json

import numpy as np
import pandas as pd
import pytest

from backtester import BacktestError, ConfigError, run
from backtester.cli.specs import Builder
from strategies import MeanVariance, TargetVolatility
from strategies.estimators import BlackLitterman, Calibrated, ShrunkCorrelation, Signals, View
from strategies.estimators.base import Window
from strategies.problem.covariance import DenseCovariance

NOISE = np.random.default_rng(5).normal(size=(200, 4))
RETURNS = pd.DataFrame(0.01 * (NOISE[:, :3] + NOISE[:, 3:]), pd.bdate_range("2020-01-01", periods=200), list("ABC"))
PRICES, INDEX = (1 + RETURNS).cumprod(), {"A": 0.5, "B": 0.3, "C": 0.2}


def posterior(model, assets, sigma, rate=0.0):
    window = Window(np.zeros((0, len(assets))), 0, np.ones(len(assets), bool), 252, lambda: pd.NaT)
    return model.start(assets)(window._replace(risk=DenseCovariance(sigma), cash_rate=rate))


def held(mean, prices=PRICES, **settings):
    result = run(prices, MeanVariance(2.5, mean=mean, lookback=40), **settings)
    return result.weights.loc[result.rebalances.index, list("ABC")], result.notices


def test_he_and_littermans_tables_reproduce(reference):
    paper = json.loads((reference / "published/he_litterman_1999.json").read_text())
    volatility, index = np.array(paper["volatility_pct"]) / 100, np.array(paper["equilibrium_weights_pct"]) / 100
    sigma, close = np.outer(volatility, volatility) * paper["correlation"], {"abs": paper["tolerance_pct"]}
    mu = posterior(BlackLitterman(index, []), paper["assets"], sigma)
    assert 100 * mu == pytest.approx(paper["equilibrium_returns_pct"], **close)
    for case in paper["cases"]:
        picks, scales = np.array(case["P"]), np.array(case["omega_scale"])
        views = [View(*view) for view in zip(picks, case["Q"], 1 / (1 + scales), strict=True)]
        mu = posterior(BlackLitterman(index, views), paper["assets"], sigma)
        assert 100 * mu == pytest.approx(case["posterior_mean_pct"], **close)
        omega = 0.05 * scales * np.diag(picks @ sigma @ picks.T)
        wider = sigma + np.linalg.inv(np.linalg.inv(0.05 * sigma) + picks.T / omega @ picks)
        assert 100 * np.linalg.solve(2.5 * wider, mu) == pytest.approx(case["weights_pct"], **close)


@pytest.mark.parametrize(("confidence", "share"), [(None, 0.5), (0, 0), (0.3, 0.3), (1, 1)])
def test_a_view_on_a_total_return_moves_it_by_its_confidence(confidence, share):
    model = BlackLitterman(INDEX, [View({"A": 1}, 0.12, confidence)])
    prior = 0.03 + 2.5 * 0.04 * 0.5
    assert posterior(model, list("ABC"), 0.04 * np.eye(3), 0.03)[0] == pytest.approx(prior + share * (0.12 - prior))


def test_outside_a_backtest_it_uses_the_sample_covariance():
    assert np.allclose(BlackLitterman(INDEX, []).estimate(RETURNS, 252), 2.5 * 252 * RETURNS.cov() @ pd.Series(INDEX))


def test_certain_views_may_repeat_but_not_contradict_each_other():
    one, other = View({"A": 1}, 0.1, 1), View({"A": 1}, 0.2, 1)
    assert BlackLitterman(INDEX, [one, one]).estimate(RETURNS, 252)["A"] == pytest.approx(0.1)
    with pytest.raises(ConfigError, match="contradict"):
        BlackLitterman(INDEX, [one, other]).estimate(RETURNS, 252)


def test_it_holds_the_drifting_benchmark_except_while_dated_views_count():
    dates, table = PRICES.index, pd.DataFrame([INDEX], PRICES.index[:1])
    model = BlackLitterman(table, {dates[100]: [View({"A": 1, "B": -1}, 0.1)], dates[150]: []})
    index = PRICES / PRICES.iloc[0] * pd.Series(INDEX)
    for mean in (model, Signals({"views": model})):
        weights = held(mean, rebalance="daily", lag=2, cash_rate=0.03)[0]
        active = (weights - index.div(index.sum(axis=1), axis=0)).dropna()
        assert weights.index[0] == dates[42]
        assert list(active.index[active.abs().max(axis=1) > 1e-6]) == list(dates[102:152])
    assert Calibrated(model).followed_benchmark() is table
    assert np.allclose(held(Calibrated(model))[0].sum(axis=1), 1)


def test_views_on_an_asset_that_is_not_ready_are_on_the_record():
    late = PRICES.assign(C=PRICES["C"].iloc[100:])
    rows = [{"asset": "C", "expected": 0.1}, {"asset": "A", "versus": "B + C", "expected": 0.02}]
    weights, notices = held(BlackLitterman(INDEX, rows), late)
    assert [kind for kind in notices["kind"] if "view" in kind] == ["view left out", "view rescaled"]
    assert np.allclose(weights.iloc[0], held(BlackLitterman(INDEX, [View({"A": 1, "B": -1}, 0.02)]), late)[0].iloc[0])


def test_views_read_alike_from_text_tables_and_files(tmp_path):
    (tmp_path / "long.csv").write_text("Asset;Versus;Expected (%);Confidence\nA;B;2,0;0,6\nA + C;;8,0;\n")
    (tmp_path / "wide.csv").write_text("view,A,B,C,expected,confidence\nx,1,-1,,2%,60%\ny,0.5,,0.5,8%,\n")
    (tmp_path / "dated.csv").write_text("date,asset,expected\n2020-03-02,A,5%\n2020-03-02,B,6%\n2020-06-01,,\n")
    build = Builder(folder=tmp_path)
    wanted = (View({"A": 1, "B": -1}, 0.02, 0.6), View({"A": 0.5, "C": 0.5}, 0.08))
    for views in ("long.csv", "wide.csv", "(A>B=2%@60%,A+C=8%)"):
        assert build.value("mean", f"(black-litterman:(A=1),{views})").views == wanted
    tables = [{"asset": "A", "versus": "B", "expected": "2%", "confidence": 0.6}, "A+C=8%"]
    assert build.value("mean", {"type": "black-litterman", "benchmark": INDEX, "views": tables}).views == wanted
    assert build.value("mean", "black-litterman:(A=1),dated.csv").views == {
        pd.Timestamp("2020-03-02"): (View({"A": 1}, 0.05), View({"B": 1}, 0.06)),
        pd.Timestamp("2020-06-01"): (),
    }


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"asset": "A", "expected": 5}, "0.05 for 5%"),
        ({"asset": "A", "expected": 0.05, "confidence": 60}, "0.6 for 60%"),
        ({"asset": "A", "expected": 0.05, "confidenc": 0.6}, "confidence"),
        ({"asset": "A", "versus": "A", "expected": 0.05}, "not 0"),
        ({"asset": "Z", "expected": 0.05}, "not among the assets"),
    ],
)
def test_a_bad_view_is_named(row, message):
    with pytest.raises(ConfigError, match=message):
        BlackLitterman(INDEX, [row]).estimate(RETURNS, 252)


def test_shrunk_correlation_keeps_variances_and_follows_its_formula_as_it_rolls():
    values = (RETURNS * [1, 0.001, 3]).assign(D=0.0001).to_numpy()
    estimate = ShrunkCorrelation().start("ABCD")
    for stop in range(50, 70):
        sigma = estimate(Window(values[:stop], 50, np.ones(4, bool), 252, lambda: pd.NaT)).matrix()
    part, off = values[19:69, :3], ~np.eye(3, dtype=bool)
    z = (part - part.mean(axis=0)) / part.std(axis=0)
    products = (z[:, :, None] * z[:, None, :])[:, off]
    share = products.var(axis=0).sum() / 50 / (products.mean(axis=0) ** 2).sum()
    assert sigma[:3, :3] == pytest.approx(252 * np.cov(part.T) * (1 - share * off), rel=1e-9)
    assert np.abs(sigma[3]).max() < 1e-15


def test_a_target_that_only_ledoit_wolf_puts_out_of_reach_points_to_the_remedy():
    prices = PRICES.assign(BILL=(1 + 1e-4 + 1e-5 * NOISE[::-1, 0]).cumprod())

    def messages(prices, **settings):
        return " ".join(run(prices, TargetVolatility(0.01, lookback=40, **settings)).notices["message"])

    for policy in ("repair", "hold"):
        assert messages(prices, on_infeasible=policy).count("shrunk-correlation") == 1
        assert "shrunk-correlation" not in messages(PRICES, on_infeasible=policy)
    with pytest.raises(BacktestError, match="shrunk-correlation"):
        messages(prices, on_infeasible="raise")
    assert not messages(prices, covariance="shrunk-correlation")
