"""Whole backtests beside cvxportfolio, skfolio and bt. The peers' set-up time is left out; ours is not."""

import logging
import os
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtester import LinearCost, run, sweep
from benchmarks.measure import Figure, best_time, faster, panel
from datafeeds import MarketData
from strategies import Bounds, EqualWeight, GroupLimits, MaxTurnover, MeanVariance

RATE, AVERSION, FIRST = 0.001, 5.0, 260
SOLVERS = ("CLARABEL", "OSQP", "SCS")


def per_rebalance(data: MarketData, strategy: Any, costs: Any = None, rebalance: str = "daily") -> float:
    def backtest() -> Any:
        return run(data, strategy, costs=costs or LinearCost(RATE), rebalance=rebalance, progress=False)

    return best_time(backtest, 5) / len(backtest().rebalances)


def cvxportfolio_time(data: MarketData, solver: str, bars: int, factors: int = 0, **setup: Any) -> float:
    """Seconds for a backtest of `bars` bars, or infinity if the solver fails. Figures are annual, as ours are."""
    import cvxportfolio as cvx
    from cvxportfolio.forecast import HistoricalFactorizedCovariance, HistoricalMeanReturn

    logging.disable(logging.WARNING)
    returns, year = data.prices.pct_change().shift(-1).assign(cash=0.0), pd.Timedelta(days=365)
    frequency, sigma = setup.get("frequency"), HistoricalFactorizedCovariance(rolling=year)
    market = cvx.UserProvidedMarketData(
        returns, cash_key="cash", min_history=pd.Timedelta(days=30), trading_frequency=frequency
    )
    risk = cvx.FactorModelCovariance(Sigma=sigma, num_factors=factors) if factors else cvx.FullCovariance(sigma)
    gain = cvx.ReturnsForecast(HistoricalMeanReturn(rolling=year)) - AVERSION / 2 * setup.get("risk", risk)
    cost = {"a": RATE, "b": None}
    rules = [cvx.LongOnly(), cvx.NoCash(), *setup.get("rules", ())]
    policy = cvx.SinglePeriodOptimization(
        (52 if frequency else 252) * gain - cvx.TransactionCost(**cost), rules, solver=solver
    )
    held = pd.Series(1e6 / len(data.assets), returns.columns).mask(returns.columns == "cash", 0.0)
    with tempfile.TemporaryDirectory() as cache, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        simulator = cvx.MarketSimulator(market_data=market, costs=[cvx.TransactionCost(**cost)], base_location=cache)
        try:
            return best_time(lambda: simulator.backtest(policy, data.dates[FIRST], data.dates[FIRST + bars], h=held), 1)
        except (cvx.errors.PortfolioOptimizationError, cvx.errors.NumericalSolverError, cvx.errors.ProgramInfeasible):
            return np.inf


def best_cvxportfolio(data: MarketData, rebalances: int, step: int = 1, **setup: Any) -> tuple[float, str]:
    """The time of each further rebalance, on the fastest solver."""
    times = {}
    for solver in SOLVERS:
        _, few, many = (cvxportfolio_time(data, solver, count * step, **setup) for count in (2, 2, 2 + rebalances))
        if np.isfinite(many):
            times[solver] = (many - few) / rebalances
    return min(times.values()), f"({min(times, key=times.__getitem__)})"


def skfolio_time(data: MarketData, rebalances: int, risk: str = "VARIANCE") -> float | None:
    if not (python := os.environ.get("SKFOLIO_PYTHON")):
        return None
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "returns.csv"
        data.prices.pct_change().iloc[1 : 254 + rebalances].to_csv(file)
        return float(subprocess.check_output([python, Path(__file__).with_name("skfolio_walk.py"), file, risk]))


def optimizers() -> Iterator[Figure]:
    for assets, rebalances, target in ((30, 300, 200), (100, 150, 300), (431, 30, 1000)):
        data = panel(assets)
        ours = per_rebalance(data, MeanVariance(AVERSION))
        time, solver = best_cvxportfolio(data, rebalances)
        yield faster(f"{assets} assets, cvxportfolio", ours, time, target, solver)
        if assets == 431:
            time, solver = best_cvxportfolio(data, rebalances, factors=15)
            yield faster("431 assets, cvxportfolio with 15 factors", ours, time, 35, solver)
        if other := skfolio_time(data, rebalances):
            yield faster(f"{assets} assets, skfolio", ours, other)


def mandate() -> Iterator[Figure]:
    """Both get one fixed covariance. The panel has no sectors, so its assets are dealt into 11 groups."""
    import cvxportfolio as cvx

    data = panel(431)
    groups, sigma = pd.Series(np.arange(431) % 11, data.assets), data.prices.pct_change().iloc[1:FIRST].cov() * 252
    limits = [Bounds(upper=0.03), GroupLimits(groups, upper=0.12), MaxTurnover(0.1)]
    strategy = MeanVariance(AVERSION, mean="sample", covariance=sigma, constraints=limits)
    members = pd.get_dummies(groups).astype(float)
    rules = [cvx.MaxWeights(0.03), cvx.FactorMaxLimit(members, 0.12), cvx.TurnoverLimit(0.1)]
    time, solver = best_cvxportfolio(data, 40, 5, frequency="weekly", risk=cvx.FullCovariance(sigma / 52), rules=rules)
    yield faster(
        "431 assets under a mandate, weekly, cvxportfolio",
        per_rebalance(data, strategy, rebalance="weekly"),
        time,
        20,
        solver,
    )


def equal_weight() -> Iterator[Figure]:
    import bt

    def peer(prices: pd.DataFrame) -> None:
        steps = [bt.algos.RunDaily(), bt.algos.SelectAll(), bt.algos.WeighEqually(), bt.algos.Rebalance()]
        options = {"integer_positions": False, "commissions": lambda shares, price: RATE * abs(shares) * price}
        bt.Backtest(bt.Strategy("even", steps), prices, progress_bar=False, **options).run()

    for assets, bars in ((30, 2000), (100, 1000), (431, 300)):
        prices = panel(assets).prices
        few, many = (
            best_time(lambda count=count, prices=prices: peer(prices.iloc[:count]), 2) for count in (5, 5 + bars)
        )
        yield faster(
            f"Equal weight, {assets} assets, bt", per_rebalance(panel(assets), EqualWeight()), (many - few) / bars, 30
        )


def sweeps() -> Iterator[Figure]:
    data = panel(30)
    grid = {"costs": [LinearCost(rate) for rate in (0.0005, 0.001, 0.002, 0.005)], "progress": False}
    grid["rebalance"] = ["daily", "weekly", "monthly", "quarterly", "yearly"]

    def timed(aversions: int, jobs: int) -> float:
        values = {"risk_aversion": np.geomspace(1, 50, aversions)}
        return best_time(lambda: sweep(data, MeanVariance(), parameters=values, jobs=jobs, **grid), 1)

    solver = best_cvxportfolio(data, 100)[1].strip("()")
    other, serial = cvxportfolio_time(data, solver, len(data.dates) - FIRST - 2), timed(5, 1)
    yield faster("100 runs and their companions on one core, against one daily cvxportfolio run", serial, other, 5)
    aversions = int(np.ceil(5 * 70 / serial))
    yield faster(f"{20 * aversions} runs on two workers, against one", timed(aversions, 2), timed(aversions, 1), 1.6)
