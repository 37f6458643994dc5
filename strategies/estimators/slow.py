"""The risk of assets that are quoted less often than the others."""

import numpy as np

from strategies.estimators.base import Window
from strategies.problem.covariance import Covariance, DenseCovariance

_MOST_QUOTES, _FEWEST_QUOTES, _ENOUGH_TO_CHOOSE = 60, 4, 12


def with_slow_assets(risk: Covariance, window: Window, slow: np.ndarray) -> Covariance:
    """Σ with the correlations of the `slow` assets measured between their own quotes.

    Bar by bar, a fund that is priced monthly seems unrelated to everything else, and so a fine hedge. Its variance
    is about right, since each move arrives whole. It is therefore modelled as a multiple of a proxy plus a part of
    its own. The proxy is the mean of the other assets or, given enough quotes, the one that it follows best.
    """
    fast = np.flatnonzero(window.active & ~slow)
    if not len(fast):
        return risk
    sigma = risk.matrix()
    mixing, own = np.eye(len(sigma)), np.zeros(len(sigma))
    for asset in np.flatnonzero(slow & window.active).tolist():
        if (found := _proxy(window.returns, asset, fast)) is not None:
            weights, correlation = found
            if (variance := float(weights @ sigma[np.ix_(fast, fast)] @ weights)) > 0:
                mixing[asset, asset], own[asset] = 0.0, (1 - correlation**2) * sigma[asset, asset]
                mixing[asset, fast] = weights * correlation * np.sqrt(sigma[asset, asset] / variance)
    return DenseCovariance(mixing @ sigma @ mixing.T + np.diag(own))


def _proxy(returns: np.ndarray, asset: int, fast: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Weights on the `fast` assets, and their correlation with this one. None if it has too few quotes."""
    quotes = np.flatnonzero(np.nan_to_num(returns[:, asset]))[-_MOST_QUOTES - 1 :]
    if len(quotes) <= _FEWEST_QUOTES:
        return None
    between = np.add.reduceat(np.nan_to_num(returns[quotes[0] + 1 : quotes[-1] + 1, fast]), quotes[:-1] - quotes[0])
    proxies = np.column_stack([between.mean(axis=1), *(between.T if len(between) >= _ENOUGH_TO_CHOOSE else ())])
    proxies, own = proxies - proxies.mean(axis=0), returns[quotes[1:], asset] - returns[quotes[1:], asset].mean()
    correlations = np.clip(own @ proxies / (np.linalg.norm(proxies, axis=0) * np.linalg.norm(own) + 1e-300), -1, 1)
    best = int(np.argmax(correlations))  # a chance negative correlation must not pass for a hedge
    weights = np.full(len(fast), 1 / len(fast)) if best == 0 else (np.arange(len(fast)) == best - 1).astype(float)
    return weights, float(correlations[best])
