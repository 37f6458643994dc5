"""Shrinkage that leaves each asset's variance as it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from backtester.compiled import vectorized
from strategies.estimators.base import CovarianceEstimator, Window
from strategies.estimators.moments import Moments, center
from strategies.problem.covariance import Covariance, DenseCovariance

_ROUNDING = 1e-18  # a variance a bar that the rolling sums cannot tell from 0


@dataclass(frozen=True)
class ShrunkCorrelation(CovarianceEstimator, name="shrunk-correlation"):
    """The sample variances, with the correlations shrunk towards 0. It suits a mix such as bills, bonds and stocks.

    Each correlation is multiplied by 1 − δ, where δ, from 0 to 1, is the estimated sampling variance of the
    correlations over the sum of their squares. That is Ledoit and Wolf's rule for standardized returns, off the
    diagonal.
    """

    def start(self, assets: Sequence[str]) -> Callable[[Window], Covariance]:
        size = len(assets)
        moments, risk = Moments(size, products=True), DenseCovariance(np.empty((size, size)))
        means, precisions = np.empty(size), np.empty(size)

        def estimate(window: Window) -> Covariance:
            moments.advance(window)
            first, second, bars = moments.first, moments.second, window.lookback
            _standardize(first, second, bars, window.active, means, precisions)
            share = _intensity(window.returns[len(window.returns) - bars :], second, means, precisions)
            _blend(first, second, bars, window.bars_per_year / (bars - 1), share, risk.values)
            return risk.rewritten()

        return estimate


@vectorized
def _standardize(
    first: np.ndarray, second: np.ndarray, bars: int, active: np.ndarray, means: np.ndarray, precisions: np.ndarray
) -> None:
    """Each asset's mean, and 1 / variance. That is 0 for one that is not active or never moves."""
    for i in range(len(first)):
        means[i] = first[i] / bars
        variance = second[i, i] / bars - means[i] ** 2
        precisions[i] = 1.0 / variance if active[i] and variance > _ROUNDING else 0.0


@vectorized
def _intensity(returns: np.ndarray, second: np.ndarray, means: np.ndarray, precisions: np.ndarray) -> float:
    bars, squares, products = len(returns), 0.0, 0.0
    for i in range(len(means)):
        sums, mean, row = second[i], bars * means[i], 0.0
        for j in range(i):
            row += precisions[j] * (sums[j] - mean * means[j]) ** 2
        squares += 2.0 * precisions[i] * row / bars**2
    for bar in range(bars):
        values, norm, own = returns[bar], 0.0, 0.0
        for i in range(len(means)):
            square = precisions[i] * ((0.0 if np.isnan(values[i]) else values[i]) - means[i]) ** 2
            norm, own = norm + square, own + square * square
        products += (norm * norm - own) / bars
    return min(max((products - squares) / bars / squares, 0.0), 1.0) if squares > 0.0 else 0.0


@vectorized
def _blend(first: np.ndarray, second: np.ndarray, bars: int, factor: float, share: float, out: np.ndarray) -> None:
    center(first, second, float(bars), (1.0 - share) * factor, 0.0, out)
    for i in range(len(first)):
        out[i, i] = factor * max(second[i, i] - first[i] * first[i] / bars, 0.0)
