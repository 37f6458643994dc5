"""Telling a difference from noise."""

import math
from statistics import NormalDist

import numpy as np

CONFIDENCE = 0.95
RESAMPLES = 2000
FEWEST_BARS = 20


def block_length(bars: int) -> int:
    return max(round(bars ** (1 / 3)), 1)


def resampled(
    returns: np.ndarray, cash: np.ndarray, years: float, bars_per_year: float
) -> tuple[np.ndarray, np.ndarray]:
    """The annual return and Sharpe ratio of each column of `returns`, in each circular block-bootstrap sample.

    All columns get the same blocks, so differences between them are paired. The samples are seeded.
    """
    bars = len(returns)
    if bars < FEWEST_BARS:
        return np.full((1, returns.shape[1]), np.nan), np.full((1, returns.shape[1]), np.nan)
    excess = returns - cash[:, None]
    means, count = resampled_means(np.hstack([np.log1p(returns), excess, excess**2]), block_length(bars))
    growth, mean, square = np.split(means, 3, axis=1)
    with np.errstate(all="ignore"):
        deviation = np.sqrt((square - mean**2) * count / (count - 1))
        sharpe = np.where(deviation > 1e-12, mean / deviation, np.nan) * math.sqrt(bars_per_year)
        return np.expm1(growth * bars / years), sharpe


def resampled_means(values: np.ndarray, length: int) -> tuple[np.ndarray, int]:
    """Each column's mean in each sample of circular blocks of `length` bars, and the number of bars in a sample."""
    bars = len(values)
    blocks = max(round(bars / length), 1)
    running = np.cumsum(np.vstack([np.zeros_like(values[:1]), values, values[:length]]), axis=0)
    sums, totals = running[length : length + bars] - running[:bars], np.zeros((RESAMPLES, values.shape[1]))
    for starts in np.random.default_rng(0).integers(0, bars, (blocks, RESAMPLES)):
        totals += sums[starts]
    return totals / (blocks * length), blocks * length


def interval(samples: np.ndarray) -> np.ndarray:
    """The percentile interval, along the first axis."""
    with np.errstate(invalid="ignore"):
        return np.quantile(samples, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)


def deflated_sharpe(sharpe: float, bars: int, skew: float, kurtosis: float, trials: int, variance: float) -> float:
    """The probability that the true Sharpe ratio is positive, for the best of `trials`.

    After Bailey and López de Prado (2014). Sharpe ratios are per bar, `variance` is theirs across the trials,
    and `kurtosis` is 3 for normal returns.
    """
    normal, luck = NormalDist(), 0.0
    if trials > 1:
        extremes = normal.inv_cdf(1 - 1 / trials), normal.inv_cdf(1 - 1 / (trials * math.e))
        luck = math.sqrt(variance) * ((1 - np.euler_gamma) * extremes[0] + np.euler_gamma * extremes[1])
    spread = 1 - skew * sharpe + (kurtosis - 1) / 4 * sharpe**2
    return normal.cdf((sharpe - luck) * math.sqrt((bars - 1) / spread)) if spread > 0 else math.nan
