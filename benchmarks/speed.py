"""How well `horizon="auto"` trades, and what it costs in time."""

import logging
import tempfile
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from backtester import CostModel, LinearCost, QuadraticCost, Result, run
from benchmarks.measure import Figure, duration, panel, reference_file, slower
from benchmarks.peers import per_rebalance
from benchmarks.worlds import BARS, CURVATURE, WORLDS, World
from datafeeds import MarketData, load_prices, sample_market
from strategies import MeanVariance
from strategies.estimators import BayesStein, LedoitWolf

OTHER_WORLDS = (World(2, 0.0002, 0), World(10, 0.002, 0), World(252, 0.01, 0), World(21, 0.001, 0, 5))
PEER_YEARS = 2


def known_worlds() -> Iterator[Figure]:
    for world in (*WORLDS, *OTHER_WORLDS):
        shares, defaults = [], []
        for seed in range(3):
            mu = world.forecasts(seed)
            best = world.best_pair(mu)[0]
            shares.append(world.utility(mu, world.run(mu).weights.to_numpy()) / best)
            defaults.append(world.utility(mu, world.run(mu, 1.0).weights.to_numpy()) / best)
        found = ", ".join(f"{share:.1%}" for share in shares)
        yield Figure(str(world), found, f"{np.mean(defaults):.0%} (horizon 1)", min(shares), 0.97)


def multi_period() -> Iterator[Figure]:
    """The peer is told the exact decay; we are not."""
    for world in WORLDS[1:3] + WORLDS[4:5]:
        mu = world.forecasts(0, PEER_YEARS)
        best, _ = world.best_pair(mu)[0], world.run(mu.iloc[:20])
        began = time.perf_counter()
        ours = world.utility(mu, world.run(mu).weights.to_numpy()) / best
        our_time = (time.perf_counter() - began) / len(mu)
        for steps in (2, 5, 20):
            weights, seconds = _cvxportfolio_weights(world, mu, steps)
            other = f"{world.utility(mu.iloc[: len(weights)], weights) / best:.0%} in {duration(seconds)}"
            yield Figure(f"{world}: {steps} steps", f"{ours:.0%} in {duration(our_time)}", other, seconds / our_time)


def _cvxportfolio_weights(world: World, mu: pd.DataFrame, steps: int) -> tuple[np.ndarray, float]:
    """Its weights after each trade, and its time for each. Figures are annual, as ours are."""
    import cvxportfolio as cvx

    logging.disable(logging.WARNING)
    returns, left = (0 * mu).assign(cash=0.0), 0.5 ** (1 / world.halflife)
    returns = returns.reindex(returns.index.union(returns.index.shift(-1)), fill_value=0.0)  # it needs a past bar
    market = cvx.UserProvidedMarketData(returns, cash_key="cash", min_history=pd.Timedelta(0))

    def objective(step: int) -> object:
        risk = cvx.DiagonalCovariance(pd.Series(CURVATURE / 2, mu.columns))
        gain = cvx.ReturnsForecast(mu * left**step) - risk - BARS * cvx.TransactionCost(a=world.linear, b=None)
        return gain - BARS * _squared_trades(cvx, world.quadratic) if world.quadratic else gain

    policy = cvx.MultiPeriodOptimization([objective(step) for step in range(steps)], [[]] * steps, solver="CLARABEL")
    with tempfile.TemporaryDirectory() as cache, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        simulator = cvx.MarketSimulator(market_data=market, costs=[], base_location=cache)
        began = time.perf_counter()
        weights = simulator.backtest(policy, mu.index[0], mu.index[-1]).w_plus[mu.columns].dropna().to_numpy()
    return weights, (time.perf_counter() - began) / len(weights)


def _squared_trades(cvx: object, rate: float) -> object:
    import cvxpy as cp

    class SquaredTrades(cvx.costs.Cost):
        def compile_to_cvxpy(self, z: object, **_: object) -> object:
            return rate * cp.sum_squares(z[:-1])

    return SquaredTrades()


class OwnUtility:
    """MeanVariance(5)'s objective under its own daily estimates, less costs, in points a year."""

    def __init__(self, data: MarketData) -> None:
        returns = data.prices.pct_change().to_numpy()[1:]
        windows = [returns[bar - 253 : bar - 1] for bar in range(253, len(data.dates))]
        self._mu = np.array([BayesStein().estimate(window, BARS) for window in windows])
        self._sigma = np.array([LedoitWolf().estimate(window, BARS) for window in windows])
        self._data = data

    def __call__(self, costs: CostModel, rebalance: str, horizon: float | str) -> float:
        result: Result = run(self._data, MeanVariance(5, horizon=horizon), costs=costs, rebalance=rebalance)
        x, ledger = result.weights.to_numpy(), result.ledger
        utility = (self._mu * x).sum(axis=1) - 2.5 * np.einsum("ti,tij,tj->t", x, self._sigma, x)
        return 100 * float(np.mean(utility - BARS * ledger["cost"] / (ledger["wealth"] + ledger["cost"])))


def real_prices() -> Iterator[Figure]:
    etfs = load_prices(reference_file("etf18_returns.parquet"), kind="returns")
    for name, data in (("Sample", sample_market()), ("30 stocks", panel(30)), ("18 ETFs", etfs)):
        utility = OwnUtility(data)
        for costs in (LinearCost(0.001), LinearCost(0.005), QuadraticCost(0.001, buy_impact=0.01)):
            rules = ("daily", "monthly")
            ours = [utility(costs, rule, "auto") for rule in rules]
            best = [max(utility(costs, rule, horizon) for horizon in np.geomspace(1 / 32, 1, 11)) for rule in rules]
            texts = (" and ".join(f"{value:.2f}" for value in values) for values in (ours, best))
            yield Figure(f"{name}, {costs}", *texts, float(np.max(np.subtract(best, ours))), -0.15)


def auto_time() -> Iterator[Figure]:
    for assets in (30, 100, 431):
        auto, fixed = (per_rebalance(panel(assets), MeanVariance(horizon=horizon)) for horizon in ("auto", 1.0))
        yield slower(f'{assets} assets, "auto" against a fixed horizon', auto, fixed, 5)
