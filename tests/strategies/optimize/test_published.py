"""The tables of Chen et al. (2019) and Braun (2001), and the OR-Library frontiers."""

import itertools
import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from backtester import LinearCost, QuadraticCost
from strategies import MaxCost
from strategies.optimize import InfeasibleError, Semidefinite, efficient_frontier, max_return, mean_variance, min_risk

MU = np.array([1, 2, 3, 4, 5, 7.5, 10]) / 100
SIGMA = np.outer(MU, MU) * (0.25 + 0.75 * np.eye(7))
LINEAR, QUADRATIC = LinearCost(0.01, 0.02), QuadraticCost(0.01, 0.02, 0.05, 0.05)
TABLE_1 = {
    None: ([0, 0, 10.984, 22.447, 24.778, 22.581, 19.209], 0),
    LINEAR: ([0, 14.511, 16.130, 12.793, 10.568, 18.273, 26.744], 0.981),
    QUADRATIC: ([6.681, 10.849, 14.324, 12.793, 10.568, 14.170, 29.129], 1.486),
}
AS_PRINTED = {
    LINEAR: [0, 14.52, 16.13, 12.79, 10.56, 18.27, 26.74],
    QUADRATIC: [6.70, 10.84, 14.32, 12.78, 10.56, 14.17, 29.13],
}


@pytest.fixture(scope="module")
def held():
    return mean_variance(MU, SIGMA, None, None, target_volatility=0.02).weights


def test_chens_starting_portfolio(held):
    assert_allclose(held * 100, [26.136, 21.413, 16.130, 12.793, 10.568, 7.342, 5.618], atol=6e-4)


@pytest.mark.parametrize("method", ["active-set", "conic", "qp", "admm", "interior-point"])
@pytest.mark.parametrize("costs", TABLE_1, ids=str)
def test_chens_table_1(held, costs, method):
    method = "admm" if method == "qp" and costs is QUADRATIC else method
    found = mean_variance(MU, SIGMA, held, costs, target_volatility=0.04, objective="nominal", method=method)
    assert (found.method, found.certified) == (method, True)
    assert_allclose(found.weights * 100, TABLE_1[costs][0], atol=1e-3)
    assert found.cost * 100 == pytest.approx(TABLE_1[costs][1], abs=6e-4)
    assert_allclose(found.weights * 100, AS_PRINTED.get(costs, TABLE_1[costs][0]), atol=0.07)
    assert costs is None or (found.weights[3:5] == held[3:5]).all()


def test_the_efficient_branch_ends_where_chen_remarks(held):
    top = mean_variance(MU, SIGMA, held, QUADRATIC, target_volatility=0.08, objective="nominal")
    assert np.sqrt(top.weights @ SIGMA @ top.weights) == pytest.approx(0.04735, abs=1e-5)
    assert MU @ top.weights - top.cost == pytest.approx(0.04298, abs=1e-5)


@pytest.mark.parametrize("objective", ["nominal", "scaled"])
@pytest.mark.parametrize("target", [0.04, 0.06, 0.08])
def test_a_strict_volatility_is_hit_and_no_local_search_beats_it(held, target, objective):
    from scipy.optimize import minimize

    found = mean_variance(MU, SIGMA, held, QUADRATIC, target_volatility=target, objective=objective, strict=True)

    def figures(sides):
        weights = held + sides[:7] - sides[7:]
        cost = 0.01 * sides[:7].sum() + 0.02 * sides[7:].sum() + 0.05 * sides @ sides
        unit = 1 - cost if objective == "scaled" else 1
        return (
            (cost - MU @ weights) / unit,
            weights.sum() + cost - 1,
            np.sqrt(weights @ SIGMA @ weights) / unit - target,
        )

    ours = figures(np.append(np.maximum(found.trades, 0), np.maximum(-found.trades, 0)))
    assert_allclose(ours[1:], 0, atol=1e-9)
    rule, bounds = {"type": "eq", "fun": lambda sides: figures(sides)[1:]}, [(0, 1)] * 7 + [(0, w) for w in held]
    starts = np.random.default_rng(0).uniform(0, 0.1, (8, 14))
    runs = [minimize(lambda s: figures(s)[0], x, bounds=bounds, constraints=rule, tol=1e-13) for x in starts]
    assert ours[0] == pytest.approx(min(run.fun for run in runs if run.success), abs=1e-7)
    assert found.certified == (target == 0.04)


