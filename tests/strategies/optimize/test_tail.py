"""CVaR in the kernel, against the same problem as cones."""

import numpy as np
import pytest

import strategies as st
from backtester import LinearCost, QuadraticCost, run
from datafeeds import synthetic_market
from strategies.optimize import CVaR, mean_variance, min_risk

COSTS = [LinearCost(0.003), QuadraticCost(0.001, buy_impact=0.05)]
DECISIONS = {
    "scaled": lambda *given, **options: mean_variance(*given, risk_aversion=0.4, **options),
    "nominal": lambda *given, **options: mean_variance(*given, risk_aversion=0.4, objective="nominal", **options),
    "least risk": min_risk,
    "floor": lambda *given, **options: min_risk(*given, min_return=np.sort(given[0])[-4], **options),
}


@pytest.mark.parametrize("name", DECISIONS)
@pytest.mark.parametrize("seed", range(6))
def test_one_decision_agrees_with_the_conic_method(name, seed):
    random = np.random.default_rng(seed)
    scenarios = 0.1 * (random.standard_t(4, (120, 8)) + random.standard_t(4, (120, 1)))
    given = random.normal(0.06, 0.04, 8), np.cov(scenarios.T), random.dirichlet(np.ones(8)), COSTS[seed % 2]
    options = {"risk": CVaR(0.93), "scenarios": scenarios, "constraints": [st.Bounds(upper=0.4)]}
    found, expected = (DECISIONS[name](*given, **options, method=method) for method in ("auto", "conic"))
    assert found.method == "tail" and found.weights == pytest.approx(expected.weights, abs=2e-5)


def test_a_backtest_against_a_target_agrees_with_the_conic_method():
    data = synthetic_market(6, 200)
    options = {"risk": CVaR(0.9), "horizon": 1, "lookback": 80, "constraints": [st.Bounds(upper=0.25)]}
    target = dict(zip(data.assets, (0.4, 0.2, 0.1, 0.1, 0.1, 0.1), strict=True))
    found, expected = (
        run(data, st.Track(target, 1, method=method, **options), costs=COSTS[0]) for method in ("auto", "conic")
    )
    assert set(found.rebalances["method"]) == {"tail"}
    assert found.weights.to_numpy() == pytest.approx(expected.weights.to_numpy(), abs=2e-5)
