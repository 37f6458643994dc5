"""Estimators of annual expected returns and covariances."""

from strategies.estimators.base import CovarianceEstimator, MeanEstimator
from strategies.estimators.black_litterman import BlackLitterman
from strategies.estimators.calibrated import Calibrated
from strategies.estimators.correlations import ShrunkCorrelation
from strategies.estimators.covariance import ExponentialCovariance, LedoitWolf, SampleCovariance
from strategies.estimators.mean import BayesStein, ExponentialMean, SampleMean
from strategies.estimators.signals import Signals
from strategies.estimators.spectral import FactorModel, MarchenkoPastur
from strategies.estimators.views import View

__all__ = [
    "BayesStein",
    "BlackLitterman",
    "Calibrated",
    "CovarianceEstimator",
    "ExponentialCovariance",
    "ExponentialMean",
    "FactorModel",
    "LedoitWolf",
    "MarchenkoPastur",
    "MeanEstimator",
    "SampleCovariance",
    "SampleMean",
    "ShrunkCorrelation",
    "Signals",
    "View",
]