def test_a_strict_volatility_out_of_reach_is_refused(held):
    with pytest.raises(InfeasibleError, match="the riskiest found has"):
        mean_variance(MU, SIGMA, held, QUADRATIC, target_volatility=0.2, strict=True)


def test_the_augmented_qps_wash_trade_is_detected_and_not_executed():
    current = np.array([0.5, 0.5, 0, 0, 0, 0, 0])
    found = mean_variance(MU, SIGMA, current, LINEAR, risk_aversion=1e5, objective="nominal", method="qp")
    assert re.search(r"wash trade.* 15\.8% of wealth in asset 1", found.fallback) and not found.certified
    true_cost = np.where(found.trades > 0, 0.01, -0.02) @ found.trades
    assert found.weights.sum() + true_cost == pytest.approx(1, abs=1e-12)


def test_the_frontier_is_normalized_volatility_against_net_return(held):
    frontier = efficient_frontier(MU, SIGMA, held, [None, LINEAR, QUADRATIC], points=12, objective="nominal")
    shares = frontier.weights.div(frontier.weights.sum(axis=1), axis=0)
    assert_allclose(frontier.points["volatility"], np.sqrt(((shares @ SIGMA) * shares).sum(axis=1)))
    assert_allclose(frontier.net_return(3), shares @ MU - 3 * (1 - frontier.weights.sum(axis=1)), atol=1e-12)
    assert frontier.points[["bought", "sold", "left"]].sum(axis=1).eq(7).all()
    free, dear = frontier.points.loc["no costs"], frontier.points.loc[str(QUADRATIC)]
    assert free["volatility"].is_monotonic_increasing and free["net_return"].iloc[-1] == pytest.approx(0.1)
    assert (dear["net_return"] < np.interp(dear["volatility"], free["volatility"], free["net_return"])).all()


# fmt: off
TABLE_5_1 = {
    17.62: .086903, 16.98: .070248, 16.34: .058898, 15.70: .049131, 15.06: .040815, 14.42: .034284, 13.78: .029781,
    13.14: .027103, 12.50: .024602, 11.86: .023381, 11.22: .021267, 10.58: .019820, 9.94: .018517, 9.30: .017363,
    8.66: .016326, 8.02: .015471, 7.38: .015153, 6.74: .014462, 6.68: .014426, 6.10: .013850,
}
TABLE_5_5 = {
    18.16: .092625, 17.51: .072423, 16.87: .060602, 16.22: .050215, 15.57: .041821, 14.92: .035531, 14.27: .031043,
    13.62: .027989, 12.97: .025796, 12.33: .023906, 11.68: .021945, 11.03: .020593, 10.38: .019065, 9.73: .017382,
    9.08: .016233, 8.43: .015317, 7.79: .014609, 7.14: .014148, 6.68: .013899, 6.49: .013867,
}
TABLE_5_4 = np.array([
    [13.33, 29.03, 1.88, 11.46, 26.42, 0.32, 4.51, 6.59, 6.46],
    [4.75, 1.16, 3.03, 2.43, 4.46, 3.81, 2.28, 0.09, 4.11],
    [2.22, 3.08, 3.96, 4.61, 3.69, 0.88, 2.03, 4.68, 4.58],
]) / 100
# fmt: on
EVEN = np.array([[1 / 9] * 9, [0.05] * 9, [0.05] * 9])


@pytest.fixture(scope="module")
def markowitz(reference):
    returns = pd.read_csv(reference / "published/markowitz1959.csv", index_col=0).to_numpy()
    return returns.mean(axis=0), np.cov(returns.T, ddof=0)


