import json

import numpy as np
import pandas as pd
import pytest

from backtester import ConfigError, LinearCost, Strategy, run
from backtester.cli.specs import Builder
from strategies import RiskParity
from strategies.problem.covariance import DenseCovariance, FactorCovariance
from strategies.risk_parity import budgeted_weights

RETURNS = np.random.default_rng(2).normal(0, [0.01, 0.02, 0.005, 0.01], (160, 4))
PRICES = pd.DataFrame((1 + RETURNS).cumprod(axis=0), pd.bdate_range("2020-01-01", periods=160), list("ABCD"))


def test_the_published_examples_reproduce(reference):
    published = json.loads((reference / "published/risk_budgeting.json").read_text())
    for source in (published["roncalli"], published["maillard_roncalli_teiletche"]):
        volatility = np.array(source["volatility_pct"]) / 100
        for case in (case for case in source["cases"] if "budgets" in case):
            size, common = len(volatility), case.get("constant_correlation")
            correlation = source["correlation"] if common is None else common + (1 - common) * np.eye(size)
            strategy = RiskParity(
                case["budgets"], lookback=0, covariance=np.outer(volatility, volatility) * correlation
            )
            weights = run(PRICES.iloc[:5, :size], strategy).weights.iloc[0, :size].to_numpy()
            assert 100 * weights == pytest.approx(case["weights_pct"], abs=source["tolerance_pct"])


@pytest.mark.parametrize("seed", range(10))
def test_contributions_match_uneven_budgets_under_nearly_singular_and_factor_covariances(seed):
    rng = np.random.default_rng(seed)
    scale = 10 ** rng.uniform(-4, 0, 60)
    loadings = scale[:, None] * np.column_stack([rng.uniform(0.2, 1, 60), rng.normal(size=(60, 3))])
    factors = FactorCovariance(loadings, scale**2 * 10.0 ** -(seed + 1))
    budgets = 10 ** rng.uniform(-5, 0, 60) * (rng.random(60) > 0.2)
    for risk in (factors, DenseCovariance(factors.matrix())):
        weights = budgeted_weights(risk, budgets)
        assert weights * (risk @ weights) / risk.variance(weights) == pytest.approx(budgets / budgets.sum(), abs=1e-8)
        assert ((weights > 0) == (budgets > 0)).all() and weights.sum() == pytest.approx(1)


def test_a_perfect_hedge_is_held_with_a_notice():
    strategy = RiskParity([1, 2], lookback=0, covariance=np.array([[0.04, -0.04], [-0.04, 0.04]]))
    assert set(run(PRICES.iloc[:5, :2], strategy).notices["kind"]) == {"rebalance held"}


def test_a_late_listing_joins_and_a_riskless_column_is_left_out():
    prices = PRICES.assign(D=PRICES["D"].iloc[60:], FLAT=1.0001 ** np.arange(160))
    result = run(prices, RiskParity(lookback=40))
    assert result.weights["D"].iloc[0] == 0 < result.weights["D"].iloc[-1] and not result.weights["FLAT"].any()
    assert result.notices[["kind", "asset"]].to_numpy().tolist() == [["budget left out", "FLAT"]]


def test_tracking_it_trades_less():
    build = Builder()
    assert build.component(Strategy, "track:risk-parity").target == RiskParity()
    specs = "risk-parity:A=2,B=1,C=1,lookback=40", "track:(risk-parity:A=2,B=1,C=1,lookback=40),lookback=40"
    plain, tracked = (run(PRICES, build.component(Strategy, spec), costs=LinearCost(0.003)) for spec in specs)
    assert tracked.trades["value"].abs().sum() < plain.trades["value"].abs().sum()


@pytest.mark.parametrize("budgets", [{"A": -1}, {"A": 0}, {"Z": 1}])
def test_bad_budgets_are_refused(budgets):
    with pytest.raises(ConfigError, match="budget"):
        run(PRICES, RiskParity(budgets, lookback=40))
