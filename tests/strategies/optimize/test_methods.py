"""Every method against an independent cvxpy model, on seeded random problems."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from backtester import ConfigError, LinearCost, QuadraticCost
from benchmarks import potaptchik
from strategies import Bounds, CashRange, MaxTurnover
from strategies.optimize import (
    FactorCovariance,
    InfeasibleError,
    InteriorPoint,
    Semidefinite,
    SolverError,
    mcos,
    mean_variance,
    min_risk,
)
from strategies.optimize.inputs import build_problem
from strategies.optimize.methods.active_set import Kernel
from strategies.optimize.methods.chen import admm
from strategies.optimize.methods.potaptchik import splines
from strategies.problem.goals import LeastRisk
from tests.support.oracle import random_case, random_mandate

ALL_COSTS = ("none", "linear", "quadratic", "tiers", "power")


def check(case, found):
    best, tight = case.oracle()
    assert abs(found.weights.sum() + found.cash + case.cost(found.weights) - 1) <= 1e-12
    assert case.violation(found.weights, found.cash) <= 1e-7
    assert found.certified or case.objective == "nominal" or not tight
    # The papers' objective is the utility divided by the risk aversion.
    assert not tight or abs(case.value(found.weights) - best) <= 1e-7 * max(case.aversion, 1)


@pytest.mark.parametrize("block", range(6))
def test_the_fast_path_agrees_with_cvxpy(block):
    for seed in range(100 * block, 100 * block + 100):
        case = random_case(seed, ALL_COSTS)
        found = case.solve()
        check(case, found)
        assert (found.method, found.fallback) == ("active-set", "")
        unmoved = (np.abs(found.weights - case.current) < 1e-12) & (case.buy + case.sell > 0)
        assert (found.weights[unmoved] == case.current[unmoved]).all()
        assert found.weights.min() >= 0 and found.cash >= 0


@pytest.mark.parametrize("method", ["auto", "conic"])
def test_mandates_agree_with_cvxpy(method):
    used = []
    for seed in range(150 if method == "auto" else 60):
        case = random_mandate(seed)
        try:
            found = case.solve(method=method)
        except InfeasibleError as error:
            relaxed = case.oracle()
            assert error.limits and (relaxed is None or not relaxed[1])
            continue
        check(case, found)
        used.append(bool(found.fallback))
    assert len(used) > 30 and np.mean(used) <= 0.03


@pytest.mark.parametrize(
    ("method", "costs"),
    [
        ("conic", ALL_COSTS),
        ("qp", ("none", "linear")),
        ("admm", ("linear", "quadratic")),
        ("interior-point", ("none", "linear", "quadratic", "tiers")),
        (InteriorPoint("cubic"), ("linear", "tiers")),
    ],
    ids=str,
)
def test_each_method_reaches_the_same_optimum(method, costs):
    for seed in range(40):
        case = random_case(seed, costs, most=12)
        found = case.solve(method=method)
        check(case, found)
        assert not (found.fallback and found.certified)


@pytest.mark.parametrize("method", ["active-set", "conic", "qp", "admm", "interior-point", "sdp", "mip"])
def test_minimum_risk_agrees_across_methods(method):
    for seed in range(8):
        case = replace(random_case(seed, ("linear",), most=8), objective="scaled", upper=None, cash=(0.0, 0.0))
        floor = float(np.quantile(np.abs(case.mu), 0.4))
        if floor > 0.9 * case.mu.max():
            continue
        found = min_risk(*case.arguments(), min_return=floor, method=method)
        x, t = cp.Variable(len(case.mu), nonneg=True), cp.Variable()
        cost = case.buy @ cp.pos(x - t * case.current) + case.sell @ cp.neg(x - t * case.current)
        rules = [cp.sum(x) == 1, 1 + cost <= t, case.mu @ x >= floor * t]
        best = cp.Problem(cp.Minimize(cp.sum_squares(case.root @ x)), rules).solve(solver=cp.CLARABEL)
        assert found.volatility**2 == pytest.approx(best, abs=1e-7) and case.mu @ found.weights >= floor - 1e-7
        assert (found.method, found.fallback) == (method, "")


def test_volatility_targets_agree_with_cvxpy():
    for seed in range(40):
        case = replace(random_case(seed), objective="scaled", upper=None)
        target = float(np.sqrt(case.sigma.mean()))
        found = case.solve(target_volatility=target)
        greedy = replace(case, aversion=0.0)
        best, _ = greedy.oracle(extra=lambda x, t, case=case, target=target: [cp.norm(case.root @ x) <= target])
        assert greedy.value(found.weights) == pytest.approx(best, abs=1e-7) and found.volatility <= target + 1e-9


@pytest.mark.parametrize("method", ["active-set", "interior-point", "conic"])
def test_dense_sparse_and_factor_covariances_give_one_answer(method):
    random = np.random.default_rng(1)
    loadings, specific, mu = (
        random.normal(0, 0.05, (150, 3)),
        random.uniform(0.02, 0.1, 150),
        random.normal(0.05, 0.002, 150),
    )
    dense, rest = loadings @ loadings.T + np.diag(specific), (np.full(150, 1 / 150), QuadraticCost(1e-4, 2e-4, 0.01))
    expected = mean_variance(mu, dense, *rest, risk_aversion=30, method="conic").weights
    for sigma in (dense, scipy.sparse.csr_array(dense), FactorCovariance(loadings, specific)):
        found = mean_variance(mu, sigma, *rest, risk_aversion=30, method=method)
        assert found.method == method
        assert_allclose(found.weights, expected, atol=2e-6)


@pytest.mark.parametrize("breakpoints", [3, 25, 101])
@pytest.mark.parametrize("make", [potaptchik.dense, potaptchik.sparse])
def test_the_interior_point_matches_the_lifted_qp_and_leaves_little_to_the_crossover(make, breakpoints):
    instance = make(100, 50, breakpoints)
    found = instance.solve()
    assert instance.loss(found.weights) == pytest.approx(instance.loss(instance.lifted("clarabel", 60)[1]), abs=1e-7)
    assert found.method == "interior-point" and found.certified and found.iterations < 60
    assert found.on_breakpoint == np.isin(np.abs(found.trades), [0, *instance.sizes]).mean()


@pytest.mark.parametrize("cubic", [False, True])
def test_a_spline_joins_its_ramp_and_its_derivatives_are_its_own(cubic):
    points = np.linspace(-0.15, 0.15, 3001)
    value, slope, curvature = np.array([splines.ramp(u, 0.1, cubic) for u in points]).T
    assert_allclose(value[np.abs(points) >= 0.1], np.maximum(points, 0)[np.abs(points) >= 0.1], atol=1e-15)
    assert_allclose(np.gradient(value, points), slope, atol=2e-4)
    assert_allclose(np.cumsum(curvature) * 1e-4, slope, atol=2e-3)


def test_both_y_updates_find_the_nearest_point_on_the_budget():
    from scipy.optimize import minimize

    random = np.random.default_rng(2)
    v, linear, impact = random.uniform(0, 0.4, 13), random.uniform(0, 0.03, 8), np.repeat([0.05, 0.3], 4)
    assert admm.quintic_root(v, 5, linear, impact) == pytest.approx(admm.monotone_root(v, 5, linear, impact), abs=1e-14)
    for delta in (impact, random.uniform(0, 0.5, 8)):
        rule = {"type": "eq", "fun": lambda y, delta=delta: y[:5].sum() + linear @ y[5:] + delta @ y[5:] ** 2 - 1}
        nearest = minimize(lambda y: np.sum((y - v) ** 2), v, constraints=rule, tol=1e-14).x
        assert_allclose(admm.project_on_budget(v, 5, linear, delta), nearest, atol=1e-6)


def test_both_responses_to_degeneracy_undo_wrong_decisions():
    sigma, current = np.diag([0.01, 0.02, 0.04, 0.3, 0.4, 0.5]), np.full(6, 1 / 6)
    mu = np.array([0.1, 0.1, 0.1, -0.5, -0.5, -0.5])
    exact = min_risk(mu, sigma, current, LinearCost(0.01), min_return=0.09)
    problem, _ = build_problem(mu, sigma, current, LinearCost(0.01), LeastRisk(0.09), ())
    wrong = np.zeros((2, 6))
    wrong[1, 0] = 1 / 6  # sell the asset that should be bought most
    counts = {}
    for response in ("conservative", "aggressive"):
        answer = Semidefinite(response).enumerate(problem, 0.0, wrong)
        assert_allclose(answer.trades, exact.trades, atol=1e-9)
        counts[response] = answer.extras["subproblems"]
    assert counts["aggressive"] < counts["conservative"] == 64


def test_a_method_that_cannot_says_why_and_which_can():
    mu, sigma = np.full(30, 0.1), np.eye(30)
    with pytest.raises(ConfigError, match=r"qp cannot handle quadratic costs.*admm"):
        mean_variance(mu, sigma, None, QuadraticCost(0.01, buy_impact=0.1), risk_aversion=1, method="qp")
    with pytest.raises(ConfigError, match=r"interior-point cannot handle a turnover cap.*active-set"):
        min_risk(mu, sigma, None, None, constraints=[MaxTurnover(1)], method="interior-point")
    with pytest.raises(ConfigError, match="at most 25 assets"):
        min_risk(mu, sigma, None, None, method="sdp")
    with pytest.raises(ConfigError, match="Did you mean 'active-set'"):
        min_risk(mu, sigma, None, None, method="activeset")


def test_a_failed_kernel_falls_back_on_the_record(monkeypatch):
    def fail(self, blend):
        raise SolverError("on purpose")

    monkeypatch.setattr(Kernel, "solve", fail)
    case = random_case(1)
    found = case.solve()
    assert (found.method, found.fallback) == ("conic", "active-set: on purpose")
    check(case, found)


def test_an_objective_without_a_maximum_is_named():
    with pytest.raises(SolverError, match="no maximum"):
        mean_variance([0.1, 0.2], np.eye(2), None, None, risk_aversion=0, constraints=[Bounds(-np.inf)])


def test_cash_earns_its_rate_as_in_the_closed_form():
    found = mean_variance([0.08], [[0.04]], None, None, risk_aversion=4, constraints=[CashRange()], cash_rate=0.02)
    assert (found.weights[0], found.cash) == pytest.approx((0.06 / 0.16, 1 - 0.06 / 0.16))


def test_labels_are_aligned_whatever_their_order():
    mu, sigma = pd.Series({"A": 0.1, "B": 0.05}), pd.DataFrame([[0.01, 0.002], [0.002, 0.09]], ["B", "A"], ["B", "A"])
    labelled = mean_variance(mu, sigma, {"B": 1.0}, LinearCost({"B": 0.002, "A": 0.01}), risk_aversion=3)
    plain = mean_variance(
        [0.1, 0.05], [[0.09, 0.002], [0.002, 0.01]], [0, 1], LinearCost([0.01, 0.002]), risk_aversion=3
    )
    assert labelled.weights.to_dict() == dict(zip("AB", plain.weights, strict=True))


@pytest.mark.parametrize(
    ("mu", "sigma", "current", "message"),
    [
        ([0.1, np.nan], np.eye(2), None, "mu has no finite number for 1"),
        ([0.1, 0.1], np.eye(3), None, "shape"),
        ([0.1, 0.1], [[1, 2], [2, 1]], None, "negative eigenvalue"),
        ([0.1, 0.1], [[1, 0.5], [0, 1]], None, "symmetric"),
        ([0.1, 0.1], np.eye(2), [60, 40], "fractions of wealth"),
        ({"AAPL": 0.1, "XOM": 0.1}, np.eye(2), {"APPL": 1}, "Did you mean 'AAPL'"),
    ],
)
def test_bad_arguments_are_named(mu, sigma, current, message):
    with pytest.raises(ConfigError, match=message):
        mean_variance(mu, sigma, current, None, risk_aversion=1)


def test_mcos_matches_the_sampling_error_of_a_mean_and_rewards_denoising():
    sigma = 0.04 * (0.5 + 0.5 * np.eye(20))
    optimizers = {
        "mean": lambda mu, _: mu,
        "least risk": lambda m, s: min_risk(m, s, None, None),
        "even": lambda *_: [1] * 20,
    }
    plain = mcos(np.zeros(20), sigma, optimizers, observations=63, simulations=150)
    assert plain.loc["mean", "error"] == pytest.approx(0.2 * np.sqrt(252 / 63), rel=0.1)
    assert list(plain.index) == ["even", "least risk", "mean"] and plain.loc["even", "rmse"] == 0
    denoised = mcos(np.zeros(20), sigma, optimizers, covariance="denoised", observations=63, simulations=50)
    assert denoised.loc["least risk", "error"] < plain.loc["least risk", "error"]
