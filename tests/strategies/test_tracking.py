"""Benchmarks that move, limits around them, and Track."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import strategies as st
from backtester import (
    CapitalGains,
    Commission,
    ConfigError,
    DriftBand,
    LinearCost,
    Recurring,
    Strategy,
    run,
    sweep,
    trade_list,
)
from benchmarks.tracking import yearly_loss
from datafeeds import MarketData, load_prices, sample_market, synthetic_market
from reports.sweep.findings import findings
from strategies.estimators import BlackLitterman
from tests.support.markets import prices

MARKET = synthetic_market(6, 400, seed=5).prices
VALUES = MARKET * np.array([5, 1, 2, 8, 3, 1]) * 1e6  # an index with a fixed number of shares
INDEX = VALUES.div(VALUES.sum(axis=1), axis=0)
SIGMA = MARKET.pct_change().cov() * 252
GIVEN = {"covariance": SIGMA, "lookback": 0}


@pytest.mark.parametrize("benchmark", [INDEX.iloc[:1], INDEX.iloc[::90], VALUES, 100 * INDEX.iloc[::7]])
def test_an_index_fund_that_holds_its_index_never_trades_again(benchmark):
    result = run(MARKET, st.Track(benchmark, **GIVEN), rebalance="weekly")
    assert_allclose(result.weights, INDEX, atol=1e-8)
    assert result.summary()["turnover"] < 1e-6 and set(result.rebalances["method"]) == {"active-set"}


@pytest.mark.parametrize("method", ["active-set", "conic", "qp", "interior-point"])
@pytest.mark.parametrize("kind", ["track", "mean-variance", "target"])
def test_risk_against_a_benchmark_agrees_with_an_independent_model(kind, method):
    mu, held, target = np.linspace(0.02, 0.08, 6), np.full(6, 1 / 6), INDEX.iloc[0].to_numpy()
    y, t = cp.Variable(6, nonneg=True), cp.Variable()
    active, rules = (
        cp.quad_form(y - target, SIGMA.to_numpy()),
        [cp.sum(y) == 1, 1 + 0.004 * cp.norm1(y - t * held) <= t],
    )
    shared = {"horizon": 0.5, "method": method, **GIVEN}
    strategy, loss, more = {
        "track": (st.Track(target, 20, **shared), 5 * active, []),
        "mean-variance": (st.MeanVariance(20, benchmark=target, mean=mu, **shared), 5 * active - mu @ y / 2, []),
        "target": (st.TargetVolatility(0.03, benchmark=target, mean=mu, **shared), -mu @ y / 2, [active <= 0.03**2]),
    }[kind]
    cp.Problem(cp.Minimize(t + loss), rules + more).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    result = run(MARKET[:2], strategy, costs=LinearCost(0.004), initial_weights=held)
    assert_allclose(result.weights.iloc[0], y.value, atol=1e-4)
    assert result.rebalances["predicted_tracking_error"].iloc[0] == pytest.approx(active.value**0.5, abs=1e-5)


def test_limits_follow_a_drifting_index():
    index, groups = INDEX.iloc[:1], pd.Series(list("aabbcc"), MARKET.columns)
    limits = [
        st.ActiveBounds(index, -0.1, 0.03),
        st.GroupLimits(groups, -0.04, 0.04, benchmark=index),
        st.MaxTrackingError(index, 0.018),
    ]
    result = run(MARKET, st.MeanVariance(1, lookback=60, covariance=SIGMA, constraints=limits), costs=LinearCost(0.001))
    active = (result.weights - INDEX).loc[result.rebalances.index]
    errors = np.sqrt(((active @ SIGMA) * active).sum(axis=1))
    assert active.max(axis=None) == pytest.approx(0.03) and result.weights.min(axis=None) >= 0
    assert active.T.groupby(groups).sum().abs().max(axis=None) == pytest.approx(0.04)
    assert errors.max() == pytest.approx(0.018) and result.breaches.empty
    assert_allclose(result.rebalances["predicted_tracking_error"], errors)


def test_a_name_without_prices_is_an_error_or_a_recorded_rescaling():
    data, mix = prices(A=[1] * 3, B=[1] * 3, LATE=[None, None, 1]), {"A": 0.3, "B": 0.1, "LATE": 0.2, "X": 0.4}
    given = {"covariance": 0.04 * np.eye(3), "lookback": 0}
    with pytest.raises(ConfigError, match=r"X, which the prices lack \(40.0% of it\)"):
        run(data, st.Track(mix, **given))
    result = run(data, st.Track(st.Benchmark(mix, missing="rescale"), **given))
    assert result.weights.iloc[0].tolist() == pytest.approx([0.75, 0.25, 0])
    assert (result.notices["kind"] == "benchmark rescaled").sum() == 2


@pytest.mark.parametrize("mix", [{"A0": 0.5, "A1": 0.3}, {"A0": 1.3, "A1": -0.3}, {"A0": 0.9, "A1": 0.6}])
def test_a_target_may_hold_cash_go_short_or_borrow(mix):
    free, fixed = (run(MARKET, strategy) for strategy in (st.Track(mix, **GIVEN), st.FixedWeights(mix)))
    assert_allclose(free.weights, fixed.weights, atol=1e-8)


class Winners(Strategy):
    lookback = 100

    def rebalance(self, context):
        return dict.fromkeys(context.prices.pct_change(100).iloc[-1].nlargest(3).index, 1 / 3)


def test_a_users_strategy_becomes_cost_aware():
    tracked = st.Track(Winners(), lookback=60)
    assert_allclose(run(MARKET, tracked).weights, run(MARKET, Winners()).weights, atol=1e-7)
    ours, plain = (
        run(MARKET, each, costs=LinearCost(0.01), rebalance="daily").summary() for each in (tracked, Winners())
    )
    assert ours["turnover"] < 0.7 * plain["turnover"]
    assert trade_list(MARKET, tracked, {}, cash=1e6).orders["weight_after"].max() == pytest.approx(1 / 3, abs=1e-3)


@pytest.mark.parametrize(("amount", "asset"), [(100, "B"), (-100, "A")])
def test_a_flow_trades_where_it_reduces_drift_most(amount, asset):
    data, strategy = prices(A=[1, 2, 2, 2], B=[1] * 4), st.Track({"A": 0.5, "B": 0.5}, covariance=np.eye(2), lookback=0)
    result = run(data, strategy, rebalance="never", initial_wealth=1000, cash_flows={data.index[2]: amount})
    assert result.trades[["asset", "value"]].iloc[2:].to_numpy().tolist() == [[asset, pytest.approx(amount)]]


def test_later_rows_and_prices_change_nothing_earlier():
    today, later = MARKET.index[200], np.where(np.arange(400)[:, None] > 200, np.arange(1, 7), 1)
    first, second = (
        run(MARKET * factor, st.Track((VALUES * factor**2)[::30], lookback=60), costs=LinearCost(0.002), rebalance=3)
        for factor in (1, later)
    )
    pd.testing.assert_frame_equal(first.weights[:today], second.weights[:today], check_exact=True)


def test_track_loses_less_than_the_best_calendar_or_band_rule(reference):
    data = MarketData(load_prices(reference / "panels/etf18_returns.parquet", kind="returns").prices)
    mix, rules = (
        pd.Series(1 / 18, data.assets),
        ("monthly", "quarterly", "yearly", *map(DriftBand, (0.005, 0.01, 0.02))),
    )
    best = min(yearly_loss(data, mix, st.FixedWeights(mix), rule) for rule in rules)
    assert yearly_loss(data, mix, st.Track(mix), "daily") <= 0.9 * best


def test_rules_that_follow_one_mix_are_judged_by_cost_and_tracking_penalty():
    data, mix = sample_market().prices.loc["2015":"2020", ["KO", "MSFT", "XOM"]], {"KO": 0.4, "MSFT": 0.4, "XOM": 0.2}
    given = {"costs": LinearCost(0.003), "rebalance": ["weekly", "never"], "offsets": 1, "progress": False}
    grid = sweep(data, [st.Track(mix), st.FixedWeights(mix)], **given)
    for name, result in grid.results.items():
        active = result.returns - (data.pct_change() @ pd.Series(mix))[result.returns.index]
        loss = result.summary()["cost_drag"] + 25 * result.bars_per_year * active.var(ddof=0)
        assert grid.table["tracking_loss"][name] == pytest.approx(loss)
    assert grid.recommendations["rebalance"].tolist() == ["weekly"]  # by Sharpe ratio, "never" would tie and win
    assert "not by their returns" in " ".join(findings(grid))


def test_a_rule_that_strays_is_not_recommended_for_trading_less_without_a_word():
    data, mix = sample_market().prices.loc["2015":"2020", ["KO", "MSFT"]], {"KO": 0.5, "MSFT": 0.5}
    given = {"costs": LinearCost(0.0005), "rebalance": ["monthly", "yearly", "never"], "offsets": 1, "jobs": 1}
    losses = (grid := sweep(data, [st.Track(mix), st.FixedWeights(mix)], **given)).table["tracking_loss"]
    assert losses[grid.recommendations["run"].iloc[0]] <= 1.1 * losses.min()
    alone = sweep(data, st.FixedWeights({"KO": 0.4, "MSFT": 0.6}), **given)
    assert "add Track to the strategies" in " ".join(findings(alone))
    assert alone.table["break_even_cost"]["never"] == np.inf


@pytest.mark.parametrize("is_dated", [False, True])
def test_a_delisted_asset_leaves_the_target_as_it_leaves_the_fund(is_dated):
    data, mix = (
        sample_market().prices.loc["2018":"2021", ["KO", "MSFT", "XOM"]].copy(),
        pd.Series(1 / 3, ["KO", "MSFT", "XOM"]),
    )
    data.loc["2020-03-20":, "XOM"] = np.nan
    result = run(data, st.Track(pd.DataFrame([mix], data.index[:1]) if is_dated else mix))
    left = data[["KO", "MSFT"]]
    expected = (left / left.iloc[0]).sum(axis=1).pct_change() if is_dated else left.pct_change().mean(axis=1)
    assert result.ledger["target_return"]["2021"].to_numpy() == pytest.approx(expected["2021"].to_numpy())


def test_no_views_against_a_benchmark_hold_that_benchmark():
    data = sample_market().prices.loc["2020":"2021", ["KO", "MSFT"]]
    mix = {"KO": 0.7, "MSFT": 0.3}
    result = run(data, st.MeanVariance(2.5, mean=BlackLitterman(mix, []), benchmark=mix))
    assert result.weights["KO"][result.rebalances.index].to_numpy() == pytest.approx(0.7)


def test_a_soft_number_of_holdings_gives_way_no_further_than_bounds_need():
    limits = [st.Soft(st.MaxHoldings(8)), st.Bounds(upper=0.1)]
    result = run(sample_market(), st.Track(st.EqualWeight(), constraints=limits, method="heuristic"), start="2022-11")
    assert set(result.breaches["value"]) == {10}


def test_whole_shares_keep_the_turnover_cap_during_a_repair():
    data, held = sample_market(), dict.fromkeys(("AAPL", "KO", "MSFT", "XOM"), 0.25)
    even = dict.fromkeys(data.assets, 0.05)
    fund = st.Track(even, horizon=1, constraints=[st.ActiveBounds(even, -0.01, 0.01), st.MaxTurnover(0.05)])
    result = run(data, fund, lot_size=1, initial_wealth=1e5, initial_weights=held, start="2022")
    assert 0.045 < result.rebalances["turnover"].max() <= 0.05 + 1e-9


@pytest.mark.parametrize("tax", [None, CapitalGains(0.35, 0.15)])
def test_deposits_in_whole_shares_with_a_least_commission_break_no_limit(tax):
    data = sample_market().prices.loc["2018":"2019-03", ["AAPL", "JPM", "KO", "MSFT", "XOM"]]
    account = {"lot_size": 1, "initial_wealth": 5e4, "cash_flows": Recurring(1000, "weekly"), "tax": tax}
    result = run(data, st.Track(dict.fromkeys(data, 0.2)), costs=Commission(0.005, minimum=1), **account)
    assert result.breaches.empty and "solve failed" not in set(result.notices["kind"])
