"""Estimators of expected returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from backtester.compiled import vectorized
from backtester.parameters import check_number
from strategies.estimators.base import MeanEstimator, Window
from strategies.estimators.moments import Moments


def _weighted_mean(size: int, decay: float) -> Callable[[Window], np.ndarray]:
    moments = Moments(size, decay, products=False)

    def estimate(window: Window) -> np.ndarray:
        moments.advance(window)
        return moments.first * (window.bars_per_year / moments.weight)

    return estimate


@dataclass(frozen=True)
class SampleMean(MeanEstimator, name="sample"):
    """The arithmetic mean of each asset's returns in the window, times the bars in a year."""

    def start(self, assets: Sequence[str]) -> Callable[[Window], np.ndarray]:
        return _weighted_mean(len(assets), 1.0)


@dataclass(frozen=True)
class ExponentialMean(MeanEstimator, name="exponential"):
    """The annual mean of the window's returns, in which a bar's weight halves every `halflife` bars of age."""

    halflife: float = 126

    def __post_init__(self) -> None:
        check_number(self.halflife, "halflife", 0.5)

    def start(self, assets: Sequence[str]) -> Callable[[Window], np.ndarray]:
        return _weighted_mean(len(assets), 0.5 ** (1 / self.halflife))


@dataclass(frozen=True)
class BayesStein(MeanEstimator, name="bayes-stein"):
    """Jorion (1986): sample means m, shrunk towards the mean m₀ of the minimum-variance portfolio.

    The share that goes to m₀ is (n + 2) / (n + 2 + T·(m − m₀)'Σ⁻¹(m − m₀)). Σ here has the sample variances and
    one common correlation, so its inverse exists with more assets than bars.
    """

    def start(self, assets: Sequence[str]) -> Callable[[Window], np.ndarray]:
        moments, scratch = Moments(len(assets), products=False), np.empty(len(assets))

        def estimate(window: Window) -> np.ndarray:
            moments.advance(window)
            mu = np.empty(len(scratch))
            _shrink(
                window.returns,
                window.lookback,
                window.active,
                moments.first,
                moments.second,
                window.bars_per_year,
                scratch,
                mu,
            )
            return mu

        return estimate


@vectorized
def _common_correlation(returns: np.ndarray, inverse: np.ndarray, count: int) -> float:
    """The mean correlation, from the variance of the sum of standardized returns."""
    total = squares = 0.0
    for bar in range(len(returns)):
        row, summed = returns[bar], 0.0
        for i in range(len(inverse)):
            summed += (0.0 if np.isnan(row[i]) else row[i]) * inverse[i]
        total, squares = total + summed, squares + summed * summed
    variance = (squares - total * total / len(returns)) / (len(returns) - 1)
    return min(max((variance - count) / (count * (count - 1)), 0.0), 0.99)


@vectorized
def _shrink(
    returns: np.ndarray,
    bars: int,
    active: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    bars_per_year: float,
    inverse: np.ndarray,
    mu: np.ndarray,
) -> None:
    count, ones, means, ones_ones, ones_means, means_means = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(mu)):
        mean = first[i] / bars
        variance = (second[0, i] - mean * first[i]) / (bars - 1)
        inverse[i] = 1.0 / np.sqrt(variance) if active[i] and variance > 1e-14 else 0.0
        one, scaled = inverse[i], inverse[i] * mean
        count, ones, means, mu[i] = count + (one > 0.0), ones + one, means + scaled, mean * bars_per_year
        ones_ones, ones_means, means_means = ones_ones + one * one, ones_means + one * scaled, means_means + scaled**2
    if count < 2:
        return
    correlation = _common_correlation(returns[len(returns) - bars :], inverse, count)
    common = correlation / (1.0 + (count - 1) * correlation)  # Sherman–Morrison
    cross, precision = ones_means - common * ones * means, ones_ones - common * ones * ones
    distance = max(means_means - common * means * means - cross * cross / precision, 0.0) / (1.0 - correlation)
    share = (count + 2) / (count + 2 + bars * distance)
    for i in range(len(mu)):
        if inverse[i] > 0.0:
            mu[i] += share * (cross / precision * bars_per_year - mu[i])
