"""The heuristic for integer rules, against SCIP's proven optimum and through backtests."""

from dataclasses import replace

import numpy as np
import pytest

import strategies as st
from backtester import FixedCost, LinearCost, run
from datafeeds import synthetic_market
from strategies.optimize import CVaR, InfeasibleError, MixedInteger, mean_variance
from strategies.optimize.inputs import build_problem
from strategies.optimize.methods.finish import broken
from strategies.optimize.solver import Solver
from strategies.problem import goals, scoring

CASES = {
    "tracking": (goals.RiskAndCost(50.0), [st.MaxHoldings(4)], 0),
    "positions": (goals.Utility(8.0), [st.MinPosition(0.15), st.Bounds(upper=0.3)], 0),
    "trades and fees": (goals.RiskAndCost(50.0), [st.MinTrade(0.04)], 10),
    "long-short": (goals.Utility(8.0), [st.MaxHoldings(5), st.MinPosition(0.1), st.Bounds(-0.3, 0.5)], 0),
    "turnover": (goals.Utility(8.0), [st.MaxHoldings(6), st.MinTrade(0.02), st.MaxTurnover(0.5)], 5),
    "least risk": (goals.LeastRisk(0.05), [st.MaxHoldings(3)], 0),
    "volatility": (goals.VolatilityCeiling(0.2), [st.MaxHoldings(3)], 5),
    "nominal": (goals.Utility(3.0, objective="nominal"), [st.MaxHoldings(3)], 5),
}


def market(seed, size):
    random = np.random.default_rng(seed)
    loadings = random.normal(0.06, 0.06, (size, 2))
    sigma = loadings @ loadings.T + np.diag(random.uniform(0.01, 0.06, size))
    return random.uniform(0.02, 0.15, size), sigma, random.dirichlet(np.ones(size))


def case(name, seed, size):
    goal, rules, fee = CASES[name]
    problem = build_problem(*market(seed, size), LinearCost(0.002) + FixedCost(fee), goal, rules, wealth=1e4)[0]
    return replace(problem, benchmark=np.full(size, 1 / size)) if isinstance(goal, goals.RiskAndCost) else problem


@pytest.mark.parametrize(("seed", "name"), list(enumerate(CASES)))
def test_it_is_within_two_percent_of_the_proven_optimum_and_its_gap_covers_that(seed, name):
    problem = case(name, seed, 8)
    found, proven = Solver("heuristic")(problem)[0], Solver("mip")(problem)[0]
    best = scoring.loss(problem, proven)
    assert proven.certified and not broken(problem, found)
    assert -1e-12 <= scoring.loss(problem, found) - best <= min(0.02 * abs(best), found.extras["gap"] + 1e-9)


@pytest.mark.parametrize("name", CASES)
def test_auto_takes_it_for_many_assets_and_it_repeats_itself(name):
    problem = case(name, 1, 45)
    if name == "turnover":
        problem = replace(problem, current=np.where(np.arange(45) < 8, 1 / 8, 0.0))
    (found, method, _), again = Solver()(problem), Solver()(problem)[0]
    assert method == "heuristic" and not broken(problem, found) and np.array_equal(found.trades, again.trades)


def test_mip_without_time_still_has_the_heuristics_portfolio():
    problem = case("tracking", 0, 45)
    ours, theirs = (scoring.loss(problem, Solver(method)(problem)[0]) for method in ("heuristic", MixedInteger(0.01)))
    assert theirs <= ours + 1e-12


def test_rules_that_do_not_bind_are_certified_and_impossible_ones_are_named():
    def solve(*rules, **more):
        return mean_variance(*market(0, 6), None, risk_aversion=1, constraints=rules, method="heuristic", **more)

    assert solve(st.MaxHoldings(5)).certified
    scenarios = np.random.default_rng(0).normal(0, 0.2, (40, 6))
    assert np.count_nonzero(solve(st.MaxHoldings(2), risk=CVaR(0.9), scenarios=scenarios).weights) <= 2
    with pytest.raises(InfeasibleError, match="at most 2 holdings"):
        solve(st.MaxHoldings(2), st.Bounds(upper=0.3))
    assert solve(st.MaxHoldings(2), st.Soft(st.Bounds(upper=0.3))).breaches[0].value == pytest.approx(0.5, abs=0.2)


def test_a_backtest_keeps_its_names_and_has_one_kind_of_notice():
    data = synthetic_market(24, 600, seed=0)
    fund = st.Track(dict.fromkeys(data.prices.columns, 1 / 24), constraints=[st.MaxHoldings(8)], method="heuristic")
    result = run(data, fund, costs=LinearCost(0.005))
    held = result.weights.loc[result.rebalances.index, data.prices.columns].to_numpy() != 0
    assert held.sum(axis=1).max() == 8 and (held[1:] & ~held[:-1]).sum(axis=1).mean() < 1
    assert set(result.notices["kind"]) == {"chosen by heuristic"} and (result.rebalances["gap"] > 0).all()


@pytest.mark.parametrize("rules", [[], [st.MinTrade(0.05)]])
def test_an_asset_that_is_not_wanted_is_neither_bought_nor_charged_a_fee(rules):
    options = {"risk_aversion": 1, "constraints": rules, "wealth": 1e4, "method": "heuristic"}
    found = mean_variance([0.2, -0.1, -0.1], 0.04 * np.eye(3), None, FixedCost(1), **options)
    assert found.weights.tolist() == pytest.approx([0.9999, 0, 0], abs=1e-12)
