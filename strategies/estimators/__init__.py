"""Estimators of annual expected returns and covariances."""

from strategies.estimators.base import CovarianceEstimator, MeanEstimator
from strategies.estimators.calibrated import Calibrated
from strategies.estimators.covariance import ExponentialCovariance, LedoitWolf, SampleCovariance
from strategies.estimators.mean import BayesStein, ExponentialMean, SampleMean
from strategies.estimators.signals import Signals
from strategies.estimators.spectral import FactorModel, MarchenkoPastur

__all__ = [
    "BayesStein",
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
    "Signals",
]