@pytest.mark.parametrize(
    ("setup", "table", "top"), [(EVEN, TABLE_5_1, (0.18257, 0.122595)), (TABLE_5_4, TABLE_5_5, (0.18812, 0.127526))]
)
def test_brauns_frontiers(markowitz, setup, table, top):
    problem = *markowitz, setup[0], LinearCost(*setup[1:])
    highest = max_return(*problem)
    assert highest.expected_return == pytest.approx(top[0], abs=1e-5)
    assert highest.volatility**2 == pytest.approx(top[1], abs=1e-6)
    assert min_risk(*problem, min_return=highest.expected_return).volatility == pytest.approx(highest.volatility)
    for percent, variance in table.items():
        found = min_risk(*problem, min_return=percent / 100)
        assert found.certified and 0.94 <= found.volatility**2 / variance <= 1.0007
    assert min_risk(*problem).volatility ** 2 <= min(table.values())


def test_a_return_above_the_top_is_infeasible(markowitz):
    with pytest.raises(InfeasibleError, match=r"return floor of 18\.26%.*18\.257%"):
        min_risk(*markowitz, EVEN[0], LinearCost(0.05), min_return=0.1826)


def best_of_all_patterns(mu, sigma, current, buy, sell, floor):
    x, t, sizes = cp.Variable(9, nonneg=True), cp.Variable(), cp.Variable(9, nonneg=True)
    signs, rates = cp.Parameter(9), cp.Parameter(9)
    rules = [x == t * current + cp.multiply(signs, sizes), cp.sum(x) == 1, t == 1 + rates @ sizes, mu @ x >= floor * t]
    program, values = cp.Problem(cp.Minimize(cp.quad_form(x, sigma)), rules), []
    for pattern in itertools.product((1, -1), repeat=9):
        signs.value, rates.value = np.array(pattern), np.where(np.array(pattern) > 0, buy, sell)
        values.append(program.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10))
    return min(values)


@pytest.mark.parametrize(("setup", "floor"), [(EVEN, 0.125), (EVEN, 0.0610), (EVEN, 0.1698), (TABLE_5_4, 0.1362)])
def test_sdp_agrees_with_all_512_patterns(markowitz, setup, floor):
    best = best_of_all_patterns(*markowitz, *setup, floor)
    for method in ("sdp", Semidefinite("aggressive"), "active-set"):
        found = min_risk(*markowitz, setup[0], LinearCost(*setup[1:]), min_return=floor, method=method)
        assert found.volatility**2 == pytest.approx(best, abs=1e-8) and found.certified and not found.fallback
        assert method == "active-set" or (best - 1e-6 <= found.lower_bound <= best + 1e-7 and found.subproblems <= 512)


def test_a_cost_cap_trades_risk_for_cost(markowitz):
    problem = *markowitz, EVEN[0], LinearCost(0.05)
    capped = [
        min_risk(*problem, min_return=0.1, constraints=[MaxCost(0.01)], method=m) for m in ("auto", "sdp", "conic")
    ]
    assert_allclose([found.cost for found in capped], 0.01, atol=1e-7)
    assert_allclose([found.volatility for found in capped], capped[2].volatility, atol=1e-7)
    assert capped[0].volatility > min_risk(*problem, min_return=0.1).volatility


@pytest.mark.parametrize("number", [1, 5])
def test_or_library_frontiers(reference, number):
    figures = np.array((reference / f"published/port{number}.txt").read_text().split(), dtype=float)
    count = int(figures[0])
    (mu, deviations), pairs = figures[1 : 2 * count + 1].reshape(-1, 2).T, figures[2 * count + 1 :].reshape(-1, 3)
    rows, columns = pairs[:, :2].T.astype(int) - 1
    sigma = np.zeros((count, count))
    sigma[rows, columns] = sigma[columns, rows] = pairs[:, 2] * deviations[rows] * deviations[columns]
    for floor, variance in np.loadtxt(reference / f"published/portef{number}.txt")[::50]:
        found = min_risk(mu, sigma, None, None, min_return=floor)
        assert found.method == "active-set" and found.volatility**2 == pytest.approx(variance, abs=2e-9)
