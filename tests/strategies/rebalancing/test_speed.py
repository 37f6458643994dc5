"""horizon="auto", signals, calibration and MinRisk's price of cost, against closed forms and hindsight."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import strategies as st
from backtester import BorrowCost, ConfigError, DriftBand, FixedCost, LinearCost, QuadraticCost, run, sweep, trade_list
from benchmarks.speed import OwnUtility
from benchmarks.worlds import CURVATURE, WORLDS, World
from datafeeds import synthetic_market
from strategies.estimators import Calibrated, Signals
from strategies.optimize import CVaR, StandardDeviation
from tests.support.markets import planted


@pytest.mark.parametrize("world", [*WORLDS, World(21, 0.001, 0, 5)], ids=str)
def test_auto_earns_nearly_all_of_the_best_fixed_pair_in_hindsight(world):
    mu = world.forecasts(seed=7, years=10)
    best, horizon, scale = world.best_pair(mu)
    result = world.run(mu)
    assert world.utility(mu, result.weights.to_numpy()) >= 0.97 * best
    assert result.rebalances["horizon"].iloc[-1] == pytest.approx(horizon, rel=0.25)
    assert result.rebalances["forecast_scale"].iloc[-1] == pytest.approx(scale, abs=0.07)


@pytest.mark.parametrize(("halflife", "impact"), [(5, 0.02), (21, 0.1), (126, 1.0)])
def test_quadratic_costs_are_traded_at_garleanu_and_pedersens_rate_within_5_percent(halflife, impact):
    world, risk, cost = World(halflife, 0, impact), CURVATURE / 252, 2 * impact
    rate = (np.sqrt(risk**2 + 4 * risk * cost) - risk) / (2 * cost)  # their equation 9, with no impatience
    aim = 1 / (1 + (1 - 0.5 ** (1 / halflife)) * (1 / rate - 1))
    mu = world.forecasts(seed=1, years=12)
    x = world.run(mu).weights.to_numpy()[504:-1]
    drivers = np.column_stack([x[:-1].ravel(), mu.to_numpy()[505:-1].ravel() / CURVATURE])
    back, forward = np.linalg.lstsq(drivers, np.diff(x, axis=0).ravel())[0]
    assert (-back, -forward / back) == pytest.approx((rate, aim), rel=0.05)


def test_a_lasting_difference_is_not_discounted():
    world, lasting = WORLDS[3], np.linspace(-0.08, 0.08, 12)
    result = world.run(world.forecasts(0, 6) + lasting)
    assert np.polyfit(lasting / CURVATURE, result.weights[252:].mean(), 1)[0] == pytest.approx(1, abs=0.05)
    assert result.rebalances["forecast_scale"].iloc[-1] < 0.7
    assert result.summary()["forecast_halflife"] == pytest.approx(5, rel=0.1)


def test_each_signal_is_discounted_by_its_own_decay():
    world = World(5, 0, 0.1)
    parts = {"fast": world.forecasts(0, 8), "slow": World(126, 0, 0).forecasts(1, 8)}
    total = parts["fast"] + parts["slow"]
    result, lumped = world.run(total, mean=Signals(parts)), world.run(total)
    last = result.rebalances.iloc[-1]
    for name, halflife in (("fast", 5), ("slow", 126)):
        expected = 1 / (1 + (1 - 0.5 ** (1 / halflife)) * (252 * last["horizon"] - 1))
        assert last[f"forecast_scale_{name}"] == pytest.approx(expected, abs=0.03)
    apart, together = (world.utility(total, found.weights.to_numpy()) for found in (result, lumped))
    assert apart > together > 0.97 * world.best_pair(total)[0]


def test_under_a_fixed_horizon_signals_add_up_and_only_a_stated_decay_is_discounted():
    world = WORLDS[1]
    first, second = world.forecasts(0, 0.3), world.forecasts(1, 0.3)
    scale = 1 / (1 + (1 - 0.5 ** (1 / 10)) * (0.1 * 252 - 1))
    signals = Signals({"a": first, "b": second.drop(columns="A3")}, halflife={"a": 10})
    expected = world.run(first, 0.1, scale * first + second.assign(A3=0.0))
    assert_allclose(world.run(first, 0.1, signals).weights, expected.weights, atol=1e-10)


def test_on_real_prices_auto_matches_hindsight_and_looking_more_often_does_not_hurt(sample):
    utility, costs = OwnUtility(type(sample)(sample.prices["2012":])), LinearCost(0.005)
    daily, monthly = (utility(costs, rule, "auto") for rule in ("daily", "monthly"))
    assert daily >= max(utility(costs, "daily", horizon) for horizon in (0.06, 0.125, 0.18, 0.25, 1)) - 0.15
    assert daily >= monthly - 0.05


@pytest.mark.parametrize(
    ("make", "costs", "rule"),
    [
        (lambda **k: st.TargetVolatility(0.2, **k), LinearCost(0.005), "weekly"),
        (lambda **k: st.MeanVariance(0.5, risk=StandardDeviation(), **k), LinearCost(0.005), "weekly"),
        (lambda **k: st.MeanVariance(0.3, risk=CVaR(), **k), QuadraticCost(0.005, buy_impact=0.02), "monthly"),
        (lambda **k: st.MeanVariance(constraints=[st.MaxTurnover(0.2)], **k), LinearCost(0.005), DriftBand(0.005)),
        (
            lambda **k: st.MeanVariance(constraints=[st.MaxHoldings(3)], method="heuristic", **k),
            LinearCost(0.005) + FixedCost(90),
            40,
        ),
    ],
)
def test_auto_slows_every_strategy_down(make, costs, rule):
    data = synthetic_market(5, 400, seed=3)
    auto, fixed = (run(data, make(horizon=h, lookback=60), costs=costs, rebalance=rule) for h in ("auto", 1.0))
    assert auto.summary()["turnover"] < fixed.summary()["turnover"]
    assert auto.rebalances["horizon"].between(1 / 252, 0.9).all() and auto.rebalances["forecast_scale"].min() < 1
    assert (fixed.rebalances[["horizon", "forecast_scale"]] == 1).all(axis=None)


def test_without_costs_auto_holds_what_any_horizon_holds_even_under_a_tail_measure():
    data, shared = synthetic_market(5, 70, seed=1), {"risk": CVaR(0.9), "lookback": 60}
    auto, fixed = (run(data, st.MeanVariance(0.5, horizon=h, mean=np.arange(5) / 20, **shared)) for h in ("auto", 1))
    assert_allclose(auto.weights, fixed.weights, atol=1e-4)


@pytest.mark.parametrize("floor", [None, 0.09])
@pytest.mark.parametrize("method", ["active-set", "conic"])
def test_min_risk_weighs_cost_and_fees_as_an_independent_model_does(floor, method):
    mu, held = np.array([0.03, 0.06, 0.12]), np.array([0.2, 0.3, 0.5])
    sigma = np.array([[0.01, 0.015, 0], [0.015, 0.04, 0], [0, 0, 0.09]])
    y, t = cp.Variable(3), cp.Variable()
    fees = 0.004 * cp.sum(cp.neg(y))
    rules = [cp.sum(y) == 1, 1 + 0.003 * cp.norm1(y - t * held) <= t, y >= -0.5]
    rules += [] if floor is None else [mu @ y - fees >= floor * t]
    cp.Problem(cp.Minimize(t + 0.5 * (4 * cp.quad_form(y, sigma) + fees)), rules).solve(cp.CLARABEL, tol_gap_rel=1e-11)
    given = {"mean": mu, "covariance": sigma, "lookback": 0, "constraints": [st.Bounds(-0.5)], "method": method}
    strategy, costs = st.MinRisk(floor, risk_aversion=8, horizon=0.5, **given), LinearCost(0.003) + BorrowCost(0.004)
    result = run(synthetic_market(3, 3), strategy, costs=costs, initial_weights=held)
    assert_allclose(result.weights.iloc[0], y.value, atol=2e-4)
    assert result.rebalances["certified"].all()


def test_min_risk_with_a_risk_aversion_stops_paying_for_nothing(sample):
    blind, aware = (
        run(sample, strategy, costs=LinearCost(0.02), rebalance="daily", start="2016").summary()
        for strategy in (st.MinRisk(), st.MinRisk(risk_aversion=10, horizon="auto"))
    )
    assert aware["cost_drag"] < 0.15 * blind["cost_drag"] and aware["volatility"] < 1.1 * blind["volatility"]
    assert "forecast_slope" not in aware


def test_a_sweep_leaves_plain_min_risk_alone_when_another_strategy_takes_the_parameter():
    quiet = {"offsets": 1, "baseline": None, "cost_blind": False, "jobs": 1}
    both = [st.MeanVariance(), st.MinRisk()]
    table = sweep(synthetic_market(4, 300), both, parameters={"horizon": [0.5, "auto"]}, **quiet).table
    assert len(table) == 3 and "MinRisk" in table.index and (table["error"] == "").all()


@pytest.mark.parametrize("mean", ["bayes-stein", Calibrated("sample")])
def test_a_trade_list_replays_the_history_and_orders_what_the_backtest_does(sample, mean):
    strategy, costs, today = st.MeanVariance(horizon="auto", mean=mean), LinearCost(0.002), pd.Timestamp("2021-06-30")
    backtest = run(sample, strategy, costs=costs, start="2012", initial_wealth=1e9)
    traded = backtest.trades.query("date == @today").set_index("asset")["value"].reindex(sample.assets, fill_value=0)
    values = backtest.weights.loc[today] * backtest.ledger["wealth"][today] - traded
    shares = (values / sample.prices.loc[today]).clip(lower=0)
    orders = trade_list(sample.prices[:today], strategy, shares, costs=costs, start="2012").orders
    assert traded.any() and ((orders["trade_value"] - traded[orders.index]).abs() <= 3 * orders["price"].max()).all()


@pytest.mark.parametrize(("slope", "kept"), [(0.0, 0.0), (0.5, 0.5), (2.0, 1.0)])
def test_calibrated_keeps_the_share_of_a_forecast_that_came_true(slope, kept):
    data, mu = planted(0, slope=slope, size=0.5, bars=2500, assets=20)
    found = Calibrated(mu).estimate(data.pct_change()[1:], 252)
    assert np.polyfit(mu.iloc[-1], found, 1)[0] == pytest.approx(kept, abs=0.12)


def test_calibrated_noise_is_hardly_traded():
    def turnover(data, mean):
        strategy = st.MeanVariance(mean=mean, lookback=60)
        return run(data, strategy, costs=LinearCost(0.001), rebalance=5).summary()["turnover"]

    markets = [planted(seed, slope=0.0, size=0.1) for seed in range(8)]  # noise gets lucky in some
    raw, calibrated = np.mean([(turnover(data, mu), turnover(data, Calibrated(mu))) for data, mu in markets], axis=0)
    assert calibrated < 0.25 * raw


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: st.MeanVariance(horizon="automatic"), 'years or "auto"'),
        (lambda: st.MinRisk(horizon="auto"), "needs a risk_aversion"),
        (lambda: Signals({}), "forecasts by name"),
        (lambda: Signals({"fast": "sample"}, halflife={"fats": 5}), "not a signal"),
        (lambda: Signals({"fast": "sample"}, halflife={"fast": 0}), "above 0"),
        (lambda: st.MeanVariance(mean="signals"), "needs arguments"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(ConfigError, match=message):
        make()
