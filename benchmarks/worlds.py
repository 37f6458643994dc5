"""Markets in which the best way to trade is known, for the benchmarks and the tests of `horizon="auto"`.

Independent assets of 20% volatility are held at a risk aversion of 10, long or short, with cash free. Each one's
true and known expected return is 0.4·x, where x, its cost-free weight, is a daily first-order autoregression with a
standard deviation of 0.1. Prices stand still, so that a policy's score is its expected utility, without luck.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from backtester import QuadraticCost, Result, run
from strategies import Bounds, CashRange, MeanVariance

AVERSION, VARIANCE, BARS = 10.0, 0.04, 252
CURVATURE = AVERSION * VARIANCE


@dataclass(frozen=True)
class World:
    """A trade of d costs linear·|d| + quadratic·d². The fund may trade every `spacing` bars."""

    halflife: float
    linear: float
    quadratic: float
    spacing: int = 1

    def __str__(self) -> str:
        costs = [f"{self.linear * 1e4:g} bp"] * bool(self.linear) + [f"{self.quadratic:g}·d²"] * bool(self.quadratic)
        return f"Half-life {self.halflife:g}, {' + '.join(costs)}" + f", every {self.spacing}" * (self.spacing > 1)

    def forecasts(self, seed: int, years: float = 20, assets: int = 12) -> pd.DataFrame:
        left, random = 0.5 ** (1 / self.halflife), np.random.default_rng(seed)
        shocks = random.normal(0, 0.1, (round(years * BARS), assets))
        shocks[1:] *= np.sqrt(1 - left**2)
        dates, names = pd.bdate_range("1990-01-01", periods=len(shocks)), [f"A{i}" for i in range(assets)]
        return pd.DataFrame(CURVATURE * lfilter([1], [1, -left], shocks, axis=0), dates, names)

    def run(self, mu: pd.DataFrame, horizon: Any = "auto", mean: Any = None) -> Result:
        strategy = MeanVariance(
            AVERSION,
            horizon=horizon,
            lookback=0,
            mean=mu if mean is None else mean,
            covariance=VARIANCE * np.eye(mu.shape[1]),
            constraints=[Bounds(-5, 5), CashRange(-5, 5)],
        )
        costs, prices = QuadraticCost(self.linear, buy_impact=self.quadratic), 100 + 0 * mu
        return run(prices, strategy, costs=costs, rebalance=self.spacing, lag=0, bars_per_year=BARS, progress=False)

    def utility(self, mu: pd.DataFrame, weights: np.ndarray) -> float:
        """A year for each asset, after costs, of holding each row of `weights` for one bar."""
        trades = np.abs(np.diff(weights, axis=0, prepend=0.0))
        costs = self.linear * trades + self.quadratic * trades**2
        return float(np.mean(mu.to_numpy() * weights - CURVATURE / 2 * weights**2 - BARS * costs))

    def best_pair(self, mu: pd.DataFrame) -> tuple[float, float, float]:
        """The utility, horizon and forecast scale of the best one-period policy, found in hindsight."""
        values, tried = mu.to_numpy(), {}
        horizons, scales = np.geomspace(0.002, 2, 19), np.linspace(0.1, 1.1, 11)
        for _ in range(2):  # a coarse grid, then a fine one around its best
            for pair in ((horizon, scale) for horizon in horizons for scale in scales):
                weights = _one_period_policy(values, *pair, self.linear, self.quadratic, self.spacing)
                tried[pair] = self.utility(mu, weights)
            horizon, scale = max(tried, key=tried.__getitem__)
            horizons, scales = horizon * np.geomspace(1 / 1.5, 1.5, 9), scale + np.linspace(-0.1, 0.1, 9)
        return tried[horizon, scale], horizon, scale


WORLDS = (
    World(5, 0.0005, 0),
    World(21, 0.001, 0),
    World(126, 0.005, 0),
    World(5, 0, 0.02),
    World(21, 0, 0.1),
    World(21, 0.0005, 0.02),
)


@numba.njit
def _one_period_policy(
    mu: np.ndarray, horizon: float, scale: float, linear: float, quadratic: float, spacing: int
) -> np.ndarray:
    """Each asset on its own, in closed form; it shares no code with the optimizers."""
    weights, held = np.empty(mu.shape), np.zeros(mu.shape[1])
    for bar in range(len(mu)):
        for i in range(len(held) if bar % spacing == 0 else 0):
            pull = horizon * (scale * mu[bar, i] - CURVATURE * held[i])
            held[i] += np.sign(pull) * max(abs(pull) - linear, 0.0) / (horizon * CURVATURE + 2 * quadratic)
        weights[bar] = held
    return weights
