"""Repairs of a mandate whose limits conflict, against cvxpy and on real prices."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import strategies as st
from backtester import LinearCost, Result, run
from datafeeds import load_prices, synthetic_market
from strategies.optimize import CVaR, InfeasibleError, mean_variance
from tests.support.markets import prices

SIZE = 8
GROUPS = {f"A{i}": "ab"[i % 2] for i in range(SIZE)}


def decide(mu, sigma, held, limits, costs=None, **options):
    """One rebalance of a fund that holds `held`."""
    strategy = st.MeanVariance(mean=mu, covariance=sigma, lookback=0, constraints=limits, **options)
    return run(prices(**{name: [1, 1] for name in GROUPS}), strategy, costs=costs, initial_weights=held)


def draw(seed):
    random = np.random.default_rng(seed)
    loadings = random.normal(0.1, 0.1, (SIZE, 2))
    sigma = loadings @ loadings.T + np.diag(random.uniform(0.01, 0.05, SIZE))
    return random, random.normal(0.06, 0.05, SIZE), sigma, random.dirichlet(np.full(SIZE, 0.7))


def ranked_breaches(x, pos=lambda excess: np.maximum(excess, 0)):
    """Of Bounds(upper=0.2), then a soft 45% floor on group a, then a softer 5% floor on each asset."""
    return [pos(x - 0.2).sum(), pos(0.45 - x[::2].sum()), pos(0.05 - x).sum()]


RANKED = [st.Bounds(upper=0.2), st.Soft(st.GroupLimits(GROUPS, lower={"a": 0.45}), 2), st.Soft(st.Bounds(lower=0.05))]


@pytest.mark.parametrize("seed", range(25))
def test_a_repair_is_the_least_breach_rank_by_rank_that_cvxpy_finds(seed):
    random, mu, sigma, held = draw(seed)
    cap = random.uniform(0.02, 0.3)
    found = decide(mu, sigma, held, [*RANKED, st.MaxTurnover(cap)]).weights.iloc[0].to_numpy()
    x = cp.Variable(SIZE, nonneg=True)
    rules = [cp.sum(x) == 1, cp.norm1(x - held) <= 2 * cap]
    for ours, breach in zip(ranked_breaches(found), ranked_breaches(x, cp.pos), strict=True):
        least = cp.Problem(cp.Minimize(breach), rules).solve(cp.CLARABEL)
        assert ours == pytest.approx(least, abs=2e-6)
        rules.append(breach <= least + 1e-8)
    assert np.abs(found - held).sum() <= 2 * cap + 1e-12


@pytest.mark.parametrize("seed", range(8))
def test_among_the_least_breaches_a_repair_takes_the_best_portfolio(seed):
    _, mu, sigma, held = draw(seed)
    floor, limits = held[::2].sum() + 0.1, [st.MaxTurnover(0.04)]
    found = decide(mu, sigma, held, [*limits, st.GroupLimits(GROUPS, lower={"a": min(floor, 1)})]).weights.iloc[0]
    x = cp.Variable(SIZE, nonneg=True)
    rules = [cp.sum(x) == 1, cp.norm1(x - held) <= 0.08, cp.sum(x[::2]) >= min(held[::2].sum() + 0.04, 1)]
    cp.Problem(cp.Maximize(mu @ x - 2.5 * cp.quad_form(x, sigma)), rules).solve(cp.CLARABEL)
    np.testing.assert_allclose(found, x.value, atol=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_no_repair_makes_the_ranked_breach_worse_or_passes_a_limit_on_trading(seed):
    random, mu, sigma, held = draw(seed)
    cap, rate = random.choice([0, 0.01, 0.1]), random.choice([0.001, 0.01])
    trading = [st.MaxTurnover(cap), *[st.MaxCost(0.0005)] * (seed % 3 == 0)]
    result = decide(mu, sigma, held, [*RANKED, *trading], LinearCost(rate))
    before, after = ranked_breaches(held), ranked_breaches(result.weights.iloc[0].to_numpy())
    assert np.round(after, 6).tolist() <= np.round(before, 6).tolist()
    assert result.rebalances["turnover"].iloc[0] <= cap + 1e-9 and result.ledger["cash"].min() >= 0
    assert seed % 3 or result.ledger["cost"].iloc[0] <= 500.001
    assert len(result.breaches) == sum(breach > 1e-6 for breach in after)


@pytest.fixture(scope="module")
def hundred(reference):
    return load_prices(reference / "panels/us431_returns.parquet", kind="returns").prices.iloc[:, :100]


def test_a_tight_turnover_cap_no_longer_freezes_a_fund(hundred, tmp_path):
    result = run(
        hundred, st.MeanVariance(constraints=[st.Bounds(upper=0.03), st.MaxTurnover(0.03)]), costs=LinearCost(0.001)
    )
    orders, breaches = result.rebalances, result.breaches.set_index("date")
    assert result.weights.max(axis=None) < 0.05 and orders["turnover"][1:].max() <= 0.03 + 1e-12
    assert len(orders) == 108 and set(orders["method"]) == {"active-set"}
    largest = result.weights.loc[orders.index].max(axis=1)
    np.testing.assert_allclose(breaches["value"], largest[largest > 0.03 + 1e-7])
    result.save(tmp_path)
    pd.testing.assert_frame_equal(Result.load(tmp_path).breaches, result.breaches)


def test_a_market_neutral_fund_is_not_left_to_lever_itself_to_ruin(hundred):
    limits = [st.Bounds(-0.03, 0.03), st.GrossLeverage(2), st.CashRange(1, 1), st.MaxTurnover(0.2)]
    result = run(hundred, st.MeanVariance(constraints=limits), costs=LinearCost(0.001))
    assert result.weights.abs().sum(axis=1).max() < 3 and result.rebalances["turnover"][1:].max() <= 0.2 + 1e-12


def test_hold_and_raise_stay_and_soft_limits_give_way_under_them_too():
    _, mu, sigma, _ = draw(0)
    held, cap = np.array([0.65, *[0.05] * 7]), st.MaxTurnover(0.1)
    kept = decide(mu, sigma, held, [st.Bounds(upper=0.2), cap], on_infeasible="hold")
    assert kept.trades.empty and kept.breaches.iloc[0].tolist()[1:] == ["upper bound 20%", 0.65, 0.2]
    with pytest.raises(InfeasibleError, match="turnover"):
        decide(mu, sigma, held, [st.Bounds(upper=0.2), cap], on_infeasible="raise")
    soft = decide(mu, sigma, held, [st.Bounds(upper=0.2), st.Soft(cap)], on_infeasible="raise")
    assert soft.breaches.iloc[0].tolist()[1:] == ["turnover ≤ 10%", pytest.approx(0.45), 0.1]
    single = mean_variance(mu, sigma, held, None, risk_aversion=5, constraints=[st.Soft(st.Bounds(upper=0.2)), cap])
    assert single.weights[0] == pytest.approx(0.55) == single.breaches[0].value


@pytest.mark.parametrize(
    "limit",
    [st.MaxTrackingError([0.125] * 8, 0.005), st.MaxConcentration(2, 0.3), st.MaxHoldings(2), st.MinPosition(0.2)],
    ids=str,
)
@pytest.mark.parametrize("options", [{}, {"risk": CVaR(0.8), "risk_aversion": 0.5}], ids=["variance", "cvar"])
def test_every_kind_of_limit_is_reached_step_by_step(limit, options):
    data = synthetic_market(8, 50, seed=2).prices
    data.iloc[31:] = data.iloc[30].to_numpy()  # so that only trades move the weights
    strategy = st.MeanVariance(lookback=30, constraints=[limit, st.MaxTurnover(0.08)], **options)
    held = [0.4, 0.3, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05]
    result = run(data, strategy, costs=LinearCost(0.001), rebalance=2, initial_weights=held)
    assert 1 <= len(result.breaches) <= 6 and result.rebalances["turnover"].max() <= 0.08 + 1e-7
    assert result.breaches["date"].tolist() == list(result.rebalances.index[: len(result.breaches)])


def test_a_volatility_target_out_of_reach_gets_the_least_volatility(sample):
    window = {"start": "2009-01-02", "end": "2009-03-01"}
    repaired, least = (run(sample, strategy, **window) for strategy in (st.TargetVolatility(0.15), st.MinRisk()))
    np.testing.assert_allclose(repaired.breaches["value"], least.rebalances["predicted_volatility"], rtol=1e-6)


def test_too_few_assets_for_their_bounds_leave_the_rest_in_cash():
    data = prices(A=[1] * 3, B=[1] * 3, C=[None, None, 1])
    strategy = st.MeanVariance(
        mean={"*": 0.05}, covariance=0.04 * np.eye(3), lookback=0, constraints=[st.Bounds(upper=0.4)]
    )
    result = run(data, strategy)
    assert (
        result.weights.iloc[0].tolist() == pytest.approx([0.4, 0.4, 0])
        and result.breaches["limit"][0] == "fully invested"
    )


@pytest.mark.parametrize("amount", [4e5, -4e5])
@pytest.mark.parametrize("day", ["2021-03-15", "2021-03-31"])
def test_a_large_flow_is_dealt_with_at_once_and_within_the_bounds(sample, amount, day):
    strategy = st.MeanVariance(constraints=[st.Bounds(upper=0.1), st.MaxTurnover(0.02)])
    result = run(sample, strategy, costs=LinearCost(0.001), start="2021-01", end="2021-04", cash_flows={day: amount})
    assert abs(result.ledger["cash"][day]) < 1e-6 and result.weights.loc[day].max() <= 0.1 + 1e-9
    assert day == "2021-03-31" or (np.sign(result.trades.query("date == @day")["value"]) == np.sign(amount)).all()
