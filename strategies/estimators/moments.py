"""Rolling sums of returns and of their products, which move a bar at a time."""

import numpy as np

from backtester.compiled import vectorized
from strategies.estimators.base import Window

_LARGEST_REMOVED = 2.0  # subtracting the square of a larger return would cost the sums their last digits


@vectorized
def _roll(
    returns: np.ndarray,
    begin: int,
    lookback: int,
    decay: float,
    first: np.ndarray,
    second: np.ndarray,
    rows: np.ndarray,
) -> bool:
    """Take in the bars from `begin` on. `second` is a matrix, or one row for its diagonal."""
    new, old, faded = rows[0], rows[1], decay**lookback
    for bar in range(begin, len(returns)):
        for i in range(len(first)):
            new[i], old[i] = returns[bar, i], returns[bar - lookback, i]
            new[i], old[i] = 0.0 if np.isnan(new[i]) else new[i], 0.0 if np.isnan(old[i]) else old[i]
            if old[i] > _LARGEST_REMOVED:
                return False
            first[i] = decay * first[i] + new[i] - faded * old[i]
        if len(second) < len(first):
            for i in range(len(first)):
                second[0, i] = decay * second[0, i] + new[i] * new[i] - faded * old[i] * old[i]
            continue
        for i in range(len(first)):
            row, added, removed = second[i], new[i], faded * old[i]
            for j in range(len(first)):
                row[j] = decay * row[j] + added * new[j] - removed * old[j]
    return True


class Moments:
    """Σ weight·x and Σ weight·xx' over the window, where a bar's weight is `decay` to the power of its age.

    The sums are computed afresh once a window, so rounding cannot build up.
    """

    def __init__(self, size: int, decay: float = 1.0, *, products: bool) -> None:
        self.first, self.second = np.zeros(size), np.zeros((size if products else 1, size))
        self.weight = self.divisor = 1.0
        self._decay, self._products, self._rows = decay, products, np.empty((2, size))
        self._end = self._expires = 0

    def advance(self, window: Window) -> None:
        returns, lookback = window.returns, window.lookback
        end, self._end = self._end, len(returns)
        # Past a sixteenth of the window, one matrix product is cheaper than the updates.
        near = 0 <= self._end - end <= (1 + lookback // 16 if self._products else lookback // 2)
        if not (
            near
            and self._end < self._expires
            and _roll(returns, end, lookback, self._decay, self.first, self.second, self._rows)
        ):
            self._recompute(returns[self._end - lookback :])

    def _recompute(self, returns: np.ndarray) -> None:
        roots = self._decay ** (np.arange(len(returns))[::-1] / 2)
        weighted = np.where(np.isnan(returns), 0.0, returns)
        weighted *= roots[:, None]
        self.first[:] = roots @ weighted
        if self._products:
            np.matmul(weighted.T, weighted, out=self.second)
        else:
            np.einsum("ti,ti->i", weighted, weighted, out=self.second[0])
        self.weight = float(roots @ roots)
        self.divisor = self.weight - float((roots**4).sum()) / self.weight
        self._expires = self._end + len(returns)


@vectorized
def center(first: np.ndarray, second: np.ndarray, weight: float, factor: float, ridge: float, out: np.ndarray) -> None:
    """out = factor·(the sum of centred products) + ridge·I."""
    for i in range(len(first)):
        row, sums, mean = out[i], second[i], first[i] / weight
        for j in range(len(first)):
            row[j] = factor * (sums[j] - mean * first[j])
        row[i] = max(row[i], 0.0) + ridge
