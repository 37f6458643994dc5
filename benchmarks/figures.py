"""`python -m benchmarks.figures` prints a digest of runs that cover every strategy, cost, limit and method.

A change that should move no result must print the same lines before and after.
"""

import hashlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

import backtester as b
import strategies as st
from datafeeds import MarketData, synthetic_market
from strategies import estimators, optimize

MARKET = synthetic_market(6, 200, seed=4)
NAMES, LINEAR = MARKET.assets, b.LinearCost(0.002)
EVEN = dict.fromkeys(NAMES, 1 / 6)
COSTS = (
    b.NoCost(),
    b.QuadraticCost(0.001, 0.002, 0.03),
    b.PiecewiseLinearCost([0.05], [0.001, 0.004]),
    b.MarketImpact(window=20) + b.SpreadCost(MARKET.prices * 0 + 0.002),
    LINEAR + b.FixedCost(20),
    LINEAR + b.BorrowCost(0.02, 0.01),
)
LIMITS = (
    [st.Bounds(-0.2, 0.5), st.GrossLeverage(1.5), st.CashRange(-0.1, 0.2)],
    [st.GroupLimits(dict(zip(NAMES, "aabbcc", strict=True)), upper=0.4), st.MaxTurnover(0.1)],
    [st.LinearLimit({NAMES[0]: 1, NAMES[1]: -1}, lower=0.05), st.MaxCost(0.0005)],
    [st.MaxConcentration(2, 0.5)],
    [st.MaxTrackingError(EVEN, 0.04)],
    [st.MaxParticipation(0.01), st.CashRange()],
    [st.MaxHoldings(3), st.MinPosition(0.1), st.MinTrade(0.03)],
)


def cases() -> Iterator[tuple[b.Strategy, b.CostModel]]:
    short = {"lookback": 60}
    for horizon in (1.0, "auto"):
        speed = {"horizon": horizon, **short}
        kinds = st.MeanVariance(**speed), st.TargetVolatility(0.2, **speed), st.MinRisk(risk_aversion=8, **speed)
        yield from ((strategy, costs) for strategy in kinds for costs in COSTS[:4])
        yield from ((st.MeanVariance(constraints=limits, **speed), COSTS[5]) for limits in LIMITS)
        for risk in (optimize.StandardDeviation(), optimize.CVaR(0.9), optimize.EVaR(0.9)):
            yield st.MeanVariance(0.5, risk=risk, **speed), LINEAR
    yield st.MeanVariance(objective="nominal", **short), COSTS[1]
    yield st.MeanVariance(**short), COSTS[4]
    yield st.MinRisk(risk=optimize.CVaR(0.9), **short), LINEAR
    for method in ("active-set", "qp", "admm", "interior-point", "conic", "sdp", "mip"):
        yield st.MinRisk(0.0, method=method, **short), LINEAR
        yield from [(st.MeanVariance(method=method, **short), LINEAR)] * (method != "sdp")
    signals = estimators.Signals({"fast": estimators.ExponentialMean(5), "slow": estimators.Calibrated("sample")})
    yield from ((st.MeanVariance(mean=mean, horizon="auto", **short), LINEAR) for mean in ("sample", signals))
    for covariance in ("sample", "exponential", "denoised", estimators.FactorModel(2)):
        yield st.MeanVariance(covariance=covariance, **short), LINEAR
    table = pd.DataFrame(np.eye(6)[:2], MARKET.dates[[70, 130]], NAMES)
    for strategy in (st.EqualWeight(), st.FixedWeights({NAMES[0]: 1.2, NAMES[1]: -0.3}), st.ReplayWeights(table)):
        yield from ((strategy, costs) for costs in COSTS)


def main() -> None:
    prices = MARKET.prices.copy()
    prices.iloc[85::15, 1], prices.iloc[120:150, 2] = np.nan, np.nan
    data = MarketData(prices, volume=MARKET.volume, benchmark=MARKET.prices[NAMES[0]])
    for strategy, costs in cases():
        result = b.run(data, strategy, costs=costs, rebalance=24, cash_rate=0.02, cash_flows={data.dates[100]: -5e4})
        tables = result.ledger, result.weights, result.trades, result.rebalances, result.notices, result.summary()
        digest = hashlib.sha256("".join(table.to_csv() for table in tables).encode()).hexdigest()[:16]
        print(f"{result.ledger['wealth'].iloc[-1]:.6f} {digest} {strategy} with {costs}")


if __name__ == "__main__":
    main()
