"""Rolling estimators of the full covariance. Each is positive semidefinite by construction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from backtester.compiled import vectorized
from backtester.parameters import check_number
from strategies.estimators.base import CovarianceEstimator, Window
from strategies.estimators.moments import Moments, center
from strategies.problem.covariance import Covariance, DenseCovariance


def _weighted_covariance(size: int, decay: float) -> Callable[[Window], Covariance]:
    moments, risk = Moments(size, decay, products=True), DenseCovariance(np.empty((size, size)))

    def estimate(window: Window) -> Covariance:
        moments.advance(window)
        center(moments.first, moments.second, moments.weight, window.bars_per_year / moments.divisor, 0.0, risk.values)
        return risk.rewritten()

    return estimate


@dataclass(frozen=True)
class SampleCovariance(CovarianceEstimator, name="sample"):
    """The covariance of the window's T returns, with the divisor T − 1, times the bars in a year."""

    def start(self, assets: Sequence[str]) -> Callable[[Window], Covariance]:
        return _weighted_covariance(len(assets), 1.0)


@dataclass(frozen=True)
class ExponentialCovariance(CovarianceEstimator, name="exponential"):
    """The annual covariance of the window's returns, in which a bar's weight halves every `halflife` bars of age."""

    halflife: float = 63

    def __post_init__(self) -> None:
        check_number(self.halflife, "halflife", 0.5)

    def start(self, assets: Sequence[str]) -> Callable[[Window], Covariance]:
        return _weighted_covariance(len(assets), 0.5 ** (1 / self.halflife))


@dataclass(frozen=True)
class LedoitWolf(CovarianceEstimator, name="ledoit-wolf"):
    """Ledoit and Wolf (2004): the sample covariance S, shrunk towards the mean variance m times the identity.

    Σ = (1 − δ)·S + δ·m·I, where δ, from 0 to 1, is the estimated sampling error of S over ‖S − m·I‖².
    """

    def start(self, assets: Sequence[str]) -> Callable[[Window], Covariance]:
        size = len(assets)
        moments, risk, scratch = (
            Moments(size, products=True),
            DenseCovariance(np.empty((size, size))),
            np.empty((2, size)),
        )

        def estimate(window: Window) -> Covariance:
            moments.advance(window)
            _shrink(
                window.returns,
                window.lookback,
                window.active,
                moments.first,
                moments.second,
                window.bars_per_year,
                scratch,
                risk.values,
            )
            return risk.rewritten()

        return estimate


@vectorized
def _fourth_moment(returns: np.ndarray, means: np.ndarray, counted: np.ndarray) -> float:
    """The mean of ‖x − mean‖⁴."""
    total = 0.0
    for bar in range(len(returns)):
        row, norm = returns[bar], 0.0
        for i in range(len(means)):
            centred = (0.0 if np.isnan(row[i]) else row[i]) - means[i]
            norm += counted[i] * centred * centred
        total += norm * norm
    return total / len(returns)


@vectorized
def _shrink(
    returns: np.ndarray,
    bars: int,
    active: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    bars_per_year: float,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    means, counted, count, trace, squares = scratch[0], scratch[1], 0.0, 0.0, 0.0
    for i in range(len(first)):
        means[i], counted[i] = first[i] / bars, active[i]
    for i in range(len(first)):
        if active[i]:
            sums, mean, row = second[i], means[i], 0.0
            for j in range(len(first)):
                row += counted[j] * (sums[j] - mean * first[j]) ** 2
            count, trace, squares = count + 1, trace + (sums[i] - mean * first[i]) / bars, squares + row / bars**2
    target = max(trace, 0.0) / max(count, 1.0)
    distance = squares - count * target * target
    noise = (_fourth_moment(returns[len(returns) - bars :], means, counted) - squares) / bars
    share = min(max(noise / distance, 0.0), 1.0) if distance > 0.0 else 0.0
    center(first, second, float(bars), (1.0 - share) * bars_per_year / bars, share * target * bars_per_year, out)
