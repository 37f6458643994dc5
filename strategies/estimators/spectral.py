"""Covariance estimators that work on the eigenvalues of the correlation matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # its parts load on first use

from backtester.parameters import check_count
from strategies.estimators.base import CovarianceEstimator, Window, widen
from strategies.problem.covariance import Covariance, FactorCovariance


def _components(window: Window, most: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Annual volatilities, the largest eigenvalues of the correlation matrix, and the loadings on them."""
    scores = window.values()
    scores -= scores.mean(axis=0)
    norms = np.sqrt(np.einsum("ti,ti->i", scores, scores))
    scores *= np.divide(1.0, norms, out=np.zeros(len(norms)), where=norms > 1e-12)
    wide = scores.shape[1] > len(scores)  # then the bars' Gram matrix is the smaller, with the same eigenvalues
    gram = scores @ scores.T if wide else scores.T @ scores
    kept = None if most is None or most >= len(gram) else (len(gram) - most, len(gram) - 1)
    values, vectors = scipy.linalg.eigh(gram, subset_by_index=kept, check_finite=False)
    values = np.maximum(values, 0.0)
    loadings = scores.T @ vectors if wide else vectors * np.sqrt(values)
    return norms * np.sqrt(window.bars_per_year / (len(scores) - 1)), values, loadings


@dataclass(frozen=True)
class FactorModel(CovarianceEstimator, name="factor"):
    """The first `factors` principal components of the correlations, and the rest of each variance as specific."""

    factors: int = 15

    def __post_init__(self) -> None:
        check_count(self.factors, "factors")

    def start(self, assets: Sequence[str]) -> Callable[[Window], Covariance]:
        def estimate(window: Window) -> Covariance:
            volatilities, _, loadings = _components(window, self.factors)
            rest = np.maximum(1 - np.square(loadings).sum(axis=1), 0.0)
            return widen(FactorCovariance(loadings * volatilities[:, None], rest * volatilities**2), window.active)

        return estimate


@dataclass(frozen=True)
class MarchenkoPastur(CovarianceEstimator, name="denoised"):
    """Correlation eigenvalues that noise could have made are replaced by their mean (Laloux et al. 1999).

    The edge of the noise is (1 − λ_max / n)·(1 + √(n / T))². The variances stay as they are.
    """

    def start(self, assets: Sequence[str]) -> Callable[[Window], Covariance]:
        def estimate(window: Window) -> Covariance:
            volatilities, values, loadings = _components(window, None)
            count = len(volatilities)
            signal = values >= min((1 - values[-1] / count) * (1 + np.sqrt(count / window.lookback)) ** 2, values[-1])
            noise = float(values[~signal].sum()) / max(count - signal.sum(), 1)
            # Σλvv' over the signal + noise·(I − Σvv') is again in factor form.
            loadings = loadings[:, signal] * np.sqrt(np.maximum(1 - noise / np.maximum(values[signal], 1e-300), 0.0))
            units = volatilities / np.sqrt(np.square(loadings).sum(axis=1) + noise + 1e-300)
            return widen(FactorCovariance(loadings * units[:, None], noise * units**2), window.active)

        return estimate
