"""Integer rules against brute force, risk measures against cvxpy, and limits held through real backtests."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import strategies as st
from backtester import BorrowCost, ConfigError, FixedCost, LinearCost, MarketImpact, run
from datafeeds import MarketData, synthetic_market
from strategies.estimators import FactorModel, SampleCovariance
from strategies.optimize import CVaR, EVaR, InfeasibleError, MixedInteger, StandardDeviation, mean_variance
from strategies.optimize.methods import mip
from tests.support.oracle import random_case


def small_case(seed):
    random = np.random.default_rng(seed)
    case = next(case for s in itertools.count(seed * 100) if len((case := random_case(s, ("linear",), 5)).mu) == 4)
    return replace(
        case, current=random.dirichlet(np.ones(4)), aversion=8.0, objective="scaled", upper=None, cash=(0.0, 0.0)
    )


def solve_with(case, rules, costs=None):
    return mean_variance(
        *case.arguments()[:3], costs or case.costs(), risk_aversion=case.aversion, constraints=rules, wealth=1e4
    )


@pytest.mark.parametrize("seed", range(3))
def test_holdings_and_position_sizes_against_brute_force(seed):
    case = small_case(seed)
    found = solve_with(case, [st.MaxHoldings(2), st.MinPosition(0.4)])
    patterns = [np.array(held) for held in itertools.product((0, 1), repeat=4) if 0 < sum(held) <= 2]
    best = max(case.oracle(extra=lambda x, t, held=held: [x <= held, x >= 0.4 * held])[0] for held in patterns)
    assert case.value(found.weights) == pytest.approx(best, abs=1e-7)
    assert found.method == "mip" and found.certified and found.gap < 1e-6 and np.count_nonzero(found.weights) <= 2


@pytest.mark.parametrize("seed", range(2))
def test_trade_sizes_and_fees_against_brute_force(seed):
    case, fee, values = small_case(seed), 30 / 1e4, []
    found = solve_with(case, [st.MinTrade(0.08)], case.costs() + FixedCost(30))
    for pattern in itertools.product((-1, 0, 1), repeat=4):
        signs, x, t, sizes = np.array(pattern), cp.Variable(4, nonneg=True), cp.Variable(), cp.Variable(4)
        cost = np.where(signs > 0, case.buy, case.sell) * np.abs(signs) @ sizes + fee * np.abs(signs).sum() * t
        rules = [x == t * case.current + cp.multiply(signs, sizes), sizes >= 0.08 * t, cp.sum(x) == 1, t == 1 + cost]
        utility = case.mu @ x - (t - 1) - case.aversion / 2 * cp.sum_squares(case.root @ x)
        values.append(cp.Problem(cp.Maximize(utility), rules).solve(solver=cp.CLARABEL))
    assert found.cost == pytest.approx(case.cost(found.weights) + fee * np.count_nonzero(found.trades), abs=1e-14)
    x = found.weights / (1 - found.cost)
    assert case.mu @ x - found.cost / (1 - found.cost) - 4 * x @ case.sigma @ x == pytest.approx(max(values), abs=1e-7)


def test_a_time_limit_records_the_gap():
    random = np.random.default_rng(0)
    root = random.normal(0, 0.03, (80, 60))
    rules, method = [st.MaxHoldings(8)], MixedInteger(time_limit=2)
    found = mean_variance(np.zeros(60), root.T @ root, None, None, risk_aversion=50, constraints=rules, method=method)
    assert not found.certified and found.gap > 1e-3 and np.count_nonzero(found.weights) <= 8


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(mip, "find_spec", lambda name: None)
    with pytest.raises(ConfigError, match=r"costaware-backtester\[mip\]"):
        mean_variance(*small_case(0).arguments()[:3], None, risk_aversion=8, method="mip")
    assert solve_with(small_case(0), [st.MaxHoldings(2)]).method == "heuristic"


@pytest.mark.parametrize("seed", range(10))
def test_a_standard_deviation_penalty_stays_on_the_fast_path(seed):
    case = small_case(seed)
    case = replace(case, root=np.vstack([case.root, 0.05 * np.eye(4)]), aversion=0.7)
    found = case.solve(risk=StandardDeviation())
    best, _ = case.oracle(risk=lambda x: cp.norm(case.root @ x))
    assert case.value(found.weights, lambda x: np.linalg.norm(case.root @ x)) == pytest.approx(best, abs=1e-7)
    assert found.method == "active-set"


def test_cvar_against_the_mean_of_the_worst_scenarios():
    case, scenarios = replace(small_case(1), aversion=0.5), np.random.default_rng(0).standard_t(4, (200, 4)) * 0.1
    found = case.solve(risk=CVaR(0.95), scenarios=scenarios)
    best, _ = case.oracle(risk=lambda x: cp.sum_largest(-scenarios @ x, 10) / 10)
    assert case.value(found.weights, lambda x: np.sort(-scenarios @ x)[-10:].mean()) == pytest.approx(best, abs=1e-7)


def test_evar_against_its_definition():
    case, scenarios = replace(small_case(1), aversion=0.5), np.random.default_rng(0).normal(0, 0.1, (200, 4))
    found = case.solve(risk=EVaR(0.9), scenarios=scenarios)

    def evar(x, z):
        return z * np.log(np.mean(np.exp(-scenarios @ x / z)) / 0.1)

    def loss(v):
        weights = case.current + v[:4] - v[4:8]
        cost = case.buy @ v[:4] + case.sell @ v[4:8]
        return (cost - case.mu @ weights) / (1 - cost) + 0.5 * evar(weights / (1 - cost), v[8])

    budget = {"type": "eq", "fun": lambda v: (1 + case.buy) @ v[:4] - (1 - case.sell) @ v[4:8]}
    bounds = [(0, 1)] * 4 + [(0, held) for held in case.current] + [(0.005, 1)]
    best = minimize(loss, [0] * 8 + [0.05], bounds=bounds, constraints=budget, tol=1e-14)
    assert case.value(found.weights, lambda x: evar(x, best.x[8])) == pytest.approx(-best.fun, abs=1e-7)


def test_only_the_limits_in_conflict_are_named():
    groups = st.GroupLimits({"A": "tech", "B": "tech", "C": "oil", "D": "bank"}, upper={"tech": 0.2, "oil": 0.9})
    with pytest.raises(InfeasibleError) as caught:
        rules = [groups, st.Bounds(upper=0.3), st.MaxTurnover(2)]
        mean_variance(dict.fromkeys("ABCD", 0.1), np.eye(4), None, None, risk_aversion=1, constraints=rules)
    assert set(caught.value.limits) == {"tech ≤ 20%", "upper bound 30%", "fully invested"}


@pytest.mark.parametrize("rules", [[st.Bounds(upper=0.04)], [st.Bounds(upper=0.2), st.MaxHoldings(4)]], ids=str)
def test_a_static_conflict_fails_before_the_run(sample, rules):
    with pytest.raises(InfeasibleError, match=r"^No portfolio meets these limits together.*upper bound"):
        run(sample, st.MeanVariance(constraints=rules))


def test_a_conflict_in_mid_run_is_held_or_raised(sample):
    result = run(sample, st.TargetVolatility(0.15, on_infeasible="hold"))
    held = result.notices.query("kind == 'rebalance held'")
    assert held["date"].iloc[0].year == 2008 and "volatility target of 15%" in held["message"].iloc[0]
    assert not result.trades["date"].isin(held["date"]).any()
    with pytest.raises(InfeasibleError, match="On 2008-"):
        run(sample, st.TargetVolatility(0.15, on_infeasible="raise"))


def rebalanced(data, rules, costs=None, start="2019", **options):
    result = run(data, st.MeanVariance(constraints=rules, **options), costs=costs or LinearCost(0.001), start=start)
    assert len(result.rebalances) >= 6 and set(result.notices["kind"]) <= {"limit waived"}
    return result, result.weights.loc[result.rebalances.index]


def test_a_long_only_mandate_holds_on_every_rebalance(sample):
    groups = pd.Series(list("abcd") * 5, sample.assets)
    tilt = dict(zip(sample.assets, np.linspace(-1, 1, 20), strict=True))
    rules = [st.Bounds(0.005, 0.15), st.GroupLimits(groups, 0.15, 0.3), st.LinearLimit(tilt, upper=-0.1)]
    rules += [st.MaxTurnover(0.15), st.MaxCost(0.00025), st.CashRange(0.02, 0.05), st.MaxConcentration(4, 0.5)]
    result, weights = rebalanced(sample, rules)
    by_group, later = weights.T.groupby(groups).sum(), result.rebalances.iloc[1:]
    excesses = [
        0.005 - weights, weights - 0.15, 0.15 - by_group, by_group - 0.3, weights @ pd.Series(tilt) + 0.1,
        later["turnover"] - 0.15, later["cost"] / later["wealth_before"] - 0.00025,
        weights.sum(axis=1) - 0.98, 0.95 - weights.sum(axis=1), np.sort(weights)[:, -4:].sum(axis=1) - 0.5,
    ]  # fmt: skip
    assert max(np.max(np.asarray(excess)) for excess in excesses) < 1e-9
    assert {"upper bound 15%", "4 largest ≤ 50%"} <= set(result.rebalances["binding"].str.split("\n").explode())
    assert set(result.rebalances["method"]) == {"active-set"}


def test_tracking_error_holds_on_every_rebalance(sample):
    _, weights = rebalanced(sample, [st.MaxTrackingError({"*": 0.05}, 0.03)], covariance=SampleCovariance())
    returns = sample.prices.pct_change().shift()
    errors = [(returns.loc[:date].tail(252) @ (row - 0.05)).std() * 252**0.5 for date, row in weights.iterrows()]
    assert max(errors) == pytest.approx(0.03, abs=1e-9)


def test_a_130_30_fund_keeps_its_leverage_and_pays_for_its_shorts(sample):
    costs = LinearCost(0.001) + BorrowCost(0.02)
    result, weights = rebalanced(sample, [st.GrossLeverage(1.6)], costs, covariance=FactorModel(3))
    assert weights.abs().sum(axis=1).max() == pytest.approx(1.6, abs=1e-9)
    shorts = -result.weights.clip(upper=0).sum(axis=1) * result.ledger["wealth"]
    years = shorts.index.diff().days[1:] / 365.25
    np.testing.assert_allclose(result.ledger["cost_borrow"].iloc[1:], shorts.iloc[:-1] * 0.02 * years, rtol=1e-9)


def test_participation_caps_each_trade_by_past_volume():
    data = synthetic_market(12, 600)
    strategy = st.MeanVariance(constraints=[st.MaxParticipation(0.05, 10), st.CashRange()])
    trades = run(data, strategy, costs=MarketImpact(), initial_wealth=1e9).trades
    volume = (data.volume * data.prices).rolling(10).mean().shift().rename_axis(columns="asset").stack()
    assert (trades.set_index(["date", "asset"])["value"].abs() / volume).max() == pytest.approx(0.05, abs=1e-9)


def test_integer_rules_hold_on_every_rebalance(sample):
    rules = [st.MaxHoldings(4), st.MinPosition(0.1), st.MinTrade(0.03)]
    result, weights = rebalanced(sample.prices.iloc[:, :8], rules, LinearCost(0.001) + FixedCost(50), start="2022-06")
    assert (weights > 0).sum(axis=1).max() <= 4 and weights[weights > 0].min(axis=None) >= 0.1 - 1e-9
    assert result.trades["fraction"].abs().min() >= 0.03 - 1e-9 and result.rebalances["gap"].max() < 1e-5
    assert result.ledger["cost_fixed"].sum() == pytest.approx(50 * len(result.trades))


@pytest.mark.parametrize("risk", [CVaR(), EVaR(), StandardDeviation()], ids=str)
def test_other_risk_measures_run_in_a_backtest_and_lower_the_risk(sample, risk):
    careful, bold = (rebalanced(sample, [], start="2022", risk=risk, risk_aversion=a)[0] for a in (2.0, 0.0))
    assert careful.summary()["volatility"] < bold.summary()["volatility"]
    np.testing.assert_allclose(careful.weights.sum(axis=1), 1, atol=1e-12)


@pytest.mark.parametrize("rule", [st.MaxTurnover(0.1), st.MaxCost(0.0002)], ids=str)
def test_a_forced_sale_is_spread_out_under_a_cap_on_trading(sample, rule):
    table = sample.prices["2020":].iloc[:, :4]
    members = pd.DataFrame([[1, 1, 1, 1], [0, 1, 1, 1]], table.index[[0, 300]], table.columns)
    strategy = st.MeanVariance(mean={"AAPL": 0.5, "*": 0.1}, constraints=[rule, st.Bounds(upper=0.5)])
    result = run(MarketData(table, membership=members), strategy, costs=LinearCost(0.001))
    assert set(result.notices["kind"]) == {"limit waived", "sale spread out"}
    assert result.weights["AAPL"].iloc[0] == pytest.approx(0.5, abs=1e-12) and result.weights["AAPL"].iloc[-1] == 0
    assert result.rebalances["turnover"].iloc[1:].max() <= 0.1 + 1e-9


def test_a_cap_on_every_group_needs_a_group_for_every_asset():
    problem = {"A": 0.1, "B": 0.2, "C": 0.3}, np.eye(3), None, None
    with pytest.raises(ConfigError, match="no group for B, C"):
        mean_variance(*problem, risk_aversion=1, constraints=[st.GroupLimits({"A": "x"}, upper=0.5)])
    found = mean_variance(*problem, risk_aversion=1, constraints=[st.GroupLimits({"A": "x", "*": "y"}, upper=0.5)])
    assert found.weights["A"] == pytest.approx(0.5)


def test_a_strict_volatility_is_found_past_a_local_maximum():
    sigma = [[0.04, 0, 0, 0], [0, 0.01, 0, 0.02], [0, 0, 0.16, 0], [0, 0.02, 0, 0.16]]
    options = {"target_volatility": 0.28, "strict": True, "constraints": [st.Bounds(upper=0.5)]}
    assert mean_variance([0.08, 0.07, 0.06, 0.05], sigma, None, None, **options).volatility == pytest.approx(0.28)
